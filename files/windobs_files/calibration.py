"""Fitting a turbine's uncertain constants to a reference wind."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from windobs.bundle import Bundle
from windobs.bundle.certified_gains import Corrections
from windobs.errors import InputError
from windobs.estimate import Quality
from windobs.observer import Observer
from windobs_files.scoring import SETTLE_S
from windobs_files.trace import Array, Trace, Truth

BLOCKS = 6  # Each run is cut into so many, and every third is left out of the fit.
LEAST_SPAN_S = 60.0
MAX_ROWS = 5_000_000
SPACING_S = 0.2  # Between the samples that are compared.
INDEPENDENT_S = 5.0  # Errors this far apart count as separate evidence against the defaults.
LEAST_TABLE_STD = 0.007  # Shear and turbulence that the runs did not have.

# How far each constant is expected to lie from its default: by an amount, or by a factor's log.
_AMOUNTS = {
    "table_offset": 0.05,
    "table_per_pitch_rad": 0.1,
    "table_per_thrust": 0.03,
    "tower_notch": 0.5,
}
_FACTORS = {
    "inflow_gain": 0.5,
    "inflow_time": 0.4,
    "blade_deflection_m": 0.7,
    "tower_deflection_m": 1.0,
    "tower_frequency_rad_s": 0.3,
    "drivetrain_frequency_rad_s": 0.3,
}
_NAMES = (*_AMOUNTS, *_FACTORS)
_REACH = 3.5  # In those deviations.
# A resonance has a narrow optimum, so these are searched across their range before the descent.
_RESONANCES = ("drivetrain_frequency_rad_s", "tower_frequency_rad_s")


@dataclass(frozen=True)
class Reference:
    """The rows of a trace at which the estimate is good and the wind is known."""

    trace: Trace
    rows: NDArray[np.intp]
    wind: Array
    block: NDArray[np.intp]

    @property
    def left_out(self) -> NDArray[np.bool_]:
        return self.block % 3 == 2

    def errors(self, observer: Observer) -> Array:
        observer.reset()
        estimates = observer.run(self.trace.time, **self.trace.inputs)
        return np.nan_to_num(estimates["state_wind_speed"][self.rows] - self.wind)

    def left_out_rms(self, observer: Observer) -> float:
        return _rms(self.errors(observer)[self.left_out])


def pair_with_truth(observer: Observer, trace: Trace, truth: Truth) -> Reference:
    """Choose the rows to compare, or raise an InputError if there are too few."""
    observer.reset()
    good = observer.run(trace.time, **trace.inputs)["quality"] == Quality.GOOD
    wind = truth.at(trace.time)
    rows = np.flatnonzero(good & np.isfinite(wind) & (trace.time >= trace.time[0] + SETTLE_S))
    rows = rows[np.unique(np.floor(trace.time[rows] / SPACING_S + 1e-3), return_index=True)[1]]
    if len(rows) * SPACING_S < LEAST_SPAN_S:
        raise InputError(
            f"{trace.name}: after its first {SETTLE_S:g} s, only {len(rows) * SPACING_S:.0f} s "
            f"have both a good estimate and a reference wind; {LEAST_SPAN_S:g} s are needed. "
            "'windobs estimate' tells why an estimate is not good"
        )
    return Reference(trace, rows, wind[rows], np.arange(len(rows)) * BLOCKS // len(rows))


def with_corrections(bundle: Bundle, corrections: Corrections) -> Observer:
    return Observer(bundle.model_copy(update={"corrections": corrections}))


def calibrate(bundle: Bundle, defaults: Corrections, runs: Sequence[Reference]) -> Corrections:
    """Fit by least squares, drawn toward `defaults` where the runs say little.

    The blocks that are left out play no part, and each run counts by its length alone.
    """
    start = with_corrections(bundle, defaults)
    weights = [
        math.sqrt(SPACING_S / INDEPENDENT_S) / max(_rms(run.errors(start)[~run.left_out]), 0.02)
        for run in runs
    ]

    def residuals(steps: Array) -> Array:
        observer = with_corrections(bundle, _moved(defaults, steps))
        parts = [
            w * run.errors(observer)[~run.left_out] for run, w in zip(runs, weights, strict=True)
        ]
        return np.concatenate([*parts, steps])

    def descend(steps: Array, evaluations: int) -> Array:
        return least_squares(residuals, steps, bounds=(-_REACH, _REACH), max_nfev=evaluations).x

    steps = descend(np.zeros(len(_NAMES)), 3)
    for name in _RESONANCES:
        trials = np.tile(steps, (26, 1))
        trials[1:, _NAMES.index(name)] = np.linspace(-2, 2, 25)
        steps = min(trials, key=lambda trial: float(np.square(residuals(trial)).sum()))
    fitted = _moved(defaults, descend(steps, 12))
    values = fitted.model_dump() | {"table_std": _table_std(with_corrections(bundle, fitted), runs)}
    return Corrections(**{name: float(f"{value:.4g}") for name, value in values.items()})


def _moved(defaults: Corrections, steps: Array) -> Corrections:
    """Move each constant by its step, in deviations, and keep it within its limits."""
    values = defaults.model_dump()
    for name, step in zip(_NAMES, steps.tolist(), strict=True):
        if name in _AMOUNTS:
            values[name] += step * _AMOUNTS[name]
        else:
            values[name] *= math.exp(step * _FACTORS[name])
        for limit in Corrections.model_fields[name].metadata:
            values[name] = max(values[name], getattr(limit, "ge", -math.inf))
            values[name] = min(values[name], getattr(limit, "le", math.inf))
    return Corrections(**values)


def _table_std(observer: Observer, runs: Sequence[Reference]) -> float:
    """The scatter of the fitted blocks' mean errors, as shares of the wind."""
    shares = []
    for run in runs:
        errors = run.errors(observer)
        for block in np.unique(run.block[~run.left_out]):
            shares.append(errors[run.block == block].sum() / run.wind[run.block == block].sum())
    return min(max(_rms(np.array(shares)), LEAST_TABLE_STD), 0.3)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
