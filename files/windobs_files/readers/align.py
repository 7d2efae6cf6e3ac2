"""Channels that each have their own times, brought onto common rows.

A slower channel is interpolated, and one that is logged on change is held. Any other empty cell
stays a missing value, which is for the health checks to judge.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from windobs.signals import ENCODERS, PITCHES, SIGNALS, SLOWEST_ROW_S, SPEEDS, TORQUES
from windobs_files.readers.cadence import (
    HOLD,
    JITTER,
    LEAST_CASES,
    LONGER,
    Cadence,
    Pattern,
    refreshes,
    values_at,
)
from windobs_files.readers.order import join, length, take
from windobs_files.readers.table import MAX_USUAL_STEPS, Table
from windobs_files.trace import Array

# Signals in SI by their names, with `time`, and other columns by their numbers.
Columns = dict[str | int, Array]

REQUIRED = (*SPEEDS, *TORQUES, *PITCHES)
# A log of changes that is silent for longer, or for more of its steps, was not running.
MAX_UNCHANGED_S, MAX_UNCHANGED_STEPS = 15.0, 100
RARE_ROWS = 10  # So many rows between two samples make a slow channel, however few it has.
UNEXPLAINED_SHARE = 0.05  # Of a channel's cells: if more are empty, the user hears of it.
_WITH_RATE_LIMIT = (*REQUIRED, "torsion", "torque_demand", "pitch_demand")  # A step is a jump.
_MAX_AZIMUTH_STEP_S = 1.0  # No rotor makes half a turn in this time.
_SET_BACK_S = 1e3  # On the rising axis, a step back in time is a gap of this length.
# The column of the time between the measurements behind a row, where that is interpolated.
SPACING = "spacing"
# A slow torque or pitch hides about half as much of the wind as a speed that is as slow.
_SPACING_WEIGHTS = {SPEEDS: 1.0, TORQUES: 0.5, PITCHES: 0.5}
_SHIFT = "shift"  # The column that says how far that axis is ahead of the file's time.


class Aligner:
    """One pass over the chunks of one turbine, in order. `empty_cells` is the user's word."""

    def __init__(self, table: Table, empty_cells: str | None) -> None:
        self._table, self._stated = table, empty_cells
        self._on_change = empty_cells == "hold"
        self._lead: str | int = ""  # It keeps its place until another has twice the samples.
        self._latest = -math.inf  # The time of the last row that was yielded.
        self._cadences: dict[str | int, Cadence] = {}
        self._earlier: dict[str | int, tuple[float, float]] = {}  # Each one's last older sample.

    def align(self, chunks: Iterable[Columns]) -> Iterator[Columns]:
        """Each chunk is judged together with the one before and the one after it."""
        before: Columns = {}
        for chunk, after in pairwise(chain(_on_rising_axis(chunks), [{}])):
            aligned = self._align(before, chunk, after)
            if length(aligned):
                self._latest = aligned["time"][-1]
                aligned["time"] = aligned["time"] - aligned.pop(_SHIFT)
                yield aligned
            self._remember(before)
            before = chunk

    def _align(self, before: Columns, chunk: Columns, after: Columns) -> Columns:
        names = [name for name in chunk if name not in ("time", _SHIFT)]
        sparse = [n for n in names if np.isnan(chunk[n]).any() or n in self._cadences]
        stepped = [n for n in names if n in _WITH_RATE_LIMIT and _often_repeats(chunk[n])]
        steps = np.diff(chunk["time"])
        uneven = len(steps) and steps.max() > LONGER * steps.min()
        if not (sparse or stepped or uneven):
            return chunk | {SPACING: np.zeros(length(chunk))}
        parts = [part for part in (before, chunk, after) if part]
        time = np.concatenate([part["time"] for part in parts])
        window = {n: np.concatenate([part[n] for part in parts]) for n in (*sparse, *stepped)}
        patterns = {name: Pattern(*self._samples(name, time, window[name])) for name in sparse}
        if not self._stated and not self._on_change:
            self._on_change = self._shows_changes_only(chunk, patterns)
        row_s = float(np.median(np.diff(time))) if len(time) > 1 else 0.0
        rows, aligned = self._rows(before, chunk, patterns, row_s, not after), dict(chunk)
        if rows is not chunk["time"]:
            past = join([before, chunk]) if before else chunk
            aligned = take(past, np.searchsorted(past["time"], rows, "right") - 1) | {"time": rows}
        blanks = {name for name in sparse if _is_blank(window[name]).any()}
        periods: dict[str | int, float] = {}
        for name in sparse:
            if cadence := self._cadence(name, patterns[name], window[name], row_s):
                # Where blanks mean "no sample", a word such as "bad" must mean more.
                marks = self._table.merged or name in blanks or (self._on_change and bool(blanks))
                samples = self._samples(name, time, window[name], marks)
                periods[name] = cadence.period_s
                aligned[name] = values_at(rows, *samples, cadence, _is_angle(name))
        for name in (name for name in stepped if not self._cadences.get(name)):
            if found := refreshes(time, window[name], row_s):
                renewed, period_s = found
                self._tell(name, "repeats its value between updates, and is interpolated")
                cadence = Cadence(LONGER * period_s, math.inf, period_s)
                samples, periods[name] = (time[renewed], window[name][renewed]), period_s
                aligned[name] = values_at(rows, *samples, cadence, _is_angle(name))
        spacing_s = max(
            weight * min((periods.get(name, 0.0) for name in kind if name in chunk), default=0.0)
            for kind, weight in _SPACING_WEIGHTS.items()
        )
        return aligned | {SPACING: np.full(len(rows), spacing_s)}

    def _shows_changes_only(self, chunk: Columns, patterns: dict[str | int, Pattern]) -> bool:
        """One signal that is logged on change shows how the logger works."""
        measured = (pattern for name, pattern in patterns.items() if name in SIGNALS)
        found = any(pattern.on_change for pattern in measured) or _lacks_unchanged_rows(chunk)
        if found:
            self._table.note(
                "values are written only when they change, so each stands until the next; "
                "--empty-cells missing says otherwise"
            )
        return found

    def _rows(
        self,
        before: Columns,
        chunk: Columns,
        patterns: dict[str | int, Pattern],
        row_s: float,
        last: bool,
    ) -> Array:
        """The times of the result: the file's rows, with those that a log of changes leaves out.

        Where channels are written in rows of their own, the busiest required one sets the times.
        """
        time = anchors = chunk["time"]
        parts = [part for part in (before, chunk) if part]
        counts = {n: sum(np.isfinite(p[n]).sum() for p in parts) for n in chunk if n in REQUIRED}
        lead = self._lead = max(counts, key=lambda name: counts[name] * (1 + (name == self._lead)))
        pattern = patterns.get(lead) or Pattern(time, chunk[lead])
        step_s = pattern.shortest_s if self._on_change else pattern.period_s
        staggered = self._table.merged or (lead in patterns and LONGER * row_s < step_s)
        if not (staggered or self._on_change) or math.isnan(step_s):
            return time
        if staggered:
            anchors = time[np.isfinite(chunk[lead]) & (time > self._latest + step_s / 2)]
            if not before and not (len(anchors) and anchors[0] < time[0] + step_s):
                anchors = np.append(time[0], anchors)
            newest = anchors[-1] if len(anchors) else self._latest
            if (last or not len(anchors)) and time[-1] > newest + step_s / 2:
                anchors = np.append(anchors, time[-1])
        silent_s = MAX_USUAL_STEPS * step_s
        if self._on_change:
            silent_s = max(silent_s, min(MAX_UNCHANGED_S, MAX_UNCHANGED_STEPS * step_s))
        written = np.concatenate([part["time"] for part in parts])
        edges = np.append(self._latest, anchors) if before else anchors
        added = _between(edges, written[written >= edges[0]], step_s, silent_s)
        return np.sort(np.append(anchors, added)) if staggered or len(added) else time

    def _cadence(
        self, name: str | int, pattern: Pattern, values: Array, row_s: float
    ) -> Cadence | None:
        """How to fill a channel's empty cells, or None if they are missing values."""
        if name in ENCODERS or (self._stated == "missing" and not self._table.merged):
            return None  # The twist between two encoders needs both from one instant.
        period_s = pattern.period_s
        slower = self._table.merged or pattern.slower_than(row_s)
        slowest_s = _MAX_AZIMUTH_STEP_S if name == "azimuth" else SLOWEST_ROW_S
        smooth = slower and period_s <= (1 + JITTER) * slowest_s and not _is_flag(name)
        rare = (
            self._table.merged or len(pattern.steps) >= LEAST_CASES or period_s >= RARE_ROWS * row_s
        )
        if self._stated == "hold":
            cadence = HOLD
        elif self._on_change and not (pattern.repeats and period_s <= slowest_s):
            cadence = Cadence(LONGER * period_s, math.inf, period_s)
            cadence = cadence if smooth and pattern.regular else HOLD
        elif smooth and len(pattern.steps) >= (2 if self._table.merged else LEAST_CASES):
            cadence = Cadence(MAX_USUAL_STEPS * period_s, period_s)
            if not self._table.merged or period_s > LONGER * row_s:
                self._tell(name, "has fewer samples than the file has rows, and is interpolated")
        elif slower and rare and name not in (*REQUIRED, "azimuth") and not math.isnan(period_s):
            cadence = Cadence(hold_s=MAX_USUAL_STEPS * period_s)
        elif len(pattern.steps) < LEAST_CASES and name in self._cadences:
            cadence = self._cadences[name]
        else:
            cadence = Cadence()
        if not self._stated and cadence.hold_s < math.inf and _may_be_unchanged(pattern, values):
            self._tell(
                name,
                "has long runs of empty cells, which count as missing; if a value is written "
                "only when it changes, give --empty-cells hold",
            )
        if not any(cadence):
            self._cadences.pop(name, None)
            return None
        self._cadences[name] = cadence
        return cadence

    def _samples(
        self, name: str | int, time: Array, values: Array, marks: bool = False
    ) -> tuple[Array, Array]:
        """A channel's own series. With `marks`, a value that was written as missing is a sample."""
        own = ~(_is_blank(values) if marks else np.isnan(values))
        if name not in self._earlier:
            return time[own], values[own]
        then, value = self._earlier[name]
        return np.append(then, time[own]), np.append(value, values[own])

    def _remember(self, chunk: Columns) -> None:
        for name, values in chunk.items():
            if not _is_blank(values[-1:])[0]:
                self._earlier[name] = chunk["time"][-1], values[-1]
            elif len(rows := np.flatnonzero(~_is_blank(values))):
                self._earlier[name] = chunk["time"][rows[-1]], values[rows[-1]]

    def _tell(self, name: str | int, text: str) -> None:
        if name in SIGNALS:
            self._table.note(f"{name} {text}")


