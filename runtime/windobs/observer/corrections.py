"""From the observer's wind, which a rigid rotor in steady flow would need, to the free wind.

These are stable filters that follow the observer and feed nothing back, so its certificate stands.
"""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.bundle.certified_gains import NOISE_CLASSES
from windobs.bundle.drivetrain import generator_inertia, torque_per_slope
from windobs.kernel.aero import clamp, interpolate, locate
from windobs.kernel.filters import FILTER, TUNING, split, tune
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

MIN_WIND = 0.5
SLOW_PERIOD_S = 0.05  # Tunings and averages change slowly, and are updated only this often.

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
TORQUE_EXCESS, RIPPLE_DAMPING = 12.0, 0.2

# A change that exceeds this many deviations of the ripple is a gust, and skips the smoothing.
GUST_DEVIATIONS, LEAST_GUST, LEAP_TIME_S, GUST_TIME_S = 4.0, 0.3, 20.0, 3.0
# In radians of a rated turn: how far the filters delay a gust, and how much of that is made up.
FILTER_LAG, GUST_LEAD = 0.4, 0.28

# The weights of the error's sources, and its floor in m/s.
STD_UNEVEN, STD_LAG, STD_NOISE, STD_START, STD_FLOOR = 0.54, 0.5, 0.4, 0.03, 0.045

