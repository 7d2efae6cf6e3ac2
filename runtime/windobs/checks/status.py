"""The state machine of one sensor. Nothing else writes a sensor's status.

    OK -> JUMP          it jumped (by way of STEP, if its true value can step)
    OK -> STUCK         a stuck test failed
    OK -> INCONSISTENT  its partners outvoted it

A sensor that seems sound again passes through INCONSISTENT, where it must agree with any partner.
"""

import math
from typing import Any

from windobs.checks.tracker import INCONSISTENT, JUMP, OK, STUCK, TRACKER, smoothed_noise
from windobs.kernel.jit import jit
from windobs.kernel.records import record

STEP = 7  # It has stepped, and it is not yet known whether truly. Subscribers see OK.
OPEN_S = 30.0  # A step that stays undecided is believed after this time, if it is harmless.
DEAD_S = 8.0  # A dead signal stays at zero for longer than a moving one.
GAIN_TOLERANCE = 0.1  # To which a jump shows its gain.

# What the detectors say. A test ratio is a residual over its gate, so 1 or more fails.
TESTS = record(
    stuck=float,
    consistency=float,
    has_partner=bool,
    outvoted=bool,  # It fails the consistency test, and a majority passes.
    agrees=bool,  # It meets the stricter condition for being trusted again.
    step=float,  # Up to -1 if the speed confirms a step, from 1 if it refutes it.
    cleared=bool,  # Other evidence says that a jump or a rest was no fault.
)
SENSOR = record(
    tracker=TRACKER,
    tests=TESTS,
    slot=int,  # In a sample.
    grouped=bool,
    group=int,
    fast=bool,  # It is tracked in every sample.
    scale=float,  # From SI to the unit of the tracker.
    jump_timeout=float,
    stuck_time=float,
    status=int,  # As published: the latest reading's, or else the state.
    state=int,
    age=float,  # Of the state.
    agreed=float,  # For how long.
    # After a jump, the signal is suspect of this offset, or of this gain (NaN if unknown).
    offset=float,
    gain=float,
    at_zero=float,  # For how long it has been there since.
    # The vote's memory.
    level=float,  # In the unit that its partners share.
    tolerance=float,
    residual=float,
    mean_residual=float,
    scatter=float,
    beyond=float,  # For how long the mean residual has exceeded the tolerance.
    anchors=(3,),  # What the stuck tests' other signals were when this one last changed.
)


@jit
def update_status(sensor: Any, limits: Any, doubt: float, period: float) -> None:
    """Advance by `period`. `doubt` is how far the suspect signals could shift the wind."""
    own, tests = sensor.tracker, sensor.tests
    sensor.age += period
    sensor.agreed = (
        sensor.agreed + period if tests.agrees and own.jump == 0 and tests.stuck < 1 else 0.0
    )
    state = sensor.state if own.jump == 0 else _after_jump(sensor)
    age = sensor.age = sensor.age if own.jump == 0 else 0.0
    trusted_again = tests.cleared or sensor.agreed > limits.agreement_s

    if state == STEP:
        if trusted_again or tests.step <= -1:
            state = OK
        elif tests.step >= 1 or tests.consistency >= 1:
            state = JUMP
        elif age > OPEN_S:
            state = JUMP if doubt > limits.most_doubt_m_s else OK
    elif state == JUMP:
        harmless = doubt < limits.small_doubt_m_s
        if trusted_again or _has_risen(sensor, period) or (harmless and age > sensor.jump_timeout):
            state = OK
    elif tests.stuck >= 1:
        state = STUCK
    elif state == STUCK:
        may_rest = tests.cleared or (own.can_step and trusted_again)
        state = INCONSISTENT if may_rest or own.frozen < limits.frozen_s else STUCK
    elif tests.outvoted or (tests.has_partner and own.blind > limits.hold_s + own.period / 2):
        state = INCONSISTENT
    if state == INCONSISTENT and (trusted_again or not (tests.has_partner or sensor.beyond > 0)):
        state = OK

    sensor.state = state
    sensor.status = own.reading if own.reading != OK or state == STEP else state


@jit
def _after_jump(sensor: Any) -> int:
    """Take a jump as the start of a fault, or as its end."""
    own = sensor.tracker
    before, zero = own.smooth - own.jump, own.slack + 4 * own.noise
    gain = own.smooth / before if abs(before) > zero else math.nan
    gain = 0.0 if abs(own.smooth) < min(zero, abs(before) / 4) else gain
    suspect = sensor.state in (STEP, JUMP)
    by_gain = before / sensor.gain - before
    undone = 0.5 < own.jump / by_gain < 2 or 0.5 < -own.jump / sensor.offset < 2
    if (
        sensor.state == STUCK
        or (suspect and (undone or sensor.gain == 0))
        or (own.was_frozen and own.varied)  # It was stuck, unnoticed.
        or (own.reading == OK and not own.low <= before <= own.high)
        or (before < -zero and gain < -0.5)  # A reversed signal has come right.
    ):
        return INCONSISTENT
    if suspect:
        sensor.gain, sensor.offset = sensor.gain * gain, sensor.offset + own.jump
        return sensor.state
    sensor.gain, sensor.offset, sensor.at_zero = gain, own.jump, 0.0
    return STEP if own.can_step and own.reading == OK else JUMP


@jit
def _has_risen(sensor: Any, period: float) -> bool:
    """Whether a signal that had dropped to zero, or changed its sign, has rested at zero and risen.

    Such a fault can end unseen there. An offset only passes through zero.
    """
    own = sensor.tracker
    if abs(own.smooth) < own.slack / 2 + 5 * smoothed_noise(own):
        sensor.at_zero += period
        return False
    rested, sensor.at_zero = sensor.at_zero > DEAD_S and own.smooth > 0, 0.0
    if sensor.gain == 0 and not rested:
        sensor.gain = math.nan
    return rested and sensor.offset < 0 and (sensor.gain == 0 or _is_reversed(sensor))


@jit
def _is_reversed(sensor: Any) -> bool:
    return abs(sensor.gain + 1) < GAIN_TOLERANCE


@jit
def possible_error(sensor: Any) -> float:
    """By how much the signal is off, if its jump was the start of a fault."""
    if sensor.gain == 0:
        return sensor.tracker.high
    by_gain = abs(sensor.tracker.smooth * (1 - 1 / sensor.gain))
    no_offset = _is_reversed(sensor) and sensor.at_zero > DEAD_S
    return by_gain if no_offset or by_gain > abs(sensor.offset) else abs(sensor.offset)


@jit
def trusted(sensor: Any) -> bool:
    """Whether the latest sample may be used, and may vouch for another signal."""
    return (sensor.tracker.reading == OK) & (sensor.state == OK) & (sensor.tracker.jump == 0)
