"""What one signal shows by itself: its level, trend and noise, gaps, spikes and steps."""

import math
from typing import Any

from windobs.estimate import SensorStatus
from windobs.kernel.jit import jit, jit_shared
from windobs.kernel.records import record

ABSENT, OK, MISSING, OUT_OF_RANGE, JUMP, STUCK, INCONSISTENT = (int(s) for s in SensorStatus)

SMOOTH_S, TREND_S, NOISE_S, PAUSE_S = 0.1, 0.3, 2.0, 60.0  # Time constants.
FIRST_SAMPLES = 12  # Until so many are in, the noise is unknown and nothing counts as a jump.
MANY_CHANGES = 150  # So many changes give the noise to within a tenth.
LEARN_EVERY = 4  # After them, only every fourth change enters the averages, which saves time.
STILL_DEPARTING = 0.7  # A departure that has begun goes on above this share of its gate.
ROUNDING = 1e-9  # Of the slack. A smaller change is a computed value's rounding.
FURTHEST = 1e3  # Times the range. A reading beyond it is followed as if it were there.
LIVELY_PERIODS = 1.2  # A value that changes this often does so in nearly every sample.
LONGEST_REFRESH_S = 1.1  # A PLC refreshes even its slowest inputs once a second.
ZERO_SIGMAS = 5.0  # A dead input's noise keeps it within so many standard deviations of zero.
# For white noise, the standard deviation per mean absolute second difference.
NOISE_PER_SECOND_DIFFERENCE = math.sqrt(math.pi / 12)
_LIMITS = ("low", "high", "rate", "slack", "most_noise", "least_noise")

TRACKER = record(
    **dict.fromkeys(_LIMITS, float),
    wraps=bool,  # An angle, so that 359.9 degrees are -0.1.
    steady=bool,  # The last sample was an ordinary one.
    can_step=bool,  # Its true value may step, so a departure stays in use.
    noisy=bool,  # The noise is beyond `most_noise`.
    reading=int,  # What the latest sample alone says: a SensorStatus.
    latest=float,  # The value to use.
    value=float,  # The latest that entered the statistics below.
    change=float,
    smooth=float,
    slow=float,
    noise=float,
    interval=float,  # The usual time between changes.
    refresh=float,  # The shortest that there has been,
    pause=float,  # and the longest short one, lately.
    reversals=float,  # The share of changes that reverse the one before; 2/3 in white noise.
    changes=int,
    steps=int,
    count=int,
    period=float,
    blind=float,  # Time without a reading.
    frozen=float,  # Time for which the value has been exactly the same.
    departed=float,  # Time for which the samples have departed from the prediction.
    departure=float,  # Their mean innovation.
    previous=float,  # The latest of them,
    travel=float,  # and the sum of the changes between them.
    jump=float,  # The size of a step that has just been confirmed. Its review sets it back to 0.
    # Of the latest step:
    before=float,  # The level that was expected in its place,
    has_moved=bool,  # whether the value had ever changed before it,
    paused=float,  # for how long it had been the same,
    resumed=bool,  # and whether the step ended a dead level or a frozen value.
    dead_level=float,  # NaN unless it stepped to zero or full scale, as a dead input does.
    dead_band=float,
)


@jit
def track(own: Any, limits: Any, value: float, period: float) -> bool:
    """Take a sample that comes `period` after the last. Return whether it calls for a review."""
    own.period = period
    if own.steady and abs(value - own.value) <= own.slack and own.low <= value <= own.high:
        own.latest = value
        _accept(own, limits, value, period, period)
        return False
    return _track_unsteady(own, limits, value, period)


