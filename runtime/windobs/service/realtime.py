"""Priority, CPU affinity and locked memory. What the system refuses costs one warning."""

import ctypes
import gc
import logging
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from windobs.service.config import LoopConfig

_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4
# How long another thread may keep the interpreter from the loop. Python's default is 5 ms.
_SWITCH_INTERVAL_S = 0.0002

log = logging.getLogger("windobs.realtime")


def set_priority(priority: int) -> None:
    """Put the calling thread under SCHED_FIFO. Threads that it starts later inherit that."""
    if priority:
        with _or_warn(f"priority {priority}", "it needs LimitRTPRIO or CAP_SYS_NICE"):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))


def set_helper_priority(priority: int) -> None:
    """Go just below the loop's `priority`, to start the threads that log, record and poll.

    They share the interpreter's lock with the loop, so an ordinary process that preempted one of
    them would hold up the loop too. A refusal is left for `set_priority` to report.
    """
    if priority:
        with suppress(OSError, AttributeError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(max(priority - 1, 1)))


def pin(cpus: tuple[int, ...]) -> None:
    """Keep the calling thread, and the threads that it starts later, on these CPUs."""
    if cpus:
        with _or_warn(f"affinity to CPUs {list(cpus)}", "does this machine have them?"):
            os.sched_setaffinity(0, cpus)


def settle(config: LoopConfig) -> None:
    """Make the last preparations, once everything is loaded."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.collect()
    gc.freeze()  # A full collection of numba's objects would take tens of milliseconds.
    if config.lock_memory:
        with _or_warn("locking memory", "it needs LimitMEMLOCK=infinity or CAP_IPC_LOCK"):
            _lock_memory()


def _lock_memory() -> None:
    # On fault only, or every thread's whole stack and all of LLVM would become resident.
    flags = _MCL_CURRENT | _MCL_ONFAULT
    # Under a finite limit, locking the future too would turn a later allocation into a crash.
    if resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY:
        flags |= _MCL_FUTURE
    if ctypes.CDLL(None, use_errno=True).mlockall(flags):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextmanager
def _or_warn(what: str, hint: str) -> Iterator[None]:
    try:
        yield
    except (OSError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or "not on this system"
        log.warning("%s was refused (%s), running without: %s", what, cause, hint)
