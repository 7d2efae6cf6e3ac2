"""`windobs estimate`: the service's kernel and health logic over one file, or many."""

import argparse
import sys
from functools import partial
from pathlib import Path

from tqdm import tqdm

from windobs.bundle import Bundle, load_bundle
from windobs.common.files import check_outputs, write_atomically
from windobs.errors import InputError, printable
from windobs_files import batch, summary
from windobs_files.arguments import add_bundle_argument, add_fault_argument, add_report_argument
from windobs_files.estimation import estimate_file, initial_state
from windobs_files.faults import sensor_faults
from windobs_files.offline import compile_once
from windobs_files.output import FORMATS, write_statistics
from windobs_files.processes import process_count
from windobs_files.readers import add_read_arguments, read_options
from windobs_files.readers.mast import add_truth_arguments, read_mast_options
from windobs_files.readers.stream import warn
from windobs_files.readers.truth import truth_beside
from windobs_files.trace import locate
from windobs_files.verdict import add_limit_arguments, read_limits

_PROGRESS_AFTER_S = 1.0
_FILE_SUFFIXES = (".csv", ".gz", ".parquet", ".html")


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
    add(
        "--statistics",
        type=Path,
        metavar="OUT",
        help="write each turbine's 10-minute statistics to this file, in the same formats",
    )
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
    many = "for several files, -o and --report name folders; a table ranks the turbines"
    add = parser.add_argument_group("many traces or turbines", many).add_argument
    add("--format", choices=FORMATS, help="of the estimates (default: by the name, or csv)")
    add("--summary", type=Path, metavar="OUT.csv", help="also write the table here")
    add("-j", "--jobs", type=int, metavar="N", help="cores to use (default: all)")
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
        initial_state(args.initial_state),
        sensor_faults(args.fault),
    )
    cores, many = process_count(args.jobs), _is_many(args)
    rows = _run_many(args, bundle, cores) if many else _run_one(args, cores)
    for row in rows:
        if row.verdict == summary.REFUSED:
            print(f"windobs: {printable(row.notes[0])}", file=sys.stderr)
        else:
            warn(row.notes)
    tables = [(str(r.trace), r.turbine, r.statistics) for r in rows if r.statistics is not None]
    if args.statistics and tables:
        write_statistics(args.statistics, tables)
    ranking = summary.ranked(rows)
    if args.summary:
        write_atomically(args.summary, summary.summary_csv(ranking))
    if many and args.report:
        summary.write_ranking(args.report / f"{batch.RANKING}.html", ranking, bundle)
    if not args.quiet:
        tabled = many or args.summary or rows[1:]
        lines = summary.summary_lines(ranking) if tabled else [*rows[0].lines]
        lines += [f"  report   {args.report}"] if args.report and not many else []
        print(*map(printable, lines), sep="\n", file=sys.stdout if many else sys.stderr)
    verdicts = {row.verdict for row in rows}
    return 2 if summary.REFUSED in verdicts else int(args.strict and verdicts != {"pass"})


def _is_many(args: argparse.Namespace) -> bool:
    """With --summary, one file counts as many too, unless -o or --report names a file."""
    if args.traces[1:] or batch.is_folder_of_traces(args.traces[0]):
        return True
    outputs = (path for path in (args.output, args.report) if path)
    return bool(args.summary) and not any(map(_names_a_file, outputs))


def _names_a_file(path: Path) -> bool:
    return not path.is_dir() and (path.exists() or path.suffix in _FILE_SUFFIXES)


def _run_one(args: argparse.Namespace, cores: int) -> list[summary.Row]:
    aside = args.statistics or args.summary  # Then the rows are not what the user wants to see.
    job = batch.Job(args.traces[0], args.output or (None if aside else Path("-")), args.report)
    _check_outputs({"-o": args.output, "--report": args.report}, [job], args)
    rows_on_screen = job.output == Path("-") and sys.stdout.isatty()
    with _progress_bar(job.trace.name, args.quiet or rows_on_screen) as bar:
        ranking = bool(args.summary)
        return estimate_file(args, cores, ranking, job, lambda share: bar.update(share - bar.n))


def _run_many(args: argparse.Namespace, bundle: Bundle, cores: int) -> list[summary.Row]:
    jobs = batch.plan(args.traces, args.output, args.format or "csv", args.report)
    for option, folder in (("-o", args.output), ("--report", args.report)):
        if folder and _names_a_file(folder):
            raise InputError(f"{option} {folder}: for many traces, this must be a folder")
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
    outputs = {f"the result of {job.trace},": job.output for job in jobs}
    outputs |= {f"the report of {job.trace},": job.report for job in jobs}
    outputs["the ranking,"] = args.report and args.report / f"{batch.RANKING}.html"
    _check_outputs(outputs, jobs, args)
    processes = min(len(jobs), cores)
    if processes > 1:
        compile_once(bundle)
    rows: list[summary.Row] = []
    work = partial(estimate_file, args, cores // processes, True)
    with _progress_bar(f"{len(jobs):,} traces", args.quiet) as bar:
        for row in batch.run_jobs(work, jobs, processes):
            bar.update((not rows or rows[-1].trace != row.trace) / len(jobs))
            rows.append(row)
    return rows


def _check_outputs(
    outputs: dict[str, Path | None], jobs: list[batch.Job], args: argparse.Namespace
) -> None:
    inputs = {"the bundle": Path(args.bundle)}
    for job in jobs:
        inputs[f"the trace {job.trace}"] = job.trace
        inputs[f"the truth of {job.trace}"] = args.truth or truth_beside(job.trace)
    check_outputs(outputs | {"--summary": args.summary, "--statistics": args.statistics}, inputs)


def _progress_bar(title: str, hidden: bool) -> tqdm:
    return tqdm(
        total=1 + 1e-9,
        desc=printable(title),
        bar_format="{l_bar}{bar}| {elapsed}, {remaining} to go",
        delay=_PROGRESS_AFTER_S,
        leave=False,
        disable=hidden or not sys.stderr.isatty(),
    )