@jit_shared
def _track_unsteady(own: Any, limits: Any, value: float, period: float) -> bool:
    before, own.reading, own.steady = own.reading, OK, False
    if not own.low <= value <= own.high:
        if math.isnan(value):
            own.reading, own.blind = MISSING, own.blind + period
            return own.blind < 2 * max(limits.hold_s, period)
        value -= math.tau if own.wraps and math.pi < value < math.tau + own.slack else 0.0
        own.reading = OK if own.low <= value <= own.high else OUT_OF_RANGE
        # It is followed out there too: a wrong gain must stay suspect when it drifts back in.
        furthest = FURTHEST * (own.high - own.low)
        value = min(max(value, -furthest), furthest)
    if own.count == 0 or own.blind > limits.hold_s + 1.5 * period:
        own.frozen = own.frozen if value == own.value else 0.0
        at_limit = value == 0 or own.reading == OUT_OF_RANGE
        if own.count and at_limit and abs(value - own.smooth) > own.slack:
            own.dead_level, own.dead_band = value, 0.0
        elif not abs(value - own.dead_level) <= own.dead_band + own.slack:
            revive(own)
        own.value = own.smooth = own.slow = value
        own.count, period, own.blind, own.departed = max(own.count, 1), 0.0, 0.0, 0.0
    elif own.count < FIRST_SAMPLES:
        own.count += 1
    elif own.departed > 0 or abs(value - own.value) > own.slack:
        if _departs(own, limits, value, period):
            own.latest = value if own.reading == OK else own.latest
            return True
        before = before if own.jump == 0 else JUMP
    _accept(own, limits, value, period, period + own.blind + own.departed)
    own.blind = own.departed = 0.0
    own.noisy = own.noise > own.most_noise * (1 + period) and own.frozen < limits.frozen_s
    own.reading = JUMP if own.noisy and own.reading == OK else own.reading
    own.latest = value if own.reading == OK else own.latest
    own.steady = own.reading == OK and own.count == FIRST_SAMPLES
    return own.reading != before


@jit
def interrupt(own: Any) -> None:
    """Take the next reading as it comes, as after a long gap."""
    own.blind, own.steady = math.inf, False


@jit
def _departs(own: Any, limits: Any, value: float, period: float) -> bool:
    """The step detector. Keep a departing sample out, until the departure ends or has lasted."""
    unseen = period + own.blind + own.departed
    innovation = value - own.smooth - trend(own) * (SMOOTH_S + min(unseen, TREND_S))
    innovation = innovation if abs(innovation) < abs(value - own.value) else value - own.value
    # A value that is refreshed rarely moves in stairs. No signal keeps its fastest rate for long.
    stair = min(own.frozen, limits.refresh_s) if own.frozen < limits.frozen_s else 0.0
    if _may_be_held(own, period):
        stair = max(stair, min(own.frozen, own.refresh) / 2)
    unseen = period + own.blind
    true_change = own.slack + own.rate * (min(unseen, (unseen + limits.refresh_s) / 2) + stair)
    noise = limits.jump_sigmas * own.noise * (1 + 2 * FIRST_SAMPLES / (own.changes + FIRST_SAMPLES))
    if abs(innovation) < max(true_change, noise) * (STILL_DEPARTING if own.departed > 0 else 1.0):
        return False
    if abs(innovation) > true_change + limits.spike_sigmas * own.noise:
        own.reading = JUMP if own.reading == OK and not own.can_step else own.reading
    own.travel = own.travel + abs(value - own.previous) if own.departed > 0 else 0.0
    scatter = own.travel * period / max(own.departed, period)
    lasted, own.departed, own.previous = (
        own.departed >= limits.spike_s,
        own.departed + period,
        value,
    )
    own.departure += (innovation - own.departure) * period / own.departed
    if not lasted:
        return True
    if scatter > abs(own.departure) / 2 + noise:  # It has turned noisy.
        own.noise = max(own.noise, min(scatter / 2, 2 * own.most_noise))
    elif abs(own.departure) > true_change + noise:
        _confirm_step(own, limits, value)
    own.reading = OK if own.reading == JUMP else own.reading
    return False


@jit
def _may_be_held(own: Any, period: float) -> bool:
    """Whether it changes at a steady interval, as a coarse value that moves freely does not."""
    if own.refresh == LONGEST_REFRESH_S:  # No interval has shown yet.
        return own.changes + own.steps == 0 and own.frozen < LONGEST_REFRESH_S
    return own.refresh > 2 * period and own.interval < 2 * own.refresh


