"""Whether the estimate may be called good, and what to publish when it may not."""

import math
from typing import Any

import numpy as np

from windobs.bundle.certified_gains import RULES
from windobs.checks.health import acquit
from windobs.checks.sensor import trusted
from windobs.common.units import DEG
from windobs.estimate import Quality, Reason
from windobs.kernel.aero import locate
from windobs.kernel.jit import jit
from windobs.kernel.records import record

GOOD, UNCERTAIN, BAD = (int(quality) for quality in Quality)
WARM_UP, NOT_GENERATING = int(Reason.WARM_UP), int(Reason.NOT_GENERATING)
OUTSIDE_REGION, UNOBSERVABLE = int(Reason.OUTSIDE_REGION), int(Reason.UNOBSERVABLE)
IMPLAUSIBLE, ANEMOMETER_FALLBACK = int(Reason.IMPLAUSIBLE), int(Reason.ANEMOMETER_FALLBACK)

WARM_UP_S = 2.5  # After the observer has settled, and at most after a lapse.
GRACE_S = 1.0  # A lapse this short keeps the observer's own value, as uncertain.
MOST_MOTORING = -0.02  # Of rated torque. More is a start-up, or a reversed signal.
PITCH_MARGIN = 1.0 * DEG  # By which the pitch may lie below the table's first column.
MAX_WIND = 45.0
MAX_ERROR = 2.9  # In m/s: what a suspect signal, delay and scatter may add up to.
MAX_LEAP = 3.5  # In m/s. No gust over a whole rotor runs so far ahead of the smoothed wind.
FALLBACK_TIME_S = 1.0
LEAST_WITNESS_S = 180.0
PETTY_DOUBT, FORGETTING_S = 0.7, 600.0

QUALITY = record(
    generating=bool,
    lapse=float,  # For how long there has been a reason.
    penance=float,  # For how long there must now be none.
    warm=bool,  # It has been good since the observer last started.
    fallback=float,
    doubted=float,  # For how long a suspect signal has been in use.
    doubt_sum=float,
    witnessed=float,  # For how much of that there was an anemometer to compare with.
    witness_gap=float,
    # The results.
    wind=float,
    std=float,
    quality=int,
    reason=int,
)


@jit
def operating_reason(state: Any, checks: Any, density: float, observer: Any, rotor: Any) -> int:
    """Why the turbine's state, as measured, allows no estimate; or 0."""
    speed, torque, pitch = checks.speed, checks.torque, checks.pitch.smooth
    premise = speed * checks.rated_speed * density
    # A turbine that sheds its load in a lull is still observable, but one that never had any may
    # have a dead torque signal.
    if torque > 0.005 + 0.1 * speed * speed:
        state.generating = True
    elif speed > 0.85 or torque < MOST_MOTORING or pitch > checks.stuck.resting_pitch:
        state.generating = False
    if premise < observer.premises[0]:
        state.generating = False
    if not state.generating:
        return NOT_GENERATING
    cell = np.uint64(locate(rotor, 0.0, checks.pitch.value)[1])
    inside = observer.first_tsr[cell] < observer.last_tsr[cell]
    column = (pitch - rotor.first_pitch) * rotor.per_pitch
    inside &= -PITCH_MARGIN * rotor.per_pitch <= column <= rotor.last_column
    return 0 if inside and premise <= observer.premises[RULES - 1] else OUTSIDE_REGION


@jit
def estimate_reason(corrected: Any, pitch: float, doubt: float, observer: Any, rotor: Any) -> int:
    """Why the estimate itself cannot be believed; or 0. `pitch` is as measured, without delay."""
    tsr = corrected.speed * rotor.radius / max(corrected.wind, 1e-3)
    _, cell, _, across = locate(rotor, tsr, pitch)
    column = np.uint64(cell)
    unique, after = observer.unique_tsr[column], observer.unique_tsr[column + np.uint64(1)]
    reason = UNOBSERVABLE if tsr < unique + across * (after - unique) else 0
    if not observer.first_tsr[column] < corrected.table_tsr < observer.last_tsr[column]:
        reason |= OUTSIDE_REGION
    error = doubt + max(corrected.trailing, 2 * math.sqrt(corrected.variance))
    if not (error < MAX_ERROR and corrected.wind < MAX_WIND and abs(corrected.leap) < MAX_LEAP):
        reason |= IMPLAUSIBLE
    return reason


@jit
def judge(
    state: Any, reason: int, wind: float, variance: float, anemometer: float, period: float
) -> None:
    """Set the results. `wind` is NaN while the observer is stopped or settling."""
    if math.isnan(wind):
        state.warm, state.penance = False, WARM_UP_S
        reason = reason or WARM_UP
    elif reason:
        # Trusting again takes longer than the lapse did, so that the flag cannot flicker.
        state.lapse += period
        state.penance = min(state.penance + 2 * period, WARM_UP_S)
    elif state.penance > 0:
        state.penance -= period
        reason = WARM_UP
    else:
        state.lapse, state.warm = 0.0, True
    state.warm &= state.lapse < GRACE_S
    if math.isnan(state.fallback):
        state.fallback = anemometer
    state.fallback += (anemometer - state.fallback) * min(period * (1 / FALLBACK_TIME_S), 1.0)

    if state.warm and 0 <= wind < MAX_WIND:
        state.wind, state.std = wind, math.sqrt(variance)
        state.quality, state.reason = UNCERTAIN if reason else GOOD, reason
    elif math.isnan(state.fallback):
        state.wind, state.std, state.quality, state.reason = math.nan, math.nan, BAD, reason
    else:
        state.wind, state.std = state.fallback, 0.5 + 0.12 * state.fallback
        state.quality, state.reason = UNCERTAIN, reason | ANEMOMETER_FALLBACK


@jit
def hear_witness(state: Any, checks: Any, wind: float, period: float) -> None:
    """Clear a suspect signal if the estimate from it keeps agreeing with the anemometer.

    A jump may have been the end of a fault that began unseen, and nothing else can tell. The
    agreement must be far closer than the fault would allow, since the anemometer has its own bias.
    A jump that could shift the wind but little is forgotten after a while.
    """
    anemometer = checks.anemometer
    if checks.doubt == 0:
        state.doubted = state.doubt_sum = state.witnessed = state.witness_gap = 0.0
        return
    state.doubted += period
    state.doubt_sum += checks.doubt * period
    doubt = state.doubt_sum / state.doubted
    if trusted(anemometer) and not math.isnan(wind):
        state.witnessed += period
        state.witness_gap += (anemometer.value - wind) * period
        chance = 0.02 * wind * math.sqrt(600 / state.witnessed)
        gap = abs(state.witness_gap) / state.witnessed
        if state.witnessed > LEAST_WITNESS_S and gap + chance < 0.3 * doubt:
            acquit(checks)
    if state.doubted > FORGETTING_S and doubt < PETTY_DOUBT:
        acquit(checks)
