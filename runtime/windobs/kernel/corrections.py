"""From the observer's wind, which a rigid rotor in steady flow would need, to the free wind.

These are stable filters that follow the observer and feed nothing back, so its certificate stands.
"""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.certified_gains import NOISE_CLASSES
from windobs.drivetrain import generator_inertia, torque_per_slope
from windobs.jit import jit
from windobs.kernel.aero import clamp, interpolate, locate
from windobs.kernel.filters import FILTER, split, tune
from windobs.kernel.records import fill, record

MIN_WIND = 0.5

# The shapes of the filters, as multiples of the frequency that each one removes. One set suits
# both reference turbines, whose rotors differ in size by a factor of two.
DRIVETRAIN_POLES, DRIVETRAIN_DAMPING = 0.81, 0.73
MAX_DRIVETRAIN_POLES = 6.8  # Times rated speed.
LAG_DAMPING = 0.8
BLADE_TIME = 0.06  # By which bending follows load, in radians of a rated turn.
TOWER_DAMPING = 0.117  # Its own and the air's.
PASSING_POLES, PASSING_DAMPING, PASSING_ZERO_DAMPING = 0.625, 0.3, 0.07
# Øye's wake model: a share of a change in induction passes through a second, shorter lag.
NEAR_WAKE_SHARE, NEAR_WAKE_TIME = 0.6, 0.26
INDUCTION_WEIGHT = 2.0

# Unevenness is the power of the blade-passing ripple, relative to the squared wind. Torque is
# convex in wind, so a wind that is uneven over the disc drives the rotor harder than its mean.
TYPICAL_UNEVENNESS, MAX_UNEVENNESS, UNEVENNESS_TIME_S = 3e-4, 1.5e-3, 120.0
TORQUE_EXCESS = 12.0

# A change that exceeds this many deviations of the ripple is a gust, and skips the smoothing.
GUST_DEVIATIONS, LEAST_GUST, LEAP_TIME_S, GUST_TIME_S = 4.0, 0.3, 20.0, 3.0
GUST_LEAD = 0.28  # In radians of a rated turn.

# The weights of the error's sources, and its floor in m/s.
STD_UNEVEN, STD_LAG, STD_NOISE, STD_FLOOR = 0.5, 0.5, 0.4, 0.045

CORRECTIONS = record(
    period=float,
    rated_thrust=float,
    thrust_scale=float,  # π R² / 2, per rated thrust.
    slope_scale=float,  # π R⁴ / 2, per the drivetrain's inertia.
    per_nominal_slope=float,
    blade_count=float,
    table_offset=float,
    table_per_pitch=float,
    table_per_thrust=float,
    table_variance=float,
    inflow_gain=float,
    inflow_rate=float,  # Per step and per m/s.
    blade_deflection=float,
    blade_rate=float,
    tower_push=float,
    tower_notch=float,
    tower_tuning=(3,),
    drivetrain_tuning=(3,),
    drivetrain_zero=float,
    lead=float,
    pitch_lag=FILTER,
    speed_lag=FILTER,
    wind_notch=FILTER,
    pitch_notch=FILTER,
    speed_notch=FILTER,
    tower=FILTER,
    passing=FILTER,
    ripple=FILTER,
    ahead=FILTER,
    age=float,  # Since the filters were last held.
    slow_wind=float,
    slope=float,  # m, smoothed over a second.
    far_wake=float,
    near_wake=float,
    load=float,  # Thrust per rated thrust.
    unevenness=float,
    unevenness_span=float,
    leap_power=float,
    gust=float,  # From 0 to 1.
    change_power=float,
    # The results.
    wind=float,
    variance=float,
    leap=float,  # Of the unsmoothed wind.
    torque=float,
    speed=float,
    pitch=float,
)


