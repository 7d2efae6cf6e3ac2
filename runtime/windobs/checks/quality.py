"""Whether the estimate may be called good, and what to publish when it may not.

`judge` alone decides the quality, from the reasons of the sensors, of the turbine's state and of
the estimate itself.
"""

import math
from typing import Any

import numpy as np

from windobs.bundle.certified_gains import RULES
from windobs.checks.status import trusted
from windobs.common.units import DEG
from windobs.estimate import Quality, Reason
from windobs.kernel.aero import locate
from windobs.kernel.jit import jit
from windobs.kernel.records import record

GOOD, UNCERTAIN, BAD = (int(quality) for quality in Quality)
WARM_UP, NOT_GENERATING = int(Reason.WARM_UP), int(Reason.NOT_GENERATING)
OUTSIDE_REGION, UNOBSERVABLE = int(Reason.OUTSIDE_REGION), int(Reason.UNOBSERVABLE)
IMPLAUSIBLE, ANEMOMETER_FALLBACK = int(Reason.IMPLAUSIBLE), int(Reason.ANEMOMETER_FALLBACK)

# Per rated speed. A lull unloads a turbine only below the first, and it loads again before it has
# gained the second.
LULL_SPEED, UNLOADED_RISE = 0.85, 0.08
PITCH_MARGIN = 1.0 * DEG  # By which the pitch may lie below the table's first column.
MAX_WIND = 45.0
MAX_LEAP = 3.5  # In m/s. No gust over a whole rotor runs so far ahead of the smoothed wind.
FALLBACK_TIME_S = 1.0
FALLBACK_STD_M_S, FALLBACK_STD_SHARE = 0.5, 0.12  # One point in turbulence, behind the rotor.

QUALITY = record(
    lapse=float,  # For how long there has been a reason.
    hold_off=float,  # For how long there must now be none.
    warm=bool,  # It has been good since the observer last started.
    fallback=float,
)


@jit
def operating_reason(checks: Any, density: float, observer: Any, rotor: Any) -> int:
    """Why the turbine's state, as measured, allows no estimate; or 0."""
    speed, torque, pitch = checks.speed, checks.torque - checks.friction, checks.pitch
    premise, least = speed * checks.rated_speed * density, checks.limits.least_torque_pu
    # A turbine that sheds its load in a lull or a voltage dip is still observable, but one that
    # never had any may have a dead torque signal.
    riding_through = checks.torque_step.age + checks.torque_step.ride_through > 0
    if torque > least * (0.25 + 0.75 * speed * speed):
        checks.generating, checks.unloaded_speed = True, speed
    elif not riding_through:
        checks.unloaded_speed = min(checks.unloaded_speed, speed)
        lull = speed < min(LULL_SPEED, checks.unloaded_speed + UNLOADED_RISE) and torque > -least
        checks.generating &= lull and pitch < max(
            checks.rest.resting_pitch, checks.rest.fine_pitch + DEG
        )
    state = checks.sensors.generating
    stopped = trusted(state) and state.tracker.latest < 0.5 and not riding_through
    checks.generating &= premise >= observer.premises[0] and not stopped
    if not checks.generating:
        return NOT_GENERATING
    cell = np.uint64(locate(rotor, 0.0, pitch)[1])
    inside = observer.first_tsr[cell] < observer.last_tsr[cell]
    column = (pitch - rotor.first_pitch) * rotor.per_pitch
    inside &= -PITCH_MARGIN * rotor.per_pitch <= column <= rotor.last_column
    return 0 if inside and premise <= observer.premises[RULES - 1] else OUTSIDE_REGION


@jit
def estimate_reason(checks: Any, corrected: Any, ringing: float, observer: Any, rotor: Any) -> int:
    """Why the estimate itself cannot be believed; or 0."""
    tsr = corrected.speed * rotor.radius / max(corrected.wind, 1e-3)
    _, cell, _, across = locate(rotor, tsr, checks.pitch)
    column = np.uint64(cell)
    unique, after = observer.unique_tsr[column], observer.unique_tsr[column + np.uint64(1)]
    reason = UNOBSERVABLE if tsr < unique + across * (after - unique) else 0
    if not observer.first_tsr[column] < corrected.table_tsr < observer.last_tsr[column]:
        reason |= OUTSIDE_REGION
    error = checks.doubt + ringing + max(corrected.trailing, 2 * math.sqrt(corrected.variance))
    plausible = error < checks.limits.most_error_m_s and corrected.wind < MAX_WIND
    return reason if plausible and abs(corrected.leap) < MAX_LEAP else reason | IMPLAUSIBLE


@jit
def judge(state: Any, limits: Any, anemometer: float, period: float, out: Any) -> None:
    """Give an estimate its quality, from its reason. Its wind is NaN until the observer settles."""
    if math.isnan(out.wind_speed):
        state.warm, state.hold_off = False, limits.warm_up_s
        out.reason = out.reason or WARM_UP
    elif out.reason:
        # Trusting again takes longer than the lapse did, so that the flag cannot flicker.
        state.lapse += period
        state.hold_off = min(state.hold_off + 2 * period, limits.warm_up_s)
    elif state.hold_off > 0:
        state.hold_off -= period
        out.reason = WARM_UP
    else:
        state.lapse, state.warm = 0.0, True
    state.warm &= state.lapse < limits.lapse_s
    if math.isnan(state.fallback):
        state.fallback = anemometer
    state.fallback += (anemometer - state.fallback) * min(period * (1 / FALLBACK_TIME_S), 1.0)

    if state.warm and 0 <= out.wind_speed < MAX_WIND:
        out.quality = UNCERTAIN if out.reason else GOOD
    else:
        out.wind_speed = state.fallback
        out.wind_speed_std = FALLBACK_STD_M_S + FALLBACK_STD_SHARE * state.fallback
        out.quality = BAD if math.isnan(state.fallback) else UNCERTAIN
        out.reason |= 0 if math.isnan(state.fallback) else ANEMOMETER_FALLBACK
