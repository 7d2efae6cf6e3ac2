"""The hub's velocity on a floating platform, from the nacelle's pitch rate q and acceleration a.

    velocity = h q + HP(∫(a + κ g θ) dt − h q),    θ = ∫q dt

h is the hub's height. HP is a high-pass, so the accelerometer adds the surge in waves but not its
own offset. κ is learned: 1 for an accelerometer that sees gravity, 0 for one that is compensated.
"""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.common.units import DEG
from windobs.kernel.aero import clamp
from windobs.kernel.filters import FILTER, TUNING, split, tune
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

GRAVITY = 9.81
CLEARANCE_M = 30.0  # Of the blade tips over the sea, where the hub's height is not given.
RATE_OFFSET_S = 400.0  # Over which the mean pitch rate is the gyro's offset.
MAX_TILT = 8 * DEG  # From the mean. More says that the offset has changed, and is found anew.
# HP: its corner in rad/s, below the waves, and the time constant of a further first-order stage.
SURGE_FREQUENCY = 0.2
SURGE_DAMPING = 0.3
SURGE_DRIFT_S = 12.0
LEARNING_S = 200.0  # Of κ.
LEAST_TILT = 0.05  # m/s. Less of g ∫θ dt says nothing about κ.
MAX_KAPPA = 1.2
MAX_SURGE = 1.2  # m/s
FADE_S = 3.0
SETTLING_S = 15.0  # Of HP.
MAX_PERIOD_S = 0.3  # Slower samples miss the waves' phase.

MOTION = record(
    height=float,  # 0 switches it off.
    span=float,
    rate_offset=float,
    tilt=float,  # From its mean.
    rate_share=float,  # From 0 to 1, as the gyro comes and goes.
    surge_share=float,
    tuning=TUNING,
    rate_filter=FILTER,
    acceleration_filter=FILTER,
    surge_drift=float,
    tilt_drift=float,
    tilt_power=float,
    tilt_product=float,
    pitching=float,
    surge=float,
    velocity=float,  # The result, in m/s downwind.
)


def load_motion(state: Any, bundle: Bundle) -> None:
    height = bundle.machine.hub_height_m or bundle.machine.rotor_radius_m + CLEARANCE_M
    fill(state, height=bundle.tuning.uses("motion") * height)


@jit
def read_motion(state: Any, rate: float, acceleration: float, period: float) -> None:
    """Find the hub's velocity from readings, NaN if absent, that come `period` after the last."""
    has_rate = state.height > 0 and period < MAX_PERIOD_S and not math.isnan(rate)
    if not has_rate and state.rate_share == 0:
        return
    has_both, fade = has_rate and not math.isnan(acceleration), period * (1 / FADE_S)
    if has_rate:
        state.span = min(state.span + period, RATE_OFFSET_S)
        state.rate_offset += (rate - state.rate_offset) * period / state.span
        rate -= state.rate_offset
        state.tilt = clamp(
            state.tilt * (1 - period / state.span) + rate * period, -MAX_TILT, MAX_TILT
        )
        if abs(state.tilt) == MAX_TILT:
            state.span = min(state.span, SETTLING_S)
        state.pitching = state.height * rate
    if has_both:
        _follow_surge(state, rate, acceleration, period)
    state.rate_share = clamp(state.rate_share + (fade if has_rate else -fade), 0.0, 1.0)
    state.surge_share = clamp(
        state.surge_share + (period * (1 / SETTLING_S) if has_both else -fade), 0.0, 1.0
    )
    state.velocity = state.rate_share * (state.pitching + state.surge_share * state.surge)


@jit
def _follow_surge(state: Any, rate: float, acceleration: float, period: float) -> None:
    tune(state.tuning, SURGE_FREQUENCY, SURGE_DAMPING, period)
    low, _, high = split(state.rate_filter, state.tuning, rate, False)
    band = split(state.acceleration_filter, state.tuning, acceleration, False)[1]
    surge = band * (1 / SURGE_FREQUENCY) - state.height * high - state.surge_drift
    tilt = low * (GRAVITY / SURGE_FREQUENCY**2) - state.tilt_drift
    state.surge_drift += surge * period * (1 / SURGE_DRIFT_S)
    state.tilt_drift += tilt * period * (1 / SURGE_DRIFT_S)
    weight = period * (1 / LEARNING_S)
    state.tilt_power += (tilt * tilt - state.tilt_power) * weight
    state.tilt_product -= (tilt * surge + state.tilt_product) * weight
    gravity = (state.tilt_product + LEAST_TILT**2) / (state.tilt_power + LEAST_TILT**2)
    state.surge = clamp(surge + clamp(gravity, -MAX_KAPPA, MAX_KAPPA) * tilt, -MAX_SURGE, MAX_SURGE)
