"""The stations of an ElastoDyn or FAST tower file."""

from pathlib import Path

from windobs.errors import InputError
from windobs.files import read_text
from windobs.schema import validate
from windobs_design.structure_keys import MAX_STATIONS, Station

_COLUMNS = ("HtFract", "TMassDen", "TwFAStif")

_Lines = list[tuple[int, list[str]]]


def read_tower_stations(path: Path) -> tuple[Station, ...]:
    """Read the fore-aft stations, with the file's adjustment factors applied."""
    numbered = enumerate(read_text(path).lower().split("\n"), start=1)
    lines = [(number, text.split()) for number, text in numbered if text.strip()]
    count, mass_factor, stiffness_factor = (
        _parameter(path, lines, name) for name in ("NTwInpSt", "AdjTwMa", "AdjFASt")
    )
    if count not in range(1, MAX_STATIONS + 1):
        raise InputError(f"{path}: NTwInpSt is {count:g}, not 1 to {MAX_STATIONS}")
    stations: list[Station] = []
    for number, (height, mass, stiffness) in _rows(path, lines, int(count)):
        keys = {
            "height_fraction": height,
            "mass_kg_m": mass * mass_factor,
            "stiffness_nm2": stiffness * stiffness_factor,
        }
        if stations and not height > stations[-1].height_fraction:
            raise InputError(f"{path}, line {number}: HtFract does not rise")
        stations.append(validate(Station, keys, f"{path}, line {number}"))
    if count == 1:  # ElastoDyn's way to give a uniform tower.
        stations.append(stations[0].model_copy(update={"height_fraction": 1.0}))
    if stations[0].height_fraction != 0 or abs(stations[-1].height_fraction - 1) > 1e-6:
        raise InputError(f"{path}: HtFract must run from 0 to 1")
    return tuple(stations)


def _parameter(path: Path, lines: _Lines, name: str) -> float:
    for number, words in lines:
        if words[1:2] == [name.lower()]:
            return _number(path, number, words[0])
    raise InputError(f"{path}: no {name}: is this an ElastoDyn tower file?")


def _rows(path: Path, lines: _Lines, count: int) -> list[tuple[int, list[float]]]:
    wanted = [name.lower() for name in _COLUMNS]
    header = next((i for i, (_, words) in enumerate(lines) if words[0] == wanted[0]), None)
    if header is None or not set(wanted) <= set(lines[header][1]):
        raise InputError(f"{path}: no table with the columns {', '.join(_COLUMNS)}")
    columns = [lines[header][1].index(name) for name in wanted]
    rows = lines[header + 2 : header + 2 + count]  # A row of units follows the names.
    if len(rows) < count:
        raise InputError(f"{path}: ends after {len(rows)} of {count} stations")
    for number, words in rows:
        if len(words) <= max(columns):
            raise InputError(f"{path}, line {number}: a station needs {', '.join(_COLUMNS)}")
    return [(number, [_number(path, number, words[i]) for i in columns]) for number, words in rows]


def _number(path: Path, line: int, word: str) -> float:
    try:
        return float(word.rstrip(",").replace("d", "e"))
    except ValueError:
        raise InputError(f"{path}, line {line}: {word!r} is not a number") from None
