"""Dates and clock times, as seconds from the first of them."""

import math
import re
from collections.abc import Callable
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windobs_files.readers.options import DATE_ORDERS
from windobs_files.trace import Array

DAY_S = 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

# Only minutes and seconds differ from row to row. What stands before and after them takes few
# values, and is parsed once for each.
_PARTS = (
    r"^(?P<before>[^:]*)(?::(?P<minute>[0-9]{1,2})"
    r"(?::(?P<second>[0-9]{1,2})(?:[.,](?P<fraction>[0-9]+)|:(?P<milli>[0-9]{3}))?"
    r"|[.,](?P<short_fraction>[0-9]+))?(?P<after>[^0-9.,:].*)?)?$"
)
_DATE_AND_HOUR = re.compile(r"(?:(.{1,40}?)[T_ ,-]+)?([0-9]{1,4})")
_HALF_AND_ZONE = re.compile(r" *(?:([AP])\.?M\.?)? *[A-Z]{0,5}(?:([-+])(\d\d?):?(\d\d)?)?", re.I)
_ZONE = re.compile(r"(\b(Z|UTC|GMT)|[-+]\d\d?:?(\d\d)?)$", re.I)
_STAMP = re.compile(r".{0,24}\d:\d\d.{0,24}|\d{1,4}([-/.])\w{1,9}\1\d{1,4}")


def is_stamp(text: str) -> bool:
    """Tell whether a cell looks like a date or a clock time."""
    return _STAMP.fullmatch(text) is not None


class AmbiguousDateError(ValueError):
    """The order of day and month matters, and the file does not show it. The argument is a row."""


class Clock:
    """Reads one column of timestamps, block after block."""

    def __init__(self, date_order: str | None, note: Callable[[str], None]) -> None:
        self._orders = [date_order] if date_order else list(DATE_ORDERS)
        self._stated, self._note = date_order is not None, note
        self._origins: dict[str, tuple[float, float]] = {}  # The first day and second, by order.
        self._last = 0.0
        self._carried = 0.0  # The days, or hours, that a clock without a date has gone round.
        self.zoned = False  # A timestamp has stated its offset from UTC.

    @property
    def epochs(self) -> dict[str, float]:
        """The first timestamp in seconds since 1970, by each date order that still fits."""
        origins = ((o, *self._origins[o]) for o in self._orders if o in self._origins)
        return {order: day * DAY_S + second for order, day, second in origins}

    def read(self, cells: pa.Array) -> Array:
        """Return seconds since the column's first timestamp; NaN where a cell is none."""
        matched = pc.extract_regex(cells, _PARTS)
        parts = {
            field.name: pc.struct_field(matched, field.name).fill_null("") for field in matched.type
        }
        timed = _is_filled(parts["minute"])
        # A lone date is its midnight, which is how spreadsheets write that.
        before = pc.if_else(
            timed, parts["before"], pc.binary_join_element_wise(parts["before"], "0", " ")
        )
        before = before.dictionary_encode()
        rows = before.indices.to_numpy()
        matches = [_DATE_AND_HOUR.fullmatch(text) for text in before.dictionary.to_pylist()]
        hours = np.array([float(m[2]) if m else math.nan for m in matches])[rows]
        dates = [m[1] or "" if m else "" for m in matches]
        dated = np.array([bool(text) for text in dates])[rows]
        seconds, period = _time_of_day(hours, parts)
        self.zoned = self.zoned or any(map(_ZONE.search, parts["after"].unique().to_pylist()))
        seconds[np.where(dated, hours > 24, ~timed)] = np.nan
        days = {
            o: np.array([_day(text, o, self._stated) for text in dates])[rows] for o in self._orders
        }
        return self._elapsed(days, seconds, period if not dated.any() else None)

    def _elapsed(self, days: dict[str, Array], seconds: Array, period: float | None) -> Array:
        fitting = {order: np.isfinite(day + seconds) for order, day in days.items()}
        most = max(fits.sum() for fits in fitting.values())
        if most == 0:
            return np.full(len(seconds), np.nan)
        readings = {}
        for order, fits in fitting.items():
            if fits.sum() == most:
                first = np.argmax(fits)
                day, second = self._origins.setdefault(order, (days[order][first], seconds[first]))
                readings[order] = (days[order] - day) * DAY_S + (seconds - second)
        self._orders = self._choose(readings)
        elapsed = readings[self._orders[0]]
        known = np.isfinite(elapsed)
        if period:
            steps = np.diff(elapsed[known], prepend=self._last - self._carried)
            carried = self._carried + period * np.cumsum(steps < -period / 2)
            elapsed[known] += carried
            self._carried = carried[-1]
        self._last = elapsed[known][-1]
        return np.round(elapsed, 9)

    def _choose(self, readings: dict[str, Array]) -> list[str]:
        """Keep the orders while they agree. Once they differ, only running past midnight tells."""
        first, *others = readings.values()
        differs = np.any([np.abs(other - first) > 1 for other in others], axis=0)
        if not differs.any():
            return list(readings)
        unbroken = [
            order
            for order, elapsed in readings.items()
            if np.abs(np.diff(elapsed[np.isfinite(elapsed)], prepend=self._last)).max() < 3600
        ]
        if not unbroken:
            raise AmbiguousDateError(int(np.argmax(differs)))
        self._note(f"dates are read as {unbroken[0]}, the order in which they run on past midnight")
        return unbroken


