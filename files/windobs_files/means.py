"""An estimate against a measurement at one point, which only their means can be held to."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from windobs_files.spectra import Spectra
from windobs_files.trace import Array, Truth

SHORT_S, MINUTE_S, TEN_MINUTES_S = 10.0, 60.0, 600.0
LEAST_COVERAGE = 2 / 3  # Of a period, by samples that have both a good estimate and a reference.
LEAST_POINTS = 8  # For a regression. With fewer, it takes shorter means.
MAX_POINTS = 2000  # That are kept for plots. Every period counts in the figures.
FAST_HZ = 0.2  # Above it, eddies are smaller than a rotor, which averages them.


class Regression(NamedTuple):
    """Estimate = slope x reference + offset, by least squares."""

    slope: float = math.nan
    offset: float = math.nan
    r_squared: float = math.nan


@dataclass(frozen=True)
class MastScore:
    """Differences are estimate minus reference, in m/s. NaN: there was too little to measure."""

    reference_mean: float
    period_s: float  # Of the means in the next two: a minute, or the reference's own if longer.
    rms: float
    worst: float
    regression_period_s: float
    slope: float
    offset: float
    r_squared: float
    fast_ratio: float  # The RMS of the estimate above FAST_HZ, over the reference's.


class Means:
    """The means of reference and estimate over consecutive periods, in bounded memory."""

    def __init__(self, period_s: float, origin: float) -> None:
        self.period_s, self._origin = period_s, origin
        self.count, self.worst = 0, math.nan
        self.points = np.empty((0, 3))  # The middle time, the reference and the estimate.
        self._stride = 1
        self._moments = np.zeros((3, 3))  # The sums of the products of 1, reference and estimate.
        self._open = np.zeros((1, 4))  # The latest period's index, seconds and two integrals.

    def add(self, time: Array, held: Array, reference: Array, wind: Array) -> None:
        """Take samples that have both values. `held` is how long each stands."""
        index = np.floor((time - self._origin) / self.period_s + 1e-9)
        rows = np.vstack(
            [self._open, np.column_stack([index, held, held * reference, held * wind])]
        )
        starts = np.flatnonzero(np.diff(rows[:, 0], prepend=math.inf))
        periods = np.column_stack([rows[starts, 0], np.add.reduceat(rows[:, 1:], starts)])
        self._open = periods[-1:]
        self._close(periods[:-1])

    def finish(self) -> None:
        """End the latest period."""
        self._close(self._open)
        self._open = np.zeros((1, 4))

    def _close(self, periods: Array) -> None:
        periods = periods[periods[:, 1] >= LEAST_COVERAGE * self.period_s]
        means = periods[:, 1:] / periods[:, 1:2]
        self._moments += means.T @ means
        self.worst = float(np.fmax.reduce(abs(means[:, 2] - means[:, 1]), initial=self.worst))
        means[:, 0] = self._origin + (periods[:, 0] + 0.5) * self.period_s
        self.points = np.vstack([self.points, means[-self.count % self._stride :: self._stride]])
        self.count += len(means)
        while len(self.points) > MAX_POINTS:
            self.points, self._stride = self.points[::2], 2 * self._stride

    @property
    def rms(self) -> float:
        """Of the difference."""
        difference = np.array([0.0, -1.0, 1.0])
        square = max(difference @ self._moments @ difference, 0.0)
        return math.sqrt(square / self.count) if self.count else math.nan

    @property
    def reference_mean(self) -> float:
        return float(self._moments[0, 1] / self.count) if self.count else math.nan

    def regression(self) -> Regression:
        if self.count < 3:
            return Regression()
        mean = self._moments[0, 1:] / self.count
        (xx, xy), (_, yy) = (self._moments[1:, 1:] / self.count - np.outer(mean, mean)).tolist()
        if min(xx, yy) < 1e-9:
            return Regression()
        return Regression(xy / xx, float(mean[1] - xy / xx * mean[0]), xy * xy / (xx * yy))


class MastComparison:
    """Means over 10 s, a minute and 10 minutes, but none shorter than the reference's interval.

    Periods count from `start`, or from the first row of a reference that holds means.
    """

    def __init__(self, truth: Truth, start: float) -> None:
        interval_s = truth.point_interval_s or SHORT_S
        origin = float(truth.time[0]) if interval_s >= SHORT_S else start
        periods = sorted({max(p, interval_s) for p in (SHORT_S, MINUTE_S, TEN_MINUTES_S)})
        self.means = [Means(period, origin) for period in periods]
        self.spectra = Spectra()
        self.highest_hz = 0.5 / interval_s

    def add(self, time: Array, held: Array, reference: Array, wind: Array) -> None:
        """Take the next samples. NaN marks a value that is missing or not to be compared."""
        both = np.isfinite(reference + wind)
        for means in self.means:
            means.add(time[both], held[both], reference[both], wind[both])
        if self.highest_hz > FAST_HZ / 2:
            self.spectra.add(time, wind, reference)

    def finish(self) -> None:
        for means in self.means:
            means.finish()

    @property
    def for_regression(self) -> Means:
        """The longest means of which there are enough."""
        return next((m for m in self.means[::-1] if m.count >= LEAST_POINTS), self.means[0])

    def score(self) -> MastScore:
        """Call `finish` first."""
        judged = next(means for means in self.means if means.period_s >= MINUTE_S)
        return MastScore(
            self.means[0].reference_mean,
            judged.period_s,
            judged.rms,
            judged.worst,
            self.for_regression.period_s,
            *self.for_regression.regression(),
            self.spectra.ratio(FAST_HZ, self.highest_hz),
        )


def period_name(seconds: float) -> str:
    """As in "10-minute means"."""
    return f"{seconds / 60:.3g}-minute" if seconds >= MINUTE_S else f"{seconds:.3g}-second"
