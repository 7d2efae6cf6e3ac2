"""Keeping the drivetrain's ringing after a step in load out of the wind.

No model has the shaft's frequency exactly, so the observer takes part of the ringing for wind. From
a step until its ride-through ends, two lags smooth the wind. They follow the observer, like the
corrections.
"""

from typing import Any

from windobs.kernel.jit import jit
from windobs.kernel.records import record

LAG_S = 0.25  # Each. Together they leave a seventh of a ringing at 1.6 Hz.
LEFT = 0.25  # Of what they take out: what may remain, in a slower ringing too.
FADE_S = 2.0  # The lags shrink to nothing in this time before the end.

LOAD_STEP = record(active=bool, first=float, second=float, ringing=float)


@jit
def without_ringing(state: Any, ride_through: float, wind: float, period: float) -> float:
    """Return the smoothed wind, and set `ringing` to the error that may remain. `ride_through` is
    the time that is left of it.
    """
    if not state.active:
        state.first = state.second = wind
    lag = LAG_S * min(ride_through * (1 / FADE_S), 1.0)
    share, state.active = period / (lag + period), lag > 0
    state.first += share * (wind - state.first)
    state.second += share * (state.first - state.second)
    state.ringing = max(
        LEFT * abs(wind - state.second), (1 - share / 4) * state.ringing * state.active
    )
    return state.second
