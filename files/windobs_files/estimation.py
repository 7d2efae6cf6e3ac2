"""What `windobs estimate` does with one file: each of its turbines through the observer.

The turbines of one file run in threads. The kernel releases the interpreter's lock, and a thread
costs a tenth of a process's memory.
"""

import argparse
import math
import re
import tempfile
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from windobs.bundle import load_bundle
from windobs.errors import InputError
from windobs_files.attention import findings
from windobs_files.batch import Job
from windobs_files.estimate_csv import Rows
from windobs_files.faults import sensor_faults
from windobs_files.offline import OfflineRun, ahead
from windobs_files.output import (
    format_of,
    join_estimates,
    open_output,
    part_format,
    write_estimates,
)
from windobs_files.readers import TraceStream, read_options, read_truth_file
from windobs_files.readers.mast import read_mast_options
from windobs_files.report import write_results
from windobs_files.summary import REFUSED, Row, figures_of, ranked, run_lines, write_ranking
from windobs_files.verdict import read_limits

MAX_THREADS = 16  # Each takes about 40 MB, so that a file of any size runs in 1 GB.
_SPLIT_SHARE = 0.2  # Of the progress bar, for splitting a file before its turbines run.


def estimate_file(
    args: argparse.Namespace,
    threads: int,
    ranking: bool,
    job: Job,
    show: Callable[[float], object] = lambda _: None,
) -> list[Row]:
    """Write the job's files, and return a row for each turbine. `show` hears the share done.

    With `ranking`, even a lone turbine's row has what ranks it among others.
    """
    pa.set_memory_pool(pa.system_memory_pool())  # Its own pool holds on to tens of megabytes.
    work = _Work(args, job, ranking, show)
    return work.several(threads) if work.streams[1:] else [work.alone()]


def initial_state(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        state = [float(word) for word in text.strip("()[] ").replace(",", " ").split()]
    except ValueError:
        state = []
    if len(state) != 4 or not all(map(math.isfinite, state)):
        raise InputError(f"--initial-state {text}: expected four numbers, such as 0.1,0,0,1")
    return state


class _Work:
    def __init__(
        self, args: argparse.Namespace, job: Job, ranking: bool, show: Callable[[float], object]
    ) -> None:
        self._args, self._job, self._show = args, job, show
        self._bundle, self._form = load_bundle(args.bundle), args.format or format_of(job.output)
        self._options = read_options(args, self._bundle.machine)
        self._done = 0.0
        self._mast = read_mast_options(args)
        spare = self._mast.columns if self._mast else ()
        self._file = TraceStream(job.trace, self._options, show=self._splitting, spare=spare)
        self.streams = self._file.turbines()
        self._with_statistics = bool(ranking or args.statistics or self.streams[1:])
        self._stopped = threading.Event()

    def alone(self) -> Row:
        offline = self._offline(self.streams[0])
        chunks = self._watched(ahead(offline))
        with open_output(self._job.output) if self._job.output else nullcontext() as file:
            if file:
                write_estimates(file, self._form, chunks, self._args.diagnostics)
            deque(chunks, maxlen=0)  # With no output, the run is only scored.
            return self._row(self.streams[0], offline, self._job.report)

    def several(self, threads: int) -> list[Row]:
        """One file of estimates has all turbines in turn, and the report is their ranking."""
        rows: list[Row] = []
        with (
            tempfile.TemporaryDirectory(prefix="windobs-") as folder,
            open_output(self._job.output) if self._job.output else nullcontext() as file,
            ThreadPoolExecutor(min(threads, self._args.jobs or MAX_THREADS)) as pool,
        ):
            try:
                parts = self._parts(pool, Path(folder), rows)
                if file:
                    join_estimates(file, self._form, parts)
                deque(parts, maxlen=0)
            finally:
                self._stopped.set()
                pool.shutdown(cancel_futures=True)
            if all(row.verdict == REFUSED for row in rows):
                raise InputError(rows[0].notes[0])
            first = next(i for i, row in enumerate(rows) if row.verdict != REFUSED)
            rows[first] = replace(rows[first], notes=[*self._file.notes, *rows[first].notes])
            if self._job.report:
                write_ranking(self._job.report, ranked(rows), self._bundle)
        return rows

    def _parts(self, pool: ThreadPoolExecutor, folder: Path, rows: list[Row]) -> Iterator[Path]:
        """Yield each turbine's file of estimates in turn, and add its row to `rows`."""
        parts = [folder / str(number) for number in range(len(self.streams))]
        runs = deque(
            pool.submit(self._run, *pair) for pair in zip(self.streams, parts, strict=True)
        )
        reports = _report_paths(self._job.report, [s.table.turbine for s in self.streams])
        for stream, part, report in zip(self.streams, parts, reports, strict=True):
            try:
                offline = runs.popleft().result()
            except InputError as error:
                rows.append(Row(self._job.trace, REFUSED, [str(error)], stream.table.turbine))
                continue
            rows.append(self._row(stream, offline, report))  # matplotlib keeps to one thread.
            yield part

    def _run(self, stream: TraceStream, part: Path) -> OfflineRun:
        offline = self._offline(stream)
        chunks = self._watched(offline)
        if self._job.output:
            with open_output(part) as file:
                write_estimates(file, part_format(self._form), chunks, self._args.diagnostics)
        deque(chunks, maxlen=0)
        return offline

    def _offline(self, stream: TraceStream) -> OfflineRun:
        args, options = self._args, self._options
        if stream.table.turbine:
            options = replace(options, turbine_id=stream.table.turbine, split_off=stream.table)
        truth = read_truth_file(self._job.trace, args.truth, options, self._mast)
        return OfflineRun(
            stream,
            self._bundle,
            truth,
            read_limits(args),
            initial_state(args.initial_state),
            sensor_faults(args.fault),
            self._with_statistics,
        )

    def _row(self, stream: TraceStream, offline: OfflineRun, report: Path | None) -> Row:
        run, args = offline.result(), self._args
        if report:
            run = write_results(report, run, kept=[args.bundle, self._job.output, args.statistics])
        row = Row(
            self._job.trace,
            run.verdict.outcome,
            run.notes,
            stream.table.turbine,
            figures_of(run),
            [str(check).removesuffix(": fail") for check in run.verdict.failures],
            report=report,
            lines=[*run_lines(run, bool(report or args.strict or args.fault))],
        )
        if not offline.ten_minutes:
            return row
        statistics = offline.ten_minutes.table(stream.in_utc)
        found = findings(run, statistics, offline.ten_minutes.flag_shares())
        return replace(row, findings=found, statistics=statistics)

    def _splitting(self, share: float) -> None:
        self._done = _SPLIT_SHARE * share
        self._show(self._done)

    def _watched(self, chunks: Iterable[Rows]) -> Iterator[Rows]:
        for chunk in chunks:
            if self._stopped.is_set():
                raise KeyboardInterrupt
            yield chunk
            share = sum(stream.table.progress for stream in self.streams) / len(self.streams)
            self._show(self._done + (1 - self._done) * share)


def _report_paths(ranking: Path | None, turbines: list[str]) -> list[Path | None]:
    """`farm.T1.html` beside `farm.html`. A turbine's name cannot lead to another folder."""
    if ranking is None or ranking.is_char_device():
        return [None] * len(turbines)
    names = [re.sub(r"[^\w-]", "_", name)[:50] for name in turbines]
    uses = Counter(name.casefold() for name in names)
    names = [n if uses[n.casefold()] == 1 else f"{n}.{i}" for i, n in enumerate(names, 1)]
    return [ranking.with_name(f"{ranking.stem}.{name}.html") for name in names]
