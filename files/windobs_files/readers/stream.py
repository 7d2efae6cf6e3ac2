"""A trace in chunks of bounded size, or whole."""

import math
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from windobs.errors import InputError, printable
from windobs.signals import SLOWEST_PERIOD_S
from windobs_files.readers.channels import Channels, find_columns
from windobs_files.readers.formats import open_frame, open_table
from windobs_files.readers.options import MEASURED, ReadOptions
from windobs_files.readers.table import MAX_ROWS_IN_MEMORY, MAX_USUAL_STEPS, Block
from windobs_files.trace import Array, Trace

CHUNK_ROWS = 2**15
MAX_STEP_S = 0.25  # The observer bridges a step of this length at any sample rate.
_JITTER = 0.1  # By this share, the usual step of a logger's clock may exceed its period.

Frame = Any  # A DataFrame of pandas or polars; neither need be installed.


class TraceStream:
    """An open trace. Iterating yields it as traces of `CHUNK_ROWS` rows, whatever the format.

    `signals` limits what is read. Without it, the trace must be fit to feed the observer.
    """

    def __init__(
        self,
        path: Path | str | Frame,
        options: ReadOptions | None = None,
        extras: Sequence[str] = (),
        signals: Sequence[str] | None = None,
    ) -> None:
        self.options = options = options or ReadOptions()
        is_file = isinstance(path, str | os.PathLike)
        self.table = open_table(Path(path), options) if is_file else open_frame(path, options)
        self.path = self.table.path
        self._feeds_observer = signals is None
        self.period_s = 0.0  # The usual step of an observer's trace, once a chunk is read.
        wanted = [name for name in signals or MEASURED if name in MEASURED]
        clock = [] if self.options.sample_rate_hz else ["time"]
        self.channels = Channels(self.table, self.options, clock + wanted)
        if self._feeds_observer:
            self.channels.require_inputs()
        self.channels.require(clock)
        self._extras = {name: find_columns(self.table, name, "needed")[0] for name in extras}

    @property
    def notes(self) -> list[str]:
        """What the user should hear about the part that has been read."""
        return [f"{self.path}: {note}" for note in self.table.notes]

    @property
    def max_step_s(self) -> float:
        """A longer step is a gap, which restarts the observer."""
        return longest_step(self.period_s)

    def __iter__(self) -> Iterator[Trace]:
        sources = self.channels.sources
        wanted = sorted({*self.channels.indices, *self._extras.values()}) or [0]
        blocks = self.table.blocks(
            wanted, sources["time"].indices[0] if "time" in sources else None
        )
        rows = 0
        for block in _regroup(blocks):
            signals = self.channels.convert(block)
            count = len(block[wanted[0]])
            if self.options.sample_rate_hz:
                time = np.arange(rows, rows + count) / self.options.sample_rate_hz
            else:
                time = signals.pop("time")
            if self._feeds_observer:
                self._check_time(time, rows)
            rows += count
            extras = {name: block[index] for name, index in self._extras.items()}
            yield Trace(self.path.name, time, signals, extras)
        if rows == 0:
            raise InputError(f"{self.path}: has a header but no rows of data")

    def _check_time(self, time: Array, rows_before: int) -> None:
        """Judge the sample rate on the first chunk: later gaps only restart the observer."""
        steps = np.diff(time)
        if rows_before or not len(steps):
            return
        if np.sum(steps < 0) > np.sum(steps > 0):
            raise InputError(f"{self.path}: time runs backwards: sort the rows oldest first")
        forward = steps[steps > 0]
        step = float(np.median(forward)) if len(forward) else math.inf
        repeats = len(steps) > 2 * len(forward)
        if step <= (MAX_STEP_S + 1e-6 if repeats else SLOWEST_PERIOD_S * (1 + _JITTER)):
            self.period_s = step
            if repeats:
                self.table.note(
                    f"most rows repeat the time before them, and only the first of each {step:.3g}"
                    " s is used; if they are evenly spaced samples, give --sample-rate HZ"
                )
            return
        if repeats:
            raise InputError(
                f"{self.path}: many rows share each time, so its steps are too coarse for the "
                "observer: if the rows are evenly spaced, give --sample-rate HZ"
            )
        source = self.channels.sources.get("time")
        clock = self.table.columns[source.indices[0]] if source else None
        unstated = clock and not (clock.unit or clock.dated)
        raise InputError(
            f"{self.path}: one row every {step:.4g} s is too slow for the observer, which follows "
            f"the drivetrain's motion and needs a sample every {SLOWEST_PERIOD_S:g} s or less, "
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
                f"to {time[back[0] + 1]:.12g} s: sort the file, or split it there"
            )
        signals = _join([chunk.signals for chunk in chunks])
        return Trace(self.path.name, time, signals, _join([chunk.extras for chunk in chunks]))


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


def _regroup(blocks: Iterable[Block]) -> Iterator[Block]:
    """Cut blocks of any length into ones of `CHUNK_ROWS`, so that no result depends on format."""
    held: list[Block] = []
    rows = 0
    for block in blocks:
        held.append(block)
        rows += len(next(iter(block.values())))
        while rows >= CHUNK_ROWS:
            whole = {index: np.concatenate([part[index] for part in held]) for index in block}
            yield {index: values[:CHUNK_ROWS] for index, values in whole.items()}
            held = [{index: values[CHUNK_ROWS:] for index, values in whole.items()}]
            rows -= CHUNK_ROWS
    if rows:
        yield {index: np.concatenate([part[index] for part in held]) for index in held[0]}
