"""`windobs calibrate`."""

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
from windobs_design.turbine import Turbine
from windobs_design.turbine_options import (
    TURBINE_HELP,
    add_openfast_arguments,
    chosen_turbine,
    save_turbine,
)
from windobs_files.calibration import (
    LOSSES,
    MAST_STD,
    MAX_ROWS,
    SPACING_S,
    Reference,
    fit,
    pair_with_truth,
    rms,
    unseen_winds,
    with_corrections,
)
from windobs_files.display import aligned
from windobs_files.means import period_name
from windobs_files.openfast.options import add_run_arguments, check_run_options, plan_runs
from windobs_files.power_fit import fit_power_curve
from windobs_files.readers import (
    add_read_arguments,
    add_truth_arguments,
    read_mast_options,
    read_options,
    read_trace,
    read_truth_file,
)
from windobs_files.readers.stream import warn
from windobs_files.readers.truth import truth_beside
from windobs_files.trace import Trace, Truth, locate

WHOLE_RUNS_FROM = 6  # With so many traces, every third is left out whole.
MOST_REFERENCE_STD = 0.2


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("turbine", metavar="TURBINE", help=TURBINE_HELP)
    parser.add_argument(
        "traces",
        metavar="TRACE",
        type=locate,
        nargs="*",
        help="with a reference wind in it, or in another file; none is needed with --openfast",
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
    parser.add_argument(
        "--reference-std",
        type=float,
        metavar="SHARE",
        help=f"of the traces' reference wind (default: {MAST_STD} for a mast, else 0)",
    )
    add_run_arguments(parser)
    add_truth_arguments(parser)
    add_openfast_arguments(parser)
    add_read_arguments(parser)


def run(args: Namespace) -> int:
    check_run_options(args)
    if not 0 <= (args.reference_std or 0) <= MOST_REFERENCE_STD:
        raise InputError(
            f"--reference-std {args.reference_std:g}: must be from 0 to {MOST_REFERENCE_STD:g}, "
            "such as 0.02 for 2 %"
        )
    paths = [*args.traces, *args.check]
    inputs = {f"the trace {path}": path for path in paths}
    check_outputs({"-o": args.output}, inputs | ({"the truth": args.truth} if args.truth else {}))
    if both := {path.resolve() for path in args.traces} & {path.resolve() for path in args.check}:
        raise InputError(f"--check {min(both)}: is also fitted, so it cannot check the fit")
    turbine = chosen_turbine(args)
    run_model = plan_runs(args, turbine) if args.openfast else None
    records = _read(paths, args, turbine.keys)
    bundle, defaults = design(turbine), default_corrections(turbine)
    start = with_corrections(bundle, defaults)
    runs = [pair_with_truth(start, trace, truth) for trace, truth in records]
    if args.reference_std is not None:
        runs = [replace(run, std=args.reference_std) for run in runs]
    if run_model:
        runs = _usable(start, run_model()) + runs
    unseen = range(len(runs) - len(args.check), len(runs))
    if not unseen and len(runs) >= WHOLE_RUNS_FROM:
        unseen = range(2, len(runs), 3)
    if unseen:
        runs = [run.whole(index in unseen) for index, run in enumerate(runs)]
    fitted = fit(bundle, defaults, runs, args.fit_loss)
    losses = {name: getattr(fitted.machine, name) for name in LOSSES if args.fit_loss}
    turbine = _with_keys(turbine, calibration=fitted.corrections.model_dump(), **losses)
    new = design(turbine) if losses else fitted
    if curve := fit_power_curve(new, [run.trace for run in runs if not run.left_out.all()]):
        points = list(zip(curve.wind_m_s, curve.power_w, strict=True))
        turbine = _with_keys(turbine, power_curve=points, power_curve_std=curve.std)
    save_turbine(turbine, args.output)

    old = {**bundle.machine.model_dump(), **bundle.corrections.model_dump()}
    constants = [
        (k, f"{old[k]:.4g}", f"{v:.4g}") for k, v in (*fitted.corrections, *losses.items())
    ]
    print(*aligned([("constant", "before", "after"), *constants]), "", sep="\n")
    if curve:
        print(f"The power curve is fitted too, to {curve.std:.0%} of the power.\n")
    else:
        warn(["the traces show too little unlimited production to fit the power curve"])
    what = "the traces" if unseen else "the third of each trace"
    better = _print_check([run for run in runs if run.left_out.any()], bundle, new, what)
    print(f"Wrote {args.output}. Next: windobs design {args.output} -o BUNDLE")
    if sides := unseen_winds(runs):
        warn([f"the fit saw too little {' or '.join(sides)} rated wind to lower table_std"])
    if not better:
        warn(["the fit is worse on the data that it left out"])
    return 0


def _with_keys(turbine: Turbine, **keys: object) -> Turbine:
    return replace(turbine, keys=turbine.keys.model_copy(update=keys))


def _usable(observer: Observer, records: list[tuple[Trace, Truth]]) -> list[Reference]:
    """A controller may stop the turbine in the lightest or the strongest wind."""
    runs, refusals = [], []
    for trace, truth in records:
        try:
            runs.append(pair_with_truth(observer, trace, truth))
        except InputError as error:
            refusals.append(error)
    if not runs:
        raise refusals[0]
    warn(f"left out: {error}" for error in refusals)
    return runs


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
