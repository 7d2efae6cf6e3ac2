"""The plane that best fits the wind over the disc, from the winds u_i that the blades meet.

    (vertical, horizontal) = k (2/3) Σ u_i (cos(ψ_i − φ), −sin(ψ_i − φ)) + what is not shear

ψ_i is the blade's azimuth, and φ the angle by which its bending lags its load. A notch then
removes 3P. Wind across the disc, from yaw and the shaft's tilt, loads the blades once a turn
without any shear. So do their weight and the tower's shadow.
"""

import math
from typing import Any

from windobs.kernel.filters import FILTER, TUNING, split, tune
from windobs.kernel.jit import jit
from windobs.kernel.records import record
from windobs.observer.corrections.moments import BENDING_LAG

SHEAR_GAIN = 1.45  # k: the moment arises near 0.7 R.
# The notch's poles per 3P, and the damping of its poles and of its zeros.
NOTCH_POLES = 0.5
NOTCH_DAMPING = 0.6
ZERO_DAMPING = 0.13
SETTLING_S = 1.0
# Wind across the disc speeds up the blade that meets it, and carries the wake to one side.
ADVANCING_GAIN = 2.4
SKEW_GAIN = 0.96
SHAFT_TILT = 0.1  # In radians. Large turbines have 5° to 6°.
# What weight and shadow take from the vertical shear: in m/s, and per wind.
WEIGHT_SHEAR = 0.15
SHADOW_SHEAR = 0.024

SHEAR = record(
    tuning=TUNING, up=FILTER, left=FILTER, age=float, known=bool, vertical=float, horizontal=float
)


@jit
def follow_shear(state: Any, point: Any, moments: Any, azimuth: float, crossflow: float) -> None:
    """Update the results. `crossflow` is the sine of the yaw error."""
    if moments.share < 0.5 or math.isnan(azimuth):
        state.age, state.known = 0.0, False
    elif moments.taken:
        u, start = moments.winds, state.age == 0
        along, across = (2 * u[0] - u[1] - u[2]) * (1 / 3), (u[1] - u[2]) * (1 / math.sqrt(3))
        cosine, sine = math.cos(azimuth - BENDING_LAG), math.sin(azimuth - BENDING_LAG)
        tune(state.tuning, NOTCH_POLES * 3 * point.speed, NOTCH_DAMPING, point.period)
        up = _without_3p(state.up, state.tuning, along * cosine - across * sine, start)
        left = _without_3p(state.left, state.tuning, -along * sine - across * cosine, start)
        # The moment is quadratic in wind and speed together, so ω ∂M/∂ω = 2 M − v S.
        advancing = ADVANCING_GAIN * (2 * moments.expected - point.slow_wind) / point.tsr
        skew = SKEW_GAIN * point.induction * point.slow_wind
        unsheared = WEIGHT_SHEAR + SHADOW_SHEAR * point.slow_wind
        state.vertical = SHEAR_GAIN * up + unsheared - crossflow * advancing + SHAFT_TILT * skew
        state.horizontal = SHEAR_GAIN * left + SHAFT_TILT * advancing + crossflow * skew
        state.age += point.period
        state.known = state.age > SETTLING_S


@jit
def _without_3p(notch: Any, tuning: Any, value: float, start: bool) -> float:
    low, band, high = split(notch, tuning, value, start)
    return low + NOTCH_POLES * (NOTCH_POLES * high + 2 * ZERO_DAMPING * band)
