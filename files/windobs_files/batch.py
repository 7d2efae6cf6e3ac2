"""Many traces in one call: a job for each, and one process for each core."""

import gc
import os
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from windobs.errors import InputError
from windobs.recording import is_recording
from windobs_files.processes import in_processes
from windobs_files.readers.formats import traces_in, unpacked_name
from windobs_files.readers.truth import truth_beside
from windobs_files.summary import REFUSED, Row

RANKING = "index"  # The name of the page that ranks all, among the reports.


class Job(NamedTuple):
    """One trace, and the files to write for it."""

    trace: Path
    output: Path | None = None
    report: Path | None = None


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
    uses = Counter([RANKING, *(name.casefold() for name in names)])
    for index, (trace, name) in enumerate(zip(traces, names, strict=True)):
        if uses[name.casefold()] > 1:
            shared = os.path.commonpath([other.absolute().parent for other in traces])
            names[index] = "_".join(trace.absolute().relative_to(shared).parts)
    return [
        Job(trace, output and output / f"{name}.wind.{form}", report and report / f"{name}.html")
        for trace, name in zip(traces, names, strict=True)
    ]


def run_jobs(work: Callable[[Job], list[Row]], jobs: list[Job], processes: int) -> Iterator[Row]:
    """Yield the rows of each job, in order. `work` must be fit for pickling."""
    for rows in in_processes(partial(_attempt, work), jobs, processes, _died):
        yield from rows


def _attempt(work: Callable[[Job], list[Row]], job: Job) -> list[Row]:
    try:
        return work(job)
    except InputError as error:
        return [Row(job.trace, REFUSED, [str(error)])]
    except Exception as error:
        return [Row(job.trace, REFUSED, [f"{job.trace}: {type(error).__name__}: {error}"])]
    finally:
        gc.collect()  # Deletes a table's temporary file, which a worker's exit would not.


def _died(job: Job) -> list[Row]:
    return [Row(job.trace, REFUSED, [f"{job.trace}: its process died; the file may be damaged"])]
