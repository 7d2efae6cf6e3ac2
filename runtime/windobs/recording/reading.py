"""Reads the files of a recording, and leaves out what a disk or a power cut has damaged.

A disk loses whole sectors, and a sector is longer than a row. So damage that starts within a row
also destroys the next row's sequence number, and a row is intact if that follows on its own.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.common.schema import validate
from windobs.errors import InputError
from windobs.recording.format import FORMAT_VERSION, MAGIC, Head, list_files, row_type

CHUNK_ROWS = 65_536
_MAX_HEAD_BYTES = 2**24
# Where a header is damaged, the first row is sought within so many bytes: many times its length.
_SEARCH_BYTES = 2**20
# Two files are of one run if at most so many rows lack between them: over 64 KiB of damage.
_MAX_ROWS_BETWEEN = 1000

Warn = Callable[[str], None]


@dataclass(frozen=True)
class File:
    path: Path
    head: Head
    offset: int  # Of the first row.
    rows: int  # With those that may turn out to be damaged.


class _DamagedHeadError(InputError):
    """Neither the signals nor the layout of a file's rows can be read from it."""


def open_files(path: Path, warn: Warn) -> list[File]:
    """Return the files with rows, oldest first, of a recorder's folder or of one file."""
    paths = list_files(path) if path.is_dir() else [path]
    opened: dict[int, File | None] = {}
    for index, each in enumerate(paths):
        try:
            opened[index] = _open(each, path.is_dir(), warn)
        except _DamagedHeadError:
            if not path.is_dir():
                raise
    files = []
    for index, each in enumerate(paths):
        if index in opened:
            file = opened[index]
        elif file := _like_neighbour(each, opened.get(index - 1), opened.get(index + 1)):
            warn(f"{each}: the header is damaged, so that of the neighbouring file is used")
        else:
            warn(f"{each}: the header is damaged, so the whole file is left out")
        if file and file.rows:
            files.append(file)
    return files


def read_rows(file: File, size: int, warn: Warn) -> Iterator[NDArray[Any]]:
    """Yield a file's intact rows, at most `size` at a time."""
    dtype = row_type(file.head)
    damaged = first_damaged = last = 0
    with file.path.open("rb") as stream:
        for start in range(0, file.rows, size):
            stream.seek(file.offset + start * dtype.itemsize)
            rows = np.fromfile(stream, dtype, min(size + 1, file.rows - start))
            if not len(rows):
                break
            sequence = rows["sequence"].astype(np.int64)
            intact = _is_followed(sequence)
            if len(rows) <= size:  # The file's last row can only follow the one before it.
                before = sequence[-2] if len(rows) > 1 else last
                follows = file.rows == 1 or sequence[-1] == before + 1
                intact = np.append(intact, sequence[-1] > 0 and follows)
            rows, last = rows[: len(intact)], sequence[len(intact) - 1]
            if not intact.all():
                first_damaged = first_damaged or start + int(intact.argmin()) + 1
                damaged += int(np.count_nonzero(~intact))
                rows = rows[intact]
            if len(rows):
                yield rows
    if damaged:
        warn(
            f"{file.path}: row {first_damaged:,}: the file is damaged, so {damaged:,} of its "
            f"{file.rows:,} rows are left out"
        )


def _is_followed(sequence: NDArray[np.int64]) -> NDArray[np.bool_]:
    """For each number but the last, whether the next is greater by one."""
    return (sequence[:-1] > 0) & (np.diff(sequence) == 1)


def _open(path: Path, in_folder: bool, warn: Warn) -> File | None:
    """In its folder, the recorder may have deleted its oldest file, or only begun its newest."""
    try:
        with path.open("rb") as file:
            first, second = file.readline(64), file.readline(_MAX_HEAD_BYTES)
            offset, size = file.tell(), path.stat().st_size
    except OSError as error:
        if in_folder and isinstance(error, FileNotFoundError):
            return None
        raise InputError(f"{path}: {error.strerror}") from None
    if in_folder and not second.endswith(b"\n") and b"\0" not in first + second:
        return None
    if not first.startswith(MAGIC):
        raise _DamagedHeadError(f"{path}: not a windobs recording")
    version = first.removeprefix(MAGIC).decode(errors="replace").removesuffix("\n")
    if version not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"{path}: recording format {version!r} is unknown to this release, which reads "
            f"formats 1 to {FORMAT_VERSION}; was the file copied as text?"
        )
    if head := _parse(path, second):
        return File(path, head, offset, (size - offset) // row_type(head).itemsize)
    head = _parse(path, second.partition(b',"state":"')[0] + b',"state":""}')
    if head and (found := _find_rows(path, head)):
        warn(f"{path}: line 2: the header is damaged, and the file's first rows may be lost")
        return found
    raise _DamagedHeadError(f"{path}: line 2: the header is damaged or cut off")


def _parse(path: Path, line: bytes) -> Head | None:
    try:
        document = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return validate(Head, document, f"{path}: line 2")


def _find_rows(path: Path, head: Head) -> File | None:
    """Find the rows behind a damaged header, as the longest series of rising sequence numbers."""
    width = row_type(head).itemsize
    with path.open("rb") as file:
        data = file.read(_SEARCH_BYTES)
    if len(data) < 3 * width:
        return None
    at_each_byte = np.ndarray(len(data) - 7, "<i8", data, strides=1)
    followed = [_is_followed(at_each_byte[phase::width]) for phase in range(width)]
    phase = int(np.argmax([each.sum() for each in followed]))
    if not followed[phase].any():
        return None
    offset = phase + width * int(followed[phase].argmax())
    return File(path, head, offset, (path.stat().st_size - offset) // width)


def _like_neighbour(path: Path, earlier: File | None, later: File | None) -> File | None:
    """Read a file by a neighbour's header, if their sequence numbers show that they are one run."""
    for other in filter(None, (earlier, later)):
        if file := _find_rows(path, other.head.model_copy(update={"state": ""})):
            with suppress(IndexError):  # The neighbour has no intact row.
                first, second = (other, file) if other is earlier else (file, other)
                if 0 < _ends(second)[0] - _ends(first)[-1] <= _MAX_ROWS_BETWEEN:
                    return file
    return None


def _ends(file: File) -> list[int]:
    """The first and the last sequence number of each of a file's chunks."""
    chunks = read_rows(file, CHUNK_ROWS, lambda _: None)
    return [int(rows["sequence"][end]) for rows in chunks for end in (0, -1)]
