"""The operating point: the observer's wind with the speed and pitch of the same age.

    delay        β, ω ← ω_o² / (s² + 2 ζ ω_o s + ω_o²), with 2 ζ / ω_o near the observer's delay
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
LAG_DAMPING = 0.76
LAG_SHARE = 0.72  # Of the delay of a slow change. Gusts and pitching are faster, and lag less.
# The notch's poles, per the frequency that it removes, and at most per rated speed.
NOTCH_POLES = 0.81
NOTCH_DAMPING = 0.5
MAX_NOTCH_POLES = 6.8
SWEEPING_TSR = 2.0  # Below it, eddies pass between the blades, which no longer sweep the disc.
FULL_INDUCTION = 0.27  # Of a rotor at its best power coefficient.

DELAY = record(lag=FILTER, notch=FILTER)
POINT = record(
    period=float,  # Between updates.
    tuning_period=float,
    pitch_age=float,  # The pitch is the mean since the last update.
    hold=bool,  # Every filter takes its input as steady.
    generating=bool,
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
    cq_per_tsr=float,  # ∂C_Q/∂λ
    torque_per_cq=float,
    # These are renewed with the tunings.
    loading=float,  # From 0, pitched far out, to 1 at the full induction.
    slow_wind=float,
    sparseness=float,  # By how much the tip-speed ratio is under SWEEPING_TSR.
    slope=float,  # m = 2 C_Q / λ − ∂C_Q/∂λ, smoothed over a second.
    torque_slope=float,  # v ∂T/∂v
    delay=float,  # The observer's.
)


def warped(frequency: float, period: float) -> float:
    """The frequency that the trapezoidal rule moves onto `frequency`."""
    return 2 / period * math.tan(min(frequency * period / 2, 1.3))


def load_point(point: Any, bundle: Bundle, period: float, tuning_period: float) -> None:
    machine, zeros = bundle.machine, bundle.corrections.drivetrain_frequency_rad_s
    poles = warped(min(NOTCH_POLES * zeros, MAX_NOTCH_POLES * machine.rated_rotor_speed), period)
    fill(
        point,
        period=period,
        pitch_age=(period - bundle.period_s) / 2,
        tuning_period=tuning_period,
        thrust_scale=math.pi * machine.rotor_radius_m**2 / 2 / bundle.rated_thrust_n,
        per_nominal_slope=1 / bundle.certified.region.nominal_slope,
        has_lag=bundle.tuning.uses("delay"),
        has_notch=bundle.tuning.uses("drivetrain"),
        notch_poles=poles,
        notch_zero=(poles / warped(zeros, period)) ** 2,
    )
    tune.py_func(point["notch_tuning"], poles, NOTCH_DAMPING, period)  # type: ignore[attr-defined]


@jit
def delayed(point: Any, delay: Any, value: float, hold: bool) -> float:
    """Give a measured signal the age of the point's wind."""
    lagged = split(delay.lag, point.lag_tuning, value, hold or not point.has_lag)[0]
    low, _, high = split(delay.notch, point.notch_tuning, lagged, hold or not point.has_notch)
    return low + point.notch_zero * high


@jit
def follow(point: Any, observer: Any, rotor: Any, pitch: float, density: float) -> None:
    """Move the point to the observer's present state."""
    hold = point.hold
    point.age = 0.0 if hold else point.age + point.period
    point.pitch = delayed(point, point.pitch_delay, pitch, hold)
    point.speed = max(delayed(point, point.speed_delay, observer.x[1], hold), 1e-3)
    still = hold or not point.has_notch
    low, _, high = split(point.wind_notch, point.notch_tuning, observer.x[3], still)
    wind = point.wind = max(low + point.notch_zero * high, MIN_WIND)
    tsr = point.tsr = point.speed * rotor.radius / wind

    cell = locate(rotor, tsr, point.pitch)
    (cq, cq_per_row), ct = interpolate(rotor.cq, cell), interpolate(rotor.ct, cell)[0]
    pressure = density * wind * wind
    point.torque_per_cq = observer.torque_scale * pressure
    point.torque, point.cq_per_tsr = point.torque_per_cq * cq, cq_per_row * rotor.per_tsr
    point.load = point.thrust_scale * pressure * ct
    ct = clamp(ct, -0.5, 1.2)
    point.induction = ct * (0.246 + ct * (0.0586 + ct * 0.0883))  # Madsen's momentum fit.


@jit
def tune_point(point: Any, observer: Any) -> None:
    """Renew the averages and the delay."""
    weight = 1.0 if point.hold else point.tuning_period
    per_slope = point.torque_per_cq * point.tsr
    slope = max(2 * point.torque / per_slope - point.cq_per_tsr, 1e-3)
    point.torque_slope = per_slope * slope
    point.slope += (slope - point.slope) * weight
    loading = clamp(point.induction * (1 / FULL_INDUCTION), 0.0, 1.0)
    point.loading += (loading - point.loading) * weight
    weight *= 1.0 if point.hold else 1 / SLOW_WIND_S
    point.slow_wind += (point.wind - point.slow_wind) * weight
    point.sparseness = max(SWEEPING_TSR - point.tsr * point.wind / point.slow_wind, 0.0)
    steepness = point.slope * point.per_nominal_slope / observer.premise_scale
    bandwidth = observer.bandwidth * clamp(steepness, 0.4, 2.5)
    point.delay = 1 / bandwidth
    lag = max(LAG_SHARE * point.delay - point.pitch_age, 0.1 * point.period)
    tune(point.lag_tuning, 2 * LAG_DAMPING / lag, LAG_DAMPING, point.period)
