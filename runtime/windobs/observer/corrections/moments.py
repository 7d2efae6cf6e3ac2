"""The blades' root moments as three anemometers on the outer blade.

Blade-element theory gives the moment M̂ that the operating point leads to, and its rise S per m/s.
The wind that blade i meets beyond the operating point's is then

    u_i = (M_i − M̂) / S + r ω (β_i − β) − x · θ_i,    x = (1, thrust's part of M̂, pitch's part)

θ_i holds the blade's offset and gain, and the model's error. It is learned as the turbine runs.

    moments   Δv = k_r ū + k_l (mean(u_i) − ū) − k_q (var(u_i) − its usual value) / v

ū is mean(u_i) with the observer's delay. Torque weighs the blade's span otherwise than the moments
do, the more so at a high pitch, and the disc's mean needs both. The second term is what the
observer has not yet seen, and the third the excess torque of an uneven wind, as in a wake.
"""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.bundle.solidity import thrust_slope
from windobs.kernel.aero import clamp
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record
from windobs.observer.corrections.learning import LEARNER, dot, learn, load_learner
from windobs.observer.corrections.point import DELAY, delayed
from windobs.signals import INPUTS

# M̂ = R (a F + b F_rated) / 3 + S ω R (c − d β). One set suits both reference turbines.
THRUST_ARM = 0.57  # a
WEIGHT_ARM = 0.014  # b: the blade's weight on a tilted shaft.
TWIST_PART = 0.011  # c
PITCH_PART = 0.04  # d
WORKING_RADIUS = 0.63  # r / R
BENDING_LAG = 0.33  # The angle by which a blade's bending lags a load that comes once a turn.

# The standard deviations of θ before learning: an offset in m/s, and two gains.
STD_OFFSET = 1.0
STD_GAIN = 0.08
STD_PITCH_GAIN = 0.3
NOISE_DENSITY = 5.0  # Of u_i, in (m/s)² s.
FORGETTING_S = 3600.0

# k_r on a loaded rotor, and what a light one adds, at once and slowly.
RADIAL = 0.41
RADIAL_LIGHT = 0.34
RADIAL_SLOW = 0.52
RADIAL_S = 2.1
LEAD = 0.34  # k_l
LEAD_PITCH = 0.17  # Per tip speed: the wind for which a pitch that is not yet seen stands.
# k_q. It acts at once on a light rotor, and through the wake on a loaded one.
CONVEX_LIGHT = 0.3
CONVEX_LOADED = 1.2
CONVEX_S = 23.0
USUAL_SPREAD = 0.01  # var(u_i) / v² without thrust.
USUAL_THRUST = 0.0056  # By which it is less at rated thrust, since turbulence falls as wind rises.

# The most that wind can do to u_i, to its change in one update, and to ū: shares of the wind, plus
# LEAST_LIMIT in m/s.
MAX_BLADE_SHARE, MAX_STEP_SHARE, MAX_MEAN_SHARE, LEAST_LIMIT = 0.5, 0.08, 0.01, 0.6
MAX_MISFIT = 0.25  # Of M̂, plus LEAST_LIMIT. Moments that lie further off have the wrong scale.
LEAST_MOMENT = 0.003  # Per R F_rated / 3. Less is a dead signal, or one in kNm.
MAX_CORRECTION = 1.0  # m/s
MAX_RATE = 0.19  # Of the correction, per wind and second.
FADE_S = 3.0
MAX_PERIOD_S = 0.15  # Slower samples alias the blades' passing.

_ROOT, _FLAP, _EDGE, _PITCH = (
    INPUTS.index(f"{name}_1") for name in ("root_moment", "flap_moment", "edge_moment", "pitch")
)

MOMENTS = record(
    sensitivity=float,  # S / (ρ ω); 0 without three blades.
    thrust_moment=float,  # R F_rated / 3
    radius=float,
    on=float,
    learner=LEARNER,
    learned=(3, 3),  # θ, by blade.
    delay=DELAY,
    radial_power=float,
    misfit=float,  # (M − M̂) / S before learning, smoothed.
    slow_radial=float,
    slow_spread=float,
    # The results.
    taken=bool,  # The last update had moments that could be used.
    share=float,  # From 0 to 1, as they come and go.
    winds=(3,),  # u_i
    expected=float,  # M̂ / S
    unseen_load=float,  # The change in thrust that the observer has not yet seen, per rated.
    correction=float,
)


def load_moments(state: Any, bundle: Bundle) -> None:
    radius, table = bundle.machine.rotor_radius_m, bundle.rotor
    slope = thrust_slope(table.tsr, table.pitch, table.ct)  # Its force acts at 2 R / 3.
    fill(
        state,
        sensitivity=(bundle.blade_count == 3) * slope * math.pi * radius**4 / 9,
        thrust_moment=radius * bundle.rated_thrust_n / 3,
        radius=radius,
        on=bundle.tuning.uses("moments"),
    )
    load_learner(state["learner"], (STD_OFFSET, STD_GAIN, STD_PITCH_GAIN))


