"""The `Cp_Ct_Cq` text file of the ROSCO toolbox and WISDEM."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windobs.errors import InputError
from windobs.files import read_text

_SECTIONS = {
    "pitch": "pitch angle",
    "tsr": "tsr vector",
    "wind": "wind speed",
    "cp": "power coefficient",
    "ct": "thrust coefficient",
    "cq": "torque coefficient",
}


@dataclass(frozen=True)
class RotorTable:
    """Steady rotor coefficients, one row per tip-speed ratio and one column per pitch (rad)."""

    tsr: NDArray[np.float64]
    pitch: NDArray[np.float64]
    cp: NDArray[np.float64]
    ct: NDArray[np.float64]
    cq: NDArray[np.float64]


def read_rotor_table(path: Path) -> RotorTable:
    """Read a table, or raise an InputError that names the line."""
    sections = _read_sections(path)
    for key, title in _SECTIONS.items():
        if key != "wind" and not sections.get(key):
            raise InputError(f"{path}: no '# {title}' section: is this a Cp_Ct_Cq file?")
    pitch, tsr = (_axis(path, key, sections[key]) for key in ("pitch", "tsr"))
    cp, ct, cq = (
        _matrix(path, key, sections[key], len(tsr), len(pitch)) for key in ("cp", "ct", "cq")
    )
    return RotorTable(tsr, np.radians(pitch), cp, ct, cq)


_Rows = list[tuple[int, list[float]]]


def _read_sections(path: Path) -> dict[str, _Rows]:
    sections: dict[str, _Rows] = {}
    rows: _Rows | None = None
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        text = " ".join(line.lower().split())
        if text.startswith("#"):
            for key, title in _SECTIONS.items():
                if text.lstrip("# ").startswith(title):
                    rows = sections[key] = []
        elif text and rows is not None:
            try:
                rows.append((number, [float(word) for word in re.split(r"\s+", text)]))
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
            if not np.isfinite(rows[-1][1]).all():
                raise InputError(f"{path}, line {number}: a value is not finite")
    return sections


def _axis(path: Path, key: str, rows: _Rows) -> NDArray[np.float64]:
    axis = np.concatenate([values for _, values in rows])
    if len(axis) < 4 or (np.diff(axis) <= 0).any():
        raise InputError(
            f"{path}, line {rows[0][0]}: the {_SECTIONS[key]} needs 4 or more rising values"
        )
    return axis


def _matrix(path: Path, key: str, rows: _Rows, height: int, width: int) -> NDArray[np.float64]:
    for number, values in rows:
        if len(values) != width:
            raise InputError(f"{path}, line {number}: {len(values)} values for {width} pitches")
    if len(rows) != height:
        raise InputError(
            f"{path}, line {rows[-1][0]}: the {_SECTIONS[key]} has {len(rows)} rows "
            f"for {height} tip-speed ratios"
        )
    return np.array([values for _, values in rows])
