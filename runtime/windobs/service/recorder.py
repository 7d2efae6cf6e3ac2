"""Writes the files that `windobs.recording` reads. The loop only appends to a bounded queue."""

import logging
import os
import secrets
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from windobs.estimate import Estimate
from windobs.recording import format as recording
from windobs.signals import INPUTS

if TYPE_CHECKING:
    from windobs.observer import Observer

_FLUSH_S = 0.2
_RETRY_S = 2.0
_MAX_WAITING_ROWS = 30_000
_MAX_FILE_BYTES = 64_000_000
_FILES = 8  # At least; so deleting the oldest loses at most this part of the history.

log = logging.getLogger("windobs.recorder")


class _NewFile(NamedTuple):
    """In the queue: the rows after this begin a file, and the observer meets them in `state`."""

    state: bytes


class Recorder:
    """Keeps the latest `max_bytes` of rows in `folder`. Trouble with the disk only loses rows."""

    def __init__(
        self,
        folder: Path,
        max_bytes: int,
        signals: tuple[str, ...],
        observer: "Observer",
        turbine_id: str = "",
    ) -> None:
        self._folder, self._max_bytes, self._turbine_id = folder, max_bytes, turbine_id
        self._signals, self._observer = signals, observer
        self._columns = [INPUTS.index(name) for name in signals]
        self._row = recording.row_struct(signals)
        self._rows_per_file = min(max_bytes // _FILES, _MAX_FILE_BYTES) // self._row.size
        self._rows = 0
        self._run_id = secrets.token_hex(8)
        state = observer.save_state()
        observer.reset()
        self._fresh = observer.save_state()
        observer.restore_state(state)
        self._queue: deque[bytes | _NewFile] = deque([_NewFile(state)])
        self._overflowed = False
        self._wants_file = False
        self._retry_at = float("inf")
        self._fd: int | None = None
        self._problem = ""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(2.0)

    def add(
        self,
        sequence: int,
        wall_time: float,
        sample_time: float,
        fed: bool,
        sample: tuple[float, ...],
        estimate: Estimate,
    ) -> None:
        """Record a published step, after the observer has taken it."""
        waiting = len(self._queue)
        if waiting >= (_MAX_WAITING_ROWS // 2 if self._overflowed else _MAX_WAITING_ROWS):
            if not self._overflowed:
                log.warning("recorder: the disk is too slow, so rows are lost")
            self._overflowed = True
            return
        if not self._overflowed:
            inputs = [sample[column] for column in self._columns]
            outputs = recording.outputs_of(estimate)
            self._queue.append(
                self._row.pack(sequence, wall_time, sample_time, fed, *outputs, *inputs)
            )
            self._rows += 1
        # After lost rows, only a new file with the observer's state can be replayed exactly.
        if self._rows >= self._rows_per_file or self._overflowed or self._wants_file:
            self._rows, self._overflowed, self._wants_file = 0, False, False
            self._queue.append(_NewFile(self._observer.save_state()))

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_FLUSH_S)
            rows: list[bytes] = []
            for _ in range(len(self._queue)):
                item = self._queue.popleft()
                if isinstance(item, _NewFile):
                    self._write(rows)
                    self._open(item.state)
                    rows = []
                else:
                    rows.append(item)
            self._write(rows)
            if time.monotonic() >= self._retry_at:
                self._retry_at, self._wants_file = float("inf"), True
        self._close()

    def _open(self, state: bytes) -> None:
        self._close()
        bundle, state = self._observer.bundle, recording.difference(state, self._fresh)
        head = recording.file_head(
            self._run_id, bundle.checksum, self._signals, state, self._turbine_id
        )
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._path = self._make_room(len(head) + self._rows_per_file * self._row.size)
            self._fd = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
            self._has_rows = False
            self._append(head)
        except OSError as error:
            self._fail(error)

    def _make_room(self, size: int) -> Path:
        """Delete the oldest files until one of `size` fits, and return its name."""
        files = recording.list_files(self._folder)
        path = recording.next_file(self._folder, files)
        sizes = [file.stat().st_size for file in files]
        total = sum(sizes) + size
        for file, file_size in zip(files, sizes, strict=True):
            if total <= self._max_bytes:
                break
            file.unlink(missing_ok=True)
            total -= file_size
        return path

    def _write(self, rows: list[bytes]) -> None:
        if self._fd is None or not rows:
            return
        try:
            self._append(b"".join(rows))
        except OSError as error:
            self._fail(error)
            return
        self._has_rows = True
        if self._problem:
            self._problem = ""
            log.info("recorder: writing to %s again", self._folder)

    def _append(self, data: bytes) -> None:
        assert self._fd is not None
        while data:
            data = data[os.write(self._fd, data) :]

    def _fail(self, error: OSError) -> None:
        self._close()
        self._retry_at = time.monotonic() + _RETRY_S
        if error.strerror != self._problem:
            self._problem = error.strerror or "failed"
            log.warning("recorder: %s: %s; rows are lost meanwhile", self._folder, self._problem)

    def _close(self) -> None:
        fd, self._fd = self._fd, None
        if fd is not None:
            with suppress(OSError):
                os.close(fd)
            if not self._has_rows:  # On a full disk, each try would leave a stump behind.
                with suppress(OSError):
                    self._path.unlink()
