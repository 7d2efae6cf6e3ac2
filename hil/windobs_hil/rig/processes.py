"""Child processes that never outlive the bench."""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from multiprocessing import Pipe
from typing import Any, Self

import psutil

from windobs.errors import InputError

# Long enough for a first compilation on a busy machine.
START_WITHIN_S = 300.0
ANSWER_WITHIN_S = 60.0
_STOP_WITHIN_S = 10.0


class RigError(InputError):
    """A process of the rig has failed, so there is no result to judge."""


def spawn(mode: str, words: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
    """Start a child in a session of its own, so that a Ctrl-C reaches it only through us."""
    launcher = [sys.executable, "-P", "-m", "windobs_hil.rig.child", str(os.getpid()), mode]
    return subprocess.Popen(
        [*launcher, *words], stdin=subprocess.DEVNULL, start_new_session=True, **options
    )


def end(process: subprocess.Popen[bytes]) -> None:
    """Ask a child to stop, then kill whatever is left of it and of its own children."""
    process.terminate()
    process.send_signal(signal.SIGCONT)
    with suppress(subprocess.TimeoutExpired):
        process.wait(_STOP_WITHIN_S)
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def ending(status: int) -> str:
    return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"


class Remote:
    """A context manager that lives in a process of its own. It starts in the background."""

    def __init__(
        self,
        name: str,
        factory: Callable[..., AbstractContextManager[Any]],
        *arguments: Any,
        **keywords: Any,
    ) -> None:
        self.name = name
        self._order = (factory, arguments, keywords)
        self._ready = False

    def __enter__(self) -> Self:
        self._pipe, theirs = Pipe()
        with theirs:
            self.process = spawn("host", [str(theirs.fileno())], pass_fds=[theirs.fileno()])
        try:
            self._send(self._order)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        end(self.process)
        self._pipe.close()

    def call(self, name: str, *arguments: Any) -> Any:
        """Call a method of the object, or fetch an attribute. `name` may have dots."""
        if not self._ready:
            self._receive(START_WITHIN_S)
            self._ready = True
        self._send((name, arguments))
        return self._receive(ANSWER_WITHIN_S)

    def set_priority(self, priority: int) -> None:
        """Put the process under SCHED_FIFO, if that is allowed."""
        with suppress(PermissionError):
            for thread in psutil.Process(self.process.pid).threads():
                os.sched_setscheduler(thread.id, os.SCHED_FIFO, os.sched_param(priority))

    def _send(self, message: object) -> None:
        try:
            self._pipe.send(message)
        except ConnectionError:
            raise self._lost() from None

    def _receive(self, timeout_s: float) -> Any:
        try:
            if not self._pipe.poll(timeout_s):
                raise RigError(f"the {self.name} has not answered for {timeout_s:g} s")
            result, refusal = self._pipe.recv()
        except (EOFError, ConnectionError):
            raise self._lost() from None
        if refusal is not None:
            raise InputError(refusal)
        return result

    def _lost(self) -> RigError:
        return RigError(f"the {self.name} {ending(self.process.wait())}")
