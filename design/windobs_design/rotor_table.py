"""The `Cp_Ct_Cq` text file of the ROSCO toolbox and WISDEM."""

import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windobs.common.files import read_text, write_atomically
from windobs.common.numbers import parse_number
from windobs.errors import InputError, printable

_SECTIONS = {
    "pitch": "pitch angle",
    "tsr": "tsr vector",
    "wind": "wind speed",
    "cp": "power coefficient",
    "ct": "thrust coefficient",
    "cq": "torque coefficient",
}
_MARK = "# Rotor performance tables, computed by windobs"
_NUMBERS = re.compile(r'"?[-+−]?[.,]?\d')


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


def write_rotor_table(table: RotorTable, path: Path, source: str) -> None:
    """Write a computed table in ROSCO's layout. It replaces no table but one of its own kind."""
    if path.exists() and not read_text(path).startswith(_MARK):
        raise InputError(f"{path}: would be overwritten by the computed rotor table")
    text = io.StringIO()
    text.write(f"{_MARK}\n# From {printable(source)}\n")
    for title, values in (
        ("\n# Pitch angle vector (deg)", [np.degrees(table.pitch)]),
        ("# TSR vector", [table.tsr]),
        ("# Wind speed vector (m/s), on which the table does not depend", [[10.0]]),
        ("\n# Power coefficient\n", table.cp),
        ("\n\n# Thrust coefficient\n", table.ct),
        ("\n\n# Torque coefficient\n", table.cq),
    ):
        np.savetxt(text, np.array(values), fmt="%.7f", header=title, comments="")
    write_atomically(path, text.getvalue())


_Rows = list[tuple[int, list[float]]]


def _read_sections(path: Path) -> dict[str, _Rows]:
    # A spreadsheet quotes some cells, and pads each line with delimiters.
    lines = [line.strip().strip(",; \t") for line in read_text(path).split("\n")]
    data = [line for line in lines if _NUMBERS.match(line)]
    # Every table has fractions, so where none has a point, the commas are decimal marks.
    mark = "." if 2 * sum("." in line for line in data) >= len(data) else ","
    sections: dict[str, _Rows] = {}
    rows: _Rows | None = None
    for number, line in enumerate(lines, start=1):
        if line.lstrip("\"'").startswith("#"):
            words = " ".join(re.findall(r"\w+", line.lower()))
            for key, title in _SECTIONS.items():
                if words.startswith(title):
                    if sections.get(key):
                        raise InputError(f"{path}, line {number}: a second '# {title}' section")
                    rows = sections[key] = []
        elif line.strip('",; \t') and rows is not None:
            rows.append((number, _values(f"{path}, line {number}", line, mark)))
    return sections


def _values(place: str, line: str, mark: str) -> list[float]:
    if mark == ".":
        words = re.findall(r'[^\s;,"]+', line)
    else:  # Between quoted cells a comma is the delimiter.
        words = re.findall(
            r'[^\s;"]+', re.sub(r'("[^"]*")|,', r"\1 ", line) if '",' in line else line
        )
    try:
        values = [parse_number(word, mark) for word in words]
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    if not np.isfinite(values).all():
        raise InputError(f"{place}: a value is not finite")
    return values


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
