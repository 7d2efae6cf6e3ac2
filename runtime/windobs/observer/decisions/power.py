"""Available power: the turbine's own power curve, read at the smoothed best wind.

    P = curve(v (ρ / 1.225)^⅓) + the learned offset at that wind

The offsets are the mean by which the turbine's power has exceeded the curve while it ran free.
That power includes what went into the rotor's speed, and is smoothed like the wind, so the two are
of one age. Power is per rated power throughout.
"""

import math
from typing import Any

import numpy as np

from windobs.bundle import Bundle
from windobs.bundle.power_curve import CURVE_DENSITY, fine_pitch, table_curve
from windobs.common.units import DEG
from windobs.kernel.aero import clamp
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record
from windobs.observer.decisions.means import GOOD, SUBSTITUTE, UNKNOWN

NODES, NODE_M_S = 81, 0.5
WINDS = [NODE_M_S * i for i in range(NODES)]
SMOOTHING_S = 4.0  # The rotor's inertia delays the power by about this.
ROTOR_SHARE = 0.9  # Of the smoothed wind. With less from the rotor, the power is a substitute.
# The power scatters around any curve as the rotor speeds up and slows down: as if the wind were off
# by this share, and by the second share of rated power.
SCATTER, LEAST_STD = 0.015, 0.01
NOISE_DENSITY_S = 0.03  # 2 σ² T of the learned power around the curve, as a share of it.
MEMORY_S = 6 * 3600.0  # At one node, which takes days to weeks of operation.
MAX_OFFSET = 1.0

# A stop or a limit shows late, so each second is learned only after so many more have been free.
QUEUE = 30
# For so long after a start or a limit the power is still on its way up. A limit that no signal
# tells of may also hide in a lull, so after a sign of one the wait is longer.
RECOVERY_S, UNSIGNALLED_RECOVERY_S = 15.0, 60.0
# Below full power, a free turbine pitches only to limit a high thrust. These are the signs of a
# limit: less power and thrust than these shares of rated, at a pitch so far beyond the best.
FULL_POWER, HIGH_THRUST, PITCHED = 0.97, 0.6, 2.0 * DEG
SHORTFALL_STDS = 3.0  # Another sign: the power is so far below what is available.
SIGN_S = 10.0  # The signs must fill half of this time. A free turbine shows them for a few seconds.

LEARNED_POWER = record(spans=(NODES,), offsets=(NODES,))
POWER = record(
    curve=(NODES,),
    rated=float,
    inertia=float,  # Half the drivetrain's, with its efficiency, per rated power.
    per_rated_thrust=float,
    rated_wind=float,  # The least at which the curve is at its highest.
    curve_variance=float,  # As a share of the wind.
    prior_span=float,  # The curve counts as so many seconds of data at each node.
    pitched=float,
    # Smoothed alike. `wind` is NaN while there is none.
    wind=float,
    wind_std=float,
    from_rotor=float,
    power=float,
    energy=float,  # Kinetic.
    captured=float,  # The power and the energy's rate.
    limited=float,  # The share of the last seconds that showed signs of a limit.
    density_factor=float,
    available=float,
    std=float,
    waiting=float,  # What remains of the recovery.
    queued=int,
    latest=int,
    queue=(QUEUE, 3),  # Wind, power and the time that they stand for.
)


def load_power(state: Any, bundle: Bundle) -> None:
    machine = bundle.machine
    inertia = machine.rotor_inertia_kg_m2 + machine.generator_inertia
    efficiency = machine.gearbox_efficiency * machine.generator_efficiency
    given = bundle.power_curve or table_curve(machine, bundle.rotor, WINDS)
    curve = np.interp(WINDS, given.wind_m_s, given.power_w, left=0.0) / machine.rated_power_w
    fill(
        state,
        curve=curve,
        rated=machine.rated_power_w,
        inertia=inertia / 2 * efficiency / machine.rated_power_w,
        per_rated_thrust=1 / bundle.rated_thrust_n,
        rated_wind=WINDS[int(np.argmax(curve >= 0.995 * curve.max()))],
        curve_variance=(given.std / 3) ** 2,
        prior_span=NOISE_DENSITY_S / given.std**2,
        pitched=fine_pitch(bundle.rotor) + PITCHED,
        wind=math.nan,
        captured=math.nan,
        density_factor=(machine.air_density_kg_m3 / CURVE_DENSITY) ** (1 / 3),
        waiting=RECOVERY_S,
    )


@jit
def _place(wind: float) -> tuple[int, float]:
    """The node below a wind, and the share of the way to the next."""
    place = clamp(wind * (1 / NODE_M_S), 0.0, NODES - 1.000001)
    return int(place), place - int(place)


@jit
def _power_at(state: Any, learned: Any, wind: float) -> float:
    i, part = _place(wind)
    low = state.curve[i] + learned.offsets[i]
    high = state.curve[i + 1] + learned.offsets[i + 1]
    return max(low + part * (high - low), 0.0)


