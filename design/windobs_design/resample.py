"""From a user's rotor table to the even grid of a bundle."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import Akima1DInterpolator

from windobs.bundle.rotor_map import MAX_POINTS, RotorMap
from windobs_design.rotor_table import RotorTable

TSR_STEP = 0.25
PITCH_STEP = math.radians(1.0)
MAX_TSR = 25.0
PITCH_RANGE = (math.radians(-10.0), math.radians(90.0))


def resample(table: RotorTable) -> RotorMap:
    """Interpolate with Akima splines, which are smooth but do not overshoot at stall."""
    tsr = _grid(max(table.tsr[0], TSR_STEP), min(table.tsr[-1], MAX_TSR), TSR_STEP)
    low, high = np.clip(table.pitch[[0, -1]], *PITCH_RANGE)
    pitch = _grid(low, high, PITCH_STEP)

    def on_grid(values: NDArray[np.float64]) -> list[list[float]]:
        for axis, (old, new) in enumerate(((table.tsr, tsr), (table.pitch, pitch))):
            values = Akima1DInterpolator(old, values, axis=axis)(np.clip(new, old[0], old[-1]))
        return (values.round(6) + 0.0).tolist()

    return RotorMap(
        first_tsr=float(tsr[0]),
        tsr_step=float(tsr[1] - tsr[0]),
        first_pitch_rad=float(pitch[0]),
        pitch_step_rad=float(pitch[1] - pitch[0]),
        cq=on_grid(table.cq),
        ct=on_grid(table.ct),
    )


def _grid(first: float, last: float, step: float) -> NDArray[np.float64]:
    return np.linspace(first, last, min(MAX_POINTS, max(2, round((last - first) / step) + 1)))
