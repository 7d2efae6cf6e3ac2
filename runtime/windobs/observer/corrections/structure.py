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

BLADE_TIME = 0.025  # τ: by which bending follows load, in radians of a rated turn.
NOISY_TIME = 0.055  # Added to τ for each noise class, since s amplifies noise.
# On a loaded rotor the torque arises further out, where the blade moves more: x_B changes so much.
LOADED_BENDING = 0.45
TOWER_DAMPING = 0.08  # Its own and the air's.
# In turbulence the best x_B is too small, since it also amplifies 3P. A gust adds this share.
GUST_BENDING = 0.3
# The shares of x_B and n that the blades' moments make needless.
MEASURED_BENDING = 0.3
MEASURED_NOTCH = 0.46

STRUCTURE = record(
    blade_deflection=float,  # x_B per period.
    working=float,  # Its share at this loading.
    updates_per_radian=float,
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
        updates_per_radian=1 / (bundle.machine.rated_rotor_speed * period),
        tower_push=uses("tower") * constants.tower_deflection_m * frequency,
        tower_notch=uses("tower") * 2 * TOWER_DAMPING * constants.tower_notch,
    )
    tune.py_func(state["tuning"], warped(frequency, period), TOWER_DAMPING, period)  # type: ignore[attr-defined]


@jit
def tune_structure(state: Any, point: Any, noise_class: int) -> None:
    state.blade_rate = 1 / (1 + state.updates_per_radian * (BLADE_TIME + NOISY_TIME * noise_class))
    state.working = 1 + LOADED_BENDING * (point.loading - 0.5)


@jit
def rotor_velocity(
    state: Any, point: Any, wind: float, gust: float, moments: float, unseen_load: float
) -> float:
    """`moments` is the share with which they are in use. They show f sooner, by `unseen_load`."""
    change = (point.load - state.bent) * (1.0 if point.hold else state.blade_rate)
    state.bent += change
    kept = 1 - MEASURED_NOTCH * moments
    share = state.working * (1 - MEASURED_BENDING * moments) + GUST_BENDING * gust
    bending = 0.0 if point.hold else share * state.blade_deflection * change
    push = state.tower_push * (point.load + moments * unseen_load)
    # The notch acts on the departure from a slow mean, so that `kept` can change without a jolt.
    push -= state.tower_notch * (kept * (wind + bending) + (1 - kept) * point.slow_wind)
    return bending + split(state.tower, state.tuning, push, point.hold)[1]
