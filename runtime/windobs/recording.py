"""The service's recordings: their format, reading them in chunks, and replaying them.

    for chunk, estimates in Recording(folder_or_file).replay(Observer(bundle)):
        ...  # chunk.rows["wind_speed"] was published; estimates["wind_speed"] is computed now.

docs/configuration.md describes the files.
"""

import base64
import json
import re
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator

from windobs import __version__
from windobs.checks.wiring import spoil
from windobs.common.schema import Table, validate
from windobs.errors import InputError
from windobs.estimate import FIELDS, STATUS_WORDS, Estimate, Reason
from windobs.signals import INPUTS

if TYPE_CHECKING:
    from windobs.observer import Observer

MAGIC = b"windobs-recording "
FORMAT_VERSION = 2
SUFFIX = ".wrec"
CHUNK_ROWS = 65_536

# A row is these fields and then one float64 per recorded signal, little-endian and unpadded.
_STEP = {"sequence": "Q", "measured_at": "d", "time": "d", "fed": "?"}
_WIND = {"wind_speed": "d", "wind_speed_std": "d", "quality": "B", "reason": "I"}
_OUTPUTS = _WIND | dict.fromkeys(STATUS_WORDS, "Q")
_OUTPUTS_OF_VERSION_1 = _WIND | {"reason": "H", "sensors": "I"}
_NAME = re.compile(rf"windobs-(\d{{8,}}){re.escape(SUFFIX)}")
_MAX_HEAD_BYTES = 2**24
# On a recording's time axis, one run of the service follows the other after this pause.
_PAUSE_S = 1.0

outputs_of = attrgetter(*_OUTPUTS)


class _Head(Table):
    release: str
    run: str
    bundle_checksum: str
    signals: tuple[str, ...]
    # The recorded fields of Estimate with their `struct` codes, so that more need no new version.
    outputs: dict[str, Literal["d", "B", "H", "I", "Q"]] = _OUTPUTS_OF_VERSION_1  # type: ignore[assignment]
    state: str

    @field_validator("outputs")
    @classmethod
    def _check_outputs(cls, outputs: dict[str, str]) -> dict[str, str]:
        if not _WIND.keys() <= outputs.keys() <= FIELDS.keys():
            raise ValueError("are not the fields of an estimate")
        return outputs

    @field_validator("signals")
    @classmethod
    def _check_signals(cls, signals: tuple[str, ...]) -> tuple[str, ...]:
        if not set(signals) <= set(INPUTS) or len(set(signals)) < len(signals):
            raise ValueError("are not distinct names of inputs")
        return signals


@dataclass(frozen=True)
class _File:
    path: Path
    head: _Head
    offset: int
    rows: int


class Chunk(NamedTuple):
    """Consecutive published steps. Only the rows that are `fed` went through the observer.

    `time` never falls, not even across restarts of the service, whereas `rows["time"]` is exactly
    what the observer was given.
    """

    time: NDArray[np.float64]
    rows: NDArray[Any]

    @property
    def inputs(self) -> dict[str, NDArray[np.float64]]:
        return {name: self.rows[name] for name in INPUTS if name in (self.rows.dtype.names or ())}


class Recording:
    """The service's recorded rows, from the `Path` of one file or of the recorder's folder."""

    def __init__(self, path: Path) -> None:
        paths = list_files(path) if path.is_dir() else [path]
        # The recorder may delete its oldest file under us, and may have only begun its newest.
        files = [_read_head(p, lenient=path.is_dir()) for p in paths]
        self._files = [file for file in files if file and file.rows]
        if not self._files:
            raise InputError(f"{path}: holds no recorded rows")
        self.rows = sum(file.rows for file in self._files)
        self.bundle_checksums = {file.head.bundle_checksum for file in self._files}
        recorded = {name for file in self._files for name in file.head.signals}
        self.signals = tuple(name for name in INPUTS if name in recorded)

    def chunks(self, size: int = CHUNK_ROWS) -> Iterator[Chunk]:
        """Yield the rows in pieces, each with the arrays `rows` and, by signal, `inputs`."""
        return (chunk for chunk, _ in self._walk(size))

    def replay(
        self, observer: "Observer", size: int = CHUNK_ROWS
    ) -> Iterator[tuple[Chunk, NDArray[Any]]]:
        """Yield each chunk with an estimate per row, as `Observer.run` returns them.

        With the bundle and the release that made the recording, these equal what was published,
        from the first row on. With others, the observer warms up where rows are missing.
        """
        for chunk, fresh_start in self._walk(size):
            if fresh_start:
                _restore(observer, fresh_start)
            fed = chunk.rows["fed"]
            inputs = {name: values[fed] for name, values in chunk.inputs.items()}
            computed = observer.run(chunk.rows["time"][fed], **inputs)
            estimates = np.full(len(fed), np.array(tuple(Estimate()), computed.dtype))
            estimates["reason"] = chunk.rows["reason"]
            estimates[fed] = computed
            spoil(estimates, chunk.rows["reason"] & Reason.WIRING != 0)
            yield chunk, estimates

    def _walk(self, size: int) -> Iterator[tuple[Chunk, _File | None]]:
        """Yield each chunk, and with it its file if it does not follow on the chunk before."""
        run, sequence, shift, latest = None, 0, 0.0, -np.inf
        for file in self._files:
            for index, rows in enumerate(_read_rows(file, size)):
                follows = file.head.run == run and rows["sequence"][0] == sequence + 1
                if run not in (None, file.head.run):
                    shift = latest + _PAUSE_S - rows["time"][0]
                time = np.fmax.accumulate(np.fmax(rows["time"] + shift, latest))
                run, sequence, latest = file.head.run, rows["sequence"][-1], time[-1]
                yield Chunk(time, rows), None if follows or index else file


