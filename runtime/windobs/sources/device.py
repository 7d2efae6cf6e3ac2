"""What every protocol offers: a few calls, each of which may block."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

DEFAULT_TIMEOUT_S = 1.0


class LinkError(Exception):
    """The link cannot be trusted any more, and must be opened anew."""


class RefusedError(LinkError):
    """The device answered properly, and its answer was no."""


class Values(NamedTuple):
    """The raw numbers of one read, by signal. `problems` says why a number is NaN."""

    numbers: dict[str, float]
    problems: dict[str, str]


class Device(ABC):
    """Any call may raise LinkError or OSError; `close` must then follow."""

    counter_range: int | None = None  # The counter's type wraps after this many steps.
    timeout_s = DEFAULT_TIMEOUT_S

    @abstractmethod
    def connect(self) -> None: ...

    @abstractmethod
    def read(self) -> Values: ...

    @abstractmethod
    def write(self, numbers: Mapping[str, float]) -> None:
        """Write raw numbers by output name, in the mapping's order."""

    @abstractmethod
    def close(self) -> None: ...


def describe(error: Exception) -> str:
    """Say what went wrong, in words for a log line."""
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, ConnectionError) and error.errno:
        return os.strerror(error.errno)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error) or type(error).__name__
