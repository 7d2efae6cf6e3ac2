"""`windobs calibrate`."""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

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
from windobs_files.calibration import MAX_ROWS, calibrate, pair_with_truth, with_corrections
from windobs_files.display import aligned
from windobs_files.readers import add_read_arguments, read_options, read_with_truth
from windobs_files.trace import Trace, Truth, locate


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("turbine", metavar="TURBINE", help=TURBINE_HELP)
    parser.add_argument(
        "traces",
        metavar="TRACE",
        type=locate,
        nargs="+",
        help="with the signal reference_wind, or with NAME.truth.csv beside it",
    )
    parser.add_argument("-o", "--output", metavar="NEW.toml", type=Path, required=True)
    add_openfast_arguments(parser)
    add_read_arguments(parser)


def run(args: Namespace) -> int:
    check_outputs({"-o": args.output}, {f"the trace {path}": path for path in args.traces})
    turbine, records = chosen_turbine(args), _read(args)
    bundle = design(turbine)
    defaults = default_corrections(turbine)
    start = with_corrections(bundle, defaults)
    runs = [pair_with_truth(start, trace, truth) for trace, truth in records]
    fitted = calibrate(bundle, defaults, runs)
    keys = turbine.keys.model_copy(update={"calibration": fitted.model_dump()})
    save_turbine(replace(turbine, keys=keys), args.output)

    old, new = Observer(bundle), with_corrections(bundle, fitted)
    errors = [(run.left_out_rms(old), run.left_out_rms(new)) for run in runs]
    before, after = (sum(column) / len(column) for column in zip(*errors, strict=True))
    constants = [
        (name, f"{getattr(bundle.corrections, name):.4g}", f"{value:.4g}") for name, value in fitted
    ]
    rows = [
        (printable(name), f"{first:.3f}", f"{second:.3f}")
        for name, (first, second) in zip(
            [*(run.trace.name for run in runs), "mean"], [*errors, (before, after)], strict=True
        )
    ]
    print(*aligned([("constant", "before", "after"), *constants]), "", sep="\n")
    print("RMS error in m/s on the third of each trace that the fit left out:")
    print(*aligned([("trace", "before", "after"), *rows]), "", sep="\n")
    print(f"Wrote {args.output}. Next: windobs design {args.output} -o BUNDLE")
    if after > 1.02 * before:
        print("windobs: warning: the fit is worse on the data that it left out", file=sys.stderr)
    return 0


def _read(args: Namespace) -> list[tuple[Trace, Truth]]:
    options, records, rows = read_options(args), [], 0
    for path in args.traces:
        trace, truth = read_with_truth(path, options)
        if truth is None:
            raise InputError(
                f"{path}: no reference wind: add a column reference_wind, name one with "
                f"--map reference_wind=COLUMN, or put {path.stem}.truth.csv beside it"
            )
        rows += len(trace.time)
        if rows > MAX_ROWS:
            raise InputError(f"{path}: the traces together exceed the limit of {MAX_ROWS:,} rows")
        records.append((trace, truth))
    return records
