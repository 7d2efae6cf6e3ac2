"""The command line of a closed loop, and the turbine and bundle that go together in one."""

import math
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from windobs.bundle import Bundle, load_bundle, save_bundle
from windobs.errors import InputError, printable
from windobs_design.turbine import Turbine
from windobs_design.turbine_options import TURBINE_HELP, import_turbine
from windobs_files.readers import read_options
from windobs_files.readers.stream import warn
from windobs_hil.closed_loop.plan import Plan
from windobs_hil.closed_loop.supervisors import WINDOBS, supervisor_file
from windobs_hil.plant.options import add_scenario_arguments, read_scenario, scenario_options
from windobs_hil.plc import Setup
from windobs_hil.plc.options import read_setup
from windobs_hil.sensors import Sensors

BUILT_IN = "nrel5mw"


def add_loop_arguments(parser: ArgumentParser) -> None:
    """Add --closed-loop and what goes with it, after `add_plc_arguments`."""
    add = parser.add_argument_group("closed loop").add_argument
    add("--closed-loop", action="store_true", help="run the built-in plant in place of a trace")
    add("--turbine", help=f"the plant's: {TURBINE_HELP} (the default)")
    add_scenario_arguments(parser, WINDOBS)


def check_mode(args: Namespace) -> None:
    """Refuse the options of a replay in a closed loop, and the reverse."""
    if not args.closed_loop:
        for option in scenario_options(args) + ["--turbine"] * bool(args.turbine):
            raise InputError(f"{option} needs --closed-loop")
        if args.trace is None:
            raise InputError("give a TRACE to replay, or --closed-loop")
        return
    of_a_replay = {
        "a TRACE": args.trace,
        "--start": args.start != -math.inf,
        "--truth": getattr(args, "truth", None),
        "--loop": getattr(args, "loop", None),
    }
    for what in (what for what, given in of_a_replay.items() if given):
        raise InputError(f"--closed-loop runs the plant once from 0 s, and does not go with {what}")
    if args.end != math.inf and args.duration is not None:
        raise InputError("give --end or --duration, not both")


def loop_inputs(args: Namespace) -> dict[str, Path | None]:
    """The files that a closed loop reads, by what they are."""
    return {
        "the turbine": Path(args.turbine or BUILT_IN),
        "the wind file": args.wind_file,
        "the supervisor": supervisor_file(args.supervisor)[0],
    }


def read_plan(args: Namespace, turbine: Turbine, bundle: Bundle) -> tuple[Plan, Setup]:
    setup = read_setup(args, bundle.rate_hz)
    timing = {"rate": setup.rate_hz} | ({} if args.end == math.inf else {"duration": args.end})
    scenario = read_scenario(args).model_copy(update=timing)
    setup = replace(setup, end=math.inf, faults=(*scenario.faults, *setup.faults))
    sensors = Sensors(encoders=setup.encoders, noise_seed=setup.noise_seed)
    return Plan(turbine, scenario, setup.faults, sensors, read_options(args, bundle.machine)), setup


def plant_turbine(name: str | None, bundle: str | None, key: str = "--turbine") -> Turbine:
    """The turbine of that name. Only a bundle of the NREL 5 MW can do without one."""
    turbine, notes = import_turbine(name or BUILT_IN)
    warn(notes)
    if name is None and bundle is not None:
        ours, theirs = turbine.keys, load_bundle(bundle).machine
        if any(getattr(ours, k) != getattr(theirs, k) for k in ("rotor_radius_m", "rated_power_w")):
            raise InputError(
                f"{bundle}: is for {theirs.name}, and the plant needs that turbine: give {key}"
            )
    return turbine


@contextmanager
def bundle_for(turbine: Turbine | None, bundle: str | None) -> Iterator[str]:
    """Yield the bundle's name or path. Without one, design one for the turbine."""
    if bundle is not None or turbine is None:
        yield bundle or BUILT_IN
        return
    from windobs_design.freeze import design  # cvxpy takes seconds to load.

    name = printable(turbine.keys.name)
    print(f"windobs: designing an observer for {name}; --bundle takes your own", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="windobs-bundle-") as folder:
        save_bundle(design(turbine), path := Path(folder, "bundle.json"))
        yield str(path)