def _on_rising_axis(chunks: Iterable[Columns]) -> Iterator[Columns]:
    last, shift = -math.inf, 0.0
    for chunk in chunks:
        steps = np.diff(chunk["time"], prepend=last)
        shifts = np.full(len(steps), shift)
        if (steps < 0).any():
            # In whole seconds, so that taking it off again leaves a time's digits as they were.
            shifts += np.cumsum(np.where(steps < 0, np.ceil(_SET_BACK_S - steps), 0.0))
        last, shift = chunk["time"][-1], shifts[-1]
        yield chunk | {"time": chunk["time"] + shifts, _SHIFT: shifts}


def _between(anchors: Array, written: Array, step_s: float, silent_s: float) -> Array:
    """Times `step_s` apart between the anchors, wherever rows were written within `silent_s`."""
    written = np.append(anchors[0], written[written <= anchors[-1]])
    pauses = np.flatnonzero(np.diff(written) > silent_s)
    edges = np.unique(np.r_[anchors, written[pauses], written[pauses + 1]])
    spans = np.diff(edges)
    counts = np.maximum(np.rint(spans / step_s), 1).astype(np.intp)
    counts[np.isin(edges[:-1], written[pauses])] = 1
    gap = np.repeat(np.arange(len(spans)), counts - 1)
    place = np.arange(len(gap)) - np.searchsorted(gap, gap) + 1
    return edges[gap] + spans[gap] * place / counts[gap]