@jit
def _curve_wind(state: Any, slow_wind: float) -> float:
    """A turbine cuts out or derates on the slow wind, so a gust alone does not lower the power."""
    return min(state.wind * state.density_factor, max(slow_wind, state.rated_wind))


@jit
def follow_wind(state: Any, wind: float, std: float, from_rotor: bool, period: float) -> None:
    """Take the best wind, or NaN for none."""
    if math.isnan(wind):
        return
    weight = period / (SMOOTHING_S + period)
    if math.isnan(state.wind):
        state.wind, state.std, weight = wind, math.nan, 1.0
    state.wind += (wind - state.wind) * weight
    state.wind_std += (std - state.wind_std) * weight
    state.from_rotor += ((1.0 if from_rotor else 0.0) - state.from_rotor) * weight


@jit
def follow_turbine(state: Any, power: float, speed: float, period: float) -> None:
    """Take the electrical power in W and the rotor's speed, or NaN."""
    power, energy = power / state.rated, state.inertia * speed * speed
    if math.isnan(state.captured):
        state.power, state.energy = power, energy
    weight = period / (SMOOTHING_S + period)
    state.power += (power - state.power) * weight
    state.energy += (energy - state.energy) * weight
    state.captured = state.power + (energy - state.energy) * (1 / SMOOTHING_S)


@jit
def report_power(state: Any, learned: Any, slow_wind: float, renew_std: bool, out: Any) -> None:
    """Write the results. They are known for as long as the 3 s mean is."""
    status = out.wind_speed_3s_status
    if status == UNKNOWN:
        state.wind = state.available = state.std = math.nan
    else:
        wind = _curve_wind(state, slow_wind)
        state.available = _power_at(state, learned, wind)
        if renew_std or math.isnan(state.std):
            state.std = _std(state, learned, wind, max(slow_wind, state.rated_wind))
        status = SUBSTITUTE if status == GOOD and state.from_rotor < ROTOR_SHARE else status
    out.available_power = state.available * state.rated
    out.available_power_std, out.available_power_status = state.std * state.rated, status


@jit
def _std(state: Any, learned: Any, wind: float, highest: float) -> float:
    """Half of what two standard deviations of the wind could change, since the curve bends."""
    i, part = _place(wind)
    span = learned.spans[i] + part * (learned.spans[i + 1] - learned.spans[i])
    share = state.curve_variance * state.prior_span / (state.prior_span + span) + SCATTER**2
    reach = 2 * math.sqrt(state.wind_std**2 + share * wind**2)
    below = abs(state.available - _power_at(state, learned, wind - reach))
    above = abs(state.available - _power_at(state, learned, min(wind + reach, highest)))
    return math.sqrt((max(below, above) / 2) ** 2 + LEAST_STD**2)


@jit
def review_power(
    state: Any, learned: Any, inputs: Any, slow_wind: float, fit: bool, period: float, out: Any
) -> None:
    """Queue the present power if the turbine runs free, and learn the oldest in the queue.

    `fit` says that every estimate since the last review was fit to learn from.
    """
    state.density_factor = (inputs.air_density * (1 / CURVE_DENSITY)) ** (1 / 3)
    power, curtailed = state.captured, inputs.healthy.curtailed
    state.waiting = max(state.waiting - period, 0.0)
    if not fit or math.isnan(power + state.available) or curtailed > 0.5:
        state.waiting, state.limited = max(state.waiting, RECOVERY_S), 0.0
    elif math.isnan(curtailed) and _seems_limited(state, period, out):
        state.waiting = UNSIGNALLED_RECOVERY_S
    if state.waiting > 0:
        state.queued = 0
        return
    i = state.latest = (state.latest + 1) % QUEUE
    queue = state.queue
    if state.queued == QUEUE:
        _learn(state, learned, queue[i, 0], queue[i, 1], queue[i, 2])
    state.queued = min(state.queued + 1, QUEUE)
    queue[i, 0], queue[i, 1], queue[i, 2] = _curve_wind(state, slow_wind), power, period


@jit
def _seems_limited(state: Any, period: float, out: Any) -> bool:
    """Whether the signs of a limit have lasted for longer than the controller's own swings."""
    light = out.thrust * state.per_rated_thrust < HIGH_THRUST
    spilling = state.power < FULL_POWER and light and out.turbine_pitch > state.pitched
    sign = spilling or state.captured < state.available - SHORTFALL_STDS * state.std
    state.limited += ((1.0 if sign else 0.0) - state.limited) * period / (SIGN_S + period)
    return bool(state.limited > 0.5)


@jit
def _learn(state: Any, learned: Any, wind: float, power: float, period: float) -> None:
    i, part = _place(wind)
    offset = power - state.curve[i] - part * (state.curve[i + 1] - state.curve[i])
    for k in range(2):
        weight, node = period * (part if k == 1 else 1 - part), i + k
        learned.spans[node] = min(learned.spans[node] + weight, MEMORY_S)
        step = (offset - learned.offsets[node]) * weight / (learned.spans[node] + state.prior_span)
        learned.offsets[node] = clamp(learned.offsets[node] + step, -MAX_OFFSET, MAX_OFFSET)
