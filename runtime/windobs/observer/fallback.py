"""The anemometer's wind, which is published as uncertain while the rotor's cannot be."""

import math
from typing import Any

from windobs.kernel.jit import jit
from windobs.kernel.records import record

SMOOTHING_S = 1.0
STD_M_S, STD_SHARE = 0.5, 0.12  # One point in turbulence, behind the rotor.

FALLBACK = record(wind=float, std=float)  # NaN without a usable anemometer.


@jit
def follow_anemometer(state: Any, anemometer: float, period: float) -> None:
    """Take a reading, NaN if there is none, that comes `period` after the last."""
    if math.isnan(state.wind):
        state.wind = anemometer
    state.wind += (anemometer - state.wind) * min(period * (1 / SMOOTHING_S), 1.0)
    state.std = STD_M_S + STD_SHARE * state.wind
