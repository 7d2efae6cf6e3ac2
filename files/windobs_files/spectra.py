"""Spectra and coherence by Welch's method, chunk by chunk."""

import math

import numpy as np

from windobs_files.trace import Array

RATE_HZ = 20.0
POINTS = 1024
SEGMENT_S = POINTS / RATE_HZ
MAX_STEP_S = 1.5  # A longer step in time is a gap.
FREQUENCIES = np.fft.rfftfreq(POINTS, 1 / RATE_HZ).astype(np.float64)[1:]

_WINDOW = np.hanning(POINTS)


class Spectra:
    """Of an estimate ("good") and its truth, over the stretches in which both have no gap."""

    def __init__(self) -> None:
        self.segments = 0
        self._power: dict[str, Array] = {}
        self._cross = np.zeros(len(FREQUENCIES), complex)

    def add(self, time: Array, wind: Array, truth: Array | None) -> None:
        """Take the next samples. NaN is a gap."""
        series = {"good": wind} if truth is None else {"good": wind, "truth": truth}
        usable = np.all([np.isfinite(values) for values in series.values()], axis=0)
        steps = np.diff(time)
        joined = usable[1:] & usable[:-1] & (steps >= 0) & (steps <= MAX_STEP_S)
        edges = np.flatnonzero(np.diff(joined, prepend=False, append=False)).reshape(-1, 2)
        for first, last in edges[time[edges[:, 1]] - time[edges[:, 0]] > SEGMENT_S]:
            rows = slice(first, last + 1)
            begins = np.arange(time[first], time[last] - SEGMENT_S, SEGMENT_S / 2)
            for batch in np.array_split(begins, len(begins) // 256 + 1):
                grid = batch[:, None] + np.arange(POINTS) / RATE_HZ
                self._add({k: np.interp(grid, time[rows], v[rows]) for k, v in series.items()})

    def _add(self, segments: dict[str, Array]) -> None:
        self.segments += len(segments["good"])
        scale = math.sqrt(2 / (_WINDOW @ _WINDOW) / RATE_HZ)
        waves = {
            name: scale * np.fft.rfft((x - x.mean(axis=1, keepdims=True)) * _WINDOW)[:, 1:]
            for name, x in segments.items()
        }
        if "truth" in waves:
            waves["error"] = waves["good"] - waves["truth"]
            self._cross += np.sum(waves["good"] * waves["truth"].conj(), axis=0)
        for name, wave in waves.items():
            self._power[name] = self._power.get(name, 0.0) + np.sum(np.abs(wave) ** 2, axis=0)

    def densities(self) -> dict[str, Array]:
        """The power densities of "good", "truth" and "error" at FREQUENCIES."""
        return {name: power / self.segments for name, power in self._power.items()}

    def coherence(self) -> Array | None:
        """The magnitude-squared coherence of estimate and truth, if there is enough to average."""
        if self.segments < 4 or "truth" not in self._power:
            return None
        return np.abs(self._cross) ** 2 / (self._power["good"] * self._power["truth"] + 1e-300)

    def ratio(self, low_hz: float, high_hz: float) -> float:
        """The RMS of the estimate over the truth's in a band; NaN if the truth has none there."""
        band = (low_hz <= FREQUENCIES) & (high_hz >= FREQUENCIES)
        if "truth" not in self._power or not (truth := self._power["truth"][band].sum()) > 1e-9:
            return math.nan
        return math.sqrt(self._power["good"][band].sum() / truth)
