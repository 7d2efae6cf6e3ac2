"""What the rotor has lost to ice, dirt, erosion or a pitch offset, as the anemometer shows it.

    e = the long-run share by which the anemometer exceeds the estimate
    rotor_efficiency = (1 + e)^−κ,    κ = (v / T) ∂T/∂v
    anemometer   Δv = b v e,    only with `trust_anemometer`; b rises from 0 to 1 as e is believed

A loss differs between a loaded rotor and a pitched one, so e has a common part and one for each.

A rotor cannot do much better than its table, so an anemometer that reads far less than the estimate
is at fault, as when it ices. A CUSUM test sums that deficit. While the sum is above zero the filter
runs on trial, and if the sum reaches its limit the trial is dropped.
"""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.kernel.aero import clamp
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record
from windobs.observer.corrections.learning import LEARNER, dot, learn, load_learner

PRIOR_STDS = (0.045, 0.02, 0.02)  # Of the parts of e.
# One point departs from the disc's mean by about 11 % for about 12 s: this is 2 σ² T, in seconds.
NOISE_DENSITY = 0.3
FORGETTING_S = 6 * 3600.0  # With the above, e follows a change within about half an hour.
HUB_EXCESS = 0.01  # In a usual shear, the wind at the hub exceeds the disc's mean by this share.
MAX_INNOVATION = 0.35  # Three standard deviations of one point.
# In its first minutes one point can be several per cent off. The odds against a loss start at
# HEALTHY_ODDS, fall to nothing within WAIT_S, and sooner if e is significant.
HEALTHY_ODDS = 30.0
WAIT_S = 280.0
BELIEF_S = 10.0  # With which b follows those odds.
MAX_EXCESS = 0.25
# The share by which a sound anemometer may read less than the estimate: its tolerance and three
# standard deviations of the table, but at least this, for a wake or a pitch offset.
LEAST_DEFICIT = 0.1
REJECT_S = 20.0  # The integral of the deficit beyond that share. Turbulence gives a few seconds.
MAX_CORRECTION = 1.2  # m/s
MAX_STD = 0.5  # m/s: what is added to the wind's.
LEAST_SPAN_S = 60.0  # Of comparison, before anything is published.
POINT_S = 60.0  # Over which the operating point is averaged for what is published.
CLEARING = 0.7  # The flag clears below this share of the limit that set it.
# What the wind's standard deviation gains: a share of e's, and on a pitched rotor a share of the
# correction, since the loss there changes with the pitch.
STD_SHARE = 0.55
STD_PITCHED = 1.2

LEARNED_EFFICIENCY = record(
    parts=(3,),
    covariance=(3, 3),
    span=float,  # Of the comparison so far.
    low=float,  # 0 or 1
)
EFFICIENCY = record(
    trusted=bool,
    tolerance=float,
    most_deficit=float,
    deficit=float,
    rejected=bool,
    # The filter on trial.
    learner=LEARNER,
    parts=(3,),
    span=float,
    applied=(3,),  # The learned parts.
    averaged=float,  # The span of the next three.
    loading=float,
    torque=float,
    torque_slope=float,
    belief=float,  # b
    correction=float,
    excess_variance=float,
    variance=float,
)


def load_efficiency(state: Any, bundle: Bundle) -> None:
    tuning = bundle.tuning
    fill(state, trusted=tuning.trust_anemometer, tolerance=tuning.anemometer_tolerance)
    deficit = tuning.anemometer_tolerance + 3 * bundle.corrections.table_std
    fill(state, most_deficit=max(deficit, LEAST_DEFICIT))
    load_learner(state["learner"], PRIOR_STDS)


@jit
def lost_wind(state: Any, point: Any, wind: float) -> float:
    if not state.trusted:
        return 0.0
    excess = dot(state.applied, (1.0, point.loading, 1 - point.loading))
    state.correction = clamp(state.belief * wind * excess, -MAX_CORRECTION, MAX_CORRECTION)
    pitched = STD_PITCHED * (1 - point.loading) * state.correction
    state.variance = min(state.excess_variance * (STD_SHARE * wind) ** 2 + pitched**2, MAX_STD**2)
    return state.correction


