"""How a channel was logged, as the pattern of its samples shows, and its values between them."""

import math
from typing import NamedTuple

import numpy as np

from windobs.signals import SLOWEST_ROW_S
from windobs_files.readers.table import MAX_USUAL_STEPS
from windobs_files.trace import Array

LONGER = 1.5  # A step of so many usual ones has left a sample out, whatever the jitter.
LEAST_CASES = 5  # Fewer cases of a pattern may be chance.
JITTER = 0.3  # Of a period, by which a regular channel's steps may differ from it.
REGULAR_SHARE = 0.75  # Of a regular channel's steps, which keep to its period.
REPEAT_SHARE = 0.02  # Of successive samples that may be equal in a log of changes.
SLOW_ROWS = 1.3  # Rows for each sample of a slower channel. With fewer, empty cells are dropouts.


class Cadence(NamedTuple):
    """How to fill the time between a channel's samples. All are in seconds."""

    bridge_s: float = 0.0  # Samples that are up to this far apart are joined by a line.
    hold_s: float = 0.0  # Otherwise a sample stands for this long,
    ramp_s: float = 0.0  # and moves to the next in this time before it.

    @property
    def period_s(self) -> float:
        """Between the samples that are interpolated; 0 if they are only held."""
        return (self.ramp_s or self.hold_s) if self.bridge_s else 0.0


HOLD = Cadence(hold_s=math.inf)


class Pattern:
    """The steps between a channel's samples, and its changes over them."""

    def __init__(self, time: Array, values: Array) -> None:
        known = np.isfinite(values)
        steps, changes = np.diff(time[known]), np.abs(np.diff(values[known]))
        self.steps, self.changes = steps[steps > 0], changes[steps > 0]
        self.shortest_s, self.period_s = map(float, _quantiles(self.steps, 0.1, 0.5))
        self._paused = self.steps > LONGER * self.shortest_s

    @property
    def repeats(self) -> bool:
        """Whether it is written again while it stays the same, other than to show life."""
        changes = self.changes[~self._paused]
        return len(changes) > 0 and bool(np.mean(changes == 0) > REPEAT_SHARE)

    @property
    def on_change(self) -> bool:
        """Whether it pauses only while it stays the same.

        A pause then often ends with the least change that is ever logged. Over a dropout, a signal
        moves further than usual.
        """
        changes = self.changes[self._paused & (self.changes > 0)]
        if self.repeats or len(changes) < LEAST_CASES:
            return False
        least = np.sum(changes < 1.75 * self.changes[self.changes > 0].min())  # Under two steps.
        return bool(least >= max(LEAST_CASES, len(changes) / 4))

    @property
    def regular(self) -> bool:
        kept = np.abs(self.steps - self.period_s) <= JITTER * self.period_s
        return len(kept) >= LEAST_CASES and bool(kept.mean() >= REGULAR_SHARE)

    def slower_than(self, row_s: float) -> bool:
        """Whether it usually leaves rows out, rather than now and then."""
        usual = self.steps[self.steps <= MAX_USUAL_STEPS * self.period_s]
        return len(usual) > 0 and bool(usual.mean() > SLOW_ROWS * row_s)


def refreshes(time: Array, values: Array, row_s: float) -> tuple[np.ndarray, float] | None:
    """The rows at which a value that is repeated in between is renewed, and the period of that.

    None if it is renewed in each row, or if the steps are only those of its resolution.
    """
    same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    rows = np.flatnonzero(np.append(True, ~same))
    pattern = Pattern(time[rows[1:]], values[rows[1:]])
    if len(pattern.steps) < 2 * LEAST_CASES:
        return None
    period_s = float(np.median(pattern.steps[pattern.steps <= LONGER * pattern.shortest_s]))
    slack_s = max(JITTER * period_s, 1.01 * row_s)
    early = np.mean(pattern.steps < max(period_s - slack_s, LONGER * row_s))
    on_time = np.mean(np.abs(pattern.steps - period_s) <= slack_s)
    resolved = np.median(pattern.changes) > LONGER * pattern.changes.min()
    found = early <= REPEAT_SHARE and on_time >= 0.5 and resolved
    return (rows, period_s) if found and period_s <= (1 + JITTER) * SLOWEST_ROW_S else None


def values_at(time: Array, own_time: Array, values: Array, cadence: Cadence, angle: bool) -> Array:
    """A channel's value at each time. A sample that is NaN ends the one before it.

    An `angle` moves the shorter way round.
    """
    if not len(own_time):
        return np.full(len(time), np.nan)
    tick_s = 1e-7  # Two clocks' rounding must not put a sample after its own row.
    latest = np.searchsorted(own_time, time + tick_s, "right") - 1
    following = np.minimum(latest + 1, len(own_time) - 1)
    span, change = own_time[following] - own_time[latest], values[following] - values[latest]
    if angle:
        change -= math.tau * np.round(change / math.tau)
    moves = (span > 0) & np.isfinite(change)
    bridged = moves & (span <= cadence.bridge_s)
    ramp = np.where(bridged, span, np.minimum(span, cadence.ramp_s))
    with np.errstate(all="ignore"):
        share = 1 - (own_time[following] - time) / ramp
        moving = moves & (ramp > 0) & (share > 0)
        found = np.where(moving, values[latest] + share * change, values[latest])
    fresh = bridged | (time - own_time[latest] <= cadence.hold_s + tick_s)
    return np.where(fresh & (latest >= 0), found, np.nan)


def _quantiles(values: Array, *shares: float) -> Array:
    if not len(values):
        return np.full(len(shares), np.nan)
    return np.quantile(values, shares, method="lower")
