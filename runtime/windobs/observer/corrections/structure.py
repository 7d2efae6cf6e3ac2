"""Blades and tower yield to thrust F, so the rotor moves with the wind. f = F / F_rated.

    bending   Δv = x_B s / (1 + τ s) f
    tower     Δv = ω_T s / (s² + 2 ζ ω_T s + ω_T²) (x_T ω_T f − 2 ζ n v)

The term with n is a notch for the sway that thrust does not explain, sideways too.
"""

from typing import Any

from windobs.bundle import Bundle
from windobs.kernel.filters import FILTER, TUNING, split, tune
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record
from windobs.observer.corrections.point import warped

BLADE_TIME = 0.035  # τ: by which bending follows load, in radians of a rated turn.
TOWER_DAMPING = 0.117  # Its own and the air's.
# In turbulence the best x_B is too small, since it also amplifies 3P. A gust adds this share.
GUST_BENDING = 0.25
MEASURED = 0.5  # The share of x_B and n that the blades' moments make needless.

STRUCTURE = record(
    blade_deflection=float,  # x_B per period.
    blade_rate=float,
    bent=float,  # The f that the blades have followed.
    tower_push=float,
    tower_notch=float,
    tuning=TUNING,
    tower=FILTER,
)


def load_structure(state: Any, bundle: Bundle, period: float) -> None:
    constants, uses = bundle.corrections, bundle.tuning.uses
    frequency = constants.tower_frequency_rad_s
    fill(
        state,
        blade_deflection=uses("bending") * constants.blade_deflection_m / period,
        blade_rate=period / (BLADE_TIME / bundle.machine.rated_rotor_speed + period),
        tower_push=uses("tower") * constants.tower_deflection_m * frequency,
        tower_notch=uses("tower") * 2 * TOWER_DAMPING * constants.tower_notch,
    )
    tune.py_func(state["tuning"], warped(frequency, period), TOWER_DAMPING, period)  # type: ignore[attr-defined]


@jit
def rotor_velocity(
    state: Any, point: Any, wind: float, gust: float, moments: float, unseen_load: float
) -> float:
    """`moments` is the share with which they are in use. They show f sooner, by `unseen_load`."""
    change = (point.load - state.bent) * (1.0 if point.hold else state.blade_rate)
    state.bent += change
    kept = 1 - MEASURED * moments
    bending = 0.0 if point.hold else (kept + GUST_BENDING * gust) * state.blade_deflection * change
    push = state.tower_push * (point.load + moments * unseen_load)
    # The notch acts on the departure from a slow mean, so that `kept` can change without a jolt.
    push -= state.tower_notch * (kept * (wind + bending) + (1 - kept) * point.slow_wind)
    return bending + split(state.tower, state.tuning, push, point.hold)[1]