def load_corrections(state: Any, bundle: Bundle) -> None:
    """Fill the constants of a CORRECTIONS record."""
    constants, machine, period = bundle.corrections, bundle.machine, bundle.period_s

    def warped(frequency: float) -> float:
        """The frequency that the trapezoidal rule moves onto `frequency`."""
        return 2 / period * math.tan(min(frequency * period / 2, 1.3))

    tune_here = tune.py_func  # type: ignore[attr-defined]
    tower, zeros = warped(constants.tower_frequency_rad_s), constants.drivetrain_frequency_rad_s
    poles = warped(min(DRIVETRAIN_POLES * zeros, MAX_DRIVETRAIN_POLES * machine.rated_rotor_speed))
    inertia = machine.rotor_inertia_kg_m2 + generator_inertia(machine)
    fill(
        state,
        period=period,
        rated_thrust=bundle.rated_thrust_n,
        thrust_scale=math.pi * machine.rotor_radius_m**2 / 2 / bundle.rated_thrust_n,
        slope_scale=torque_per_slope(machine) / inertia,
        per_nominal_slope=1 / bundle.certified.region.nominal_slope,
        blade_count=bundle.blade_count,
        table_offset=constants.table_offset,
        table_per_pitch=constants.table_per_pitch_rad,
        table_per_thrust=constants.table_per_thrust,
        table_variance=constants.table_std**2,
        inflow_gain=constants.inflow_gain,
        inflow_rate=period / (constants.inflow_time * machine.rotor_radius_m),
        blade_deflection=constants.blade_deflection_m,
        blade_rate=1 / (BLADE_TIME / machine.rated_rotor_speed + period),
        tower_push=constants.tower_deflection_m * constants.tower_frequency_rad_s,
        tower_notch=2 * TOWER_DAMPING * constants.tower_notch,
        tower_tuning=tune_here(tower, TOWER_DAMPING, period),
        drivetrain_tuning=tune_here(poles, DRIVETRAIN_DAMPING, period),
        drivetrain_zero=(poles / warped(zeros)) ** 2,
        lead=GUST_LEAD * poles / machine.rated_rotor_speed,
        unevenness=TYPICAL_UNEVENNESS,
    )


@jit
def step_corrections(state: Any, observer: Any, rotor: Any, inputs: Any, hold: bool) -> None:
    """Advance by one period. With `hold`, every filter takes its input as steady."""
    state.age = 0.0 if hold else state.age + state.period
    bandwidth = observer.bandwidth * clamp(state.slope * state.per_nominal_slope, 0.4, 2.5)
    wind = _align(state, observer, bandwidth, inputs.pitch, hold)
    per_wind = 1 / wind
    tsr = state.speed * rotor.radius * per_wind
    cell = locate(rotor, tsr, state.pitch)
    (cq, cq_per_row), ct = interpolate(rotor.cq, cell), interpolate(rotor.ct, cell)[0]
    pressure = inputs.air_density * wind * wind
    state.torque = observer.torque_scale * pressure * cq
    load = state.thrust_scale * pressure * ct
    load_rate = 0.0 if hold else (load - state.load) * state.blade_rate
    state.load = load if hold else state.load + load_rate * state.period

    table_error = state.table_offset + state.table_per_pitch * state.pitch
    table_error += state.table_per_thrust * load - TORQUE_EXCESS * state.unevenness
    free = wind * (1 + table_error) + _wake_lag(state, wind, ct, hold)
    free += state.blade_deflection * load_rate
    # Thrust sways the tower. What sway it does not explain, sideways too, goes into a notch.
    tuned = (state.tower_tuning[0], state.tower_tuning[1], state.tower_tuning[2])
    free += split(state.tower, tuned, state.tower_push * load - state.tower_notch * free, hold)[1]
    change = _smooth(state, free, inputs.noise_class, hold)

    slope = max(2 * cq / tsr - cq_per_row * rotor.per_tsr, 1e-3)
    state.slope += (slope - state.slope) * (1.0 if hold else state.period)
    sensitivity = state.slope_scale * inputs.air_density * state.speed * state.slope
    _judge(state, bandwidth, sensitivity, inputs.speed_noise_density, change, hold)


@jit
def _align(state: Any, observer: Any, bandwidth: float, pitch: float, hold: bool) -> float:
    """Give pitch and speed the wind's delay, and take the drivetrain's ringing out of all three."""
    lag = tune(2 * LAG_DAMPING * bandwidth, LAG_DAMPING, state.period)
    pitch = split(state.pitch_lag, lag, pitch, hold)[0]
    speed = split(state.speed_lag, lag, observer.x[1], hold)[0]
    state.pitch = _still(state, state.pitch_notch, pitch, hold)
    state.speed = max(_still(state, state.speed_notch, speed, hold), 1e-3)
    return max(_still(state, state.wind_notch, observer.x[3], hold), MIN_WIND)


@jit
def _still(state: Any, notch: Any, value: float, hold: bool) -> float:
    tuning = state.drivetrain_tuning
    low, _, high = split(notch, (tuning[0], tuning[1], tuning[2]), value, hold)
    return low + state.drivetrain_zero * high


