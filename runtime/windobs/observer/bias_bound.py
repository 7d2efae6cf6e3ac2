"""How far the errors that the checks allow for could shift the wind.

The wind v that balances the measured signals is compared with the wind v' that balances the true
ones, in the rotor table:

    T(ρ, ω, β, v) = T_g,    T(ρ − e_ρ, ω − e_ω, β − e_β, v') = T_g − e_T

The bound is the sum of |v − v'| over the signals, each at the worse end of its range; or the same
with all of those errors at once, if that is more.
"""

import math
from typing import Any

from windobs.estimate import Reason
from windobs.kernel.aero import clamp, interpolate, locate
from windobs.kernel.jit import jit, jit_shared
from windobs.kernel.records import record
from windobs.observer.validity import IMPLAUSIBLE, MAX_WIND

SPEED_SENSOR, TORQUE_SENSOR = int(Reason.SPEED_SENSOR), int(Reason.TORQUE_SENSOR)
PITCH_SENSOR = int(Reason.PITCH_SENSOR)

NEWTON_STEPS = 6
# Of ∂T/∂v per ρ π R³ v / 2: a twentieth of a rotor's at its best point. Less is stall.
LEAST_SLOPE = 0.01
LEAST_WIND = 0.5  # m/s
# A rotor without load turns at v = ω R (FREE_RADIUS tan β + 1 / FREE_TSR). Its blades are far from
# stall, so Newton's method starts there.
FREE_RADIUS, FREE_TSR = 0.66, 12.0
STEEPEST_PITCH = 1.5  # In radians. Beyond it, tan β would be of no use.
NAMED_SHARE = 0.25  # A signal with this share of the bound is given as its reason.

BIAS_BOUND = record(
    torque_scale=float,  # π R³ / 2
    # The operating point. The torque is the rotor's.
    speed=float,
    torque=float,
    accelerating=float,  # The part of it that speeds the rotor up.
    pitch=float,
    density=float,
    wind=float,  # v
    # The results, in m/s.
    bound=float,
    least=float,  # By how much the estimate is off under the mildest explanation.
    reason=int,  # The bits of the signals that make up the bound.
)
Errors = tuple[float, float, float, float]  # Of speed, torque, pitch and density.


@jit
def bound_bias(state: Any, rotor: Any, bounds: Any) -> None:
    """Turn the checks' BOUNDS into m/s, at the operating point in `state`."""
    state.bound, state.least, state.reason = 0.0, 0.0, 0
    span = bounds.speed.high - bounds.speed.low + bounds.torque.high - bounds.torque.low
    span += bounds.pitch.high - bounds.pitch.low + bounds.density.high - bounds.density.low
    if bounds.unbounded:
        state.bound, state.reason = MAX_WIND, bounds.unbounded
    elif span + bounds.hidden_lull > 0:
        _sum_shifts(state, rotor, bounds)


@jit_shared
def _sum_shifts(state: Any, rotor: Any, bounds: Any) -> None:
    state.wind = _balancing_wind(state, rotor, (0.0, 0.0, 0.0, 0.0))
    speed, of_speed = _worse_end(state, rotor, bounds.speed, (1.0, 0.0, 0.0, 0.0))
    torque, of_torque = _worse_end(state, rotor, bounds.torque, (0.0, 1.0, 0.0, 0.0))
    pitch, of_pitch = _worse_end(state, rotor, bounds.pitch, (0.0, 0.0, 1.0, 0.0))
    density, of_density = _worse_end(state, rotor, bounds.density, (0.0, 0.0, 0.0, 1.0))
    if bounds.hidden_lull > 0:  # The blades can have gone no further than to zero.
        most = abs(_shift(state, rotor, (0.0, 0.0, 1.0, 0.0), state.pitch))
        of_pitch += min(bounds.hidden_lull, most)
    total = of_speed + of_torque + of_pitch + of_density
    together = abs(_shift(state, rotor, (speed, torque, pitch, density), 1.0))
    state.bound = min(max(total, together), MAX_WIND)
    mildest = (bounds.speed.least, bounds.torque.least, bounds.pitch.least, 0.0)
    state.least = _shift(state, rotor, mildest, 1.0)
    named = NAMED_SHARE * total
    state.reason = SPEED_SENSOR * (of_speed >= named) | TORQUE_SENSOR * (of_torque >= named)
    state.reason |= PITCH_SENSOR * (of_pitch >= named) | IMPLAUSIBLE * (of_density >= named)


@jit_shared
def _worse_end(state: Any, rotor: Any, errors: Any, signal: Errors) -> tuple[float, float]:
    """Return the end of one signal's range that shifts the wind more, and by how much."""
    low = abs(_shift(state, rotor, signal, errors.low))
    high = abs(_shift(state, rotor, signal, errors.high))
    return (errors.low, low) if low > high else (errors.high, high)


@jit_shared
def _shift(state: Any, rotor: Any, errors: Errors, size: float) -> float:
    """Return v − v' if the signals read too high by `size` times `errors`."""
    if size == 0:
        return 0.0
    scaled = (size * errors[0], size * errors[1], size * errors[2], size * errors[3])
    return state.wind - _balancing_wind(state, rotor, scaled)


@jit_shared
def _balancing_wind(state: Any, rotor: Any, errors: Errors) -> float:
    tip_speed = max(state.speed - errors[0], 0.0) * rotor.radius
    # A speed with a wrong gain shows a wrong acceleration too.
    torque_error = errors[1] + state.accelerating * errors[0] / max(
        state.speed, abs(errors[0]), 1e-6
    )
    torque = (state.torque - torque_error) / (state.torque_scale * (state.density - errors[3]))
    pitch = clamp(state.pitch - errors[2], rotor.first_pitch, STEEPEST_PITCH)
    in_table = min(pitch, rotor.first_pitch + rotor.last_column / rotor.per_pitch)
    wind = tip_speed * (FREE_RADIUS * math.tan(max(in_table, 0.0)) + 1 / FREE_TSR)
    for _ in range(NEWTON_STEPS):
        wind = clamp(wind, LEAST_WIND, 2 * MAX_WIND)
        tsr = tip_speed / wind
        cq, per_row = interpolate(rotor.cq, locate(rotor, tsr, in_table))
        slope = wind * max(2 * cq - tsr * per_row * rotor.per_tsr, LEAST_SLOPE)
        wind += clamp((torque - wind * wind * cq) / slope, -wind / 2, wind)
    return wind + tip_speed * FREE_RADIUS * (math.tan(pitch) - math.tan(in_table))
