"""A floating rotor moves with its platform, and the observer takes that motion for wind.

    motion   Δv = c (the hub's measured velocity)
    drift    Δv = x_D ω_D² s / (s² + 2 ζ ω_D s + ω_D²) F / F_rated
    waves    Δv = −P / (P + (0.013 v)²) B(v)

B passes the band of sea waves, where the wind itself has little power, and P is the power of B(v).
c is the share of the measured motion that shows in B(v). It is learned, so a gyro that is wild,
reversed or on a fixed tower has no effect. The drift on the moorings is too slow to measure.
"""

from typing import Any

from windobs.bundle import Bundle
from windobs.kernel.aero import clamp
from windobs.kernel.filters import FILTER, TUNING, split, tune
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record
from windobs.observer.corrections.point import DELAY, delayed

WAVE_FREQUENCY = 0.72  # rad/s: a period near 9 s.
WAVE_DAMPING = 0.43
WAVE_S = 60.0  # Over which P and c are found.
WIND_IN_BAND = 0.013  # The standard deviation that turbulence has in B, per wind.
LEAST_MOTION = 0.1  # m/s. Less in B says nothing about c.
MAX_SHARE = 1.1
# Moorings let a platform drift by about x_D = 0.15 R, with a period near two minutes.
DRIFT_PER_RADIUS = 0.15
DRIFT_FREQUENCY = 0.052
DRIFT_DAMPING = 0.5
MAX_CORRECTION = 2.0  # m/s
# The error that remains: per standard deviation of B(v), and per wind without a gyro.
STD_WAVES = 0.6
STD_PITCHING = 0.016
STD_DRIFT = 0.08  # m/s

FLOATING = record(
    afloat=float,  # 1 if the turbine's file says so.
    waves_on=float,
    drift_push=float,
    drift_tuning=TUNING,
    drift=FILTER,
    span=float,  # Of the means so far.
    delay=DELAY,
    tuning=TUNING,
    motion_band=FILTER,
    wind_band=FILTER,
    motion_power=float,
    product=float,
    share=float,  # c
    wave_power=float,  # P
    variance=float,
)


def load_floating(state: Any, bundle: Bundle, period: float) -> None:
    afloat, uses = bundle.machine.floating, bundle.tuning.uses
    push = DRIFT_PER_RADIUS * bundle.machine.rotor_radius_m * DRIFT_FREQUENCY
    fill(state, afloat=afloat, waves_on=uses("waves"), drift_push=afloat * uses("drift") * push)
    tune_here = tune.py_func  # type: ignore[attr-defined]
    tune_here(state["tuning"], WAVE_FREQUENCY, WAVE_DAMPING, period)
    tune_here(state["drift_tuning"], DRIFT_FREQUENCY, DRIFT_DAMPING, period)


@jit
def platform_velocity(state: Any, point: Any, motion: Any, wind: float) -> float:
    if state.afloat == 0 and motion.rate_share == 0:
        state.span = state.variance = 0.0
        return 0.0
    hold = point.hold or state.span == 0
    state.span = min(state.span + point.period, WAVE_S)
    velocity = delayed(point, state.delay, motion.velocity, hold)
    moving = 2 * WAVE_DAMPING * split(state.motion_band, state.tuning, velocity, hold)[1]
    waving = 2 * WAVE_DAMPING * split(state.wind_band, state.tuning, wind, hold)[1]
    weight, prior = point.period * (1 / WAVE_S), LEAST_MOTION**2
    state.motion_power += (moving * moving - state.motion_power) * weight
    state.product -= (moving * waving + state.product) * weight
    share = (state.product + state.afloat * prior) / (state.motion_power + prior)
    state.share = clamp(share, 0.0, MAX_SHARE)

    waving += state.share * moving
    state.wave_power += (waving * waving - state.wave_power) * point.period / state.span
    measured = min(state.share, 1.0) * motion.rate_share
    afloat = max(state.afloat, measured * measured)
    depth = state.wave_power / (state.wave_power + (WIND_IN_BAND * point.slow_wind) ** 2)
    pitching = (1 - measured) * (STD_PITCHING * wind) ** 2
    state.variance = afloat * (STD_WAVES**2 * state.wave_power + pitching + STD_DRIFT**2)
    correction = state.drift_push * split(state.drift, state.drift_tuning, point.load, hold)[1]
    correction += state.share * velocity - afloat * state.waves_on * depth * waving
    return clamp(correction, -MAX_CORRECTION, MAX_CORRECTION)
