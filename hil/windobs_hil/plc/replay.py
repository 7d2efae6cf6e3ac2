"""Which sample the PLC shows at each moment, and what the link faults do to that.

Nothing ticks: sample k is due at `started_at + k * cycle_s`, and each read works out which one is
current. So a late wake-up of this process never shifts a later sample.
"""

import asyncio
import math
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from windobs_files.faults import Fault
from windobs_files.trace import Array

COUNTER_RANGE = 2**16
# In lock-step, a read waits this long for the next sample before it repeats the last one. That
# spares the service a busy loop, and stays well inside its timeout.
_LOCK_STEP_WAIT_S = 0.02


class Reading(NamedTuple):
    """What one read returns: the values of one row, under one counter value."""

    row: int
    counter: int


class Served(NamedTuple):
    """What a replay has answered. Times are `time.monotonic`, which all processes share."""

    started_at: float
    at: Array  # For each row, when a read first returned it; NaN if none did.
    counters: NDArray[np.int64]  # And under which counter value.


class Replay:
    """A position in a trace of `rows` evenly spaced samples. It rests on the first until `play`."""

    def __init__(
        self,
        rows: int,
        first_time: float,
        cycle_s: float,
        faults: Iterable[Fault] = (),
        *,
        lock_step: bool = False,
        loop: bool = False,
    ) -> None:
        self.rows = rows
        self.first_time = first_time
        self.cycle_s = cycle_s
        self.faults = tuple(fault for fault in faults if fault.target == "link")
        self.lock_step = lock_step
        self.started_at = math.inf  # time.monotonic() of the first sample.
        self.reads = 0
        self._served_at = np.full(rows, np.nan)
        self._counters = np.zeros(rows, np.int64)
        self._last_cycle = math.inf if loop else rows - 1
        self._step = 0
        self._step_taken = False
        self._released: float = 0
        self._on_release = asyncio.Event()
        self._last_made = self._last_cycle
        self.wants_more = asyncio.Event()  # In lock-step, a read waits for a row yet to be made.

    def play(self) -> None:
        """Start the clock."""
        self.started_at = time.monotonic()

    def release(self, cycle: float) -> None:
        """In lock-step, let reads advance as far as `cycle`."""
        self._released = min(cycle, self._last_cycle)
        self._on_release.set()

    def extend(self, rows: int) -> None:
        """Say that only so many rows are made yet. The replay rests on the last until more come."""
        self._last_made = rows - 1
        self.wants_more.clear()
        self._on_release.set()

    @property
    def cycle(self) -> int:
        """Cycles since the start."""
        if self.lock_step:
            return self._step
        return int(min(max(self._elapsed_s / self.cycle_s, 0), self._last_made))

    @property
    def finished(self) -> bool:
        """Whether the last sample has had its turn."""
        if self.lock_step:
            return self._step == self._last_cycle and self._step_taken
        return self._elapsed_s >= (self._last_cycle + 1) * self.cycle_s

    @property
    def trace_time(self) -> float:
        return self.first_time + self.cycle % self.rows * self.cycle_s

    @property
    def served(self) -> Served:
        return Served(self.started_at, self._served_at, self._counters)

    @property
    def refusing(self) -> bool:
        return self._active(self.cycle, "refuse", "restart") is not None

    def current(self) -> Reading:
        """Return what the PLC's memory holds now."""
        cycle = shown = self.cycle
        if fault := self._active(cycle, "freeze"):
            cycle = shown = cycle - self._cycles_into(fault, cycle)
        elif fault := self._active(cycle, "skip"):
            cycle = shown = cycle - self._cycles_into(fault, cycle) % round(fault.value)
        elif fault := self._active(cycle, "repeat"):
            shown = cycle - self._cycles_into(fault, cycle) % round(fault.value)
        return Reading(shown % self.rows, self._counter(cycle))

    async def read(self) -> Reading | None:
        """Answer one read of the signals, in the link's own time. None means no answer."""
        if self.lock_step:
            await self._advance()
        cycle, reading = self.cycle, self.current()
        if not await self.answers():
            return None
        self.reads += 1
        self._note(cycle, reading)
        return reading

    async def answers(self) -> bool:
        """Wait as long as the link delays a request, and say whether it is answered at all."""
        cycle = self.cycle
        if self._active(cycle, "silent", "refuse", "restart"):
            return False
        if fault := self._active(cycle, "slow"):
            await asyncio.sleep(fault.value)
        return True

    @property
    def _elapsed_s(self) -> float:
        return time.monotonic() - self.started_at

    async def _advance(self) -> None:
        if self._step_taken and self._step >= min(self._released, self._last_made):
            if self._step == self._last_made:
                self.wants_more.set()
            self._on_release.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOCK_STEP_WAIT_S):
                    await self._on_release.wait()
        if self._step_taken and self._step < min(self._released, self._last_made):
            self._step += 1
        self._step_taken = True

    def _note(self, cycle: int, reading: Reading) -> None:
        """Record a row's first serving. A repeated row counts as the row of its new counter."""
        row = cycle % self.rows if reading.counter == self._counter(cycle) else reading.row
        if math.isnan(self._served_at[row]):
            self._served_at[row] = time.monotonic()
            self._counters[row] = reading.counter

    def _row_at(self, trace_time: float) -> int:
        """Return the first row at or after `trace_time`."""
        return math.ceil(min((trace_time - self.first_time) / self.cycle_s - 1e-6, self.rows))

    def _cycles_into(self, fault: Fault, cycle: int) -> int:
        return cycle % self.rows - self._row_at(fault.start)

    def _active(self, cycle: int, *kinds: str) -> Fault | None:
        if self.started_at == math.inf:
            return None
        row = cycle % self.rows
        for fault in self.faults:
            if fault.kind in kinds and self._row_at(fault.start) <= row < self._row_at(fault.end):
                return fault
        return None

    def _counter(self, cycle: int) -> int:
        """Count the cycles since the trace last began, or since the end of the latest restart.

        A trace that loops breaks the count, or its signals would seem to jump.
        """
        ends = [self._row_at(fault.end) for fault in self.faults if fault.kind == "restart"]
        since = [(cycle - end) % self.rows for end in ends if end <= cycle]
        return min([cycle % self.rows, *since]) % COUNTER_RANGE
