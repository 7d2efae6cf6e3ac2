"""What the subscriber received, on the time axis of the trace."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.estimate import Quality, Reason
from windobs_files.trace import Array
from windobs_hil.plc import Program
from windobs_hil.plc.replay import COUNTER_RANGE, Served
from windobs_hil.rig.update import Update

UPDATE = np.dtype([(name, kind) for name, kind in Update.__annotations__.items()])
_NOTHING = Update(-np.inf, quality=Quality.BAD, reason=Reason.STALE)

Updates = NDArray[Any]  # Of dtype UPDATE.


@dataclass(frozen=True)
class Timeline:
    """Three views of one replay."""

    # Every update, at the trace's time when it arrived. In lock-step that is its sample's time.
    time: Array
    updates: Updates
    # The first update for each sample that has one, and that sample's row.
    rows: NDArray[np.intp]
    steps: Updates
    # What the subscriber held during each cycle, whether or not news had come.
    held_time: Array
    held: Updates


def build_timeline(
    program: Program, received: list[Update], served: Served, lock_step: bool
) -> Timeline:
    updates = np.array(received, UPDATE)
    sources = _source_rows(updates, served, program.cycle_s)
    rows, firsts = np.unique(sources, return_index=True)
    # The first row rests in the PLC long before the replay, so it says nothing about timing.
    rows, steps = rows[rows > 0], updates[firsts[rows > 0]]
    if lock_step:
        time, updates, held_time = program.time[rows], steps, program.time
    else:
        time = program.first_time + updates["received_at"] - served.started_at
        held_time = program.time + program.cycle_s / 2
    known = np.concatenate((np.array([_NOTHING], UPDATE), updates))
    held = known[np.searchsorted(time, held_time, "right")]
    return Timeline(time, updates, rows, steps, held_time, held)


def _source_rows(updates: Updates, served: Served, cycle_s: float) -> NDArray[np.intp]:
    """Find each update's row: the latest that was served under its counter value; -1 if none."""
    waiting = [row for row in np.argsort(served.at).tolist() if served.at[row] >= 0][::-1]
    by_counter: dict[int, int] = {}
    rows = np.full(len(updates), -1, np.intp)
    for index, (at, sample_time) in enumerate(updates[["received_at", "sample_time"]].tolist()):
        while waiting and served.at[waiting[-1]] <= at:
            row = waiting.pop()
            by_counter[int(served.counters[row])] = row
        if np.isfinite(sample_time):
            rows[index] = by_counter.get(round(sample_time / cycle_s) % COUNTER_RANGE, -1)
    return rows
