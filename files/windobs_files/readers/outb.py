"""The binary output of FAST and OpenFAST.

All little-endian: FileID (int16); for FileID 4 the length of a name (int16); the numbers of
channels and steps (int32); two float64 that give time; unless FileID is 3, a float32 scale and
offset per channel; a description; names; units; for FileID 1 the packed times (int32); and the
rows, as int16 or, for FileID 3, float64.
"""

import math
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from windobs.common.files import decode_text
from windobs.errors import InputError
from windobs_files.readers.table import BLOCK_BYTES, Block, Column, Table
from windobs_files.trace import Array

PACKED_WITH_TIME, PACKED, UNPACKED, PACKED_LONG_NAMES = FILE_IDS = (1, 2, 3, 4)
MAX_CHANNELS = 100_000
MAX_NAME_BYTES = 200
MAX_DESCRIPTION_BYTES = 2**20
# A run that was cut off lacks rows. A header that claims more than this beyond its file is damaged.
MAX_MISSING_BYTES = 2**30
MAX_MISSING_STEPS = 10_000_000


class OutbTable(Table):
    """A `.outb` file. Column 0 is time."""

    def __init__(self, path: Path, source: Path | None = None) -> None:
        super().__init__(path)
        self._source, self.aligned = source or path, True
        with self._source.open("rb") as file:
            claimed = self._read_header(file)
            self._times_at = file.tell()
        self._rows_at = self._times_at + (4 * claimed if self._file_id == PACKED_WITH_TIME else 0)
        self._steps = self._count_steps(claimed)

    def _read_header(self, file: BinaryIO) -> int:
        (self._file_id,) = self._unpack(file, "<h")
        if self._file_id not in FILE_IDS:
            raise InputError(
                f"{self.path}, byte 0: unknown FileID {self._file_id}: FAST's binary output has "
                "FileID 1 to 4"
            )
        width = 10
        if self._file_id == PACKED_LONG_NAMES:
            width = self._count(file, "<h", "characters in a name", 1, MAX_NAME_BYTES)
        self._channels = channels = self._count(file, "<i", "channels", 1, MAX_CHANNELS)
        steps = self._count(file, "<i", "time steps", 0, 2**31)
        self._clock = self._read_clock(file)
        self._dtype = np.dtype("<f8" if self._file_id == UNPACKED else "<i2")
        self._row_bytes = channels * self._dtype.itemsize
        self._scales, self._offsets = (
            (fill,) * channels if self._file_id == UNPACKED else self._unpack(file, f"<{channels}f")
            for fill in (1.0, 0.0)
        )
        self._take(file, self._count(file, "<i", "bytes of description", 0, MAX_DESCRIPTION_BYTES))
        # Each label is decoded alone, because modules of one run write in different encodings.
        names, units = (
            [decode_text(self._take(file, width).strip(b"\0 ")) for _ in range(channels + 1)]
            for _ in range(2)
        )
        scalings = zip((1.0, *self._scales), (0.0, *self._offsets), strict=True)
        self.columns = [
            _column(name, unit, *scaling)
            for name, unit, scaling in zip(names, units, scalings, strict=True)
        ]
        return steps

    def _read_clock(self, file: BinaryIO) -> tuple[float, float]:
        """Return (start, step): time is start + step * (the row's number, or its packed time)."""
        place = file.tell()
        start, step = self._unpack(file, "<2d")
        if self._file_id == PACKED_WITH_TIME:
            scale, offset = start, step
            start, step = (-offset / scale, 1 / scale) if scale else (math.nan, math.nan)
        if not (abs(start) < 1e12 and 0 < step < 1e12):
            raise InputError(
                f"{self.path}, byte {place}: the header's time starts at {start:g} s and goes "
                f"in steps of {step:g} s: the file is damaged"
            )
        return _as_typed(start), _as_typed(step)

    def _count_steps(self, claimed: int) -> int:
        size = self._source.stat().st_size
        present = max(0, size - self._rows_at) // self._row_bytes
        if present >= claimed:
            return claimed  # FAST 7 and runs that ended early leave bytes after the last row.
        missing = claimed - present
        if missing > MAX_MISSING_STEPS or missing * self._row_bytes > MAX_MISSING_BYTES:
            raise InputError(
                f"{self.path}: the header claims {claimed:,} time steps of {self._channels:,} "
                f"channels, but the file has only {size:,} bytes: it is damaged"
            )
        if present == 0:
            raise InputError(f"{self.path}, byte {size}: cut off before its first time step")
        self.note(f"cut off: it holds {present:,} of the {claimed:,} time steps in its header")
        return present

    def blocks(self, wanted: Sequence[int], time: int | None) -> Iterator[Block]:
        length = max(1, BLOCK_BYTES // self._row_bytes)
        with self._source.open("rb") as file:
            for first in range(0, self._steps, length):
                count = min(length, self._steps - first)
                file.seek(self._rows_at + first * self._row_bytes)
                rows = np.frombuffer(self._take(file, count * self._row_bytes), self._dtype)
                block = {
                    index: self._channel(rows, index - 1)
                    if index
                    else self._time(file, first, count)
                    for index in wanted
                }
                if time is not None and not np.isfinite(block[time]).all():
                    raise InputError(f"{self.path}: {self.columns[time].name!r} is not a time")
                self.progress = (first + count) / self._steps
                yield block

    def _channel(self, rows: np.ndarray, channel: int) -> Array:
        with np.errstate(all="ignore"):
            values = rows[channel :: self._channels].astype(np.float64)
            return (values - self._offsets[channel]) / self._scales[channel]

    def _time(self, file: BinaryIO, first: int, count: int) -> Array:
        ticks: np.ndarray = np.arange(first, first + count)
        if self._file_id == PACKED_WITH_TIME:
            file.seek(self._times_at + 4 * first)
            ticks = np.frombuffer(self._take(file, 4 * count), "<i4")
        start, step = self._clock
        return np.round(start + step * ticks, 9)

    def _take(self, file: BinaryIO, size: int) -> bytes:
        data = file.read(size)
        if len(data) < size:
            raise InputError(f"{self.path}, byte {file.tell()}: cut off, or its header is damaged")
        return data

    def _unpack(self, file: BinaryIO, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self._take(file, struct.calcsize(layout)))

    def _count(self, file: BinaryIO, layout: str, what: str, least: int, most: int) -> int:
        place = file.tell()
        (count,) = self._unpack(file, layout)
        if not least <= count <= most:
            raise InputError(
                f"{self.path}, byte {place}: the header claims {count:,} {what}, outside "
                f"{least} to {most:,}: the file is damaged"
            )
        return int(count)


def _as_typed(value: float) -> float:
    """A single-precision FAST stores the step 0.1 as 0.10000000149."""
    single = np.float32(value)
    return float(str(single)) if float(single) == value and abs(value) < 1e4 else value


def _column(name: str, unit: str, scale: float, offset: float) -> Column:
    defect = ""
    if not (math.isfinite(scale) and math.isfinite(offset) and scale):
        defect = f"has the scale {scale:g} and the offset {offset:g}, so its values are lost"
    return Column(name, unit.strip("() ") or None, defect)
