"""The input files of FAST, OpenFAST and ROSCO, read by the names beside their values."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from windobs.common.files import read_text, relative_to
from windobs.common.schema import validate
from windobs.errors import InputError
from windobs_design.sector import Array
from windobs_design.structure_keys import MAX_STATIONS, Station

_VALUE = r"""\s*(?!--|==|#)("[^"]*"|'[^']*'|[^\s!]+)"""
# `97  GBRatio - ...`, `"a b.dat"  EDFile - ...`, and ROSCO's `5e6  ! VS_RtPwr - ...`.
_ENTRY = re.compile(_VALUE + r"[\s!]+([A-Za-z]\w*(?:\(\d+\))?)")
# Unless a file starts with an entry, its first lines are free text. There only a number or a quoted
# value counts, with nothing but a comment after its name, and only if the name does not recur.
_TITLE_LINES = 2
_PLAIN_START = re.compile(_ENTRY.pattern + r"\s*($|- )")
_PLAIN_ENTRY = re.compile(r"""\s*("[^"]*"|[-+.\d]\S*)[\s!]+[\w()]+\s*($|[-!])""")
_NUMBER = re.compile(r"[-+]?\.?\d")


def _key(name: str) -> str:
    """BldFile(1) and BldFile1 are one name."""
    return re.sub(r"[()]", "", name).lower()


class InputFile:
    """One file's values. Messages name the file and the value."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path, self.kind = path, kind
        self.lines = read_text(path).split("\n")
        self._entries: dict[str, list[tuple[int, str]]] = {}  # The line's index, and the value.
        title_lines = 0 if _PLAIN_START.match(self.lines[0]) else _TITLE_LINES
        for index, line in enumerate(self.lines):
            entry = _ENTRY.match(line)
            if entry and (index >= title_lines or _PLAIN_ENTRY.match(line)):
                found = self._entries.setdefault(_key(entry[2]), [])
                if found and found[0][0] < _TITLE_LINES:
                    found.clear()
                found.append((index, entry[1]))
        self._values: dict[str, Any] = {key: found[0][1] for key, found in self._entries.items()}

    def update(self, values: dict[str, Any]) -> None:
        """Take values that were read by their position, which is how OpenFAST reads them."""
        self._values |= {_key(name): value for name, value in values.items()}

    def edited(self, values: Mapping[str, object]) -> str:
        """The file's text with other values. Names that it lacks are skipped; paths are quoted."""
        lines = list(self.lines)
        for name, value in values.items():
            for index, old in self._entries.get(_key(name), [])[:1]:
                new = f'"{value}"' if isinstance(value, Path) else str(value)
                lines[index] = lines[index].replace(old, new, 1)
        return "\n".join(lines)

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

    def numbers(self, name: str) -> list[float]:
        """Every value of a name that recurs."""
        found = self._entries.get(_key(name), [])
        return [_number(value, self._place(index)) for index, value in found]

    def flag(self, name: str, default: bool | None = None) -> bool:
        if default is not None and name not in self:
            return default
        word = self.text(name).lower().strip(".,")
        if word not in ("true", "t", "false", "f"):
            raise InputError(f"{self.path}: {name}: {word[:40]!r} is neither True nor False")
        return word.startswith("t")

    def file(self, name: str) -> Path:
        """A path, from this file's folder."""
        return self._path(self.text(name))

    def linked(self, name: str, kind: str) -> "InputFile | None":
        """The file that `name` points to, if both are there."""
        return (
            InputFile(self.file(name), kind) if name in self and is_file(self.file(name)) else None
        )

    def files(self, name: str, count_name: str) -> list[Path]:
        """A list of paths, one to a line, of which only the first has the name beside it."""
        self.text(name)
        first, count = self._entries[_key(name)][0][0], self._count(count_name)
        lines = self.lines[first : first + count]
        values = [value[1] for line in lines if (value := re.match(_VALUE, line))]
        if len(values) < count:
            raise InputError(f"{self._place(first)}: {name} lists {len(values)} of {count} files")
        return [self._path(value.strip("\"'")) for value in values]

    def table(self, count_name: str, columns: tuple[str, ...]) -> tuple[Array, list[str]]:
        """Read named columns, of which the first must rise. Return them, and each row's place."""
        count, wanted = self._count(count_name), [name.lower() for name in columns]
        start = self._entries.get(_key(count_name), [(0, "")])[0][0]
        lines = list(self._rows(start))
        header = next((i for i, (_, words) in enumerate(lines) if words[0] == wanted[0]), None)
        if header is None or not set(wanted) <= set(lines[header][1]):
            raise InputError(f"{self.path}: no table with the columns {', '.join(columns)}")
        indices = [lines[header][1].index(name) for name in wanted]
        lines = lines[header + 1 :]
        if lines and not _NUMBER.match(lines[0][1][0]):  # A row of units.
            del lines[0]
        rows, places = _cells(lines[:count], indices), [place for place, _ in lines[:count]]
        if len(rows) < count:
            raise InputError(f"{self.path}: ends after {len(rows)} of {count} stations")
        for place, rise in zip(places[1:], np.diff(rows[:, 0]), strict=True):
            if rise <= 0:
                raise InputError(f"{place}: {columns[0]} does not rise")
        return rows, places

    def stations(self, count_name: str, columns: tuple[str, ...]) -> tuple[Array, list[str]]:
        """Read a table whose first column runs from 0 to 1."""
        rows, places = self.table(count_name, columns)
        if len(rows) == 1:  # ElastoDyn's way to give a uniform beam.
            rows, places = np.array([rows[0], [1.0, *rows[0, 1:]]]), places * 2
        if rows[0, 0] != 0 or abs(rows[-1, 0] - 1) > 1e-6:
            raise InputError(f"{self.path}: {columns[0]} must run from 0 to 1")
        rows[-1, 0] = 1.0
        return rows, places

    def blocks(self, count_name: str, indices: Sequence[int]) -> Iterator[tuple[Array, str]]:
        """Yield the columns of the rows after each count, and the place at which they begin.

        A file without counts has one block: its first lines that begin with three numbers.
        """

        def numeric(row: tuple[str, list[str]]) -> bool:
            return sum(bool(_NUMBER.match(word)) for word in row[1][:3]) == 3

        if count_name not in self:
            rows = list(self._rows(_TITLE_LINES))
            first = next((i for i, row in enumerate(rows) if numeric(row)), None)
            if first is None:
                raise InputError(f"{self.path}: no table of numbers: is this {self.kind}?")
            yield _cells(list(takewhile(numeric, rows[first:])), indices), rows[first][0]
        for index, value in self._entries.get(_key(count_name), []):
            count = _number(value, self._place(index))
            rows = [row for _, row in zip(range(int(count)), self._rows(index + 1), strict=False)]
            if not 0 < count == len(rows):
                raise InputError(f"{self._place(index)}: {len(rows)} of {count:g} rows follow")
            yield _cells(rows, indices), rows[0][0]

    def _rows(self, start: int) -> Iterator[tuple[str, list[str]]]:
        """The place and the words of each line from `start` on, without comments."""
        for index in range(start, len(self.lines)):
            words = re.split(r"[!#%]", self.lines[index].lower(), maxsplit=1)[0]
            # A comma separates values. With spaces between them too, it would be a decimal mark.
            if cells := (
                words.split() if len(words.split()) > 1 else words.replace(",", " ").split()
            ):
                yield self._place(index), cells

    def _count(self, name: str) -> int:
        count = self.number(name)
        if count not in range(1, MAX_STATIONS + 1):
            raise InputError(f"{self.path}: {name} is {count:g}, not 1 to {MAX_STATIONS}")
        return int(count)

    def _path(self, written: str) -> Path:
        return relative_to(self.path.parent, written.replace("\0", ""))

    def _place(self, index: int) -> str:
        return f"{self.path}, line {index + 1}"


def is_file(path: Path) -> bool:
    """Whether a path that a user's file names leads to a file."""
    try:
        return path.is_file()
    except OSError:  # A name that is too long, or a folder that is closed to us.
        return False


def _cells(rows: list[tuple[str, list[str]]], indices: Sequence[int]) -> Array:
    for place, words in rows:
        if len(words) <= max(indices):
            raise InputError(f"{place}: {len(words)} values, where a row needs {max(indices) + 1}")
    return np.array([[_number(words[i], place) for i in indices] for place, words in rows])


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
