"""The options of `calibrate --openfast`, and the runs that they ask for."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from windobs.common.files import check_outputs
from windobs.errors import InputError
from windobs_design.openfast import BEAMDYN
from windobs_design.turbine import Turbine
from windobs_files.openfast.model import MAIN, Model
from windobs_files.openfast.programs import Programs
from windobs_files.openfast.results import read_run
from windobs_files.openfast.runs import (
    LONGEST_STEP_S,
    WINDS_PER_RATED,
    calibration_cases,
    run_cases,
)
from windobs_files.readers.stream import warn
from windobs_files.trace import Trace, Truth

DURATION_S = 600.0
# The least and the most. A fit skips 30 s of a run and needs 60 s, and all runs must fit in memory.
_LIMITS = {"duration": (100, 3600), "seeds": (1, 5), "step": (1e-4, 0.05), "jobs": (1, 1024)}


def add_run_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("runs of the model, in place of traces").add_argument
    winds = len(WINDS_PER_RATED)
    add("--openfast", action="store_true", help=f"run the .fst in {winds} turbulent winds")
    add("--runs", type=Path, metavar="FOLDER", help="keep and reuse them here (default: NEW_runs)")
    add("--duration", type=float, metavar="S", help=f"of each run (default: {DURATION_S:g})")
    add("--seeds", type=int, metavar="N", help="for each wind (default: 1)")
    add(
        "--step",
        type=float,
        metavar="S",
        help=f"OpenFAST's DT (default: the model's, divided until it is {LONGEST_STEP_S} or less)",
    )
    add("--elastodyn", action="store_true", default=None, help="use its blades, not BeamDyn's")
    add("--controller", type=Path, metavar="LIBRARY", help="in place of ServoDyn's DLL_FileName")
    add("-j", "--jobs", type=int, metavar="N", help="runs at a time (default: one for each core)")


def check_run_options(args: Namespace) -> None:
    """Refuse what does not go together, before anything is read."""
    if not args.openfast:
        for name in ("runs", "elastodyn", "controller", *_LIMITS):
            if getattr(args, name) is not None:
                raise InputError(f"--{name} goes with --openfast")
        if not args.traces:
            raise InputError("give traces with a reference wind, or --openfast to run a model")
    elif Path(args.turbine).suffix.lower() != ".fst":
        raise InputError(f"{args.turbine}: --openfast needs the model's main input file (.fst)")
    if not (args.traces or args.check):
        for name in ("truth", "mast"):
            if getattr(args, name):
                raise InputError(
                    f"--{name} goes with a trace; the model's runs have their own wind"
                )
    for name, (least, most) in _LIMITS.items():
        if (value := getattr(args, name)) is not None and not least <= value <= most:
            raise InputError(f"--{name} {value:g}: must be from {least:g} to {most:g}")


def plan_runs(args: Namespace, turbine: Turbine) -> Callable[[], list[tuple[Trace, Truth]]]:
    """Refuse what cannot run. The result makes the runs that are missing, and reads them all."""
    written = [args.output, args.output.with_name(f"{args.output.stem}_rotor.txt")]
    model = Model(Path(args.turbine), args.controller, written)
    files = filter(None, [*model.files, model.library])
    check_outputs({"-o": args.output}, {f"{file.name} of the model": file for file in files})
    folder = args.runs or args.output.with_name(f"{args.output.stem}_runs")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--runs {folder}: is not a folder")
    Programs()
    warn(model.notes)
    if (args.step or 0) > LONGEST_STEP_S:
        warn([f"--step {args.step:g}: a long step raises OpenFAST's torque, and biases the fit"])
    duration = args.duration or DURATION_S
    cases = calibration_cases(turbine, duration, args.step, args.seeds or 1)
    if args.elastodyn:
        cases = [replace(case, changes={MAIN: {"CompElast": 1}}) for case in cases]
    elif model.inputs[MAIN].number("CompElast") == BEAMDYN:
        warn([f"{model.path}: BeamDyn is slow and may not converge; --elastodyn avoids it"])
    return lambda: [
        read_run(each, turbine.keys)
        for each in run_cases(model, turbine, cases, folder, args.jobs, _tell)
    ]


def _tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