@jit
def read_moments(state: Any, point: Any, inputs: Any, pitch: float, sample_period: float) -> None:
    """Update the results. `pitch` is the collective without delay."""
    signals = inputs.healthy.all
    offered = not (math.isnan(signals[_ROOT]) and math.isnan(signals[_FLAP]))
    if not offered and state.share == 0:
        return
    usable = offered and sample_period < MAX_PERIOD_S and state.sensitivity > 0 and not point.hold
    usable &= point.generating  # The model of M̂ is that of a rotor at work.
    state.taken = usable and _take(state, point, signals, inputs.air_density, pitch)
    limit, fade = MAX_MEAN_SHARE * point.slow_wind + LEAST_LIMIT, point.period * (1 / FADE_S)
    fits = abs(state.misfit) < MAX_MISFIT * abs(state.expected) + LEAST_LIMIT
    believed = state.taken and fits and state.radial_power < limit**2
    state.share = clamp(state.share + (fade if believed else -2 * fade), 0.0, 1.0)


@jit
def _take(state: Any, point: Any, signals: Any, density: float, pitch: float) -> bool:
    """Find u_i and learn from them, unless one is missing or cannot be true."""
    per_moment = 1 / (state.sensitivity * density * point.speed)
    rated, tip_speed = state.thrust_moment * per_moment, point.speed * state.radius
    x = (1.0, THRUST_ARM * rated * point.load, PITCH_PART * tip_speed * point.pitch)
    state.expected = x[1] - x[2] + WEIGHT_ARM * rated + TWIST_PART * tip_speed
    mean_pitch = (signals[_PITCH] + signals[_PITCH + 1] + signals[_PITCH + 2]) * (1 / 3)
    winds, measured, plausible = state.winds, 0.0, True
    for i in range(3):
        cyclic = 0.0 if math.isnan(mean_pitch) else signals[_PITCH + i] - mean_pitch
        moment = signals[_ROOT + i]
        if math.isnan(moment):
            angle = pitch + cyclic
            moment = signals[_FLAP + i] * math.cos(angle) - signals[_EDGE + i] * math.sin(angle)
        wind = moment * per_moment - state.expected - dot(state.learned[i], x)
        if cyclic != 0:  # The other two blades show where this one's pitch is heading.
            heading = signals[_PITCH + (i + 1) % 3] - signals[_PITCH + (i + 2) % 3]
            wind += WORKING_RADIUS * tip_speed * (cyclic - BENDING_LAG / math.sqrt(3) * heading)
        plausible &= abs(wind) < MAX_BLADE_SHARE * point.slow_wind + LEAST_LIMIT
        plausible &= abs(wind - winds[i]) < MAX_STEP_SHARE * point.slow_wind + LEAST_LIMIT
        winds[i] = wind
        measured += moment * (1 / 3)
    if not (plausible and abs(measured) > LEAST_MOMENT * state.thrust_moment):
        return False

    lead = (measured - delayed(point, state.delay, measured, not state.taken)) * per_moment
    misfit = measured * per_moment - lead - state.expected
    state.misfit += (misfit - state.misfit) * point.period * (1 / FADE_S)
    learn(state.learner, x, NOISE_DENSITY / point.period, point.period * (1 / FORGETTING_S))
    for i in range(3):
        for j in range(3):
            state.learned[i, j] += state.learner.gain[j] * (winds[i] - lead)
    state.unseen_load = lead / (THRUST_ARM * rated)
    _correct(state, point, lead, LEAD_PITCH * tip_speed * (pitch - point.pitch))
    return True


@jit
def _correct(state: Any, point: Any, lead: float, pitch_lead: float) -> None:
    u, period = state.winds, point.period
    mean = (u[0] + u[1] + u[2]) * (1 / 3)
    variance = (u[0] * u[0] + u[1] * u[1] + u[2] * u[2]) * (1 / 3) - mean * mean
    usual = USUAL_SPREAD - USUAL_THRUST * point.load
    radial, spread = mean - lead, variance / point.slow_wind - usual * point.slow_wind
    state.radial_power += (radial * radial - state.radial_power) * period * (1 / FADE_S)
    state.slow_radial += (radial - state.slow_radial) * period * (1 / RADIAL_S)
    state.slow_spread += (spread - state.slow_spread) * period * (1 / CONVEX_S)
    light = RADIAL_LIGHT * radial + RADIAL_SLOW * state.slow_radial - CONVEX_LIGHT * spread
    correction = RADIAL * radial + LEAD * (lead + pitch_lead) + (1 - point.loading) * light
    correction -= point.loading * CONVEX_LOADED * state.slow_spread
    step = clamp(correction, -MAX_CORRECTION, MAX_CORRECTION) - state.correction
    most = MAX_RATE * point.slow_wind * period
    state.correction += clamp(step, -most, most)
