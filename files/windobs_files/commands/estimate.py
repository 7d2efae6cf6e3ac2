"""`windobs estimate`: the service's kernel and health logic over a file."""

import argparse
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
from tqdm import tqdm

from windobs.bundle import load_bundle
from windobs.common.files import atomic_path, check_outputs
from windobs.errors import InputError, printable
from windobs_files.estimate_csv import csv_blocks
from windobs_files.offline import OfflineRun
from windobs_files.readers import TraceStream, add_read_arguments, read_options, read_truth_file
from windobs_files.readers.stream import warn
from windobs_files.readers.truth import truth_beside
from windobs_files.report import Run, write_report
from windobs_files.trace import locate
from windobs_files.verdict import add_limit_arguments, read_limits

_PROGRESS_AFTER_S = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "trace",
        type=locate,
        metavar="TRACE",
        help="FAST output, CSV, a recording, or a shipped name",
    )
    add("--bundle", default="nrel5mw", help="a file or a built-in name (default: %(default)s)")
    add("-o", "--output", type=Path, metavar="OUT.csv", help="default: standard output")
    add("--diagnostics", action="store_true", help="also write residuals and the observer's state")
    add(
        "--initial-state",
        metavar="A,B,C,D",
        help="start the observer from this torsion (rad), rotor speed and generator speed (both "
        "rad/s on the low-speed shaft) and wind (m/s); the paper's is 0.1,0,0,1",
    )
    add("--truth", type=Path, metavar="CSV", help="default: NAME.truth.csv, or reference_wind")
    add("--report", type=Path, metavar="OUT.html", help="write a self-contained test report")
    add("--strict", action="store_true", help="exit with status 1 on a failed verdict")
    add("-q", "--quiet", action="store_true", help="show warnings, but no progress or summary")
    add_read_arguments(parser)
    add_limit_arguments(parser)


def run(args: argparse.Namespace) -> int:
    bundle = load_bundle(args.bundle)
    options, limits = read_options(args, bundle.machine), read_limits(args)
    initial_state = _initial_state(args.initial_state)
    truth_file = args.truth or truth_beside(args.trace)
    check_outputs(
        {"-o": args.output, "--report": args.report},
        {"the trace": args.trace, "the truth": truth_file, "the bundle": Path(args.bundle)},
    )
    pa.set_memory_pool(pa.system_memory_pool())  # Its own pool holds on to tens of megabytes.
    stream = TraceStream(args.trace, options)
    truth = read_truth_file(args.trace, args.truth, options)
    offline = OfflineRun(stream, bundle, truth, limits, initial_state)
    with _output(args.output) as file, _progress_bar(args) as bar:
        for block in csv_blocks(offline, args.diagnostics):
            file.write(block)
            bar.update(100 * stream.table.progress - bar.n)
        result = offline.result()
        if args.report:
            write_report(args.report, result)
    warn(result.notes)
    if not args.quiet:
        print(*map(printable, _summary(result, args)), sep="\n", file=sys.stderr)
    return 1 if args.strict and result.verdict.outcome != "pass" else 0


def _initial_state(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        state = [float(word) for word in text.strip("()[] ").replace(",", " ").split()]
    except ValueError:
        state = []
    if len(state) != 4 or not all(map(math.isfinite, state)):
        raise InputError(f"--initial-state {text}: expected four numbers, such as 0.1,0,0,1")
    return state


@contextmanager
def _output(path: Path | None) -> Iterator[BinaryIO]:
    if path is None or str(path) == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    with atomic_path(path) as temporary:
        try:
            with temporary.open("wb") as file:
                yield file
        except OSError as error:
            if error.filename or isinstance(error, BrokenPipeError):
                raise
            raise InputError(f"{path}: cannot write: {error.strerror}") from None


def _progress_bar(args: argparse.Namespace) -> tqdm:
    rows_on_screen = args.output is None and sys.stdout.isatty()
    return tqdm(
        total=100,
        desc=printable(args.trace.name),
        bar_format="{l_bar}{bar}| {elapsed}, {remaining} to go",
        delay=_PROGRESS_AFTER_S,
        leave=False,
        disable=args.quiet or rows_on_screen or not sys.stderr.isatty(),
    )


def _summary(result: Run, args: argparse.Namespace) -> Iterator[str]:
    score, curves = result.score, result.curves
    yield (
        f"{result.trace}: {score.samples:,} rows over {score.duration_s:,.1f} s, "
        f"{result.bundle.machine.name}, {result.bundle.observer} observer"
    )
    total = curves.quality_s.sum() or math.inf
    reasons = ", ".join(f"{k} {100 * s / total:.1f} %" for k, s in [*curves.reasons().items()][:3])
    yield f"  good     {100 * curves.quality_s[0] / total:.1f} % of the time" + (
        f"; otherwise {reasons}" if reasons else ""
    )
    if not math.isnan(score.good_rms):
        lag = "" if math.isnan(score.lag_s) else f", lag {score.lag_s:.2f} s"
        rosco = "" if math.isnan(score.rosco_rms) else f"; ROSCO's RMS {score.rosco_rms:.3f} m/s"
        yield (
            f"  error    RMS {score.good_rms:.3f} m/s, bias {score.good_bias:+.3f} m/s{lag}, "
            f"while good from {score.settle_s:g} s on{rosco}"
        )
    if args.report or args.strict or not math.isnan(score.worst_good_error):
        verdict = result.verdict
        yield f"  verdict  {verdict.outcome}"
        yield from (f"           {check}" for check in verdict.failures)
    if args.report:
        yield f"  report   {args.report}"
