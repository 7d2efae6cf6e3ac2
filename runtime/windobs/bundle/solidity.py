"""How much blade a rotor has, as its table shows it."""

import numpy as np
from numpy.typing import ArrayLike

from windobs.common.units import DEG

# Here the induction is small and no blade stalls, so thrust rises with wind as lift does.
_TSR, _PITCH = np.array([5.5, 4.5]), 10 * DEG


def thrust_slope(tsr: ArrayLike, pitch: ArrayLike, ct: ArrayLike) -> float:
    """∂F/∂v per ρ ω π R³ / 2, at a fixed induction. It is proportional to the solidity."""
    column = [np.interp(_PITCH, np.asarray(pitch), row) for row in np.asarray(ct)]
    thrust = np.interp(_TSR, np.asarray(tsr), column) / _TSR**2
    return max(float((np.diff(thrust) / np.diff(1 / _TSR))[0]), 0.0)
