"""The state machine of one sensor. Nothing else writes a sensor's state or status.

    OK -> MISSING, JUMP, STUCK   a dropout: no value or mere noise, a dead level, a frozen value
    dropout -> INCONSISTENT      it is back, and its return is judged as a step
    OK -> INCONSISTENT           its partners outvote it
    INCONSISTENT -> OK           it agrees with a partner, or has none
    OK -> STEP -> OK             a signal whose true value can step waits for its test

A step changes the sensor's bias (`bias.py`) and not its state, so no change of state forgets it.
"""

import math
from typing import Any

from windobs.checks import bias
from windobs.checks.tracker import (
    INCONSISTENT,
    JUMP,
    MISSING,
    OK,
    OUT_OF_RANGE,
    STUCK,
    TRACKER,
    is_dead,
    revive,
    step_spread,
    trend,
)
from windobs.kernel.jit import jit, jit_shared
from windobs.kernel.records import record

STEP = 7  # It has stepped, and it is not yet known whether truly. Subscribers see OK.
SETTLE_S = 0.15  # After a dropout, the smoothed reading needs this long.
LONGEST_GAP_S = 5.0  # Across a longer dropout the wind may have changed, and hides any step.
RATE_MEMORY_S = 60.0  # Several gusts: the fastest change in this time bounds that in a dropout,
RATE_MARGIN = 1.5  # with this factor.
# A fault has ended if less is left than so many times the signal's slack, and its noise.
ENDED_SLACKS, ENDED_SIGMAS = 5.0, 4.0
TYPICAL_SHARE = 0.125  # Of the range: the least level at which what is left of a gain is judged.

# What the detectors say. A test ratio is a residual over its gate, so 1 or more fails.
TESTS = record(
    stuck=float,
    consistency=float,
    step=float,  # Up to -1 if the step is true, from 1 if it is not; NaN while a test runs.
    has_partner=bool,
    agrees=bool,  # It meets the stricter condition for being trusted again.
    vouched=bool,  # One of its partners has made no step.
    outvoted=bool,  # It fails the consistency test, and a majority passes.
    disputed=bool,  # It has long failed that test, and there is no majority.
    common_cause=bool,  # Another signal has just stepped.
)
SENSOR = record(
    tracker=TRACKER,
    tests=TESTS,
    bias=bias.BIAS,
    slot=int,  # In a sample.
    grouped=bool,
    group=int,
    fast=bool,  # It is tracked in every sample.
    scale=float,  # From SI to the unit of the tracker.
    jump_timeout=float,  # Infinite for a signal that the estimate rests on.
    stuck_time=float,
    rings=bool,  # It measures the shaft, which rings.
    usual_rate=float,  # A change per second that needs no explanation after a dropout.
    rest_level=float,  # Where it has been exactly constant for long, and passed every test; or NaN.
    status=int,  # As published.
    state=int,
    age=float,  # Of its latest step.
    agreed=float,  # For how long it has agreed with a partner,
    back=float,  # has been back from a dropout,
    resting=float,  # and has been at a known resting point.
    # When it was last seen alive: its level, the estimated wind, and how long ago that was.
    reference=float,
    reference_wind=float,
    unseen=float,
    fastest=float,  # Its fastest recent change, per second.
    before=float,  # The levels on both sides of the step or dropout that is being judged.
    after=float,
    resumed=bool,  # That step ended a dropout which no test had noticed.
    awaits_wind=bool,  # The estimate has yet to show whether it returned with the right value.
    # The vote's memory.
    level=float,  # In the unit that its partners share.
    tolerance=float,
    residual=float,
    mean_residual=float,
    scatter=float,
    beyond=float,  # For how long the mean residual has exceeded the tolerance.
    anchors=(3,),  # What the stuck tests' other signals were when this one last changed.
)


