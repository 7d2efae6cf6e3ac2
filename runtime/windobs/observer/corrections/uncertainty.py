"""The variance of the corrected wind: the table, an uneven wind, the start, delay, and noise.

Outside production, slow blades, friction and negative stall add to it.
"""

from typing import Any

from windobs.bundle import Bundle
from windobs.bundle.drivetrain import generator_inertia, torque_per_slope
from windobs.common.units import DEG
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record
from windobs.observer.corrections.table import MAX_UNEVENNESS

# Weights in the variance, chosen so that two standard deviations cover 96 % of the errors.
UNEVEN_WEIGHT = 0.12
NOISE_WEIGHT = 0.4
LAG_WEIGHT = 0.5
# In turbulence, a change also hints at eddies that the blades have missed. In a gust it does not.
EDDY_WEIGHT = 1.2
MAX_EDDY = 0.03  # Per wind.
MAX_PITCH = 35 * DEG  # The table's error grows with the pitch, up to this.
STD_WAKE = 0.0095  # Per wind: a loaded rotor may stand partly in a wake, which only moments show.
WITH_MOMENTS = 0.45  # The share of the variance from unevenness and delay that then remains.
STD_START = 0.03  # Per wind, at first.
START_ANGLE = 8.0  # In radians that the rotor turns until that has gone.
STD_FLOOR = 0.03  # m/s
FILTER_LAG = 0.4  # By which the corrections delay a gust, in radians of a rated turn.

# Outside production:
STD_UNLOADED = 0.015  # Per wind. No calibration covers a rotor without load.
UNLOADED_TORQUE = 0.1  # Per rated torque: the generator counts as loaded from here on.
STD_FRICTION = 0.01  # Per rated torque: a drivetrain's loss varies so much with its oil's warmth.
STD_BRAKING = 0.25  # Of a negative torque, since parts of the blades then stall.
MAX_STD_BRAKING = 0.1  # Per wind. Further off, the rotor would be outside the region.
TWIST_WEIGHT = 0.5  # The table's error in the blades' angle counts more, the slower they turn.
# Slow blades sample the turbulence along three lines. They miss this share of it at a sparseness of
# 1. It is taken as that of class B in IEC 61400-1: so much per wind, plus so much in m/s.
SPARSE_SHARE, TURBULENCE_PER_WIND, TURBULENCE_M_S = 0.18, 0.105, 0.78

UNCERTAINTY = record(
    per_unloaded_torque=float,
    friction_std=float,
    table_variance=float,
    std_per_pitch=float,
    slope_scale=float,  # π R⁴ / 2, per the drivetrain's inertia.
    filter_lag=float,
)


def load_uncertainty(state: Any, bundle: Bundle) -> None:
    machine = bundle.machine
    inertia = machine.rotor_inertia_kg_m2 + generator_inertia(machine)
    fill(
        state,
        per_unloaded_torque=1 / (UNLOADED_TORQUE * machine.rated_shaft_torque),
        friction_std=STD_FRICTION * machine.rated_shaft_torque,
        table_variance=bundle.corrections.table_std**2,
        std_per_pitch=bundle.corrections.table_std_per_pitch_rad,
        slope_scale=torque_per_slope(machine) / inertia,
        filter_lag=FILTER_LAG / machine.rated_rotor_speed,
    )


@jit
def trailing_error(state: Any, point: Any, passing: Any) -> float:
    """By how much the delay leaves the estimate behind a changing wind."""
    return abs(passing.change) * (point.delay + (1 - passing.gust) * state.filter_lag)


@jit
def wind_variance(
    state: Any, point: Any, passing: Any, inputs: Any, unevenness: float, moments: float
) -> float:
    """`moments` is the share, from 0 to 1, with which the blades' moments are in use."""
    square, behind = point.wind**2, passing.change_power * point.delay**2
    settling = STD_START * max(1 - point.age * point.speed * (1 / START_ANGLE), 0.0)
    # A very strong ripple is a resonance, which the notch removes, rather than an uneven wind.
    unseen = UNEVEN_WEIGHT * square * unevenness / (1 + unevenness * (1 / MAX_UNEVENNESS))
    unseen += LAG_WEIGHT * behind + EDDY_WEIGHT * (1 - passing.gust) * min(
        behind, MAX_EDDY**2 * square
    )
    wake = (1 - moments) * (STD_WAKE * point.loading) ** 2
    width = min(1.4 / point.delay, passing.blade_count * point.speed)
    sensitivity = state.slope_scale * inputs.air_density * point.speed * point.slope
    pitched = state.std_per_pitch * min(point.pitch, MAX_PITCH)
    return (
        (max(state.table_variance, wake) + pitched**2 + settling**2) * square
        + unseen * (1 - moments * (1 - WITH_MOMENTS))
        + NOISE_WEIGHT * inputs.speed_noise_density * width * (width / sensitivity) ** 2
        + STD_FLOOR**2
        + _beyond_production(state, point, inputs.torque)
    )


@jit
def _beyond_production(state: Any, point: Any, load: float) -> float:
    """The variance from slow blades, from unknown friction, and from negative stall."""
    turbulence = TURBULENCE_PER_WIND * point.wind + TURBULENCE_M_S
    sparse = point.sparseness * (SPARSE_SHARE * turbulence) ** 2
    unloaded = max(1 - abs(load) * state.per_unloaded_torque, 0.0) * (1 - point.loading)
    if sparse + unloaded == 0:
        return 0.0
    per_torque = 1 / (point.torque_per_cq * point.tsr * point.slope)  # ∂v/∂T, per wind.
    braking = min(STD_BRAKING * max(-point.torque, 0.0) * per_torque, MAX_STD_BRAKING)
    shares = unloaded * (STD_UNLOADED**2 + (state.friction_std * per_torque) ** 2 + braking**2)
    shares += state.table_variance * (TWIST_WEIGHT * point.sparseness / max(point.tsr, 0.25)) ** 2
    return sparse + shares * point.wind**2
