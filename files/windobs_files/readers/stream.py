"""A trace in chunks of bounded size, or whole."""

import math
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from windobs.errors import InputError, printable
from windobs.signals import SLOWEST_ROW_S
from windobs_files.readers import split
from windobs_files.readers.align import REQUIRED, SPACING, Aligner, Columns
from windobs_files.readers.channels import Channels, find_columns
from windobs_files.readers.formats import open_frame, open_table
from windobs_files.readers.options import MEASURED, ReadOptions
from windobs_files.readers.order import in_order, length, regroup
from windobs_files.readers.table import MAX_ROWS_IN_MEMORY, MAX_USUAL_STEPS, Table
from windobs_files.trace import Array, Trace

CHUNK_ROWS = 2**15
MAX_STEP_S = 0.25  # The observer bridges a step of this length at any sample rate.
_JITTER = 0.1  # By this share, the usual step of a logger's clock may exceed its period.
_FIRST_DATE_S = 1e8  # In 1973. An earlier one is a clock without a date, or a count of days.
_UNIX_TIME_S = (1e9, 4e9)  # No log counts its own seconds that far.

Frame = Any  # A DataFrame of pandas or polars; neither need be installed.


class TraceStream:
    """An open trace. Iterating yields it as traces of `CHUNK_ROWS` rows, whatever the format.

    `signals` limits what is read. Without it, the trace must be fit to feed the observer.
    `show` hears what share of a file has been read while it is split by turbine or by tag.
    The `spare` columns, if it has them, are split off too, for `ReadOptions.split_off`.
    """

    def __init__(
        self,
        path: Path | str | Frame,
        options: ReadOptions | None = None,
        extras: Sequence[str] = (),
        signals: Sequence[str] | None = None,
        show: split.Progress = lambda _: None,
        spare: Sequence[str] = (),
    ) -> None:
        self.options = options = options or ReadOptions()
        is_file = isinstance(path, str | os.PathLike)
        part = options.split_off
        part = part if part and is_file and part.path == Path(path) else None
        if part:
            self.table = part.of_turbine(part.turbine)
        else:
            self.table = open_table(Path(path), options) if is_file else open_frame(path, options)
            if split.is_long(self.table):
                self.table = split.LongTable(self.table, options, [*extras, *spare], show)
        self.path, self.file_notes = self.table.path, self.table.notes
        self._feeds_observer = signals is None
        self.period_s = 0.0  # The usual step of an observer's trace, once a chunk is read.
        wanted = [name for name in signals or MEASURED if name in MEASURED]
        clock = [] if self.options.sample_rate_hz else ["time"]
        self.channels = Channels(self.table, self.options, clock + wanted)
        if self._feeds_observer:
            self.channels.require_inputs()
        self.channels.require(clock)
        self._extras = {name: find_columns(self.table, name, "needed")[0] for name in extras}
        time = self.channels.sources.get("time")
        self._time = time.indices[0] if time else None
        self._wanted = sorted({*self.channels.indices, *self._extras.values()}) or [0]
        kept = set(self._wanted)
        for name in spare:
            with suppress(InputError):
                kept.update(find_columns(self.table, name, ""))
        self._parts = [self.table]
        if not part:
            self._parts = split.split_by_turbine(
                self.table, options, sorted(kept), self._time, show
            )
        self.one_of_several = False
        if len(self._parts) == 1:
            self.table, self._parts[0].notes = self._parts[0], self.file_notes

    def turbines(self) -> list["TraceStream"]:
        """A stream for each turbine in the file. They can be read at the same time."""
        return [self._of(part) for part in self._parts] if self._parts[1:] else [self]

    def _of(self, part: Table) -> "TraceStream":
        stream = copy(self)
        stream.table, stream._parts, stream.one_of_several = part, [part], True
        return stream

    @property
    def name(self) -> str:
        """The file's name, and the turbine's if it holds several."""
        return self.path.name + f" ({self.table.turbine})" * self.one_of_several

    @property
    def place(self) -> str:
        """The same with the file's folder, to start a message."""
        return str(self.path) + self.name.removeprefix(self.path.name)

    @property
    def notes(self) -> list[str]:
        """What the user should hear about the part that has been read."""
        return [f"{self.place}: {note}" for note in self.table.notes]

    @property
    def max_step_s(self) -> float:
        """A longer step is a gap, which restarts the observer."""
        return longest_step(self.period_s)

    @property
    def in_utc(self) -> bool:
        """Whether the dates are in UTC, and not those of a zone that the file does not state."""
        return self.table.zoned or not self.table.epochs

    @property
    def has_dates(self) -> bool:
        """Whether the rows so far have calendar dates, if perhaps ambiguous ones."""
        return min(self.table.epochs.values(), default=0.0) >= _FIRST_DATE_S

    def __iter__(self) -> Iterator[Trace]:
        if self._parts[1:]:
            listed = ", ".join(part.turbine[:40] for part in self._parts[:8])
            raise InputError(
                f"{self.path}: holds {len(self._parts)} turbines ({listed}"
                f"{', ...' * (len(self._parts) > 8)}): choose one with --turbine-id NAME"
            )
        chunks = self._in_si()
        if not self.table.aligned and not self.channels.sources.keys().isdisjoint(REQUIRED):
            aligner = Aligner(self.table, self.options.empty_cells)
            chunks = regroup(aligner.align(chunks), CHUNK_ROWS)
        epoch: float | None = None
        rows = 0
        for chunk in chunks:
            time, spacing_s = chunk.pop("time"), float(np.max(chunk.pop(SPACING, 0.0)))
            if rows == 0:
                epoch = self._epoch(time[0])
                if self._feeds_observer:
                    self._check_time(time)
            rows += len(time)
            dates = None if epoch is None else epoch + time
            dates = dates if self.table.dates is None else chunk[self.table.dates]
            signals = {name: values for name, values in chunk.items() if isinstance(name, str)}
            extras = {name: chunk[index] for name, index in self._extras.items()}
            yield Trace(self.name, time, signals, extras, dates, spacing_s)
        if rows == 0:
            raise InputError(f"{self.place}: has a header but no rows of data")

    def _in_si(self) -> Iterator[Columns]:
        """The rows in order, with time and the signals in SI, and other columns as they are."""
        others = {i for i in (*self._extras.values(), self.table.dates) if i is not None}
        blocks = self.table.blocks(sorted({*self._wanted, *others}), self._time)
        if self._time is not None and not self.table.aligned:
            blocks = in_order(blocks, self._time, self.table)
        rows = 0
        for block in regroup(blocks, CHUNK_ROWS):
            chunk: Columns = {index: block[index] for index in block.keys() & others}
            chunk.update(self.channels.convert(block).items())
            if rate_hz := self.options.sample_rate_hz:
                chunk["time"] = np.arange(rows, rows + length(block)) / rate_hz
            rows += length(block)
            yield chunk

    def _epoch(self, first_time: float) -> float | None:
        """What turns the time into seconds since 1970, if the file's dates leave no doubt."""
        if self.table.epochs:
            epoch, *others = set(self.table.epochs.values())
            return epoch if self.has_dates and not others else None
        return 0.0 if _UNIX_TIME_S[0] <= first_time < _UNIX_TIME_S[1] else None

    def _check_time(self, time: Array) -> None:
        """Judge the sample rate on the first chunk: later gaps only restart the observer."""
        steps = np.diff(time)
        if not len(steps):
            return
        forward = steps[steps > 0]
        step = float(np.median(forward)) if len(forward) else math.inf
        repeats = len(steps) > 2 * len(forward)
        if step <= (MAX_STEP_S + 1e-6 if repeats else SLOWEST_ROW_S * (1 + _JITTER)):
            self.period_s = step
            if repeats:
                self.table.note(
                    f"most rows repeat the time before them, and only the first of each {step:.3g}"
                    " s is used; if they are of several turbines, give --split-by COLUMN; if they "
                    "are evenly spaced samples of one, give --sample-rate HZ"
                )
            return
        if repeats:
            raise InputError(
                f"{self.place}: many rows share each time, so its steps are too coarse for the "
                "observer: if the rows are of several turbines, give --split-by COLUMN; if they "
                "are evenly spaced samples of one, give --sample-rate HZ"
            )
        source = self.channels.sources.get("time")
        clock = self.table.columns[source.indices[0]] if source else None
        unstated = clock and not (clock.unit or clock.dated)
        raise InputError(
            f"{self.place}: one row every {step:.4g} s is too slow for the observer, which follows "
            f"the drivetrain's motion and needs a sample every {SLOWEST_ROW_S:g} s or less, "
            "best 10 Hz or more; averages, such as those over 10 minutes, do not hold that motion"
            + (". If time is not in seconds, give --unit time=UNIT" if unstated else "")
        )

    def read(self) -> Trace:
        """Read all of it into memory. Time may repeat but not go back."""
        chunks: list[Trace] = []
        for chunk in self:
            chunks.append(chunk)
            if len(chunks) * CHUNK_ROWS > MAX_ROWS_IN_MEMORY:
                raise InputError(
                    f"{self.path}: more than the {MAX_ROWS_IN_MEMORY:,} rows that can be held in "
                    "memory; only the trace of 'windobs estimate' may be longer"
                )
        time = np.concatenate([chunk.time for chunk in chunks])
        if len(back := np.flatnonzero(np.diff(time) < 0)):
            raise InputError(
                f"{self.path}, data row {back[0] + 2}: time goes back from {time[back[0]]:.12g} "
                f"to {time[back[0] + 1]:.12g} s: split the file there, or give --split-by COLUMN "
                "if it holds several turbines"
            )
        signals = _join([chunk.signals for chunk in chunks])
        extras = _join([chunk.extras for chunk in chunks])
        dates = [chunk.dates for chunk in chunks if chunk.dates is not None]
        spacing_s = max(chunk.spacing_s for chunk in chunks)
        joined = np.concatenate(dates) if dates else None
        return Trace(self.name, time, signals, extras, joined, spacing_s)


def longest_step(period_s: float) -> float:
    """The longest step that is no gap, among samples that are usually `period_s` apart."""
    return max(MAX_STEP_S, MAX_USUAL_STEPS * period_s)


def read_trace(
    path: Path | str | Frame, options: ReadOptions | None = None, extras: Sequence[str] = ()
) -> Trace:
    """Read a file or DataFrame into SI, ready for `observer.run(trace.time, **trace.inputs)`.

    `options` is a `ReadOptions`, and `extras` names other columns to keep. Warnings go to stderr.
    """
    stream = TraceStream(path, options, extras)
    trace = stream.read()
    warn(stream.notes)
    return trace


def warn(notes: Iterable[str]) -> None:
    """Tell the user on standard error."""
    for note in notes:
        print(f"windobs: warning: {printable(note)}", file=sys.stderr)


def _join(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