@jit
def relative_gap(state: Any, point: Any, anemometer: float, wind: float, sheared: float) -> float:
    """The share by which a reading exceeds the estimate before this correction, or NaN.

    `sheared` goes from 0 in a uniform wind to 1 in a usual one.
    """
    return (anemometer * (1 - HUB_EXCESS * sheared) - wind + state.correction) / point.slow_wind


@jit
def compare(state: Any, learned: Any, point: Any, gap: float, period: float, out: Any) -> None:
    """Learn from a relative gap that stands for `period`, or NaN, and write the results."""
    paired = not math.isnan(gap)
    if not paired and learned.span == 0:
        return
    restart = state.deficit == 0 or state.rejected
    if paired:
        period = min(period, 1.0)
        state.deficit = clamp(state.deficit - (gap + state.most_deficit) * period, 0.0, REJECT_S)
        state.rejected = state.deficit >= REJECT_S or (state.rejected and state.deficit > 0)
        state.averaged = min(state.averaged + period, POINT_S)
        weight = period / state.averaged
        state.loading += (point.loading - state.loading) * weight
        state.torque += (point.torque - state.torque) * weight
        state.torque_slope += (point.torque_slope - state.torque_slope) * weight
    used = paired and not state.rejected
    if restart or not used:
        state.span = learned.span
        _copy(learned.parts, learned.covariance, state.parts, state.learner.covariance)
    _filter(state, point.loading, gap if used else math.nan, period)
    if state.deficit == 0 or not used:
        learned.span = state.span
        _copy(state.parts, state.learner.covariance, learned.parts, learned.covariance)
    _report(state, learned, period, out)


@jit
def _copy(parts: Any, covariance: Any, to_parts: Any, to_covariance: Any) -> None:
    for i in range(3):
        to_parts[i] = parts[i]
        for j in range(3):
            to_covariance[i, j] = covariance[i, j]


@jit
def _filter(state: Any, loading: float, gap: float, period: float) -> None:
    """One step of the Kalman filter. Without a gap it only forgets."""
    x, innovation = (0.0, 0.0, 0.0), 0.0
    if not math.isnan(gap):
        x = (1.0, loading, 1 - loading)
        innovation = clamp(gap - dot(state.parts, x), -MAX_INNOVATION, MAX_INNOVATION)
        state.span += period
    forgetting = min(period * (1 / FORGETTING_S), 1.0)
    learn(state.learner, x, NOISE_DENSITY / period, forgetting)
    for i in range(3):
        part = state.parts[i] * (1 - forgetting / 2) + state.learner.gain[i] * innovation
        state.parts[i] = clamp(part, -MAX_EXCESS, MAX_EXCESS)


@jit
def _report(state: Any, learned: Any, period: float, out: Any) -> None:
    for i in range(3):
        state.applied[i] = learned.parts[i]
    x, covariance = (1.0, state.loading, 1 - state.loading), learned.covariance
    excess = dot(learned.parts, x)
    variance = dot((dot(covariance[0], x), dot(covariance[1], x), dot(covariance[2], x)), x)
    state.excess_variance = variance + (state.tolerance / 2) ** 2
    odds = HEALTHY_ODDS * (1 - learned.span * (1 / WAIT_S))
    odds = odds * math.exp(-excess * excess / (2 * variance)) if odds > 0 else 0.0
    state.belief += (1 / (1 + odds) - state.belief) * period / (BELIEF_S + period)
    if state.rejected:
        out.rotor_efficiency = out.rotor_efficiency_std = math.nan
    elif learned.span >= LEAST_SPAN_S and state.torque > 0:
        exponent, std = state.torque_slope / state.torque, math.sqrt(state.excess_variance)
        out.rotor_efficiency = math.exp(-exponent * math.log1p(excess))
        out.rotor_efficiency_std = out.rotor_efficiency * exponent * std
        learned.low = 1.0 if excess > 2 * std * (CLEARING if learned.low > 0 else 1.0) else 0.0
    if state.trusted:  # Otherwise only a change of the anemometer's gain tells of a loss.
        out.rotor_efficiency_low = learned.low > 0
