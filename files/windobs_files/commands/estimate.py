"""`windobs estimate`: the service's kernel and health logic over one file, or many."""

import argparse
import math
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TypeVar

import pyarrow as pa
from tqdm import tqdm

from windobs.bundle import Bundle, load_bundle
from windobs.bundle.wording import describe_observer
from windobs.common.files import check_outputs, write_atomically
from windobs.errors import InputError, printable
from windobs_files import batch
from windobs_files.arguments import add_bundle_argument, add_fault_argument, add_report_argument
from windobs_files.display import mast_summary
from windobs_files.faults import sensor_faults
from windobs_files.offline import OfflineRun, ahead, compile_once
from windobs_files.output import FORMATS, format_of, open_output, write_estimates
from windobs_files.readers import TraceStream, add_read_arguments, read_options, read_truth_file
from windobs_files.readers.mast import add_truth_arguments, read_mast_options
from windobs_files.readers.stream import warn
from windobs_files.readers.truth import truth_beside
from windobs_files.report import Run, write_results
from windobs_files.trace import locate
from windobs_files.verdict import add_limit_arguments, read_limits

T = TypeVar("T")

_PROGRESS_AFTER_S = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "traces",
        nargs="+",
        type=locate,
        metavar="TRACE",
        help="a file, a recording, a shipped name, or a folder of files",
    )
    add_bundle_argument(parser)
    add("-o", "--output", type=Path, metavar="OUT", help="a .csv, .csv.gz or .parquet file")
    add("--diagnostics", action="store_true", help="also write residuals and the observer's state")
    add(
        "--initial-state",
        metavar="A,B,C,D",
        help="start the observer from this torsion (rad), rotor speed and generator speed (both "
        "rad/s on the low-speed shaft) and wind (m/s); the paper's is 0.1,0,0,1",
    )
    add_fault_argument(parser)
    add_report_argument(parser)
    add("--strict", action="store_true", help="exit with status 1 on a failed verdict")
    add("-q", "--quiet", action="store_true", help="show warnings, but no progress or summary")
    many = "-o and --report name folders, and a summary table goes to standard output"
    add = parser.add_argument_group("many traces", many).add_argument
    add("--format", choices=FORMATS, help="of the estimates (default: by the name, or csv)")
    add("--summary", type=Path, metavar="OUT.csv", help="also write the table here")
    add("-j", "--jobs", type=int, metavar="N", help="processes (default: one for each core)")
    add_read_arguments(parser)
    add_truth_arguments(parser)
    add_limit_arguments(parser)


def run(args: argparse.Namespace) -> int:
    bundle = load_bundle(args.bundle)
    # A bad option is refused once, and not for each trace.
    (
        read_options(args),
        read_mast_options(args),
        read_limits(args),
        _initial_state(args.initial_state),
        sensor_faults(args.fault),
    )
    if args.traces[1:] or args.summary or batch.is_folder_of_traces(args.traces[0]):
        return _run_many(args, bundle)
    job = batch.Job(args.traces[0], args.output or Path("-"), args.report)
    _check_outputs({"-o": args.output, "--report": args.report}, [job], args)
    rows_on_screen = args.output is None and sys.stdout.isatty()
    with _progress_bar(job.trace.name, args.quiet or rows_on_screen) as bar:
        result = _estimate(args, job, lambda share: bar.update(share - bar.n))
    warn(result.notes)
    if not args.quiet:
        print(*map(printable, _summary(result, args)), sep="\n", file=sys.stderr)
    return 1 if args.strict and result.verdict.outcome != "pass" else 0


def _estimate(
    args: argparse.Namespace, job: batch.Job, show: Callable[[float], object] = lambda _: None
) -> Run:
    pa.set_memory_pool(pa.system_memory_pool())  # Its own pool holds on to tens of megabytes.
    bundle = load_bundle(args.bundle)
    options, limits = read_options(args, bundle.machine), read_limits(args)
    stream = TraceStream(job.trace, options)
    truth = read_truth_file(job.trace, args.truth, options, read_mast_options(args))
    state, faults = _initial_state(args.initial_state), sensor_faults(args.fault)
    offline = OfflineRun(stream, bundle, truth, limits, state, faults)
    chunks = _with_progress(ahead(offline), lambda: show(stream.table.progress))
    with open_output(job.output) if job.output else nullcontext() as file:
        if file:
            write_estimates(file, args.format or format_of(job.output), chunks, args.diagnostics)
        deque(chunks, maxlen=0)  # With no output, the run is only scored.
        result = offline.result()
        if job.report:
            result = write_results(job.report, result, kept=[args.bundle, job.output])
    return result


