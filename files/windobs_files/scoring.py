"""How well an estimate follows the true wind. Works chunk by chunk, in constant memory."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windobs.estimate import OperatingState, Quality, Reason
from windobs_files.means import MastComparison, MastScore
from windobs_files.trace import Array, Fault, Truth

SETTLE_S = 30.0
WRONG_M_S = 3.0  # A good estimate that is further off than this is wrong.
RECOVERY_S = 10.0  # The time that the estimate has to be good again after a cause ends.
# A fault's end can itself be a jump, so a lapse that begins this soon after it is still its doing.
AFTERMATH_S = 1.0
STOPPING_S = 15.0  # In a stop the blades may hide the wind for so long before the load has gone.
# A sample stands until the next, but no longer than the greater of these. The rest is a gap.
MAX_HOLD_S, MAX_HOLD_STEPS = 2.0, 1.5

_SHIFTS_S = np.linspace(-2.0, 6.0, 161)
_LAG_SPACING_S = 0.2
_LAG_ENOUGH = 10_000  # With each so many samples, further ones are taken further apart.
_LAG_BATCH = 512
_LEAST_VARIATION_M_S = 0.02  # A truth that varies less shows no lag.

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Score:
    """Errors are estimate minus truth in m/s, unshifted. NaN: there was nothing to measure it on.

    A bad sample has no value and so no error: read `rms` together with `good_fraction`.
    """

    # From the settling time on, over every sample that has a value, good or uncertain:
    rms: float
    bias: float
    # From the settling time on, over the good samples:
    good_rms: float
    good_bias: float
    lag_s: float  # The delay of the truth that fits the estimate best, while generating.
    coverage: float  # The share of errors within two standard deviations.
    # Over the whole run, since good must never be wrong:
    worst_good_error: float
    longest_wrong_good_s: float
    # Shares of the time from the settling time on:
    good_fraction: float
    availability: float  # Leaves out faults and stops, RECOVERY_S after each, and STOPPING_S.
    longest_recovery_s: float  # From the end of a fault to the next good sample.
    rosco_rms: float  # Of ROSCO's estimate, if the truth carries it.
    samples: int
    good_samples: int
    duration_s: float
    settle_s: float
    mast: MastScore | None = None  # If the truth was measured at one point.
    stopped_fraction: float = math.nan  # Parked or turning without load, from the settling time on.


class _Mean:
    """A running mean, weighted or not."""

    def __init__(self) -> None:
        self._sum = self._weight = 0.0

    def add(self, values: Array | Mask, weights: Array | None = None) -> None:
        self._sum += float(np.sum(values if weights is None else values * weights))
        self._weight += len(values) if weights is None else float(weights.sum())

    @property
    def value(self) -> float:
        return self._sum / self._weight if self._weight else math.nan


class _Availability:
    """The share of the time that is good, apart from each stop and the time around it."""

    def __init__(self) -> None:
        self._good = self._due = 0.0
        self._stopped_at = -math.inf
        self._recent = np.empty((3, 0))  # Time, good and weight of what a stop may yet excuse.

    def add(self, time: Array, good: Mask, weight: Array, stopped: Mask) -> None:
        since = np.maximum.accumulate(np.where(stopped, time, self._stopped_at))
        self._stopped_at = float(since[-1])
        rows = np.hstack([self._recent, [time, good, weight * (time > since + RECOVERY_S)]])
        stopped = np.append(np.zeros(self._recent.shape[1], np.bool_), stopped)
        until = np.minimum.accumulate(np.where(stopped, rows[0], math.inf)[::-1])[::-1]
        rows[2] *= rows[0] < until - STOPPING_S
        recent = np.abs(rows[0] - time[-1]) <= STOPPING_S
        self._recent, (_, was_good, due) = rows[:, recent & (rows[2] > 0)], rows[:, ~recent]
        self._good += float(np.sum(was_good * due))
        self._due += float(due.sum())

    @property
    def value(self) -> float:
        _, good, weight = self._recent
        due = self._due + float(weight.sum())
        return (self._good + float(np.sum(good * weight))) / due if due else math.nan


class _Lag:
    """Finds the shift τ that minimises the variance of estimate(t) - truth(t - τ)."""

    def __init__(self) -> None:
        self._count = 0
        self._sums, self._squares = np.zeros(len(_SHIFTS_S)), np.zeros(len(_SHIFTS_S))
        self._least, self._most = math.inf, -math.inf

    def add(self, time: Array, wind: Array, truth: Truth) -> None:
        spacing = _LAG_SPACING_S * (1 + self._count // _LAG_ENOUGH) ** 2
        _, thinned = np.unique(np.floor(time / spacing + 1e-3), return_index=True)
        for first in range(0, len(thinned), _LAG_BATCH):
            rows = thinned[first : first + _LAG_BATCH]
            # Asked for in rising runs, since numpy then finds each time next to the last.
            shifted = truth.at(time[rows, None] - _SHIFTS_S[::-1]).T[::-1]
            known = np.isfinite(shifted).all(axis=0)  # Every shift is judged on the same samples.
            if known.any():
                shifted = shifted[:, known]
                errors = wind[rows][known] - shifted
                self._count += errors.shape[1]
                self._sums += errors.sum(axis=1)
                self._squares += np.einsum("ij,ij->i", errors, errors)
                self._least = min(self._least, shifted.min())
                self._most = max(self._most, shifted.max())

    @property
    def value(self) -> float:
        if self._count < 20 or self._most - self._least < _LEAST_VARIATION_M_S:
            return math.nan
        variance = self._squares / self._count - (self._sums / self._count) ** 2
        best = int(np.argmin(variance))
        if best in (0, len(_SHIFTS_S) - 1):
            return float(_SHIFTS_S[best])
        before, here, after = variance[best - 1 : best + 2]
        vertex = (before - after) / (2 * (before - 2 * here + after))
        return float(_SHIFTS_S[best] + vertex * (_SHIFTS_S[1] - _SHIFTS_S[0]))


class Scorer:
    """Takes a run in chunks, in order. Settling counts from `start`, or from the first sample."""

    def __init__(
        self, settle_s: float = SETTLE_S, faults: Iterable[Fault] = (), start: float | None = None
    ) -> None:
        self._settle_s, self._faults, self._start = settle_s, tuple(faults), start
        self._square, self._error, self._rosco = _Mean(), _Mean(), _Mean()
        self._good_square, self._good_error, self._covered = _Mean(), _Mean(), _Mean()
        self._good, self._available, self._lag = _Mean(), _Availability(), _Lag()
        self._stopped = _Mean()
        self._samples = self._good_samples = 0
        self._worst = self._longest_wrong = math.nan
        self._wrong_for = 0.0
        self._mast: MastComparison | None = None
        self._first = self._last = math.nan
        # When the estimate was good again after each end of a fault that no other fault covers.
        self._recovered = {
            fault.end: math.inf
            for fault in self._faults
            if not any(
                f.start <= fault.end + RECOVERY_S and f.end > fault.end for f in self._faults
            )
        }

    def add(
        self,
        time: ArrayLike,
        wind_speed: ArrayLike,
        wind_speed_std: ArrayLike,
        quality: ArrayLike,
        truth: Truth | None,
        reason: ArrayLike | None = None,
        operating_state: ArrayLike | None = None,
    ) -> None:
        """Take the next samples. Without `reason`, time not generating counts as unavailable."""
        t, wind, std = (np.asarray(a, np.float64) for a in (time, wind_speed, wind_speed_std))
        if len(t) == 0:
            return
        if self._samples == 0:
            self._first = float(t[0]) if self._start is None else self._start
        good = np.asarray(quality) == Quality.GOOD
        settled = t >= self._first + self._settle_s - 1e-9
        held = holding_times(t)
        self._samples += len(t)
        self._good_samples += int(good.sum())
        self._last = float(np.fmax(self._last, t.max()))
        self._good.add(good[settled], held[settled])
        stopped = np.zeros(len(t), np.bool_)
        if operating_state is not None:
            stopped = np.isin(operating_state, (OperatingState.PARKED, OperatingState.UNLOADED))
            self._stopped.add(stopped[settled], held[settled])
        reasons = np.zeros(len(t)) if reason is None else np.asarray(reason)
        off = reasons.astype(np.int64) & int(Reason.NOT_GENERATING) != 0
        self._available.add(t, good, held * (settled & ~self._in_fault(t)), off)
        for end, recovered in self._recovered.items():
            lapses = t[~good & (t >= end) & (t <= end + AFTERMATH_S)]
            back = t[good & (t >= lapses.max(initial=end))].min(initial=math.inf)
            self._recovered[end] = back if len(lapses) else min(recovered, back)
        if truth is None:
            return
        reference = truth.at(t)
        error = wind - reference
        known = np.isfinite(error)
        self._square.add(error[settled & known] ** 2)
        self._error.add(error[settled & known])
        scored = settled & known & good
        self._good_square.add(error[scored] ** 2)
        self._good_error.add(error[scored])
        self._covered.add(np.abs(error[scored]) <= 2 * std[scored])
        if truth.point_interval_s:
            self._mast = self._mast or MastComparison(truth, self._first)
            self._mast.add(t, held, reference, np.where(scored, wind, np.nan))
        else:
            quick = scored & ~stopped  # A slow rotor takes seconds to sweep its disc.
            self._lag.add(t[quick], wind[quick], truth)
        self._add_wrong(np.where(good & known, np.abs(error), np.nan), held)
        if truth.rosco is not None:
            rosco = np.interp(t, truth.time, truth.rosco) - reference
            self._rosco.add(rosco[settled & np.isfinite(rosco)] ** 2)

    def _in_fault(self, time: Array) -> Mask:
        excused = np.zeros(len(time), np.bool_)
        for fault in self._faults:
            excused |= (time >= fault.start) & (time <= fault.end + RECOVERY_S)
        return excused

    def _add_wrong(self, good_error: Array, held: Array) -> None:
        self._worst = float(np.fmax.reduce(good_error, initial=self._worst))
        wrong = good_error > WRONG_M_S
        total = self._wrong_for + np.cumsum(held * wrong)
        stretch = total - np.maximum.accumulate(np.where(wrong, 0.0, total))
        self._wrong_for = float(stretch[-1])
        if not math.isnan(self._worst):
            self._longest_wrong = float(np.fmax(self._longest_wrong, round(stretch.max(), 6)))

    def result(self) -> Score:
        """The score of all that was added."""
        recoveries = [
            min(recovered, self._last) - end
            for end, recovered in self._recovered.items()
            if recovered < math.inf or self._last - end > RECOVERY_S
        ]
        if self._mast:
            self._mast.finish()
        return Score(
            rms=math.sqrt(self._square.value),
            bias=self._error.value,
            good_rms=math.sqrt(self._good_square.value),
            good_bias=self._good_error.value,
            lag_s=self._lag.value,
            coverage=self._covered.value,
            worst_good_error=self._worst,
            longest_wrong_good_s=self._longest_wrong,
            good_fraction=self._good.value,
            availability=self._available.value,
            longest_recovery_s=float(max(recoveries, default=math.nan)),
            rosco_rms=math.sqrt(self._rosco.value),
            samples=self._samples,
            good_samples=self._good_samples,
            duration_s=self._last - self._first,
            settle_s=self._settle_s,
            mast=self._mast.score() if self._mast else None,
            stopped_fraction=self._stopped.value,
        )


def holding_times(time: Array) -> Array:
    """How long each sample stands. The last stands as long as the one before it."""
    steps = np.diff(time)
    if len(steps) and steps.max() > MAX_HOLD_S:
        steps = np.minimum(steps, max(MAX_HOLD_S, MAX_HOLD_STEPS * np.median(steps)))
    steps = np.maximum(steps, 0.0)
    return np.append(steps, steps[-1] if len(steps) else 0.0)


def score(
    time: ArrayLike,
    wind_speed: ArrayLike,
    wind_speed_std: ArrayLike,
    quality: ArrayLike,
    truth: Truth | None,
    settle_s: float = SETTLE_S,
    *,
    faults: Iterable[Fault] = (),
    reason: ArrayLike | None = None,
    start: float | None = None,
    operating_state: ArrayLike | None = None,
) -> Score:
    """Score a whole run. The truth is interpolated to the estimate's times."""
    scorer = Scorer(settle_s, faults, start)
    scorer.add(time, wind_speed, wind_speed_std, quality, truth, reason, operating_state)
    return scorer.result()
