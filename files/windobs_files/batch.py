"""Many traces in one call: one process for each core, and one table of results."""

import csv
import gc
import io
import math
import multiprocessing
import os
import signal
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from windobs.errors import InputError, printable
from windobs.recording import is_recording
from windobs_files.display import aligned
from windobs_files.readers.formats import traces_in, unpacked_name
from windobs_files.readers.truth import truth_beside
from windobs_files.report import Run

REFUSED = "refused"
# The summary's numbers: column of its CSV file, then heading and format on the screen.
_FIGURES = {
    "rows": ("rows", ",.0f"),
    "duration_s": ("length s", ",.0f"),
    "good_percent": ("good %", ".1f"),
    "mean_wind_speed": ("wind m/s", ".2f"),
    "rms": ("RMS m/s", ".3f"),
    "bias": ("bias m/s", "+.3f"),
    "lag_s": ("lag s", ".2f"),
    "rosco_rms": ("ROSCO m/s", ".3f"),
}
_interrupted = threading.Event()


class Job(NamedTuple):
    """One trace, and the files to write for it."""

    trace: Path
    output: Path | None = None
    report: Path | None = None


@dataclass(frozen=True)
class Row:
    """What came of a job. `notes` are its warnings, or why it was refused."""

    trace: Path
    verdict: str
    notes: Sequence[str]
    figures: Sequence[float] = (math.nan,) * len(_FIGURES)


def is_folder_of_traces(path: Path) -> bool:
    return path.is_dir() and not is_recording(path)


def plan(paths: list[Path], output: Path | None, form: str, report: Path | None) -> list[Job]:
    """A job for each trace in `paths`, with its results in the folders `output` and `report`."""
    listed = [
        p for path in paths for p in (traces_in(path) if is_folder_of_traces(path) else [path])
    ]
    truths = set(map(truth_beside, listed))  # A pattern such as *.csv brings them along.
    traces = list({trace.resolve(): trace for trace in listed if trace not in truths}.values())
    names = [unpacked_name(trace.absolute()).stem for trace in traces]
    uses = Counter(name.casefold() for name in names)
    for index, (trace, name) in enumerate(zip(traces, names, strict=True)):
        if uses[name.casefold()] > 1:
            shared = os.path.commonpath([other.absolute().parent for other in traces])
            names[index] = "_".join(trace.absolute().relative_to(shared).parts)
    return [
        Job(trace, output and output / f"{name}.wind.{form}", report and report / f"{name}.html")
        for trace, name in zip(traces, names, strict=True)
    ]


def run_jobs(work: Callable[[Job], Run], jobs: list[Job], processes: int) -> Iterator[Row]:
    """Yield a row for each job, in order. `work` must be fit for pickling."""
    attempt = partial(_attempt, work)
    if processes == 1:
        yield from map(attempt, jobs)
        return
    done = 0
    while done < len(jobs):
        try:
            for row in _in_processes(attempt, jobs[done:], processes):
                done += 1
                yield row
        except BrokenProcessPool:
            # A library has crashed on some file. Only a run by itself shows whether on this one.
            try:
                yield from _in_processes(attempt, jobs[done : done + 1], 1)
            except BrokenProcessPool:
                trace = jobs[done].trace
                yield Row(trace, REFUSED, [f"{trace}: its process died; the file may be damaged"])
            done += 1


def _in_processes(attempt: Callable[[Job], Row], jobs: list[Job], count: int) -> Iterator[Row]:
    context = multiprocessing.get_context("spawn")  # A fork would copy pyarrow's locks.
    ignore = (signal.SIGINT, signal.SIG_IGN)
    with ProcessPoolExecutor(count, context, signal.signal, ignore) as pool:
        yield from pool.map(partial(_in_worker, attempt), jobs)


def _in_worker(attempt: Callable[[Job], Row], job: Job) -> Row:
    """Let Ctrl-C end this job, and those already queued, without a traceback."""
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if _interrupted.is_set():
            raise KeyboardInterrupt
        return attempt(job)
    except KeyboardInterrupt:
        _interrupted.set()
        raise
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _attempt(work: Callable[[Job], Run], job: Job) -> Row:
    try:
        run = work(job)
    except InputError as error:
        return Row(job.trace, REFUSED, [str(error)])
    except Exception as error:
        return Row(job.trace, REFUSED, [f"{job.trace}: {type(error).__name__}: {error}"])
    finally:
        gc.collect()  # Deletes a table's temporary file, which a worker's exit would not.
    score, seconds, good = run.score, run.curves.quality_s, run.curves.envelope("good")
    figures = (
        *(score.samples, score.duration_s, 100 * seconds[0] / (seconds.sum() or math.inf)),
        float(np.nanmean(good.mean)) if good else math.nan,
        *(score.good_rms, score.good_bias, score.lag_s, score.rosco_rms),
    )
    return Row(job.trace, run.verdict.outcome, run.notes, figures)


def summary_lines(rows: list[Row]) -> list[str]:
    """The table for the screen, without the columns that no trace has a figure for."""
    together = len({row.trace.parent for row in rows}) == 1
    columns = [["trace", *(printable(r.trace.name if together else str(r.trace)) for r in rows)]]
    by_figure = zip(*(row.figures for row in rows), strict=True)
    for (heading, form), values in zip(_FIGURES.values(), by_figure, strict=True):
        if np.isfinite(values).any():
            columns.append([heading, *("-" if math.isnan(v) else format(v, form) for v in values)])
    columns.append(["verdict", *(row.verdict for row in rows)])
    return aligned(list(zip(*columns, strict=True)))


def summary_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["trace", *_FIGURES, "verdict", "notes"])
    for row in rows:
        figures = ("" if math.isnan(value) else f"{round(value, 4):.12g}" for value in row.figures)
        notes = _as_text("; ".join(row.notes))
        writer.writerow([_as_text(str(row.trace)), *figures, row.verdict, notes])
    return text.getvalue()


def _as_text(text: str) -> str:
    """Keep a spreadsheet from taking a file's name for a formula."""
    return ("'" if text.startswith(("=", "+", "-", "@")) else "") + printable(text)