def is_recording(path: Path) -> bool:
    """Whether `path` is a recorder's folder or one of its files, under any name."""
    if path.is_dir():
        return bool(list_files(path))
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def list_files(folder: Path) -> list[Path]:
    """Return the recorder's own files in `folder`, oldest first."""
    return sorted((p for p in folder.iterdir() if _NAME.fullmatch(p.name)), key=_number)


def next_file(folder: Path, files: Sequence[Path]) -> Path:
    """Files are numbered, not dated, so that a step of the wall clock cannot reorder them."""
    return folder / f"windobs-{_number(files[-1]) + 1 if files else 1:08d}{SUFFIX}"


def row_struct(signals: Sequence[str]) -> struct.Struct:
    return struct.Struct("<" + "".join(_fields(_OUTPUTS, signals).values()))


def file_head(run: str, bundle_checksum: str, signals: tuple[str, ...], state: bytes) -> bytes:
    """Return the two lines before a file's rows. `state` is a `difference` to a reset observer."""
    head = _Head(
        release=_release(),
        run=run,
        bundle_checksum=bundle_checksum,
        signals=signals,
        outputs=_OUTPUTS,  # type: ignore[arg-type]
        state=base64.b64encode(zlib.compress(state, 1)).decode(),
    )
    return b"%s%d\n%s\n" % (MAGIC, FORMAT_VERSION, head.model_dump_json().encode())


def difference(state: bytes, other: bytes) -> bytes:
    """Exclusive or, which turns the tables in an observer's state into zeros, and back."""
    return (np.frombuffer(state, np.uint8) ^ np.frombuffer(other, np.uint8)).tobytes()


def _release() -> str:
    """The version with the kernel's digest: a saved state fits only the kernel that saved it."""
    from windobs.kernel.jit import OBSERVER_FOLDER, source_digest  # Late, since it loads numba.

    return f"{__version__}+{source_digest(OBSERVER_FOLDER)}"


def _number(path: Path) -> int:
    return int(path.stem.removeprefix("windobs-"))


def _fields(outputs: Mapping[str, str], signals: Sequence[str]) -> dict[str, str]:
    return {**_STEP, **outputs, **dict.fromkeys(signals, "d")}


def _row_type(head: _Head) -> np.dtype[np.void]:
    fields = _fields(head.outputs, head.signals)
    return np.dtype([(name, f"<{code}") for name, code in fields.items()])


def _read_head(path: Path, lenient: bool) -> _File | None:
    try:
        with path.open("rb") as file:
            first, second = file.readline(64), file.readline(_MAX_HEAD_BYTES)
            offset, size = file.tell(), path.stat().st_size
    except OSError as error:
        if lenient and isinstance(error, FileNotFoundError):
            return None
        raise InputError(f"{path}: {error.strerror}") from None
    if lenient and not second.endswith(b"\n"):
        return None
    if not first.startswith(MAGIC):
        raise InputError(f"{path}: not a windobs recording")
    version = first.removeprefix(MAGIC).decode(errors="replace").removesuffix("\n")
    if version not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"{path}: recording format {version!r} is unknown to this release, which reads "
            f"formats 1 to {FORMAT_VERSION}; was the file copied as text?"
        )
    try:
        document = json.loads(second)
    except (ValueError, RecursionError):
        raise InputError(f"{path}: line 2: the header is damaged or cut off") from None
    head = validate(_Head, document, f"{path}: line 2")
    return _File(path, head, offset, (size - offset) // _row_type(head).itemsize)


def _read_rows(file: _File, size: int) -> Iterator[NDArray[Any]]:
    """Yield a file's whole rows, up to the zeros that a power cut can leave at its end."""
    dtype = _row_type(file.head)
    with file.path.open("rb") as stream:
        stream.seek(file.offset)
        previous = None
        for start in range(0, file.rows, size):
            rows = np.fromfile(stream, dtype, min(size, file.rows - start))
            sequence = rows["sequence"]
            zeros = np.flatnonzero(sequence == 0)
            # The zeros may begin in the middle of the row before.
            whole = rows[: max(zeros[0] - 1, 0)] if zeros.size else rows
            if not whole.size:
                return
            first = sequence[0] if previous is None else previous + 1
            wrong = np.flatnonzero(whole["sequence"] - first != np.arange(len(whole)))
            if wrong.size:
                raise InputError(f"{file.path}: row {start + wrong[0] + 1}: the file is damaged")
            yield whole
            if zeros.size:
                return
            previous = sequence[-1]


def _restore(observer: "Observer", file: _File) -> None:
    observer.reset()
    head = file.head
    if (head.bundle_checksum, head.release) != (observer.bundle.checksum, _release()):
        return
    fresh = observer.save_state()
    unpacker = zlib.decompressobj()
    try:
        state = unpacker.decompress(base64.b64decode(head.state), len(fresh) + 1)
    except (ValueError, zlib.error):
        state = b""
    if len(state) != len(fresh) or not unpacker.eof:
        raise InputError(f"{file.path}: line 2: the observer's state is damaged")
    observer.restore_state(difference(state, fresh))
