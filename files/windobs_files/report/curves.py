"""What the figures need of a run, in memory that does not grow with its length."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windobs.estimate import Quality, Reason, reason_text
from windobs_files.means import MastComparison
from windobs_files.scoring import SETTLE_S, holding_times
from windobs_files.spectra import FREQUENCIES, Spectra
from windobs_files.trace import Array, Truth

BINS = 2400
ERROR_EDGES = np.linspace(-10.0, 10.0, 2001)  # Larger errors count in the outermost bins.
VALUES = (
    *("wind_speed_30s", "wind_speed_10min", "gust_10min", "rotor_share_10min"),
    *("available_power", "available_power_std", "turbine_power", "turbine_speed", "turbine_pitch"),
)


class Envelope(NamedTuple):
    """The least, mean and greatest value of a series in each bin; NaN where it has none."""

    low: Array
    mean: Array
    high: Array


class _Bins:
    """Minimum, maximum, sum and count of one series in each bin."""

    def __init__(self) -> None:
        self._low, self._high = np.full(BINS, np.nan), np.full(BINS, np.nan)
        self._sum, self._count = np.zeros(BINS), np.zeros(BINS)

    def add(self, bins: NDArray[np.intp], starts: NDArray[np.intp], values: Array) -> None:
        """`starts` are the rows at which each run of one bin begins."""
        known = np.isfinite(values)
        np.fmin.at(self._low, bins, np.fmin.reduceat(values, starts))
        np.fmax.at(self._high, bins, np.fmax.reduceat(values, starts))
        np.add.at(self._sum, bins, np.add.reduceat(np.where(known, values, 0.0), starts))
        np.add.at(self._count, bins, np.add.reduceat(known, starts, dtype=np.float64))

    def merge_pairs(self) -> None:
        for values, join, empty in (
            (self._low, np.fmin, np.nan),
            (self._high, np.fmax, np.nan),
            (self._sum, np.add, 0.0),
            (self._count, np.add, 0.0),
        ):
            values[: BINS // 2] = join(values[::2], values[1::2])
            values[BINS // 2 :] = empty

    def envelope(self) -> Envelope:
        mean = self._sum / np.where(self._count > 0, self._count, np.nan)
        return Envelope(self._low, mean, self._high)


class Curves:
    """Takes a run whole or in chunks. Its time bins double in width whenever they run out."""

    def __init__(self, settle_s: float = SETTLE_S) -> None:
        self._settle_s = settle_s
        self.start = self.end = np.nan
        self.bin_s = 0.0
        self.quality_s = np.zeros(len(Quality))
        self.error_counts = np.zeros(len(ERROR_EDGES) - 1)  # Of the good samples.
        self._series: dict[str, _Bins] = {}
        self._spectra = Spectra()
        self.mast: MastComparison | None = None  # If the truth was measured at one point.
        self._reason_s = dict.fromkeys(Reason, 0.0)
        self.gains: dict[int, float] = {}  # The anemometer's latest, by the wind in whole m/s.
        self.last: Any = None  # The latest row that `add_values` took.

    def add(
        self,
        time: ArrayLike,
        wind_speed: ArrayLike,
        wind_speed_std: ArrayLike,
        quality: ArrayLike,
        truth: Truth | None,
        reason: ArrayLike | None = None,
        anemometer: ArrayLike | None = None,
    ) -> Self:
        """Take the next samples, with the same arguments as `Scorer.add`."""
        t, wind, std = (np.asarray(a, np.float64) for a in (time, wind_speed, wind_speed_std))
        if len(t) == 0:
            return self
        grade = np.asarray(quality).astype(np.intp)
        good_wind = np.where(grade == Quality.GOOD, wind, np.nan)
        series = {
            "quality": grade.astype(np.float64),
            "good": good_wind,
            "uncertain": np.where(grade == Quality.UNCERTAIN, wind, np.nan),
            "std": np.where(grade == Quality.GOOD, std, np.nan),
        }
        if anemometer is not None:
            series["anemometer"] = np.asarray(anemometer, np.float64)
        if truth is not None:
            series["truth"] = truth.at(t)
            series["error"] = error = good_wind - series["truth"]
            errors = np.clip(error[np.isfinite(error)], ERROR_EDGES[0], ERROR_EDGES[-1])
            self.error_counts += np.histogram(errors, ERROR_EDGES)[0]
        self._add_to_bins(t, series)
        held = holding_times(t)
        if truth is not None and truth.point_interval_s:
            self.mast = self.mast or MastComparison(truth, self.start)
            self._spectra, settled = self.mast.spectra, t >= self.start + self._settle_s - 1e-9
            self.mast.add(t, held, series["truth"], np.where(settled, good_wind, np.nan))
        else:
            self._spectra.add(t, good_wind, series.get("truth"))
        self.quality_s += np.bincount(grade, held, len(Quality))
        if reason is not None:
            seconds = np.bincount(np.asarray(reason).astype(np.intp), held)
            for bit in Reason:
                self._reason_s[bit] += seconds[np.arange(len(seconds)) & bit != 0].sum()
        return self

    def add_values(self, time: Array, estimates: NDArray[Any]) -> Self:
        """Take the means, powers and gains of `Observer.run`, after `add` has taken that time."""
        if len(time) == 0:
            return self
        self.last = estimates[-1].copy()
        # These change slowly, so a few rows in each bin will do.
        step_s = float(np.ptp(time)) / len(time)
        rows = slice(None, None, max(1, int(min(self.bin_s / 2, 1.0) / step_s)) if step_s else 1)
        time, estimates = time[rows], estimates[rows]
        self._add_to_bins(time, {name: estimates[name] for name in VALUES})
        wind, gain = estimates["wind_speed_30s"], estimates["anemometer_gain"]
        known = np.isfinite(wind + gain) & (estimates["quality"] == Quality.GOOD)
        self.gains |= zip(np.rint(wind[known]).astype(int).tolist(), gain[known], strict=True)
        return self

    def _add_to_bins(self, time: Array, series: dict[str, Array]) -> None:
        if not self.bin_s:
            steps = np.diff(time)
            self.start = float(time.min())
            # A little over the usual step, so that jitter leaves no bin empty.
            self.bin_s = 1.5 * float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.01
        self.end = float(np.fmax(self.end, time.max()))
        while self.end - self.start >= BINS * self.bin_s:
            self.bin_s *= 2
            for bins in self._series.values():
                bins.merge_pairs()
        index = np.clip((time - self.start) / self.bin_s, 0, BINS - 1).astype(np.intp)
        starts = np.flatnonzero(np.diff(index, prepend=-1))
        for name, values in series.items():
            finite = np.where(np.isfinite(values), values, np.nan)
            self._series.setdefault(name, _Bins()).add(index[starts], starts, finite)

    @property
    def times(self) -> Array:
        """The middle of each bin."""
        return self.start + (np.arange(BINS) + 0.5) * self.bin_s

    def envelope(self, name: str) -> Envelope | None:
        """One series by bin, or None if it never had a value."""
        envelope = self._series[name].envelope() if name in self._series else None
        return envelope if envelope and np.isfinite(envelope.mean).any() else None

    def reasons(self) -> dict[str, float]:
        """The seconds spent with each reason, the longest first."""
        ranked = sorted(self._reason_s.items(), key=lambda item: -item[1])
        return {reason_text(bit): seconds for bit, seconds in ranked if seconds}

    def spectra(self) -> tuple[Array, dict[str, Array]]:
        """Frequencies in Hz, and the power densities of estimate ("good"), truth and error."""
        return FREQUENCIES, self._spectra.densities()

    def coherence(self) -> Array | None:
        """Of estimate and truth, at the frequencies of `spectra`."""
        return self._spectra.coherence()
