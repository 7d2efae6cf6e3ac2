"""The rigid, steady table's error, as a share of the wind.

    table        Δv = v (c_0 + c_β β + c_T F / F_rated)
    unevenness   Δv = −k v u,    u = mean((3P ripple / v)²)

Torque is convex in wind, so a wind that is uneven over the disc drives the rotor harder than its
mean would. The ripple at the blade-passing frequency (3P) measures how uneven it is.
"""

from typing import Any

from windobs.bundle import Bundle
from windobs.bundle.certified_gains import NOISE_CLASSES
from windobs.common.units import DEG
from windobs.kernel.filters import FILTER, TUNING, split, tune
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

# The error grows with the pitch as the tips unload. Beyond this they have, and it stays the same.
MAX_PITCH = 26 * DEG
TORQUE_EXCESS = 12.0  # k
TYPICAL_UNEVENNESS = 3e-4  # In class B turbulence.
MAX_UNEVENNESS = 1.5e-3
UNEVENNESS_S = 40.0
RIPPLE_DAMPING = 0.2

TABLE = record(
    offset=float,
    per_pitch=float,
    per_thrust=float,
    excess=float,
    blade_count=float,
    tuning=TUNING,
    ripple=FILTER,
    ripple_sum=float,  # Of its squares, since the last tuning.
    span=float,  # Of the mean so far.
    unevenness=float,
)


def load_table(state: Any, bundle: Bundle) -> None:
    constants, on = bundle.corrections, bundle.tuning.uses("table")
    fill(
        state,
        offset=on * constants.table_offset,
        per_pitch=on * constants.table_per_pitch_rad,
        per_thrust=on * constants.table_per_thrust,
        excess=bundle.tuning.uses("unevenness") * TORQUE_EXCESS,
        blade_count=bundle.blade_count,
        unevenness=TYPICAL_UNEVENNESS,
        span=5.0,
    )


@jit
def table_error(state: Any, point: Any) -> float:
    share = state.offset + state.per_pitch * min(point.pitch, MAX_PITCH)
    share += state.per_thrust * point.load
    return point.wind * (share - state.excess * state.unevenness)


@jit
def measure_unevenness(state: Any, point: Any, wind: float) -> None:
    ripple = 2 * RIPPLE_DAMPING * split(state.ripple, state.tuning, wind, point.hold)[1]
    state.ripple_sum += ripple * ripple


@jit
def tune_table(state: Any, point: Any, noise_class: int) -> None:
    """Average the ripple's power. Clipping keeps one gust out of it."""
    tune(state.tuning, state.blade_count * point.speed, RIPPLE_DAMPING, point.period)
    period, slow, usual = point.tuning_period, point.slow_wind, state.unevenness
    if not point.hold and noise_class < NOISE_CLASSES - 1:  # The slowest observer hides it.
        power = state.ripple_sum * point.period / (period * slow * slow)
        power = min(power, 4 * usual + TYPICAL_UNEVENNESS / 5)
        state.span = min(state.span + period, UNEVENNESS_S)
        state.unevenness = min(usual + (power - usual) * period / state.span, MAX_UNEVENNESS)
    state.ripple_sum = 0.0
