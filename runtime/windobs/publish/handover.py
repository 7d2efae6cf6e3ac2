"""Snapshots as fixed-size records in a pipe.

A record is shorter than PIPE_BUF, so the kernel writes all of it or none: no reader ever sees half
a step. The pipe wakes the reader, keeps the order, and reports the writer's death.
"""

import fcntl
import os
import select
import struct
import time
from contextlib import suppress
from typing import Any

from windobs.estimate import FIELDS, Estimate
from windobs.publish.snapshot import TRANSFER_BYTES, LoopStats, Snapshot

PIPE_BYTES = 2**20

_ESTIMATE, _LOOP = len(Estimate._fields), -len(LoopStats._fields) - 3  # Its end; its start.
_KINDS = [
    *FIELDS.values(),
    *list(Snapshot.__annotations__.values())[1:-2],
    *LoopStats.__annotations__.values(),
    *(bytes, float, int),
]
_CODES = {int: "q", bytes: f"{TRANSFER_BYTES}s"}
_RECORD = struct.Struct("".join(_CODES.get(kind, "d") for kind in _KINDS))
_INPUT = bytearray(64 * _RECORD.size)
_new: Any = tuple.__new__  # As a named tuple's `_make`, without its checks.


class Sender:
    """The loop's end. It keeps the reading end open too, for each publisher process in turn."""

    def __init__(self) -> None:
        self.read_fd, self._fd = os.pipe()
        os.set_blocking(self.read_fd, False)
        os.set_blocking(self._fd, False)
        # Where this is refused, the default of 64 KiB still holds two seconds at 100 Hz.
        with suppress(OSError, AttributeError):
            fcntl.fcntl(self._fd, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        self.dropped = 0

    def send(self, snapshot: Snapshot, wait_s: float = 0.0) -> None:
        """Write one record. If the pipe is full for longer than `wait_s`, count it as dropped."""
        last = snapshot.transfer, time.monotonic(), self.dropped
        record = _RECORD.pack(*snapshot.estimate, *snapshot[1:-2], *snapshot.loop, *last)
        if wait_s:
            room = select.poll()
            room.register(self._fd, select.POLLOUT)
            room.poll(wait_s * 1000)
        try:
            os.write(self._fd, record)
        except BlockingIOError:
            self.dropped += 1

    def close(self) -> None:
        os.close(self._fd)
        os.close(self.read_fd)


def receive(fd: int) -> list[tuple[Snapshot, float, int]]:
    """Return the waiting snapshots, up to one full pipe. Raise EOFError if the loop has left.

    With each comes the monotonic time of its hand-over, and the count of those dropped so far.
    """
    records: list[tuple[Snapshot, float, int]] = []
    while len(records) * _RECORD.size < PIPE_BYTES:
        try:
            size = os.readv(fd, [_INPUT])
        except BlockingIOError:
            break
        if not size and not records:
            raise EOFError
        for start in range(0, size, _RECORD.size):
            fields = _RECORD.unpack_from(_INPUT, start)
            estimate, loop = _new(Estimate, fields[:_ESTIMATE]), _new(LoopStats, fields[_LOOP:-3])
            snapshot = _new(Snapshot, (estimate, *fields[_ESTIMATE:_LOOP], loop, fields[-3]))
            records.append((snapshot, fields[-2], fields[-1]))
        if size < len(_INPUT):
            break
    return records
