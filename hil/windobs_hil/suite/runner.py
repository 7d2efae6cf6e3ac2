"""Many cases on all cores, with their results in order."""

import gc
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, groupby

from windobs.errors import InputError
from windobs_files.processes import in_processes
from windobs_hil.suite.bench import Bench, unfinished
from windobs_hil.suite.case import REFUSED, Case, CaseResult, Loaded

# A process takes about this long to start, so work that ends sooner stays in this one.
WORTH_A_PROCESS_S = 2.0
MOST_PICTURES = 40  # Of passed cases, and again of the others.
# Cases that share a warm-up take milliseconds, and the others a good part of a second.
_LONGEST_SHORT_BATCH, _LONGEST_BATCH = 500, 8


def run_cases(
    cases: Iterable[Case], processes: int = 1, draw: bool = False
) -> Iterator[CaseResult]:
    """Yield a result for each case. A case in real time has the computer to itself."""
    drawn = {True: 0, False: 0}
    for alone, batches in groupby(_batches(cases), lambda batch: _in_real_time(batch[0])):
        for result in chain.from_iterable(_run_all(batches, 1 if alone else processes, draw)):
            drawn[result.verdict.passed] += result.curves is not None
            too_many = drawn[result.verdict.passed] > MOST_PICTURES
            yield replace(result, curves=None) if too_many else result


def _in_real_time(case: Case) -> bool:
    return case.wires is not None and not case.wires.lock_step


def _batches(cases: Iterable[Case]) -> Iterator[list[Case]]:
    """Join the offline cases in a row that have one bundle and one source."""
    batch: list[Case] = []
    for case in cases:
        if batch:
            first = batch[0]
            longest = _LONGEST_SHORT_BATCH if first.judged_from > first.start else _LONGEST_BATCH
            alike = (case.bundle, case.source) == (first.bundle, first.source)
            if len(batch) >= longest or not alike or case.wires or first.wires:
                yield batch
                batch = []
        batch.append(case)
    if batch:
        yield batch


def _run_all(
    batches: Iterator[list[Case]], processes: int, draw: bool
) -> Iterator[list[CaseResult]]:
    """Begin in this process, which also fills the compile cache for the others."""
    work, until = partial(_run_batch, draw), time.monotonic() + WORTH_A_PROCESS_S
    for batch in batches:
        if batch[0].wires or time.monotonic() > until:
            yield from in_processes(work, chain([batch], batches), processes, _died)
            return
        yield work(batch)


def _run_batch(draw: bool, cases: list[Case]) -> list[CaseResult]:
    try:
        return list(map(Bench(cases[0], draw).run, cases))
    except InputError as error:
        return [unfinished(case, REFUSED, str(error)) for case in cases]
    finally:
        if not isinstance(cases[0].source, Loaded):
            gc.collect()  # Deletes a table's temporary file, which a worker's exit would not.


def _died(cases: list[Case]) -> list[CaseResult]:
    return [unfinished(c, REFUSED, "its process died; a file may be damaged") for c in cases]