@jit_shared
def update_status(sensor: Any, limits: Any, wind: float, period: float) -> None:
    """Advance by `period`. `wind` is the latest estimate, or NaN."""
    own, tests = sensor.tracker, sensor.tests
    sensor.age += period
    sensor.unseen += period
    agrees = tests.agrees and own.jump == 0 and tests.stuck < 1
    sensor.agreed = sensor.agreed + period if agrees else 0.0
    confirmed = sensor.agreed > limits.agreement_s

    if own.jump != 0 and not in_dropout(sensor):
        _note_step(sensor, wind)
    if sensor.state == STEP:
        _decide_step(sensor, confirmed and tests.vouched)
    if own.noisy or own.blind > limits.hold_s + own.period / 2:
        sensor.state, sensor.back = MISSING, 0.0
    elif tests.stuck >= 1 and sensor.state != JUMP:
        # Under fresh noise, nothing shows when it stuck.
        sensor.unseen = max(sensor.unseen, own.frozen) if own.frozen else math.inf
        sensor.state, sensor.back = STUCK, 0.0
    elif in_dropout(sensor):
        _await_return(sensor, limits, confirmed, period)
    elif tests.outvoted and sensor.state != STEP:
        sensor.state = INCONSISTENT
        sensor.bias.unbounded |= sensor.bias.count == 0
    if sensor.state == INCONSISTENT and (confirmed or not tests.has_partner):
        sensor.state = OK

    sensor.bias.unbounded |= tests.disputed
    if sensor.age > sensor.jump_timeout:
        bias.clear(sensor.bias)
    elif confirmed and tests.vouched and bias.is_suspect(sensor.bias):
        # A small fault passes the vote too, so the residual must be nearer to none than to it.
        least = abs(bias.error_range(sensor.bias, own.smooth)[2])
        if abs(sensor.residual) < max(least / 2, own.slack) or sensor.bias.count == 0:
            bias.keep_hidden_gains(sensor.bias, own.smooth, sensor.tolerance)
    if sensor.state in (OK, INCONSISTENT):
        _remember(sensor, limits, wind, period)
    sensor.status = _published(sensor)


@jit
def _note_step(sensor: Any, wind: float) -> None:
    own = sensor.tracker
    if sensor.state != STEP:
        sensor.before = sensor.after = own.before
        sensor.resumed = False
    sensor.after += own.jump
    sensor.age, sensor.awaits_wind = 0.0, False
    # A step from an impossible value ends a fault, as does one from a zero that was never in use.
    in_use = own.has_moved or not (math.isnan(wind) and math.isnan(sensor.rest_level))
    reversed_sign = sensor.before < 0 and abs(sensor.before + sensor.after) < 3 * step_spread(own)
    possible = own.low <= sensor.before <= own.high and not (reversed_sign and sensor.fast)
    possible &= in_use or sensor.before != 0
    if not (possible or sensor.bias.count):
        sensor.bias.unbounded, sensor.resumed, sensor.unseen = False, True, math.inf
    elif own.resumed and not sensor.tests.common_cause:
        sensor.resumed, sensor.unseen = (
            True,
            max(sensor.unseen, own.paused if own.has_moved else math.inf),
        )
    if not sensor.resumed and _ends_fault(sensor, step_spread(own)):
        sensor.state = INCONSISTENT
    elif own.can_step and own.reading == OK:
        sensor.state = STEP
    else:
        _blame_sensor(sensor, True)


@jit
def _decide_step(sensor: Any, confirmed: bool) -> None:
    tests = sensor.tests
    if tests.step >= 1 or tests.consistency >= 1 or tests.common_cause:
        _blame_sensor(sensor, True)
    elif tests.step <= -1 or confirmed:
        sensor.state = OK
    elif not math.isnan(tests.step):  # The test has ended undecided.
        left = abs(sensor.tracker.smooth - sensor.before)
        if sensor.rings and 2 * left < abs(sensor.after - sensor.before):  # It has swung back.
            sensor.after = sensor.before
        _blame_sensor(sensor, False)


@jit_shared
def _blame_sensor(sensor: Any, certain: bool) -> None:
    """Take the step as the sensor's doing: the start or end of a dropout, or a change of bias."""
    own = sensor.tracker
    sensor.state = OK if sensor.state == STEP else sensor.state
    if certain and is_dead(own):
        sensor.state, sensor.back = JUMP, 0.0
    elif sensor.resumed:
        _judge_return(sensor)
    else:
        add_step(sensor, step_spread(own), certain)


