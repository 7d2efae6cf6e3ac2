"""The files of a recording: their names, their header and the layout of a row.

docs/configuration.md describes them.
"""

import base64
import re
import struct
import zlib
from collections.abc import Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import field_validator

from windobs import __version__
from windobs.common.schema import Table
from windobs.estimate import FIELDS, STATUS_WORDS
from windobs.signals import INPUTS

MAGIC = b"windobs-recording "
FORMAT_VERSION = 3
SUFFIX = ".wrec"

# A row is these fields and then one float64 per recorded signal, little-endian and unpadded.
_STEP = {"sequence": "Q", "measured_at": "d", "time": "d", "fed": "?"}
_WIND = {"wind_speed": "d", "wind_speed_std": "d", "quality": "B", "reason": "I"}
_OUTPUTS = _WIND | dict.fromkeys(STATUS_WORDS, "Q")
_OUTPUTS_OF_VERSION_1 = _WIND | {"reason": "H", "sensors": "I"}
_NAME = re.compile(rf"windobs-(\d{{8,}}){re.escape(SUFFIX)}")

outputs_of = attrgetter(*_OUTPUTS)


class Head(Table):
    release: str
    run: str
    turbine_id: str = ""
    bundle_checksum: str
    signals: tuple[str, ...]
    # The recorded fields of Estimate with their `struct` codes, so that more need no new version.
    outputs: dict[str, Literal["d", "B", "H", "I", "Q"]] = _OUTPUTS_OF_VERSION_1  # type: ignore[assignment]
    state: str  # It comes last, so that the other keys can be read if it is damaged.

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


def file_head(
    run: str, bundle_checksum: str, signals: tuple[str, ...], state: bytes, turbine_id: str
) -> bytes:
    """Return the two lines before a file's rows. `state` is a `difference` to a reset observer."""
    head = Head(
        release=release(),
        run=run,
        turbine_id=turbine_id,
        bundle_checksum=bundle_checksum,
        signals=signals,
        outputs=_OUTPUTS,  # type: ignore[arg-type]
        state=base64.b64encode(zlib.compress(state, 1)).decode(),
    )
    return b"%s%d\n%s\n" % (MAGIC, FORMAT_VERSION, head.model_dump_json().encode())


def difference(state: bytes, other: bytes) -> bytes:
    """Exclusive or, which turns the tables in an observer's state into zeros, and back."""
    return (np.frombuffer(state, np.uint8) ^ np.frombuffer(other, np.uint8)).tobytes()


def release() -> str:
    """The version with the kernel's digest: a saved state fits only the kernel that saved it."""
    from windobs.kernel.jit import OBSERVER_FOLDER, source_digest  # Late, since it loads numba.

    return f"{__version__}+{source_digest(OBSERVER_FOLDER)}"


def _number(path: Path) -> int:
    return int(path.stem.removeprefix("windobs-"))


def _fields(outputs: Mapping[str, str], signals: Sequence[str]) -> dict[str, str]:
    return {**_STEP, **outputs, **dict.fromkeys(signals, "d")}


def row_type(head: Head) -> np.dtype[np.void]:
    fields = _fields(head.outputs, head.signals)
    return np.dtype([(name, f"<{code}") for name, code in fields.items()])
