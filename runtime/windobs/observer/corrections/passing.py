"""Each blade samples turbulence and shear, which leaves a ripple at the blade-passing frequency.

    passing   v ← (s² + 2 ζ_z ω_p s + ω_p²) k² / (s² + 2 ζ k ω_p s + k² ω_p²) v,    ω_p = N ω
    gust      v ← v + g (what `passing` removed + T dv/dt)

g goes from 0 to 1 when `passing` removes more than four of its usual standard deviations.
"""

from typing import Any

from windobs.bundle import Bundle
from windobs.kernel.filters import FILTER, TUNING, split, tune
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

PASSING_POLES = 0.625  # k
PASSING_DAMPING = 0.3
ZERO_DAMPING = 0.1
GUST_STDS = 4.0
LEAST_GUST = 0.3  # m/s
USUAL_S = 40.0  # Over which the usual size is taken.
GUST_S = 4.5  # With which g decays.
GUST_LEAD = 0.34  # T, in radians of a rated turn.

PASSING = record(
    blade_count=float,
    on=bool,
    gust_on=bool,
    lead=float,
    tuning=TUNING,
    notch=FILTER,
    ahead=FILTER,
    usual_power=float,
    # The results.
    gust=float,  # g
    removed=float,
    change=float,  # dv/dt
)


def load_passing(state: Any, bundle: Bundle, notch_poles: float) -> None:
    uses, lead = bundle.tuning.uses, GUST_LEAD * notch_poles / bundle.machine.rated_rotor_speed
    fill(state, blade_count=bundle.blade_count, on=uses("passing"), gust_on=uses("gust"), lead=lead)


@jit
def smoothed(state: Any, point: Any, wind: float, unevenness: float) -> float:
    poles = PASSING_POLES * state.blade_count * point.speed
    tune(state.tuning, poles, PASSING_DAMPING, point.period)
    low, band, high = split(state.notch, state.tuning, wind, point.hold)
    smooth = low + PASSING_POLES * (PASSING_POLES * high + 2 * ZERO_DAMPING * band)
    state.removed, state.change = wind - smooth, band * poles
    lead = state.lead * split(state.ahead, point.notch_tuning, wind, point.hold)[1]

    if point.hold:
        state.usual_power, state.gust = unevenness * wind**2, 0.0
    elif state.gust_on:
        power, limit = state.removed**2, GUST_STDS**2 * state.usual_power + LEAST_GUST**2
        weight = point.period / min(point.age + 1, USUAL_S)
        # Clipping keeps the gust itself out of the usual size.
        state.usual_power += (min(power, 9 * state.usual_power + 1e-4) - state.usual_power) * weight
        decayed = state.gust * (1 - point.period * (1 / GUST_S))
        state.gust = max(decayed, power**4 / (power**4 + limit**4))
    return (smooth + state.gust * state.removed if state.on else wind) + state.gust * lead