@jit
def _await_return(sensor: Any, limits: Any, confirmed: bool, period: float) -> None:
    own = sensor.tracker
    if sensor.state == STUCK and own.jump != 0 and not own.resumed:
        # A biased signal at rest may have been taken for stuck.
        sensor.before, sensor.after = own.before, own.before + own.jump
        if _ends_fault(sensor, step_spread(own)):
            sensor.unseen = math.inf
    # A dead level that equals the last live value shows nothing.
    dead = is_dead(own) and not abs(own.smooth - sensor.reference) < 2 * step_spread(own)
    frozen = sensor.state == STUCK and own.frozen > limits.frozen_s
    at_rest = confirmed and (own.can_step or abs(own.smooth) < own.slack)
    if own.blind + own.departed > 0 or ((dead or frozen) and not at_rest):
        sensor.state, sensor.back = JUMP if dead else sensor.state, 0.0
        return
    sensor.back += period if sensor.back else own.period
    if sensor.back > SETTLE_S:
        sensor.state = INCONSISTENT
        if abs(own.dead_level) > 0 and not is_dead(own):  # Only a live signal leaves it gently.
            sensor.before, sensor.after = sensor.reference, own.dead_level
            add_step(sensor, step_spread(own), True)
        else:
            _judge_return(sensor)
        sensor.bias.unbounded |= own.reading == OUT_OF_RANGE and sensor.bias.count == 0


@jit_shared
def _judge_return(sensor: Any) -> None:
    """A signal that returns further from its last value than it could have moved has stepped."""
    own = sensor.tracker
    sensor.before, sensor.after = sensor.reference, own.smooth
    if sensor.unseen < LONGEST_GAP_S:
        rate = max(RATE_MARGIN * sensor.fastest, sensor.usual_rate)
        spread, step = gap_spread(sensor), abs(sensor.after - sensor.before)
        if step > 2 * step_spread(own) + rate * sensor.unseen:
            add_step(sensor, spread, True)
        else:
            sensor.awaits_wind = step > 2 * step_spread(own)


@jit
def gap_spread(sensor: Any) -> float:
    """What the true value may have done since the signal was last seen alive."""
    moved = min(sensor.fastest * sensor.unseen / 2, abs(sensor.after - sensor.before) / 2)
    return step_spread(sensor.tracker) + moved


@jit_shared
def add_step(sensor: Any, spread: float, named: bool) -> None:
    """Add the step from `before` to `after` to the sensor's bias, unless it ends a fault."""
    if abs(sensor.after - sensor.before) > spread and not _ends_fault(sensor, spread):
        if not (named or sensor.bias.named or sensor.bias.unbounded):
            # Undecided steps are mostly set points, and would add up for ever. The largest counts.
            if abs(sensor.after - sensor.before) < abs(
                bias.error_range(sensor.bias, sensor.before)[2]
            ):
                return
            bias.clear(sensor.bias)
        bias.add_step(sensor.bias, sensor.before, sensor.after, spread)
        sensor.bias.named |= named
        sensor.age = 0.0


@jit_shared
def _ends_fault(sensor: Any, spread: float) -> bool:
    own = sensor.tracker
    if not bias.take_back(sensor.bias, sensor.before, sensor.after, spread):
        return False
    level = max(abs(sensor.after), TYPICAL_SHARE * (own.high - own.low))
    left = sensor.bias.explanations[0]
    most = abs(left.offset) + left.offset_spread + (abs(left.gain - 1) + left.gain_spread) * level
    if most < ENDED_SLACKS * own.slack + ENDED_SIGMAS * own.noise:
        bias.clear(sensor.bias)
    return True


@jit
def _remember(sensor: Any, limits: Any, wind: float, period: float) -> None:
    """Keep what a return from a dropout is compared with."""
    own = sensor.tracker
    may_be_frozen = limits.frozen_s < own.frozen < LONGEST_GAP_S
    if own.frozen > LONGEST_GAP_S and not math.isnan(wind):
        sensor.rest_level = own.value
    revive(own)
    if own.blind + own.departed == 0 and not (may_be_frozen or sensor.awaits_wind):
        sensor.reference, sensor.reference_wind, sensor.unseen = own.smooth, wind, 0.0
        kept = 1 - min(period * (1 / RATE_MEMORY_S), 1.0)
        sensor.fastest = max(kept * sensor.fastest, abs(trend(own)))


@jit
def _published(sensor: Any) -> int:
    if sensor.tracker.reading != OK:
        return sensor.tracker.reading
    if in_dropout(sensor):
        return sensor.state
    if sensor.bias.named:
        return JUMP
    alone = sensor.bias.unbounded and not sensor.tests.has_partner
    return INCONSISTENT if sensor.state == INCONSISTENT or alone else OK


@jit
def in_dropout(sensor: Any) -> bool:
    return sensor.state == MISSING or sensor.state == JUMP or sensor.state == STUCK


@jit
def trusted(sensor: Any) -> bool:
    """Whether the latest sample may be compared with another signal's."""
    own = sensor.tracker
    return (own.reading == OK) & (sensor.state == OK) & (own.jump == 0) & (not sensor.bias.named)
