"""`windobs calibrate`."""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from windobs.bundle import Bundle
from windobs.bundle.machine import Machine
from windobs.common.files import check_outputs
from windobs.errors import InputError, printable
from windobs.observer import Observer
from windobs_design.corrections import default_corrections
from windobs_design.freeze import design
from windobs_design.turbine_options import (
    TURBINE_HELP,
    add_openfast_arguments,
    chosen_turbine,
    save_turbine,
)
from windobs_files.calibration import (
    LOSSES,
    MAX_ROWS,
    SPACING_S,
    Reference,
    fit,
    pair_with_truth,
    rms,
    with_corrections,
)
from windobs_files.display import aligned
from windobs_files.means import period_name
from windobs_files.readers import (
    add_read_arguments,
    add_truth_arguments,
    read_mast_options,
    read_options,
    read_trace,
    read_truth_file,
)
from windobs_files.readers.truth import truth_beside
from windobs_files.trace import Trace, Truth, locate

WHOLE_RUNS_FROM = 6  # With so many traces, every third is left out whole.


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("turbine", metavar="TURBINE", help=TURBINE_HELP)
    parser.add_argument(
        "traces",
        metavar="TRACE",
        type=locate,
        nargs="+",
        help="with a reference wind in it, or in another file",
    )
    parser.add_argument("-o", "--output", metavar="NEW.toml", type=Path, required=True)
    parser.add_argument(
        "--check",
        metavar="TRACE",
        type=locate,
        nargs="+",
        default=[],
        help="check the fit on these, which it does not see (default: on a third of the data)",
    )
    parser.add_argument(
        "--fit-loss", action="store_true", help=f"also fit the drivetrain's {' and '.join(LOSSES)}"
    )
    add_truth_arguments(parser)
    add_openfast_arguments(parser)
    add_read_arguments(parser)


def run(args: Namespace) -> int:
    paths = [*args.traces, *args.check]
    inputs = {f"the trace {path}": path for path in paths}
    check_outputs({"-o": args.output}, inputs | ({"the truth": args.truth} if args.truth else {}))
    if both := {path.resolve() for path in args.traces} & {path.resolve() for path in args.check}:
        raise InputError(f"--check {min(both)}: is also fitted, so it cannot check the fit")
    turbine = chosen_turbine(args)
    records = _read(paths, args, turbine.keys)
    bundle, defaults = design(turbine), default_corrections(turbine)
    start = with_corrections(bundle, defaults)
    runs = [pair_with_truth(start, trace, truth) for trace, truth in records]
    unseen = range(len(args.traces), len(runs))
    if not unseen and len(runs) >= WHOLE_RUNS_FROM:
        unseen = range(2, len(runs), 3)
    if unseen:
        runs = [run.whole(index in unseen) for index, run in enumerate(runs)]
    fitted = fit(bundle, defaults, runs, args.fit_loss)
    losses = {name: getattr(fitted.machine, name) for name in LOSSES if args.fit_loss}
    keys = turbine.keys.model_copy(
        update={"calibration": fitted.corrections.model_dump(), **losses}
    )
    turbine = replace(turbine, keys=keys)
    new = design(turbine) if losses else fitted
    save_turbine(turbine, args.output)

    old = {**bundle.machine.model_dump(), **bundle.corrections.model_dump()}
    constants = [
        (k, f"{old[k]:.4g}", f"{v:.4g}") for k, v in (*fitted.corrections, *losses.items())
    ]
    print(*aligned([("constant", "before", "after"), *constants]), "", sep="\n")
    what = "the traces" if unseen else "the third of each trace"
    better = _print_check([run for run in runs if run.left_out.any()], bundle, new, what)
    print(f"Wrote {args.output}. Next: windobs design {args.output} -o BUNDLE")
    if not better:
        print("windobs: warning: the fit is worse on the data that it left out", file=sys.stderr)
    return 0


def _print_check(runs: list[Reference], old: Bundle, new: Bundle, what: str) -> bool:
    """Print the errors on what was left out. Return False if the new bundle is clearly worse."""
    observers = Observer(old), Observer(new)
    errors = [[run.compared(observer, left_out=True) for observer in observers] for run in runs]
    table = np.array([[*map(rms, pair), *map(np.mean, pair)] for pair in errors])
    mean = table.mean(axis=0)
    names = [*(printable(run.trace.name) for run in runs), "mean"]
    rows = [
        (name, *(f"{x:.3f}" for x in row[:2]), *(f"{x:+.3f}" for x in row[2:]))
        for name, row in zip(names, [*table, mean], strict=True)
    ]
    longest_s = max(run.averaged for run in runs) * SPACING_S
    of_means = f" of {period_name(longest_s)} means" if longest_s > SPACING_S else ""
    print(f"RMS error{of_means} in m/s on {what} that the fit left out:")
    head = ("trace", "before", "after", "bias before", "bias after")
    print(*aligned([head, *rows]), "", sep="\n")
    return bool(mean[1] <= 1.02 * mean[0])


def _read(paths: list[Path], args: Namespace, machine: Machine) -> list[tuple[Trace, Truth]]:
    options, mast, records, rows = read_options(args, machine), read_mast_options(args), [], 0
    for path in paths:
        trace = read_trace(path, options)
        truth = read_truth_file(path, args.truth, options, mast) or trace.truth
        if truth is None:
            raise InputError(
                f"{path}: no reference wind: add a column reference_wind, name one with "
                f"--map reference_wind=COLUMN or --mast COLUMN, or put {truth_beside(path).name} "
                "beside it"
            )
        rows += len(trace.time)
        if rows > MAX_ROWS:
            raise InputError(f"{path}: the traces together exceed the limit of {MAX_ROWS:,} rows")
        records.append((trace, truth))
    return records