def _is_filled(cells: pa.Array) -> np.ndarray:
    return pc.binary_length(cells).to_numpy() > 0


def _digits(cells: pa.Array, prefix: str = "0") -> Array:
    """The number that `prefix` and each cell spell together; an empty cell is zero."""
    if not _is_filled(cells).any():
        return np.zeros(len(cells))
    return pc.cast(pc.binary_join_element_wise(prefix, cells, ""), pa.float64()).to_numpy()


def _time_of_day(hours: Array, parts: dict[str, pa.Array]) -> tuple[Array, float]:
    """Return seconds in UTC, and how long a clock of this form takes to go round."""
    after = parts["after"].dictionary_encode()
    table = np.array([_half_and_offset(text) for text in after.dictionary.to_pylist()])
    half, offset = table[after.indices.to_numpy()].T
    minutes, seconds = _digits(parts["minute"]), _digits(parts["second"])
    fraction = _digits(parts["fraction"], "0.") + _digits(parts["milli"], "0.")
    total = 3600 * np.where(np.isnan(half), hours, hours % 12 + half) + 60 * minutes + seconds
    total = np.where((minutes < 60) & (seconds <= 60), total + fraction - offset, np.nan)
    # Excel saves a time that has fractions of a second as mm:ss.0, without date or hour.
    short = _is_filled(parts["short_fraction"])
    total = np.where(short, 60 * hours + minutes + _digits(parts["short_fraction"], "0."), total)
    return total, 3600.0 if short.any() else DAY_S


def _half_and_offset(text: str) -> tuple[float, float]:
    """From ` PM +01:00`: the hour at which the half day starts, and the zone's offset in s."""
    match = _HALF_AND_ZONE.fullmatch(text[:40])
    if match is None:
        return math.nan, math.nan
    half, sign, hours, minutes = match.groups()
    offset = (3600 * int(hours or 0) + 60 * int(minutes or 0)) * (-1 if sign == "-" else 1)
    return {"A": 0.0, "P": 12.0}.get((half or "").upper(), math.nan), offset


def _day(text: str, order: str, stated: bool) -> float:
    """Days since 1970 of a date read in `order`, unless its form shows one; NaN if it is none."""
    if not text:
        return 0.0
    if elapsed := re.fullmatch(r"(\d{1,6}) days?", text):
        return float(elapsed[1])
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text)
    words = compact.groups() if compact else re.findall(r"[0-9]+|[a-z]+", text.lower())[-3:]
    if len(words) != 3:
        return math.nan
    if words[0][:3] in _MONTHS:
        order = "mdy"
    elif len(words[0]) == 4:
        order = "ymd"
    elif not stated and (words[1][:3] in _MONTHS or "." in text):
        order = "dmy"
    elif order == "ymd" and len(words[2]) == 4:
        return math.nan
    numbers = (_MONTHS.index(word[:3]) + 1 if word[:3] in _MONTHS else word for word in words)
    try:
        field = dict(zip(order, map(int, numbers), strict=True))
        year = field["y"] + (2000 if field["y"] < 100 else 0)
        return (date(year, field["m"], field["d"]) - date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return math.nan