@jit
def _wake_lag(state: Any, wind: float, ct: float, hold: bool) -> float:
    """Dynamic inflow: by how much the induced velocity exceeds the table's steady one."""
    ct = clamp(ct, -0.5, 1.2)
    induction = ct * (0.246 + ct * (0.0586 + ct * 0.0883))  # Madsen's fit to momentum theory.
    steady = induction * wind
    if hold:
        state.slow_wind, state.far_wake, state.near_wake = wind, steady, steady
    state.slow_wind += (wind - state.slow_wind) * state.period / 3
    rate = min(state.inflow_rate * state.slow_wind * max(1 - 1.3 * induction, 0.35), NEAR_WAKE_TIME)
    state.far_wake += rate * (steady - state.far_wake)
    target = state.far_wake + NEAR_WAKE_SHARE * (steady - state.far_wake)
    state.near_wake += rate * (1 / NEAR_WAKE_TIME) * (target - state.near_wake)
    # The outer blade makes the torque, and on a loaded rotor its induction exceeds the disc's.
    weight = 1 + INDUCTION_WEIGHT * (induction - 0.25)
    return state.inflow_gain * weight * (state.near_wake - steady)


@jit
def _smooth(state: Any, fast: float, noise_class: int, hold: bool) -> float:
    """Remove the blade-passing ripple, except in a gust. Return the wind's rate of change."""
    passing, period = state.blade_count * state.speed, state.period
    tuned = tune(PASSING_POLES * passing, PASSING_DAMPING, period)
    low, band, high = split(state.passing, tuned, fast, hold)
    smooth = low + PASSING_POLES * (PASSING_POLES * high + 2 * PASSING_ZERO_DAMPING * band)

    ripple = 0.4 * split(state.ripple, tune(passing, 0.2, period), fast, hold)[1] / state.slow_wind
    if not hold and noise_class < NOISE_CLASSES - 1:  # The slowest observer hides the ripple.
        # Each sample is clipped, so that one gust does not pass for lasting turbulence.
        power = min(ripple * ripple, 4 * state.unevenness + 0.2 * TYPICAL_UNEVENNESS)
        state.unevenness_span = min(state.unevenness_span + period, UNEVENNESS_TIME_S - 5)
        state.unevenness += (power - state.unevenness) * period / (state.unevenness_span + 5)
        state.unevenness = min(state.unevenness, MAX_UNEVENNESS)

    state.wind = smooth + _gust_share(state, fast, smooth, hold)
    return band * PASSING_POLES * passing


@jit
def _gust_share(state: Any, fast: float, smooth: float, hold: bool) -> float:
    """What to add to the smooth wind. In a gust, that leads to the fast one, less its delay."""
    state.leap = fast - smooth
    if hold:
        state.leap_power, state.gust = (0.03 * fast) ** 2, 0.0
    power, usual = state.leap**2, GUST_DEVIATIONS**2 * state.leap_power + LEAST_GUST**2
    weight = state.period / min(state.age + 1, LEAP_TIME_S)
    state.leap_power += (min(power, 9 * state.leap_power + 1e-4) - state.leap_power) * weight
    state.gust = max(state.gust * (1 - state.period / GUST_TIME_S), power**4 / (power**4 + usual**4))
    tuned = (state.drivetrain_tuning[0], state.drivetrain_tuning[1], state.drivetrain_tuning[2])
    return state.gust * (state.leap + state.lead * split(state.ahead, tuned, fast, hold)[1])


@jit
def _judge(
    state: Any,
    bandwidth: float,
    sensitivity: float,
    noise_density: float,
    change: float,
    hold: bool,
) -> None:
    """Add up the error's variance: the table, an uneven wind, the delay, and the speed's noise."""
    state.change_power += min(state.period * state.speed, 1.0) * (change**2 - state.change_power)
    lag = 1 / bandwidth
    width = min(1.4 * bandwidth, state.blade_count * state.speed)
    settling = 1e-3 * max(1 - state.age * state.speed / 8, 0.0) ** 2
    state.variance = (
        (state.table_variance + STD_UNEVEN * state.unevenness + settling) * state.wind**2
        + STD_FLOOR**2
        + STD_LAG * state.change_power * lag * lag
        + STD_NOISE * noise_density * width**3 / sensitivity**2
    )
