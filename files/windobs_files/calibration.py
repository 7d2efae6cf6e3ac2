"""Fitting a turbine's uncertain constants to a reference wind."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel
from scipy.optimize import least_squares

from windobs.bundle import Bundle
from windobs.bundle.certified_gains import Corrections
from windobs.bundle.machine import Machine
from windobs.common.units import DEG
from windobs.errors import InputError
from windobs.estimate import OperatingState, Quality
from windobs.observer import Observer
from windobs_design.corrections import CALIBRATED_PITCH_STD
from windobs_files.plausibility import check_gain, check_power
from windobs_files.scoring import SETTLE_S
from windobs_files.trace import Array, Trace, Truth

BLOCKS = 6  # Each run is cut into so many, and every third is left out of the fit.
LEAST_SPAN_S = 60.0
MAX_ROWS = 5_000_000
SPACING_S = 0.2  # Between the samples that are compared.
INDEPENDENT_S = 5.0  # Errors this far apart count as separate evidence against the defaults.
POINT_MEAN_S = 30.0  # A mast is compared in means this long, which outlast an error in its delay.
LEAST_ERROR_M_S, LEAST_POINT_SHARE = 0.02, 0.02  # No run is trusted more; no mast, per its wind.
USUAL_TABLE_STD = 0.02  # A table that is known to be less certain may move that much further.
LEAST_TABLE_STD = 0.007  # Shear and turbulence that the runs did not have.
# Per wind: a cup's calibration and mounting, and the flow between the mast and the rotor's disc.
MAST_STD = 0.03
# The table's error differs below and above rated wind. A fit needs LEAST_SPAN_S of each to know it.
FINE_PITCH, PITCHED = 6 * DEG, 8 * DEG  # Below the first, and above the second.

# How far each constant is expected to lie from its default: by an amount, or by a factor's log.
_TABLE = {"table_offset": 0.05, "table_per_pitch_rad": 0.1, "table_per_thrust": 0.03}
_DYNAMIC_AMOUNTS = {"tower_notch": 0.5}
_FACTORS = {
    "inflow_gain": 0.5,
    "inflow_time": 0.4,
    "blade_deflection_m": 0.7,
    "tower_deflection_m": 1.0,
    "tower_frequency_rad_s": 0.3,
    "drivetrain_frequency_rad_s": 0.3,
}
LOSSES = ("friction_torque_nm", "gearbox_efficiency")  # Constant, and proportional.
FRICTION_SHARE = EFFICIENCY_SHARE = 0.03  # Of rated torque.
_REACH = 3.5  # In those deviations.
_INSIDE = 0.3  # Likewise: how far from its bounds a constant starts.
_ENOUGH = 1e-3  # A step that lowers the squared error by a smaller share is the last.
# A resonance has a narrow optimum, so these are searched across their range before the descent.
_RESONANCES = ("drivetrain_frequency_rad_s", "tower_frequency_rad_s")


@dataclass(frozen=True)
class Reference:
    """The rows of a trace at which the estimate is good and the wind is known.

    `averaged` rows in a row are compared as one mean. The rows that are `left_out` check the fit.
    `std` is the standard deviation of the reference's own gain.
    """

    trace: Trace
    rows: NDArray[np.intp]
    wind: Array
    block: NDArray[np.intp]
    left_out: NDArray[np.bool_]
    averaged: int = 1
    std: float = 0.0

    def whole(self, left_out: bool) -> Self:
        """The same run, all of it for the fit or all of it for the check."""
        return replace(self, left_out=np.full(len(self.rows), left_out))

    def errors(self, observer: Observer) -> Array:
        """The constants must hold when the blades' moments or the anemometer fail, so neither is
        given. Where there is no estimate, its neighbours stand in: that must not lower the error.
        """
        observer.reset()
        inputs = self.trace.inputs.items()
        signals = {k: v for k, v in inputs if "_moment_" not in k and k != "anemometer"}
        wind = observer.run(self.trace.time, **signals)["wind_speed"][self.rows]
        known = np.isfinite(wind)
        if not known.any():
            return -self.wind
        return np.interp(self.rows, self.rows[known], wind[known]) - self.wind

    def compared(self, observer: Observer, left_out: bool = False) -> Array:
        """The errors that the fit sees, or those that check it."""
        errors = self.errors(observer)[self.left_out == left_out]
        if self.averaged == 1:
            return errors
        parts = np.array_split(errors, max(len(errors) // self.averaged, 1))
        return np.array([part.mean() for part in parts])

    def weight(self, observer: Observer) -> float:
        """Of each compared error in the fit: the inverse of their size, less for close ones."""
        least = LEAST_POINT_SHARE * self.wind.mean() if self.averaged > 1 else LEAST_ERROR_M_S
        independent = min(self.averaged * SPACING_S / INDEPENDENT_S, 1)
        return math.sqrt(independent) / max(rms(self.compared(observer)), float(least))

    def left_out_rms(self, observer: Observer) -> float:
        return rms(self.compared(observer, left_out=True))


def pair_with_truth(observer: Observer, trace: Trace, truth: Truth) -> Reference:
    """Choose the rows to compare. Raise an InputError if there are too few, or too little wind."""
    observer.reset()
    found = observer.run(trace.time, **trace.inputs)
    # The constants are those of production; a start or a stop has errors of its own.
    idle = np.isin(found["operating_state"], (OperatingState.PARKED, OperatingState.UNLOADED))
    good = (found["quality"] == Quality.GOOD) & ~idle
    wind = truth.at(trace.time)
    rows = np.flatnonzero(good & np.isfinite(wind) & (trace.time >= trace.time[0] + SETTLE_S))
    rows = rows[np.unique(np.floor(trace.time[rows] / SPACING_S + 1e-3), return_index=True)[1]]
    if len(rows) * SPACING_S < LEAST_SPAN_S:
        raise InputError(
            f"{trace.name}: after its first {SETTLE_S:g} s, only {len(rows) * SPACING_S:.0f} s "
            f"have a good estimate in production and a reference wind; {LEAST_SPAN_S:g} s are "
            "needed. 'windobs estimate' tells why an estimate is not good"
        )
    machine = observer.bundle.machine
    power = (found["aerodynamic_torque"] * found["state_rotor_speed"])[rows]
    density = trace.signals.get("air_density", np.full(len(wind), np.nan))[rows]
    density = np.nan_to_num(density, nan=machine.air_density_kg_m3)
    check_power(trace.name, machine, power, density, wind[rows])
    block = np.arange(len(rows)) * BLOCKS // len(rows)
    mean_s = max(POINT_MEAN_S, truth.point_interval_s) if truth.point_interval_s else SPACING_S
    averaged, std = round(mean_s / SPACING_S), MAST_STD if truth.point_interval_s else 0.0
    return Reference(trace, rows, wind[rows], block, block % 3 == 2, averaged, std)


def unseen_winds(runs: Sequence[Reference]) -> list[str]:
    """Which of "below" and "above" rated wind the fitted rows show too little of."""
    pitch = np.concatenate([run.trace.pitch[run.rows[~run.left_out]] for run in runs])
    seen = {"below": pitch < FINE_PITCH, "above": pitch > PITCHED}
    return [side for side, rows in seen.items() if rows.sum() * SPACING_S < LEAST_SPAN_S]


def with_corrections(bundle: Bundle, corrections: Corrections) -> Observer:
    return Observer(bundle.model_copy(update={"corrections": corrections}))


def calibrate(bundle: Bundle, defaults: Corrections, runs: Sequence[Reference]) -> Corrections:
    """Fit the corrections alone."""
    return fit(bundle, defaults, runs).corrections


def fit(
    bundle: Bundle, defaults: Corrections, runs: Sequence[Reference], loss: bool = False
) -> Bundle:
    """Fit by least squares, drawn toward `defaults` and the machine's loss where runs say little.

    What is left out plays no part. The result has the old gains: design anew for a fitted loss.
    A reference that no error of the table and the loss could explain is refused.
    """
    runs = [run for run in runs if not run.left_out.all()]
    # One point shows the mean wind, but not how the rotor follows a change.
    dynamic = any(run.averaged == 1 for run in runs)
    constants = _Constants(bundle, defaults, dynamic, loss)
    weights = [run.weight(with_corrections(bundle, defaults)) for run in runs]

    def residuals(steps: Array) -> Array:
        observer = Observer(constants.moved(steps))
        parts = [w * run.compared(observer) for run, w in zip(runs, weights, strict=True)]
        return np.concatenate([*parts, steps])

    def descend(steps: Array, evaluations: int) -> Array:
        bounds = (low, high)
        return least_squares(residuals, steps, bounds=bounds, ftol=_ENOUGH, max_nfev=evaluations).x

    # The solver only creeps away from a start on a bound, such as a friction of zero.
    low, high = constants.bounds()
    steps = descend(np.clip(0.0, low + _INSIDE, high - _INSIDE), 3)
    _check_gains(with_corrections(constants.moved(steps), defaults), runs)
    for _ in range(0 if dynamic else 2):  # A mast's few means must not count less for their bias.
        weights[:] = [run.weight(Observer(constants.moved(steps))) for run in runs]
        steps = descend(steps, 3)
    for name in _RESONANCES if dynamic else ():
        trials = np.tile(steps, (26, 1))
        trials[1:, constants.names.index(name)] = np.linspace(-2, 2, 25)
        steps = min(trials, key=lambda trial: float(np.square(residuals(trial)).sum()))
    fitted = constants.moved(descend(steps, 12))
    values = fitted.corrections.model_dump() | {"table_std": _table_std(Observer(fitted), runs)}
    if unseen_winds(runs):
        stds = (values["table_std"], bundle.corrections.table_std, defaults.table_std)
        values["table_std"] = max(stds)
    else:
        values["table_std_per_pitch_rad"] = CALIBRATED_PITCH_STD
    losses = {name: getattr(fitted.machine, name) for name in LOSSES if loss}
    machine = fitted.machine.model_copy(update=_rounded(losses))
    return fitted.model_copy(
        update={"corrections": Corrections(**_rounded(values)), "machine": machine}
    )


class _Constants:
    """The constants that a fit moves, each in steps of its expected deviation."""

    def __init__(self, bundle: Bundle, defaults: Corrections, dynamic: bool, loss: bool) -> None:
        self._bundle, self._defaults = bundle, defaults
        wider = max(bundle.corrections.table_std / USUAL_TABLE_STD, 1.0)
        self._amounts = {name: wider * amount for name, amount in _TABLE.items()}
        self._amounts |= _DYNAMIC_AMOUNTS if dynamic else {}
        if loss:
            friction = FRICTION_SHARE * bundle.machine.rated_shaft_torque
            self._amounts |= dict(zip(LOSSES, (friction, EFFICIENCY_SHARE), strict=True))
        self.names = [*self._amounts, *(_FACTORS if dynamic else ())]

    def bounds(self) -> tuple[Array, Array]:
        """In steps. A loss may well lie on its limit, so the fit must know that."""
        bounds = np.tile([-_REACH, _REACH], (len(self.names), 1))
        for name in self._amounts.keys() & LOSSES:
            room = np.array(_limits(Machine, name)) - getattr(self._bundle.machine, name)
            bounds[self.names.index(name)] = np.clip(room / self._amounts[name], -_REACH, _REACH)
        return bounds[:, 0], bounds[:, 1]

    def moved(self, steps: Array) -> Bundle:
        """Move each constant by its step, and keep it within its limits."""
        corrections, machine = self._defaults.model_dump(), self._bundle.machine.model_dump()
        for name, step in zip(self.names, steps.tolist(), strict=True):
            model, values = (Machine, machine) if name in LOSSES else (Corrections, corrections)
            if name in self._amounts:
                values[name] += step * self._amounts[name]
            else:
                values[name] *= math.exp(step * _FACTORS[name])
            low, high = _limits(model, name)
            values[name] = min(max(values[name], low), high)
        update = {"corrections": Corrections(**corrections), "machine": Machine(**machine)}
        return self._bundle.model_copy(update=update)


def _limits(model: type[BaseModel], name: str) -> tuple[float, float]:
    limits = model.model_fields[name].metadata
    lows = [limit.ge for limit in limits if hasattr(limit, "ge")]
    highs = [limit.le for limit in limits if hasattr(limit, "le")]
    return max(lows, default=-math.inf), min(highs, default=math.inf)


def _rounded(values: dict[str, float]) -> dict[str, float]:
    return {name: float(f"{value:.4g}") for name, value in values.items()}


def _check_gains(observer: Observer, runs: Sequence[Reference]) -> None:
    for run in runs:
        wind, errors = run.wind[~run.left_out], run.errors(observer)[~run.left_out]
        check_gain(run.trace.name, float(wind.sum() / (wind + errors).sum()))


def _table_std(observer: Observer, runs: Sequence[Reference]) -> float:
    """The scatter of the fitted blocks' mean errors as shares of the wind, and the reference's."""
    shares = []
    for run in runs:
        errors = run.errors(observer)
        for block in np.unique(run.block[~run.left_out]):
            shares.append(errors[run.block == block].sum() / run.wind[run.block == block].sum())
    scatter = max(rms(np.array(shares)), LEAST_TABLE_STD)
    return min(math.hypot(scatter, max(run.std for run in runs)), 0.3)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
