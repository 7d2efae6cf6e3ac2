"""What the wind's continuity reveals while the rotor slows down or turns without load.

Three things can then pass for a change of the wind: a frozen pitch signal, a load that no signal
shows, as from a brake, and blades in negative stall, whose torque hardly depends on the wind. Each
is suspected when the estimate leaves its recent mean in the way that it would cause, and until the
estimate is back or the mean has slowly followed.
"""

import math
from typing import Any

import numpy as np

from windobs.checks.operation import FREE_SPEED, GENERATING, PARKED
from windobs.common.units import DEG
from windobs.kernel.aero import locate
from windobs.kernel.jit import jit
from windobs.kernel.records import record
from windobs.observer.validity import IMPLAUSIBLE, UNOBSERVABLE

MEAN_S = 15.0  # Of the recent mean, from which the disc's wind departs by 5 to 8 % RMS.
SLOW_MEAN_S = 120.0  # With which the mean follows a suspect estimate, in case that is right.
FORGET_S = 60.0  # Without an estimate for so long, the mean says nothing more.
BACK = 0.08  # Per mean: this near to it, the estimate is no longer suspect.
# Changes of the wind at a pitch that stands still. A controller would answer the first. An idling
# rotor may have a fixed pitch, but turbulence seldom reaches the second, which is per wind.
FROZEN_CHANGE_M_S, IDLE_CHANGE = 2.0, 0.22
FIXED_PITCH_S = 10.0  # A pitch that stands for longer without such a change is meant to.
RESTING_PITCH = 15 * DEG  # No controller rests above it while it generates.
# A fall of the torque coefficient within seconds. Turbulence has 0.003 RMS on fast blades.
BRAKE_CQ = 0.011
# Negative stall is near above this share of `coasting_tsr`, while the blades brake the rotor with
# a torque that this share of the wind would undo.
NEAR_COASTING, HARD_BRAKING = 0.85, 0.06
STALLED_RISE = 0.15  # Per mean: an estimate that rises so much there has lost the wind.
COASTING_S = 3.0  # Gusts take an idling rotor past `coasting_tsr`, but not on average over this.
COASTING_ON, COASTING_OFF = 1.04, 0.98

CONTINUITY = record(
    mean=float,  # 0 if there is none.
    pitched_wind=float,  # The wind when the pitch last moved.
    unseen=float,  # The time without an estimate.
    coasting=float,  # The tip-speed ratio over `coasting_tsr`, smoothed.
    braking=float,  # The share of the wind that would undo a negative torque, smoothed.
    # What is suspected.
    frozen=bool,
    braked=bool,
    stalled=bool,
    ambiguous=bool,
)


@jit
def continuity_reason(
    state: Any, checks: Any, corrected: Any, observer: Any, rotor: Any, period: float
) -> int:
    """Take a review of a settled estimate. Return why it is suspect, or 0."""
    point, operation = corrected.point, checks.operation
    if state.mean == 0:
        state.mean = state.pitched_wind = point.wind
    change = point.wind - state.mean
    away = abs(change) > BACK * state.mean
    _test_stall(state, point, observer, rotor, period)
    _test_pitch(state, checks, corrected.wind, period)

    # A generator that is connected while its torque reads zero is such a load too.
    hidden_load = math.isnan(checks.facts.brake_flag) or operation.state == GENERATING
    fall = (1 - point.wind / point.slow_wind) * point.slope * point.tsr
    sudden = hidden_load and fall > BRAKE_CQ * (1 + point.sparseness)
    state.braked = (sudden or (state.braked and away)) and not operation.generating

    suspect, state.unseen = state.braked or state.stalled or state.frozen, 0.0
    state.mean += change * min(period / (SLOW_MEAN_S if suspect else MEAN_S), 1.0)
    reason = UNOBSERVABLE if state.ambiguous or state.stalled else 0
    return reason | IMPLAUSIBLE if state.frozen or state.braked else reason


@jit
def pass_time(state: Any, operating_state: int, period: float) -> None:
    """Take a review without an estimate."""
    state.unseen += period
    if state.unseen > FORGET_S or operating_state == PARKED:
        state.mean, state.frozen, state.braked, state.stalled = 0.0, False, False, False


@jit
def _test_pitch(state: Any, checks: Any, wind: float, period: float) -> None:
    facts, generating = checks.facts, checks.operation.generating
    # Under load, the sensors' checks watch the pitch. A suspicion lasts unless it is at its stop.
    watched = generating and (not state.frozen or facts.pitch < RESTING_PITCH)
    lost = state.stalled or state.ambiguous
    if watched or checks.operation.still_s == 0:
        state.pitched_wind, state.frozen = state.mean if lost else wind, False
    elif not (generating or lost):
        change = wind - state.pitched_wind
        idling = facts.speed < FREE_SPEED or checks.operation.still_s > FIXED_PITCH_S
        limit = max(FROZEN_CHANGE_M_S, idling * IDLE_CHANGE * state.pitched_wind)
        state.frozen = abs(change) > (BACK * state.pitched_wind if state.frozen else limit)
        time = MEAN_S if idling and not state.frozen else SLOW_MEAN_S
        state.pitched_wind += change * min(period / time, 1.0)


@jit
def _test_stall(state: Any, point: Any, observer: Any, rotor: Any, period: float) -> None:
    """Beyond `coasting_tsr`, a rotor that runs down in a far weaker wind has the same torque.

    In a stop it gets there through the region's edge, and the estimate may then fall back inside.
    """
    _, cell, _, across = locate(rotor, 0.0, point.pitch)
    column, fresh = np.uint64(cell), state.unseen > 0
    limit, after = observer.coasting_tsr[column], observer.coasting_tsr[column + np.uint64(1)]
    weight = 1.0 if fresh else min(period / COASTING_S, 1.0)
    state.coasting += (point.tsr / (limit + across * (after - limit)) - state.coasting) * weight
    state.ambiguous = state.coasting > (COASTING_OFF if state.ambiguous or fresh else COASTING_ON)

    braking = -point.torque / (point.torque_per_cq * point.tsr * point.slope)
    state.braking += (min(max(braking, -1.0), 1.0) - state.braking) * weight
    risen = state.coasting > NEAR_COASTING and point.wind > (1 + STALLED_RISE) * state.mean
    beyond = point.tsr > observer.last_tsr[column]
    state.stalled = (state.stalled or risen or beyond) and state.braking > HARD_BRAKING
