"""The columns that `windobs estimate` writes, and their text."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windobs.errors import printable
from windobs.estimate import (
    FIELDS,
    RESULTS,
    STATUS_WORDS,
    Estimate,
    Quality,
    SensorStatus,
    reason_text,
)
from windobs.signals import MONITORED
from windobs_files.stamps import IsoWriter, as_timestamps
from windobs_files.trace import Array


class Rows(NamedTuple):
    """Estimates to write. `dates` and `turbine` each add a last column, in all chunks or none."""

    time: Array
    estimates: NDArray[Any]
    dates: Array | None = None  # In seconds since 1970.
    in_utc: bool = False
    turbine: str | None = None


Chunks = Iterable[Rows | tuple[Array, NDArray[Any]]]

# The observer's state, with its decimal places.
_STATE = {
    "state_torsion": 8,
    "state_rotor_speed": 6,
    "state_generator_speed": 6,
    "state_wind_speed": 4,
}
_PLACES = _STATE | {field: result.places for field, result in RESULTS.items()}
_DIAGNOSTIC = {*_STATE, *(field for field, result in RESULTS.items() if result.diagnostic)}


def sensor_faults(estimate: Estimate) -> str:
    """Spell the signals that are wired but not sound, as `pitch:stuck|torsion:missing`."""
    statuses = ((name, estimate.status(name)) for name in MONITORED)
    sound = (SensorStatus.ABSENT, SensorStatus.OK)
    return "|".join(f"{name}:{s.name.lower()}" for name, s in statuses if s not in sound)


# The columns of text: the fields that each depends on, and how it is spelled.
TEXTS: dict[str, tuple[tuple[str, ...], Callable[[Estimate], str]]] = {
    "quality": (("quality",), lambda estimate: Quality(estimate.quality).name.lower()),
    "reason": (("reason",), lambda estimate: reason_text(estimate.reason)),
    "sensor_faults": (STATUS_WORDS, sensor_faults),
}


def as_text(text: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    return ("'" if text.startswith(("=", "+", "-", "@")) else "") + printable(text)


def column_names(diagnostics: bool) -> list[str]:
    """The columns after `time`."""
    hidden = {*STATUS_WORDS[1:], *(() if diagnostics else _DIAGNOSTIC)}
    return ["sensor_faults" if f == STATUS_WORDS[0] else f for f in FIELDS if f not in hidden]


def text_column(name: str, estimates: NDArray[Any]) -> tuple[NDArray[np.int32], list[str]]:
    """Return each row's number in a list of texts, and that list. Each text is spelled once."""
    fields = TEXTS[name][0]
    changes = np.arange(len(estimates)) == 0
    for values in (np.ascontiguousarray(estimates[field]) for field in fields):
        changes[1:] |= values[1:] != values[:-1]
    starts = np.flatnonzero(changes)
    numbers: dict[tuple[int, ...], int] = {}
    keys = zip(*(estimates[field][starts].tolist() for field in fields), strict=True)
    codes = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int32)
    texts = [_spell(name, key) for key in numbers]
    return np.repeat(codes, np.diff(starts, append=len(estimates))), texts


@lru_cache(maxsize=4096)
def _spell(name: str, values: tuple[int, ...]) -> str:
    fields, spell = TEXTS[name]
    return spell(Estimate(**dict(zip(fields, values, strict=True))))


def csv_blocks(chunks: Chunks, diagnostics: bool = False) -> Iterator[memoryview]:
    """Turn times and estimates into a header and rows. A value that is not known is left empty."""
    names, iso = column_names(diagnostics), IsoWriter()
    for number, rows in enumerate(Rows(*chunk) for chunk in chunks):
        if number == 0:
            last = {"timestamp": rows.dates, "turbine": rows.turbine}
            header = ["time", *names, *(name for name, v in last.items() if v is not None)]
            yield memoryview(f"{','.join(header)}\n".encode())
        yield _rows(rows, names, iso)


def _cell(text: str) -> bytes:
    quoted = '"' + text.replace('"', '""') + '"'
    return (quoted if '"' in text or "," in text else text).encode()


def _rows(rows: Rows, names: list[str], iso: IsoWriter) -> memoryview:
    from windobs_files import digits  # Late, so that a bad file is refused at once.

    time, estimates = rows.time, rows.estimates
    # A float holds 15 digits, so a Unix time has no nanoseconds.
    slots, places = [0], [9 if np.abs(time).max() < 1e6 else 6]
    codes: list[NDArray[np.int32]] = []
    texts: list[bytes] = []
    for name in names:
        if name in TEXTS:
            numbers, spelled = text_column(name, estimates)
            slots.append(len(codes))
            places.append(digits.TEXT)
            codes.append(numbers + len(texts))
            texts += map(str.encode, spelled)
        else:
            slots.append(Estimate._fields.index(name))
            places.append(_PLACES[name] if FIELDS[name] is float else digits.INTEGER)
    last: list[NDArray[np.int32]] = []
    if rows.turbine is not None:
        last.append(np.full(len(time), len(texts), np.int32))
        texts.append(_cell(as_text(rows.turbine)))
    bounds = np.cumsum([0, *map(len, texts)])
    if rows.dates is not None:
        _, offsets, stamps = iso.spell(as_timestamps(rows.dates, rows.in_utc)).buffers()
        last.insert(0, np.arange(len(texts), len(texts) + len(time), dtype=np.int32))
        bounds = np.append(bounds, bounds[-1] + np.frombuffer(offsets, np.int32, len(time), 4))
        texts.append(stamps.to_pybytes())
    slots += range(len(codes), len(codes) + len(last))
    places += [digits.TEXT] * len(last)
    codes += last
    widest = len(slots) * digits.MAX_NUMBER_BYTES + len(codes) * int(np.diff(bounds).max())
    out = np.empty(len(time) * widest, np.uint8)  # Only what is written takes up memory.
    size = digits.spell_rows(
        np.array(time),
        np.ascontiguousarray(estimates).view(np.float64).reshape(len(time), len(FIELDS)),
        np.array(slots),
        np.array(places),
        np.array(codes),
        np.frombuffer(b"".join(texts), np.uint8),
        bounds,
        out,
    )
    return out[:size].data