@jit
def _confirm_step(own: Any, limits: Any, value: float) -> None:
    """Move the statistics to the new level, and note whether that looks like a dead input's."""
    constant = own.travel < ROUNDING * own.slack
    own.resumed = is_dead(own) or (own.frozen > longest_pause(own, limits) and not constant)
    own.jump, own.paused, own.has_moved = own.departure, own.frozen, own.changes + own.steps > 0
    own.steps += 1
    own.before = own.smooth + trend(own) * (SMOOTH_S + min(own.departed / 2, TREND_S))
    own.smooth, own.slow = own.smooth + own.jump, own.slow + own.jump
    full_scale = abs(own.jump) > (own.high - own.low) / 2 or own.reading == OUT_OF_RANGE
    frozen = constant and (value == 0 or full_scale)
    zero = not constant and abs(own.smooth) < min(2 * own.noise, abs(own.before) / 4)
    own.dead_level = value if frozen else 0.0 if zero else math.nan
    own.dead_band = ZERO_SIGMAS * smoothed_noise(own) if zero else 0.0
    if frozen or zero:
        own.smooth = own.slow = own.dead_level
    own.value, own.frozen = value, 0.0


@jit
def _accept(own: Any, limits: Any, value: float, period: float, elapsed: float) -> None:
    """Enter a sample, which comes `elapsed` after the last that was, into the statistics."""
    change = value - own.value
    if change == 0:
        own.frozen += period
    else:
        own.changes += 1
        own.refresh = min(own.refresh, own.frozen + period) if period else own.refresh
        own.pause = own.frozen if own.pause < own.frozen < 2 * limits.frozen_s else own.pause
        if own.changes < MANY_CHANGES or own.changes & (LEARN_EVERY - 1) == 0:
            _learn(own, limits, change, period, elapsed == period)
        own.frozen, own.change = 0.0, change
    own.smooth += min(elapsed * (1 / SMOOTH_S), 1.0) * (value - own.smooth)
    own.slow += min(elapsed * (1 / TREND_S), 1.0) * (own.smooth - own.slow)
    own.value = value


@jit
def _learn(own: Any, limits: Any, change: float, period: float, in_a_row: bool) -> None:
    """Average over all changes at first, and then over the last MANY_CHANGES or more."""
    weight = LEARN_EVERY * min(period * (1 / NOISE_S), 1 / MANY_CHANGES)
    weight = 1 / own.changes if own.changes < MANY_CHANGES else weight
    if own.changes > 1 and in_a_row and own.frozen < limits.frozen_s:
        own.noise += weight * (NOISE_PER_SECOND_DIFFERENCE * abs(change - own.change) - own.noise)
        own.noise = max(own.noise, own.least_noise)
    own.pause *= 1 - min(LEARN_EVERY * period * (1 / PAUSE_S), 1.0)
    own.reversals += weight * ((change * own.change < 0) - own.reversals)
    own.interval += max(weight, 0.1) * (min(own.frozen, 1.0) + period - own.interval)


@jit
def is_dead(own: Any) -> bool:
    """Whether it has stayed at the dead level to which it last stepped."""
    return abs(own.smooth - own.dead_level) <= own.dead_band


@jit
def revive(own: Any) -> None:
    """Take the level to which it last stepped as a true one."""
    own.dead_level = math.nan


@jit
def is_lively(own: Any, limits: Any) -> bool:
    """Whether it has been changing in nearly every sample."""
    return own.changes > limits.frozen_updates and own.interval < LIVELY_PERIODS * own.period


@jit
def step_spread(own: Any) -> float:
    """The most by which the size of a step is mismeasured, from resolution, noise and motion."""
    return own.slack / 2 + 1.5 * own.noise + abs(trend(own)) * max(own.period, SMOOTH_S)


@jit
def longest_pause(own: Any, limits: Any) -> float:
    """For how long the value stays the same at most, while the signal goes on as it has."""
    return max(limits.frozen_s, limits.frozen_updates * own.interval, 4 * own.pause)


@jit
def trend(own: Any) -> float:
    """The change per second."""
    return (own.smooth - own.slow) * (1 / TREND_S)


@jit
def smoothed_noise(own: Any) -> float:
    """The standard deviation of `smooth`. A value that is held has that much less averaging."""
    return own.noise * math.sqrt(min(own.interval * (0.6 / SMOOTH_S), 1.0))
