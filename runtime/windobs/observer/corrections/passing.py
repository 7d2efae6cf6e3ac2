"""Each blade samples turbulence and shear, which leaves a ripple at the blade-passing frequency.

    passing   v ← (s² + 2 ζ_z z ω_p s + z² ω_p²) (k/z)² / (s² + 2 ζ k ω_p s + k² ω_p²) v
    gust      v ← v + g (what `passing` removed + T dv/dt)

ω_p is N ω. g goes from 0 to 1 when `passing` removes far more than it usually does.
"""

from typing import Any

from windobs.bundle import Bundle
from windobs.kernel.filters import FILTER, TUNING, split, tune
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

PASSING_POLES = 0.62  # k
PASSING_DAMPING = 0.33
ZEROS = 0.95  # z: turbulence is stronger below ω_p than above.
ZERO_DAMPING = 0.08
# The same three on an idling rotor, where a deep notch would delay the wind by many seconds.
IDLE_POLES, IDLE_DAMPING, IDLE_ZERO_DAMPING = 0.7, 0.6, 0.42
GUST_STDS = 4.5
LEAST_GUST = 0.3  # m/s
USUAL_S = 40.0  # Over which the usual size is taken.
GUST_S = 4.5  # With which g decays.
GUST_LEAD = 0.22  # T, in radians of a rated turn.

PASSING = record(
    blade_count=float,
    on=bool,
    gust_on=bool,
    lead=float,
    tuning=TUNING,
    notch=FILTER,
    ahead=FILTER,
    poles=float,
    ratio=float,  # k / z
    zero_damping=float,
    usual_power=float,
    usual_weight=float,
    # The results.
    gust=float,  # g
    removed=float,
    change=float,  # dv/dt
    change_power=float,  # Its mean square over the last radian of the turn.
)


def load_passing(state: Any, bundle: Bundle, notch_poles: float) -> None:
    uses, lead = bundle.tuning.uses, GUST_LEAD * notch_poles / bundle.machine.rated_rotor_speed
    fill(state, blade_count=bundle.blade_count, on=uses("passing"), gust_on=uses("gust"), lead=lead)


@jit
def tune_passing(state: Any, point: Any) -> None:
    idle = min(point.sparseness, 1.0)
    share = PASSING_POLES + idle * (IDLE_POLES - PASSING_POLES)
    state.poles, state.ratio = share * state.blade_count * point.speed, share * (1 / ZEROS)
    state.zero_damping = ZERO_DAMPING + idle * (IDLE_ZERO_DAMPING - ZERO_DAMPING)
    damping = PASSING_DAMPING + idle * (IDLE_DAMPING - PASSING_DAMPING)
    tune(state.tuning, state.poles, damping, point.period)
    state.usual_weight = point.period / min(point.age + 1, USUAL_S)


@jit
def smoothed(state: Any, point: Any, wind: float, unevenness: float) -> float:
    low, band, high = split(state.notch, state.tuning, wind, point.hold)
    smooth = low + state.ratio * (state.ratio * high + 2 * state.zero_damping * band)
    state.removed, state.change = wind - smooth, band * state.poles
    turned = min(point.period * point.speed, 1.0)
    state.change_power += turned * (state.change * state.change - state.change_power)
    lead = state.lead * split(state.ahead, point.notch_tuning, wind, point.hold)[1]

    if point.hold:
        state.usual_power, state.gust = unevenness * wind * wind, 0.0
    elif state.gust_on:
        power, usual = state.removed * state.removed, state.usual_power
        # Clipping keeps the gust itself out of the usual size.
        state.usual_power += (min(power, 9 * usual + 1e-4) - usual) * state.usual_weight
        limit = GUST_STDS * GUST_STDS * usual + LEAST_GUST * LEAST_GUST
        power, limit = power * power, limit * limit
        decayed = state.gust * (1 - point.period * (1 / GUST_S))
        state.gust = max(decayed, power * power / (power * power + limit * limit))
    return (smooth + state.gust * state.removed if state.on else wind) + state.gust * lead
