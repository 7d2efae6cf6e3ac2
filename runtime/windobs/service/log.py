"""The service's log: on standard error, from a thread of its own, and never a flood."""

import logging
import os
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from windobs.errors import printable

# Each logger may write this many lines at once, and earns one more in each interval.
BURST = 20
INTERVAL_S = 5.0
_MAX_WAITING = 1000
_MAX_LINE = 1000
_POLL_S = 0.25  # Waking the thread for each line would cost the loop a system call.
# The prefixes by which the journal knows a line's priority.
_JOURNAL = {logging.INFO: "<6>", logging.WARNING: "<4>"}


@dataclass
class _Topic:
    credit: float
    counted_at: float
    held: logging.LogRecord | None = None
    dropped: int = 0


class Throttle:
    """Passes a logger's records while it has credit. The latest always passes in the end."""

    def __init__(self) -> None:
        self._topics: dict[str, _Topic] = {}

    def add(self, record: logging.LogRecord, now: float) -> list[tuple[logging.LogRecord, int]]:
        """Return what may be written now, each with the number of records dropped before it."""
        topic = self._topics.setdefault(record.name, _Topic(BURST, now))
        topic.dropped += topic.held is not None
        topic.held = record
        return self.release(now)

    def release(self, now: float, everything: bool = False) -> list[tuple[logging.LogRecord, int]]:
        released = []
        for topic in self._topics.values():
            topic.credit = min(topic.credit + (now - topic.counted_at) / INTERVAL_S, BURST)
            topic.counted_at = now
            if topic.held and (topic.credit >= 1 or everything):
                released.append((topic.held, topic.dropped))
                topic.credit, topic.held, topic.dropped = topic.credit - 1, None, 0
        return released


class ServiceLog(logging.Handler):
    """Takes all logging inside its `with` block. A reader that stalls loses lines, nothing else."""

    def __init__(self, fd: int = 2) -> None:
        super().__init__()
        self._fd = fd
        self._records: deque[logging.LogRecord] = deque(maxlen=_MAX_WAITING)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="log", daemon=True)
        self._to_journal = _is_journal(fd)

    def __enter__(self) -> Self:
        logging.getLogger().addHandler(self)
        logging.getLogger("windobs").setLevel(logging.INFO)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger().removeHandler(self)
        self._closing.set()
        self.start()
        self._thread.join(1.0)

    def start(self) -> None:
        """Begin to write, with the calling thread's priority. Records wait until then."""
        if self._thread.ident is None:
            self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        self._records.append(record)

    def _run(self) -> None:
        throttle, closing = Throttle(), False
        while not closing:
            closing = self._closing.wait(_POLL_S)
            while self._records:
                self._write(throttle.add(self._records.popleft(), time.monotonic()))
            self._write(throttle.release(time.monotonic(), everything=closing))

    def _write(self, records: list[tuple[logging.LogRecord, int]]) -> None:
        for record, dropped in records:
            if self._to_journal:
                prefix = _JOURNAL.get(record.levelno, "<3>")
            else:
                stamp = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created))
                prefix = f"{stamp}.{int(record.msecs):03d}Z {record.levelname.lower()}: "
            note = f" (after {dropped} changes that are not logged)" if dropped else ""
            line = f"{prefix}{printable(record.getMessage())[:_MAX_LINE]}{note}\n"
            # Not through sys.stderr, whose lock a blocked write would keep until our exit.
            with suppress(OSError):
                os.write(self._fd, line.encode())


def _is_journal(fd: int) -> bool:
    try:
        status = os.fstat(fd)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