def _run_many(args: argparse.Namespace, bundle: Bundle) -> int:
    if args.jobs is not None and args.jobs < 1:
        raise InputError(f"--jobs {args.jobs}: must be 1 or more")
    jobs = batch.plan(args.traces, args.output, args.format or "csv", args.report)
    for option, folder in (("-o", args.output), ("--report", args.report)):
        if folder and not folder.is_dir():
            if folder.exists() or folder.suffix in (".csv", ".gz", ".parquet", ".html"):
                raise InputError(f"{option} {folder}: for many traces, this must be a folder")
            folder.mkdir(parents=True)
    outputs = {f"the result of {job.trace},": job.output for job in jobs}
    outputs |= {f"the report of {job.trace},": job.report for job in jobs}
    _check_outputs(outputs | {"--summary": args.summary}, jobs, args)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    processes = min(len(jobs), args.jobs or cores or 1)
    if processes > 1:
        compile_once(bundle)
    rows = []
    with _progress_bar(f"{len(jobs):,} traces", args.quiet) as bar:
        for row in batch.run_jobs(partial(_estimate, args), jobs, processes):
            rows.append(row)
            bar.update(1 / len(jobs))
    for row in rows:
        if row.verdict == batch.REFUSED:
            print(f"windobs: {printable(row.notes[0])}", file=sys.stderr)
        else:
            warn(row.notes)
    if args.summary:
        write_atomically(args.summary, batch.summary_csv(rows))
    if not args.quiet:
        print(*batch.summary_lines(rows), sep="\n")
    verdicts = {row.verdict for row in rows}
    return 2 if batch.REFUSED in verdicts else int(args.strict and verdicts != {"pass"})


def _check_outputs(
    outputs: dict[str, Path | None], jobs: list[batch.Job], args: argparse.Namespace
) -> None:
    inputs = {"the bundle": Path(args.bundle)}
    for job in jobs:
        inputs[f"the trace {job.trace}"] = job.trace
        inputs[f"the truth of {job.trace}"] = args.truth or truth_beside(job.trace)
    check_outputs(outputs, inputs)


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


def _progress_bar(title: str, hidden: bool) -> tqdm:
    return tqdm(
        total=1 + 1e-9,
        desc=printable(title),
        bar_format="{l_bar}{bar}| {elapsed}, {remaining} to go",
        delay=_PROGRESS_AFTER_S,
        leave=False,
        disable=hidden or not sys.stderr.isatty(),
    )


def _with_progress(chunks: Iterable[T], show: Callable[[], object]) -> Iterator[T]:
    for chunk in chunks:
        yield chunk
        show()


def _summary(result: Run, args: argparse.Namespace) -> Iterator[str]:
    score, curves = result.score, result.curves
    yield (
        f"{result.trace}: {score.samples:,} rows over {score.duration_s:,.1f} s, "
        f"{result.bundle.machine.name}, {describe_observer(result.bundle)}"
    )
    total = curves.quality_s.sum() or math.inf
    reasons = ", ".join(f"{k} {100 * s / total:.1f} %" for k, s in [*curves.reasons().items()][:3])
    yield f"  good     {100 * curves.quality_s[0] / total:.1f} % of the time" + (
        f"; otherwise {reasons}" if reasons else ""
    )
    yield from (f"  sensor   {sensor}" for sensor in result.named_sensors)
    if score.mast:
        yield mast_summary(score.mast, score.good_bias)
    elif not math.isnan(score.good_rms):
        lag = "" if math.isnan(score.lag_s) else f", lag {score.lag_s:.2f} s"
        rosco = "" if math.isnan(score.rosco_rms) else f"; ROSCO's RMS {score.rosco_rms:.3f} m/s"
        yield (
            f"  error    RMS {score.good_rms:.3f} m/s, bias {score.good_bias:+.3f} m/s{lag}, "
            f"while good from {score.settle_s:g} s on{rosco}"
        )
    if args.report or args.strict or args.fault or not math.isnan(score.worst_good_error):
        verdict = result.verdict
        yield f"  verdict  {verdict.outcome}"
        yield from (f"           {check}" for check in verdict.failures)
    if args.report:
        yield f"  report   {args.report}"
