"""The input files of FAST, OpenFAST and ROSCO, read by the names beside their values."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from windobs.common.files import read_text, relative_to
from windobs.common.schema import validate
from windobs.errors import InputError
from windobs_design.sector import Array
from windobs_design.structure_keys import MAX_STATIONS, Station

# `97  GBRatio - ...`, `"a b.dat"  EDFile - ...`, and ROSCO's `5e6  ! VS_RtPwr - ...`.
_ENTRY = re.compile(r"""\s*("[^"]*"|'[^']*'|[^\s!]+)[\s!]+([A-Za-z]\w*(?:\(\d+\))?)""")


def _key(name: str) -> str:
    """BldFile(1) and BldFile1 are one name."""
    return re.sub(r"[()]", "", name).lower()


class InputFile:
    """One file's values. Messages name the file and the value."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path, self.kind = path, kind
        self.lines = read_text(path).split("\n")
        self._values: dict[str, Any] = {}
        for line in self.lines:
            if entry := _ENTRY.match(line):
                self._values.setdefault(_key(entry[2]), entry[1])

    def update(self, values: dict[str, Any]) -> None:
        """Take values that were read by their position, which is how OpenFAST reads them."""
        self._values |= {_key(name): value for name, value in values.items()}

    def __contains__(self, name: str) -> bool:
        return _key(name) in self._values

    def text(self, name: str) -> str:
        if name not in self:
            raise InputError(f"{self.path}: no {name}: is this {self.kind}?")
        return str(self._values[_key(name)]).strip("\"'")

    def number(self, name: str, default: float | None = None) -> float:
        if default is not None and (name not in self or self.text(name).lower() == "default"):
            return default
        return _number(self.text(name), f"{self.path}: {name}")

    def flag(self, name: str) -> bool:
        word = self.text(name).lower().strip(".,")
        if word not in ("true", "t", "false", "f"):
            raise InputError(f"{self.path}: {name}: {word[:40]!r} is neither True nor False")
        return word.startswith("t")

    def file(self, name: str) -> Path:
        """A path, from this file's folder."""
        return relative_to(self.path.parent, self.text(name).replace("\0", ""))

    def stations(self, count_name: str, columns: tuple[str, ...]) -> tuple[Array, list[str]]:
        """Read a table whose first column rises from 0 to 1. Return it, and each row's place."""
        count, wanted = self.number(count_name), [name.lower() for name in columns]
        if count not in range(1, MAX_STATIONS + 1):
            raise InputError(f"{self.path}: {count_name} is {count:g}, not 1 to {MAX_STATIONS}")
        numbered = enumerate((line.lower().split() for line in self.lines), start=1)
        lines = [(f"{self.path}, line {number}", words) for number, words in numbered if words]
        header = next((i for i, (_, words) in enumerate(lines) if words[0] == wanted[0]), None)
        if header is None or not set(wanted) <= set(lines[header][1]):
            raise InputError(f"{self.path}: no table with the columns {', '.join(columns)}")
        indices = [lines[header][1].index(name) for name in wanted]
        rows, places = [], []
        for place, words in lines[header + 2 : header + 2 + int(count)]:  # Past a row of units.
            if len(words) <= max(indices):
                raise InputError(f"{place}: a station needs {', '.join(columns)}")
            rows.append([_number(words[i], place) for i in indices])
            places.append(place)
            if len(rows) > 1 and rows[-1][0] <= rows[-2][0]:
                raise InputError(f"{place}: {columns[0]} does not rise")
        if len(rows) < count:
            raise InputError(f"{self.path}: ends after {len(rows)} of {count:g} stations")
        if count == 1:  # ElastoDyn's way to give a uniform beam.
            rows, places = [rows[0], [1.0, *rows[0][1:]]], places * 2
        if rows[0][0] != 0 or abs(rows[-1][0] - 1) > 1e-6:
            raise InputError(f"{self.path}: {columns[0]} must run from 0 to 1")
        rows[-1][0] = 1.0
        return np.array(rows), places


def _number(word: str, place: str) -> float:
    try:
        value = float(word.rstrip(",").lower().replace("d", "e"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: {word[:40]!r} is not a number")
    return value


def read_tower_stations(path: Path) -> tuple[Station, ...]:
    """Read the fore-aft stations of a tower file, with its adjustment factors applied."""
    file = InputFile(path, "an ElastoDyn tower file")
    rows, places = file.stations("NTwInpSt", ("HtFract", "TMassDen", "TwFAStif"))
    rows *= (1, file.number("AdjTwMa"), file.number("AdjFASt"))
    return tuple(
        validate(Station, dict(zip(Station.model_fields, row, strict=True)), place)
        for row, place in zip(rows.tolist(), places, strict=True)
    )
