"""A table made of separate series, as the binary formats hold them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windobs.errors import InputError, suggest
from windobs_files.readers import names
from windobs_files.readers.numbers import read_numbers
from windobs_files.readers.options import ReadOptions
from windobs_files.readers.order import in_order, merge
from windobs_files.readers.table import Block, Column, Table, library_errors
from windobs_files.readers.timestamps import AmbiguousDateError, Clock, is_stamp
from windobs_files.trace import Array

BLOCK_ROWS = 2**16
_SECOND = np.timedelta64(1, "s")


@dataclass(eq=False)
class Series:
    """One channel. `values` is anything with a length that a slice turns into an array."""

    heading: str
    values: Any
    unit: str | None = None
    group: str = ""
    clock: "Series | None" = None  # Its own times, if the file says which they are.
    other_names: tuple[str, ...] = ()
    zoned: bool = False  # It holds dates in UTC, and not those of an unknown zone.

    @property
    def signal(self) -> str | None:
        match = names.recognise(names.split_heading(self.heading)[0])
        return match.signal if match else None


@dataclass(frozen=True)
class Lazy:
    """Values that are read only when they are sliced."""

    length: int
    read: Callable[[slice], Any]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice) -> Any:
        return self.read(slice(*rows.indices(self.length)))


def even_clock(length: int, start: float, step: float) -> Series:
    """The times of evenly spaced samples."""
    times = Lazy(length, lambda rows: np.round(start + step * np.arange(rows.start, rows.stop), 9))
    return Series("time", times, "s")


class SeriesTable(Table):
    """Its rows are the samples of the clock that most of the signals share.

    If a wanted series is on another clock, they are the samples of all the clocks in question.
    """

    def __init__(self, path: Path, kind: str, found: list[Series], options: ReadOptions) -> None:
        super().__init__(path)
        self._kind, self._options = kind, options
        found = _in_group(path, [series for series in found if len(series.values)], options.group)
        self._clock, self._rows = _main_clock(found, options)
        apart = (s.clock for s in found if s.clock and len(s.values) == self._rows)
        self._clock = self._clock or next(apart, None)
        # The clocks of other series would only be rivals for the name `time`.
        clocks = {series.clock for series in found} - {self._clock}
        self._series = [series for series in found if series not in clocks]
        if self._clock and self._clock not in self._series:
            self._series.insert(0, self._clock)
        self.columns = [self._column(series) for series in self._series]
        if "time" not in options.units:
            self.find_unix_time(lambda index: float(self._series[index].values[:1][0]))

    def blocks(self, wanted: Sequence[int], time: int | None) -> Iterator[Block]:
        apart: dict[Series, list[int]] = {}
        for index in wanted:
            if (clock := self._series[index].clock) and self._is_apart(self._series[index]):
                apart.setdefault(clock, []).append(index)
        ours = [index for index in wanted if not self._is_apart(self._series[index])]
        with library_errors(self.path, self._kind):
            if not apart or not self._clock:
                yield from self._own_blocks(ours, time)
                return
            self.merged, main = True, self._series.index(self._clock)
            channels = [self._other_blocks(clock, found, main) for clock, found in apart.items()]
            own = self._own_blocks(sorted({main, *ours}), main)
            if ours not in ([], [main]):
                channels.append(own)
            else:
                next(own)  # It finds the date of the first row.
            for block in merge([in_order(c, main, self) for c in channels], main, wanted):
                yield {index: block[index] for index in wanted}

    def _is_apart(self, series: Series) -> bool:
        return bool(series.clock and self._clock and series.clock is not self._clock)

    def _own_blocks(self, wanted: Sequence[int], time: int | None) -> Iterator[Block]:
        readers = {index: self._reader(index, index == time) for index in wanted}
        skipped = 0
        for first in range(0, self._rows, BLOCK_ROWS):
            rows = slice(first, min(first + BLOCK_ROWS, self._rows))
            block = {index: read(rows) for index, read in readers.items()}
            self.progress = rows.stop / self._rows
            if time is not None and not (timed := np.isfinite(block[time])).all():
                numbers = (values for index, values in block.items() if index not in self.labels)
                filled = np.any([np.isfinite(values) for values in numbers], axis=0)
                skipped += self._skip(first, filled & ~timed, time, "has no time")
                block = {index: values[timed] for index, values in block.items()}
            yield block
        if skipped:
            self.note(f"rows without a time left out: {skipped:,}")

    def _other_blocks(self, clock: Series, wanted: Sequence[int], time: int) -> Iterator[Block]:
        origin, count = np.asarray(self._series[time].values[:1])[0], len(clock.values)
        for first in range(0, count, BLOCK_ROWS):
            rows = slice(first, min(first + BLOCK_ROWS, count))
            block = {index: self._numbers(index, rows) for index in wanted}
            block[time] = self._seconds(clock, rows, origin)
            yield {index: values[np.isfinite(block[time])] for index, values in block.items()}

    def _skip(self, first: int, damaged: np.ndarray, index: int, problem: str) -> int:
        if damaged.any() and not self._options.skip_bad_rows:
            raise InputError(
                f"{self.path}, row {first + damaged.argmax() + 1}: column {index + 1} "
                f"({self.columns[index].name[:60]}) {problem}; mend it, or give --skip-bad-rows"
            )
        return int(damaged.sum())

    def _column(self, series: Series) -> Column:
        name, unit = names.split_heading(series.heading)
        stated = names.bare_unit(series.unit or "")
        others = (*series.other_names, *([f"{series.group}/{name}"] if series.group else []))
        column = Column(name, unit or stated, other_unit=unit and stated, other_names=others)
        if not self._is_apart(series) and len(series.values) != self._rows:
            defect = f"has {len(series.values):,} samples and no times, beside {self._rows:,} rows"
            return replace(column, defect=defect)
        if series.signal != "time" and not _is_mapped(series, self._options):
            return column
        first = np.asarray(series.values[:1])
        if first.dtype.kind == "m":
            return replace(column, unit="s")
        stamp = str(first.astype(str)[0]) if first.dtype.kind in "MOSU" else ""
        return replace(column, first_stamp=stamp if is_stamp(stamp) else "")

    def _reader(self, index: int, is_time: bool) -> Callable[[slice], Array]:
        series = self._series[index]
        if is_time and self.columns[index].dated:
            return self._dates(series)
        if index in self.labels:
            return lambda rows: self.number_labels(index, _texts(np.asarray(series.values[rows])))
        return lambda rows: self._numbers(index, rows)

    def _seconds(self, clock: Series, rows: slice, origin: Any) -> Array:
        """The times of any clock, on one axis with those of the others."""
        values = np.asarray(clock.values[rows])
        assert self._clock is not None
        if values.dtype.kind in "mM" and values.dtype.kind == origin.dtype.kind:
            return (values - origin if values.dtype.kind == "M" else values) / _SECOND
        same_unit = (clock.heading, clock.unit) == (self._clock.heading, self._clock.unit)
        if not (same_unit and {values.dtype.kind, origin.dtype.kind} <= set("fiu")):
            raise InputError(
                f"{self.path}: the signals have clocks of different kinds; choose the signals of "
                "one with --group or --ignore"
            )
        return values.astype(np.float64)

    def _numbers(self, index: int, rows: slice) -> Array:
        values = np.asarray(self._series[index].values[rows])
        if values.dtype.kind == "m":
            return values / _SECOND
        if values.dtype.kind in "fiub":
            return values.astype(np.float64)
        optional = index in self.optional
        numbers, unreadable = read_numbers(_texts(values), self._options.decimal or ".", optional)
        if not optional:
            self._skip(rows.start, unreadable, index, "is not a number")
        if unreadable.any():
            self.note(f"text in column {index + 1} ({self.columns[index].name}) counts as missing")
        return numbers

    def _dates(self, series: Series) -> Callable[[slice], Array]:
        origin = np.asarray(series.values[:1])[0]
        if isinstance(origin, np.datetime64):
            self.epochs = {"ymd": float((origin - np.datetime64(0, "s")) / _SECOND)}
            self.zoned = series.zoned
            return lambda rows: (np.asarray(series.values[rows]) - origin) / _SECOND
        clock = Clock(self._options.date_order, self.note)

        def read(rows: slice) -> Array:
            try:
                seconds = clock.read(_texts(np.asarray(series.values[rows])))
            except AmbiguousDateError as error:
                raise InputError(
                    f"{self.path}, row {rows.start + error.args[0] + 1}: the date may start with "
                    "the day or with the month: give --date-order dmy, mdy or ymd"
                ) from None
            self.epochs, self.zoned = clock.epochs, clock.zoned
            return seconds

        return read


def with_clock(found: list[Series], inherited: Series | None = None) -> list[Series]:
    """Give the series of one group the time that stands among them, or else `inherited`."""
    clocks = [series for series in found if series.signal == "time"]
    clocks.sort(key=lambda series: names.recognise(names.split_heading(series.heading)[0]) or ())
    for series in found:
        fitting = (c for c in (*clocks, inherited) if c and len(c.values) == len(series.values))
        series.clock = series.clock or next(fitting, None)
    return found


def _texts(values: np.ndarray) -> pa.Array:
    cells = pa.array(values, from_pandas=True).cast(pa.string())
    return pc.utf8_trim_whitespace(cells.fill_null(""))


def _in_group(path: Path, found: list[Series], group: str | None) -> list[Series]:
    if not found:
        raise InputError(f"{path}: holds no series of numbers")
    if group is None:
        return found
    wanted = f"{group.strip('/').casefold()}/"
    chosen = [series for series in found if f"{series.group.casefold()}/".startswith(wanted)]
    if not chosen:
        groups = sorted({series.group for series in found} - {""})[:20]
        hint = suggest(group, groups) if groups else "the file has no groups"
        raise InputError(f"{path}: --group {group}: not found; {hint}")
    return chosen


def _is_mapped(series: Series, options: ReadOptions) -> bool:
    name = names.split_heading(series.heading)[0]
    forms = (name, series.heading, f"{series.group}/{name}", *series.other_names)
    return not options.mapped_names.isdisjoint(map(names.plain, forms))


def _main_clock(found: list[Series], options: ReadOptions) -> tuple[Series | None, int]:
    """The clock and length that most signals have; of equals, the one with more samples."""
    votes: Counter[tuple[Series | None, int]] = Counter()
    for series in found:
        used = series.signal not in (None, "time") or _is_mapped(series, options)
        votes[series.clock, len(series.values)] += used
    return max(votes, key=lambda key: (votes[key], key[1], key[0] is not None))
