"""The operating point: the observer's wind with the speed and pitch of the same age.

    delay        β, ω ← ω_o² / (s² + 2 ζ ω_o s + ω_o²), with 2 ζ / ω_o the observer's delay
    drivetrain   v, β, ω ← a notch at the frequency at which shaft and blades ring

Torque and thrust follow from the table at that point.
"""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.kernel.aero import clamp, interpolate, locate
from windobs.kernel.filters import FILTER, TUNING, split, tune
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

MIN_WIND = 0.5  # m/s
SLOW_WIND_S = 3.0
LAG_DAMPING = 0.8
# The notch's poles, per the frequency that it removes, and at most per rated speed.
NOTCH_POLES = 0.81
NOTCH_DAMPING = 0.73
MAX_NOTCH_POLES = 6.8
FULL_INDUCTION = 0.27  # Of a rotor at its best power coefficient.

DELAY = record(lag=FILTER, notch=FILTER)
POINT = record(
    period=float,  # Between updates.
    hold=bool,  # Every filter takes its input as steady.
    age=float,  # Since the last hold.
    thrust_scale=float,  # π R² / 2, per rated thrust.
    per_nominal_slope=float,
    has_lag=bool,
    has_notch=bool,
    lag_tuning=TUNING,
    notch_tuning=TUNING,
    notch_poles=float,
    notch_zero=float,
    pitch_delay=DELAY,
    speed_delay=DELAY,
    wind_notch=FILTER,
    # The results.
    wind=float,
    speed=float,
    pitch=float,
    tsr=float,
    torque=float,
    load=float,  # Thrust per rated thrust.
    induction=float,
    loading=float,  # From 0, pitched far out, to 1 at the full induction.
    slow_wind=float,
    slope=float,  # m = 2 C_Q / λ − ∂C_Q/∂λ, smoothed over a second.
    torque_slope=float,  # v ∂T/∂v
    bandwidth=float,  # 1 / the observer's delay.
)


def warped(frequency: float, period: float) -> float:
    """The frequency that the trapezoidal rule moves onto `frequency`."""
    return 2 / period * math.tan(min(frequency * period / 2, 1.3))


def load_point(point: Any, bundle: Bundle, period: float) -> None:
    machine, zeros = bundle.machine, bundle.corrections.drivetrain_frequency_rad_s
    poles = warped(min(NOTCH_POLES * zeros, MAX_NOTCH_POLES * machine.rated_rotor_speed), period)
    fill(
        point,
        period=period,
        thrust_scale=math.pi * machine.rotor_radius_m**2 / 2 / bundle.rated_thrust_n,
        per_nominal_slope=1 / bundle.certified.region.nominal_slope,
        has_lag=bundle.tuning.uses("delay"),
        has_notch=bundle.tuning.uses("drivetrain"),
        notch_poles=poles,
        notch_zero=(poles / warped(zeros, period)) ** 2,
    )
    tune.py_func(point["notch_tuning"], poles, NOTCH_DAMPING, period)  # type: ignore[attr-defined]


@jit
def _notched(point: Any, notch: Any, value: float, hold: bool) -> float:
    low, _, high = split(notch, point.notch_tuning, value, hold or not point.has_notch)
    return low + point.notch_zero * high


@jit
def delayed(point: Any, delay: Any, value: float, hold: bool) -> float:
    """Give a measured signal the age of the point's wind."""
    lagged = split(delay.lag, point.lag_tuning, value, hold or not point.has_lag)[0]
    return _notched(point, delay.notch, lagged, hold)


@jit
def follow(point: Any, observer: Any, rotor: Any, pitch: float, density: float) -> None:
    """Move the point to the observer's present state."""
    hold = point.hold
    point.age = 0.0 if hold else point.age + point.period
    point.pitch = delayed(point, point.pitch_delay, pitch, hold)
    point.speed = max(delayed(point, point.speed_delay, observer.x[1], hold), 1e-3)
    wind = point.wind = max(_notched(point, point.wind_notch, observer.x[3], hold), MIN_WIND)
    tsr = point.tsr = point.speed * rotor.radius / wind

    cell = locate(rotor, tsr, point.pitch)
    (cq, cq_per_row), ct = interpolate(rotor.cq, cell), interpolate(rotor.ct, cell)[0]
    pressure = density * wind * wind
    point.torque = observer.torque_scale * pressure * cq
    point.load = point.thrust_scale * pressure * ct
    ct = clamp(ct, -0.5, 1.2)
    point.induction = ct * (0.246 + ct * (0.0586 + ct * 0.0883))  # Madsen's momentum fit.

    slope, weight = max(2 * cq / tsr - cq_per_row * rotor.per_tsr, 1e-3), point.period
    point.torque_slope = observer.torque_scale * pressure * slope * tsr
    point.slope += (slope - point.slope) * (1.0 if hold else weight)
    loading = clamp(point.induction * (1 / FULL_INDUCTION), 0.0, 1.0)
    point.loading += (loading - point.loading) * (1.0 if hold else weight)
    point.slow_wind += (wind - point.slow_wind) * (1.0 if hold else weight * (1 / SLOW_WIND_S))
    point.bandwidth = observer.bandwidth * clamp(point.slope * point.per_nominal_slope, 0.4, 2.5)
    tune(point.lag_tuning, 2 * LAG_DAMPING * point.bandwidth, LAG_DAMPING, point.period)
