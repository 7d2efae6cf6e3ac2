"""Choosing the constants of an uncalibrated turbine: on several turbines, and without each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from windobs.bundle import Bundle
from windobs.observer import Observer
from windobs_design.corrections import CALIBRATED_PITCH_STD, Defaults, default_corrections
from windobs_design.turbine import Turbine
from windobs_files.calibration import LEAST_TABLE_STD, Reference, rms, with_corrections
from windobs_files.trace import Array

# Where each constant starts, and by how much turbines may be expected to move it.
_PRIORS = {
    "table_offset": (0.0, 0.02),
    "table_per_pitch_rad": (0.0, 0.05),
    "table_per_thrust": (0.0, 0.02),
    "stout_offset": (0.0, 0.02),
    "stout_per_pitch_rad": (0.0, 0.05),
    "stout_per_thrust": (0.0, 0.02),
    "inflow_gain": (1.5, 0.4),
    "inflow_time": (1.4, 0.3),
    "working_deflection": (0.35, 0.1),
    "tower_notch": (0.6, 0.15),
    "edgewise_share": (0.87, 0.03),
}
_REACH = 3.0  # In those deviations.
# A constant one deviation off costs as much as this much of ROSCO's error on one turbine.
_PRIOR_RATIO = 0.1
_EVALUATIONS = 5


class Subject(NamedTuple):
    """A turbine, its runs, and ROSCO's RMS error in each."""

    turbine: Turbine
    bundle: Bundle
    runs: Sequence[Reference]
    rosco: Sequence[float]

    def observer(self, defaults: Defaults) -> Observer:
        return with_corrections(self.bundle, default_corrections(self.turbine, defaults))

    def residuals(self, defaults: Defaults) -> Array:
        """Their squares add up to the mean of the runs' squared ratios to ROSCO."""
        observer = self.observer(defaults)
        return np.concatenate(
            [
                run.errors(observer) / (rosco * math.sqrt(len(run.rows) * len(self.runs)))
                for run, rosco in zip(self.runs, self.rosco, strict=True)
            ]
        )


def choose_defaults(subjects: Sequence[Subject]) -> tuple[Defaults, list[Defaults]]:
    """Return the constants of least error on all subjects, and those with each one left out.

    The latter solve the problem as it is linearised at the former. All share the standard
    deviations, which are those of the turbines' errors while they were left out.
    """

    def residuals(steps: Array) -> Array:
        parts = [subject.residuals(_moved(steps)) for subject in subjects]
        return np.concatenate([*parts, _PRIOR_RATIO * steps])

    start, bounds = np.zeros(len(_PRIORS)), (-_REACH, _REACH)
    best = least_squares(residuals, start, bounds=bounds, ftol=1e-3, max_nfev=_EVALUATIONS)
    counts = [sum(len(run.rows) for run in subject.runs) for subject in subjects]
    owner = np.repeat([*range(len(subjects)), -1], [*counts, len(_PRIORS)])
    without = []
    for index in range(len(subjects)):
        step = np.linalg.lstsq(best.jac[owner != index], -best.fun[owner != index])[0]
        without.append(_moved(np.clip(best.x + step, *bounds)))
    stds = _deviations(subjects, without)
    return _moved(best.x)._replace(**stds), [each._replace(**stds) for each in without]


def _moved(steps: Array) -> Defaults:
    moves = zip(_PRIORS.items(), steps.tolist(), strict=True)
    return Defaults(**{name: start + step * spread for (name, (start, spread)), step in moves})


def _deviations(subjects: Sequence[Subject], without: Sequence[Defaults]) -> dict[str, float]:
    """Fit the square of each run's mean error, as a share of the wind, to 1 and the pitch²."""
    rows = []
    for subject, defaults in zip(subjects, without, strict=True):
        observer = subject.observer(defaults)
        for run in subject.runs:
            share, pitch = run.errors(observer).sum() / run.wind.sum(), run.trace.pitch[run.rows]
            rows.append(np.array([1, rms(pitch) ** 2, share**2]) / math.sqrt(len(subject.runs)))
    table = np.array(rows)
    constant, per_pitch = nnls(table[:, :2], table[:, 2])[0]
    return {
        "table_std": math.sqrt(constant + LEAST_TABLE_STD**2),
        "table_std_per_pitch_rad": math.sqrt(per_pitch + CALIBRATED_PITCH_STD**2),
    }