def _lacks_unchanged_rows(chunk: Columns) -> bool:
    """Whether rows are absent, and none repeats the one before although chance would give many."""
    steps = np.diff(chunk["time"])
    signals = [values for name, values in chunk.items() if name in SIGNALS and name != "time"]
    same = np.array([np.diff(values) == 0 for values in signals])
    if len(steps) < LEAST_CASES or same.all(axis=0).any():
        return False
    expected = len(steps) * same.mean(axis=1).prod()
    absent = np.sum(steps > LONGER * np.quantile(steps, 0.1))
    return bool(min(expected, absent) >= LEAST_CASES)


def _may_be_unchanged(pattern: Pattern, values: Array) -> bool:
    """Whether a channel is often blank for longer than usual, and never repeats a value."""
    written = np.flatnonzero(~_is_blank(values))
    runs = np.diff(written, append=len(values)) - 1
    usual = np.median(runs[:-1]) + 1 if len(runs) > LEAST_CASES else 1
    unexplained = runs[runs >= MAX_USUAL_STEPS * usual].sum()
    often = bool(unexplained > max(UNEXPLAINED_SHARE * len(values), LEAST_CASES))
    return often and not pattern.repeats


def _often_repeats(values: Array) -> bool:
    return bool(np.count_nonzero(values[1:] == values[:-1]) > len(values) / 3)


def _is_blank(values: Array) -> np.ndarray:
    """Which values are missing without having been written so: see WRITTEN_MISSING."""
    return np.isnan(values) & ~np.signbit(values)


def _is_angle(name: str | int) -> bool:
    return name in SIGNALS and SIGNALS[str(name)].quantity == "angle"


def _is_flag(name: str | int) -> bool:
    return name in SIGNALS and SIGNALS[str(name)].quantity == "flag"