CORRECTIONS = record(
    period=float,
    stride=int,  # Steps between the slow updates.
    slow_period=float,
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
    tower_tuning=TUNING,
    drivetrain_tuning=TUNING,
    drivetrain_zero=float,
    lead=float,
    filter_lag=float,
    lag_tuning=TUNING,
    passing_tuning=TUNING,
    ripple_tuning=TUNING,
    wake_rate=float,
    wake_gain=float,
    bandwidth=float,  # 1 / the observer's delay.
    countdown=int,
    induction=float,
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
    trailing=float,  # By how much the delay leaves the estimate behind a changing wind.
    table_tsr=float,  # Where the observer is in the rotor map.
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

    tower, zeros = warped(constants.tower_frequency_rad_s), constants.drivetrain_frequency_rad_s
    poles = warped(min(DRIVETRAIN_POLES * zeros, MAX_DRIVETRAIN_POLES * machine.rated_rotor_speed))
    stride = max(1, round(SLOW_PERIOD_S / period))
    inertia = machine.rotor_inertia_kg_m2 + generator_inertia(machine)
    fill(
        state,
        period=period,
        stride=stride,
        slow_period=stride * period,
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
        drivetrain_zero=(poles / warped(zeros)) ** 2,
        filter_lag=FILTER_LAG / machine.rated_rotor_speed,
        lead=GUST_LEAD * poles / machine.rated_rotor_speed,
        unevenness=TYPICAL_UNEVENNESS,
        unevenness_span=5.0,
    )
    tune_here = tune.py_func  # type: ignore[attr-defined]
    tune_here(state["tower_tuning"], tower, TOWER_DAMPING, period)
    tune_here(state["drivetrain_tuning"], poles, DRIVETRAIN_DAMPING, period)


@jit
def step_corrections(state: Any, observer: Any, rotor: Any, inputs: Any, hold: bool) -> None:
    """Advance by one period. With `hold`, every filter takes its input as steady."""
    # Pitch and speed get the wind's delay. Then the drivetrain's ringing is taken out.
    pitch = split(state.pitch_lag, state.lag_tuning, inputs.pitch, hold)[0]
    speed = split(state.speed_lag, state.lag_tuning, observer.x[1], hold)[0]
    state.speed = max(_still(state, state.speed_notch, speed, hold), 1e-3)
    state.pitch = _still(state, state.pitch_notch, pitch, hold)
    wind = max(_still(state, state.wind_notch, observer.x[3], hold), MIN_WIND)

    tsr = state.table_tsr = state.speed * rotor.radius / wind
    cell = locate(rotor, tsr, state.pitch)
    (cq, cq_per_row), ct = interpolate(rotor.cq, cell), interpolate(rotor.ct, cell)[0]
    pressure = inputs.air_density * wind * wind
    state.torque = observer.torque_scale * pressure * cq
    load = state.thrust_scale * pressure * ct
    load_rate = 0.0 if hold else (load - state.load) * state.blade_rate
    state.load = load if hold else state.load + load_rate * state.period

    table_error = state.table_offset + state.table_per_pitch * state.pitch
    table_error += state.table_per_thrust * load - TORQUE_EXCESS * state.unevenness
    free = wind * (1 + table_error) + state.blade_deflection * load_rate
    free += _wake_lag(state, wind, ct, hold)
    # Thrust sways the tower. What sway it does not explain, sideways too, goes into a notch.
    push = state.tower_push * load - state.tower_notch * free
    free += split(state.tower, state.tower_tuning, push, hold)[1]

    # The blade-passing ripple is removed, except in a gust, which instead gets its delay back.
    low, band, high = split(state.passing, state.passing_tuning, free, hold)
    smooth = low + PASSING_POLES * (PASSING_POLES * high + 2 * PASSING_ZERO_DAMPING * band)
    lead = state.lead * split(state.ahead, state.drivetrain_tuning, free, hold)[1]
    state.leap = free - smooth
    state.wind = smooth + state.gust * (state.leap + lead)

    state.countdown -= 1
    if hold or state.countdown <= 0:
        state.countdown = state.stride
        slope = max(2 * cq / tsr - cq_per_row * rotor.per_tsr, 1e-3)
        _retune(state, observer, wind, slope, hold)
        _follow_ripple(state, free, inputs.noise_class, hold)
        _add_up_variance(state, inputs, band)


@jit
def _still(state: Any, notch: Any, value: float, hold: bool) -> float:
    low, _, high = split(notch, state.drivetrain_tuning, value, hold)
    return low + state.drivetrain_zero * high


@jit
def _wake_lag(state: Any, wind: float, ct: float, hold: bool) -> float:
    """Dynamic inflow: by how much the induced velocity exceeds the table's steady one."""
    ct = clamp(ct, -0.5, 1.2)
    state.induction = ct * (0.246 + ct * (0.0586 + ct * 0.0883))  # Madsen's momentum fit.
    steady = state.induction * wind
    if hold:
        state.far_wake = state.near_wake = steady
    target = state.far_wake + NEAR_WAKE_SHARE * (steady - state.far_wake)
    behind = state.near_wake - steady
    state.far_wake += state.wake_rate * (steady - state.far_wake)
    state.near_wake += state.wake_rate * (1 / NEAR_WAKE_TIME) * (target - state.near_wake)
    return state.wake_gain * behind


@jit
def _retune(state: Any, observer: Any, wind: float, slope: float, hold: bool) -> None:
    """Move the filters with the operating point."""
    state.age = 0.0 if hold else state.age + state.slow_period
    state.slope += (slope - state.slope) * (1.0 if hold else state.slow_period)
    state.slow_wind += (wind - state.slow_wind) * (1.0 if hold else state.slow_period / 3)
    state.bandwidth = observer.bandwidth * clamp(state.slope * state.per_nominal_slope, 0.4, 2.5)
    tune(state.lag_tuning, 2 * LAG_DAMPING * state.bandwidth, LAG_DAMPING, state.period)
    passing = state.blade_count * state.speed
    tune(state.passing_tuning, PASSING_POLES * passing, PASSING_DAMPING, state.period)
    tune(state.ripple_tuning, passing, RIPPLE_DAMPING, state.slow_period)
    convection = state.slow_wind * max(1 - 1.3 * state.induction, 0.35)
    state.wake_rate = min(state.inflow_rate * convection, NEAR_WAKE_TIME)
    # The outer blade makes the torque, and on a loaded rotor its induction exceeds the disc's.
    state.wake_gain = state.inflow_gain * (1 + INDUCTION_WEIGHT * (state.induction - 0.25))


@jit
def _follow_ripple(state: Any, free: float, noise_class: int, hold: bool) -> None:
    """Measure the ripple, and tell a gust from it. Clipping keeps one gust out of the averages."""
    period = state.slow_period
    ripple = 2 * RIPPLE_DAMPING * split(state.ripple, state.ripple_tuning, free, hold)[1]
    if hold:
        state.leap_power, state.gust = state.unevenness * free**2, 0.0
        return
    if noise_class < NOISE_CLASSES - 1:  # The slowest observer hides the ripple.
        power = min((ripple / state.slow_wind) ** 2, 4 * state.unevenness + TYPICAL_UNEVENNESS / 5)
        state.unevenness_span = min(state.unevenness_span + period, UNEVENNESS_TIME_S)
        state.unevenness += (power - state.unevenness) * period / state.unevenness_span
        state.unevenness = min(state.unevenness, MAX_UNEVENNESS)
    power, usual = state.leap**2, GUST_DEVIATIONS**2 * state.leap_power + LEAST_GUST**2
    weight = period / min(state.age + 1, LEAP_TIME_S)
    state.leap_power += (min(power, 9 * state.leap_power + 1e-4) - state.leap_power) * weight
    state.gust = max(state.gust * (1 - period / GUST_TIME_S), power**4 / (power**4 + usual**4))


@jit
def _add_up_variance(state: Any, inputs: Any, band: float) -> None:
    """The table, an uneven wind, the start, the delay in a changing wind, and the speed's noise."""
    passing = state.blade_count * state.speed
    change = band * PASSING_POLES * passing
    weight = min(state.slow_period * state.speed, 1.0)
    state.change_power += weight * (change**2 - state.change_power)
    state.trailing = abs(change) * (1 / state.bandwidth + (1 - 0.7 * state.gust) * state.filter_lag)
    settling = STD_START * max(1 - state.age * state.speed / 8, 0.0)
    # A very strong ripple is a resonance, which the notch removes, rather than an uneven wind.
    uneven = STD_UNEVEN * state.unevenness / (1 + state.unevenness / MAX_UNEVENNESS)
    width = min(1.4 * state.bandwidth, passing)
    sensitivity = state.slope_scale * inputs.air_density * state.speed * state.slope
    state.variance = (
        (state.table_variance + uneven + settling**2) * state.wind**2
        + STD_FLOOR**2
        + STD_LAG * state.change_power / state.bandwidth**2
        + STD_NOISE * inputs.speed_noise_density * width**3 / sensitivity**2
    )


@jit
def review_corrections(
    state: Any, rotor: Any, inputs: Any, good: bool, period: float, out: Any
) -> None:
    """Take `inputs.healthy`, which comes `period` after the last, and write the slow results."""
