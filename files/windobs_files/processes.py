"""Work on all cores, in order, which survives a crash and ends cleanly on Ctrl-C."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from itertools import chain
from typing import TypeVar

from windobs.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_WAITING_PER_PROCESS = 4  # Items that are handed out ahead. They are held in memory.
_interrupted = threading.Event()


def process_count(jobs: int | None) -> int:
    """The value of --jobs, or else the cores that this process may use."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs {jobs}: must be 1 or more")
    return (
        jobs or (len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()) or 1
    )


def in_processes(
    work: Callable[[T], R], items: Iterable[T], count: int, died: Callable[[T], R]
) -> Iterator[R]:
    """Yield `work(item)` for each item, or `died(item)` if it ends its process.

    `work` and the items must be fit for pickling. With a count of 1 they run in this process.
    """
    if count == 1:
        yield from map(work, items)
        return
    coming = iter(items)
    while True:
        unfinished: deque[T] = deque()
        try:
            yield from _in_pool(work, coming, count, unfinished)
            return
        except BrokenProcessPool:
            # A library has crashed on some item. Only a run by itself shows whether on this one.
            suspect = unfinished.popleft()
            coming = chain(unfinished, coming)
            try:
                yield from _in_pool(work, [suspect], 1, deque())
            except BrokenProcessPool:
                yield died(suspect)


def _in_pool(
    work: Callable[[T], R], items: Iterable[T], count: int, unfinished: deque[T]
) -> Iterator[R]:
    context = multiprocessing.get_context("spawn")  # A fork would copy pyarrow's locks.
    futures: deque[Future[R]] = deque()

    def finish(leaving: int) -> Iterator[R]:
        while len(futures) > leaving:
            result = futures.popleft().result()
            unfinished.popleft()
            yield result

    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(
        count, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)
    ) as pool:
        try:
            for item in items:
                unfinished.append(item)
                futures.append(pool.submit(_in_worker, work, item))
                yield from finish(_WAITING_PER_PROCESS * count)
            yield from finish(0)
        except BaseException:
            # A terminal's Ctrl-C reaches the workers by itself. No other end does.
            for worker in set(multiprocessing.active_children()) - others:
                if worker.pid:
                    with suppress(ProcessLookupError):
                        os.kill(worker.pid, signal.SIGINT)
            pool.shutdown(cancel_futures=True)
            raise


def _in_worker(work: Callable[[T], R], item: T) -> R:
    """Let Ctrl-C end this item, and those already queued, without a traceback."""

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # A second one must not stop the clean-up.
        raise KeyboardInterrupt

    try:
        signal.signal(signal.SIGINT, interrupt)
        if _interrupted.is_set():
            raise KeyboardInterrupt
        return work(item)
    except KeyboardInterrupt:
        _interrupted.set()
        raise
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
