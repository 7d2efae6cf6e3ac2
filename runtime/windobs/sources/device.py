"""What every protocol offers: a few calls, each of which may block."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping

from windobs.signals import STALE_AFTER_S

DEFAULT_TIMEOUT_S = 1.0
NAME_LOOKUP_S = 60.0  # The resolver takes no timeout, and tries each name server twice.
NO_ANSWER = "no answer in time"

# The raw numbers of one read by name, and for each NaN among them the cause.
Values = tuple[dict[str, float], dict[str, str]]


class LinkError(Exception):
    """The link cannot be trusted any more, and must be opened anew."""


class RefusedError(Exception):
    """The device answered properly, and its answer was no. The link stays open."""


class Device(ABC):
    """Any call may raise LinkError or OSError; `close` must then follow."""

    counter_range: int | None = None  # The counter's type wraps after this many steps.
    timeout_s = DEFAULT_TIMEOUT_S
    waiting_until = 0.0  # A call that blocks beyond this time is not waiting, but hangs.

    @abstractmethod
    def connect(self) -> None: ...

    @abstractmethod
    def read(self) -> Values: ...

    @abstractmethod
    def write(self, numbers: Mapping[str, float]) -> None:
        """Write raw numbers by output name, in the mapping's order."""

    @abstractmethod
    def close(self) -> None: ...

    def notes(self) -> list[str]:
        """What the device has shown of itself that its configuration could say."""
        return []

    def begin_wait(self, seconds: float) -> float:
        """Announce a wait to the watchdog, and return its deadline."""
        self.waiting_until = deadline = time.monotonic() + seconds
        return deadline


def stale_after_s(period_s: float) -> float:
    """The age at which a sample is stale: for slow data, when the next is half a period late."""
    return max(STALE_AFTER_S, 1.5 * period_s)


def describe(error: Exception) -> str:
    """Say what went wrong, in words for a log line."""
    if isinstance(error, TimeoutError):
        return NO_ANSWER
    if isinstance(error, ConnectionError) and error.errno:
        return os.strerror(error.errno)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error) or type(error).__name__
