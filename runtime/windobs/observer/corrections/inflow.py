"""Dynamic inflow, after Øye: the induced velocity w lags the table's steady one, a v.

Δv = k (w − a v),    w = (1 + 0.6 τ s) / ((1 + τ s) (1 + 0.26 τ s)) a v,    τ ∝ R / v
"""

from typing import Any

from windobs.bundle import Bundle
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

NEAR_WAKE_SHARE = 0.6
NEAR_WAKE_TIME = 0.26
# The outer blade makes the torque, and on a loaded rotor its induction exceeds the disc's.
INDUCTION_WEIGHT = 2.0

INFLOW = record(
    gain=float,
    rate=float,  # Per update and per m/s.
    tuned_gain=float,
    tuned_rate=float,
    far_wake=float,
    near_wake=float,
)


def load_inflow(state: Any, bundle: Bundle, period: float) -> None:
    constants = bundle.corrections
    rate = period / (constants.inflow_time * bundle.machine.rotor_radius_m)
    fill(state, gain=bundle.tuning.uses("inflow") * constants.inflow_gain, rate=rate)


@jit
def tune_inflow(state: Any, point: Any) -> None:
    convection = point.slow_wind * max(1 - 1.3 * point.induction, 0.35)
    state.tuned_rate = min(state.rate * convection, NEAR_WAKE_TIME)
    state.tuned_gain = state.gain * (1 + INDUCTION_WEIGHT * (point.induction - 0.25))


@jit
def wake_lag(state: Any, point: Any) -> float:
    steady, rate = point.induction * point.wind, state.tuned_rate
    if point.hold:
        state.far_wake = state.near_wake = steady
    target = state.far_wake + NEAR_WAKE_SHARE * (steady - state.far_wake)
    behind = state.near_wake - steady
    state.far_wake += rate * (steady - state.far_wake)
    state.near_wake += rate * (1 / NEAR_WAKE_TIME) * (target - state.near_wake)
    return state.tuned_gain * behind
