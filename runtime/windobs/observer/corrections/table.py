"""The rigid, steady table's error, as a share of the wind.

    table        Δv = v (c_0 + c_β β + c_T F / F_rated)
    unevenness   Δv = −k v (u − u_0),    u = mean((3P ripple / v)²)

Torque is convex in wind, so a wind that is uneven over the disc drives the rotor harder than its
mean would. The ripple at the blade-passing frequency (3P) measures how uneven it is.
"""

from typing import Any

from windobs.bundle import Bundle
from windobs.bundle.certified_gains import NOISE_CLASSES
from windobs.kernel.filters import FILTER, TUNING, split, tune
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

TORQUE_EXCESS = 36.0  # k
TYPICAL_UNEVENNESS = 3e-4  # In class B turbulence.
NEUTRAL = 2e-4  # u_0, for which the table's constants hold.
MOST_FROM_WIND = 4e-4  # A stronger ripple is mostly a resonance.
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
    share = state.offset + state.per_pitch * point.pitch + state.per_thrust * point.load
    return point.wind * (share - state.excess * (min(state.unevenness, MOST_FROM_WIND) - NEUTRAL))


@jit
def measure_unevenness(state: Any, point: Any, wind: float, noise_class: int) -> None:
    """Average the ripple's power. Clipping keeps one gust out of it."""
    tune(state.tuning, state.blade_count * point.speed, RIPPLE_DAMPING, point.period)
    ripple = 2 * RIPPLE_DAMPING * split(state.ripple, state.tuning, wind, point.hold)[1]
    if not point.hold and noise_class < NOISE_CLASSES - 1:  # The slowest observer hides it.
        power = min((ripple / point.slow_wind) ** 2, 4 * state.unevenness + TYPICAL_UNEVENNESS / 5)
        state.span = min(state.span + point.period, UNEVENNESS_S)
        state.unevenness += (power - state.unevenness) * point.period / state.span
        state.unevenness = min(state.unevenness, MAX_UNEVENNESS)
