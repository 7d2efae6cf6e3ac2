"""The corrected anemometer's wind, which is published as uncertain while the rotor's cannot be."""

import math
from typing import Any

from windobs.kernel.jit import jit
from windobs.kernel.records import record

SMOOTHING_S = 1.0
STD_M_S, STD_SHARE = 0.5, 0.12  # One point in turbulence, behind the rotor.
# The gain is learned behind a working rotor, which slows the wind at the nacelle by up to this.
STANDING_STD_SHARE = 0.1

FALLBACK = record(wind=float, std=float)  # NaN without a usable anemometer.


@jit
def follow_anemometer(state: Any, anemometer: float, decisions: Any, period: float) -> None:
    """Take a reading, NaN if there is none, that comes `period` after the last."""
    if math.isnan(anemometer):
        state.wind = state.std = math.nan
        return
    wind = anemometer * decisions.transfer.per_gain
    if math.isnan(state.wind):
        state.wind = wind
    state.wind += (wind - state.wind) * min(period * (1 / SMOOTHING_S), 1.0)
    variance = STD_SHARE**2 + decisions.transfer.gain_std**2
    variance += STANDING_STD_SHARE**2 if decisions.standing else 0.0
    state.std = STD_M_S + math.sqrt(variance) * state.wind
