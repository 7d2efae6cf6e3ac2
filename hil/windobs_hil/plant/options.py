"""The command-line options of a scenario, which `simulate`, `hil` and `plc` share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from windobs.errors import InputError
from windobs_hil.plant.operation import KINDS
from windobs_hil.plant.scenario import NAMES, WINDS, Scenario
from windobs_hil.plant.supervisor import COMMANDS
from windobs_hil.plant.wind import REFERENCE_INTENSITY

# The command's own --seed and --rate also serve the scenario.
_OF_THE_COMMAND = ("seed", "rate")
_SPELLED = {"name": "scenario", "events": "event"}


def add_scenario_arguments(parser: ArgumentParser, supervisor: str) -> None:
    """Add the options that `read_scenario` collects. `supervisor` is the default one."""
    add = parser.add_argument_group("the plant's wind").add_argument
    add("--wind", choices=WINDS, help="default: turbulent")
    add("--speed", metavar="M/S", type=float, help="the mean (default: 18)")
    add("--speed-per-rated", metavar="SHARE", type=float, help="the mean over the rated wind")
    add("--turbulence-class", type=str.upper, choices=REFERENCE_INTENSITY, help="default: B")
    add("--steps", metavar="V1,V2,...", help="in m/s (default: 5 to 23 by 2)")
    add("--step-time", metavar="S", type=float, help="default: 60")
    add("--gust-at", metavar="S", type=float, help="default: 60")
    add("--direction-change", action="store_true", default=None, help="in the coherent gust")
    add("--wind-file", metavar="FILE", type=Path, help="time and reference_wind, or a .wnd file")

    add = parser.add_argument_group("the plant's run").add_argument
    add("--scenario", dest="name", choices=NAMES, help="default: production")
    add("--at", metavar="S", type=float, help="when the scenario's event comes (default: 60)")
    commands = f"{', '.join(COMMANDS)}; repeatable"
    add("--event", dest="events", metavar="COMMAND@S", action="append", help=commands)
    kinds = f"KIND=VALUE@START[+DURATION][/RAMP], with a kind of {', '.join(KINDS)}; repeatable"
    add("--restrict", metavar="SPEC", action="append", help=kinds)
    add("--damper", metavar="RATIO", type=float, help="damp the drivetrain by torque")
    add("--duration", metavar="S", type=float, help="default: 600, or what the wind needs")
    add("--cut-in", metavar="M/S", type=float, help="default: 3")
    add("--cut-out", metavar="M/S", type=float, help="default: 25")
    add("--idle-pitch", metavar="DEG", type=float, help="default: 80, and 60 in iced-storm")
    add("--air-density", metavar="KG/M3", type=float, help="default: the turbine's")
    free = "as in the paper, ignore the rotor's own motion"
    add("--free-wind", action="store_true", default=None, help=free)
    add(
        "--supervisor",
        metavar="NAME",
        help="what starts and stops the turbine: windobs, anemometer, true-wind, or your own "
        f"FILE.py[:FUNCTION] (default: {supervisor})",
    )
    add("--supervisor-period", metavar="S", type=float, help="between its decisions (default: 1)")


def scenario_options(args: Namespace) -> list[str]:
    """Those of the options that were given, as they are spelled."""
    keys = (key for key in _given(args) if key not in _OF_THE_COMMAND)
    return [f"--{_SPELLED.get(key, key).replace('_', '-')}" for key in keys]


def read_scenario(args: Namespace) -> Scenario:
    """Collect the options. `Scenario.simulation` checks their values."""
    keys = {key: tuple(v) if isinstance(v, list) else v for key, v in _given(args).items()}
    if "steps" in keys:
        try:
            keys["steps"] = tuple(map(float, args.steps.split(",")))
        except ValueError:
            raise InputError(
                f"--steps {args.steps!r}: expected wind speeds, as in 8,12,16"
            ) from None
    return Scenario.model_construct(None, **keys)


def _given(args: Namespace) -> dict[str, Any]:
    return {key: v for key in Scenario.model_fields if (v := getattr(args, key)) is not None}
