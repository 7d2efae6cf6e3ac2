"""What one signal shows by itself: its level, trend and noise, gaps, spikes and jumps."""

import math
from typing import Any

from windobs.estimate import SensorStatus
from windobs.kernel.jit import jit, jit_shared
from windobs.kernel.records import record

ABSENT, OK, MISSING, OUT_OF_RANGE, JUMP, STUCK, INCONSISTENT = (int(s) for s in SensorStatus)

SMOOTH_S, TREND_S, NOISE_S, PAUSE_S = 0.1, 0.3, 2.0, 60.0  # Time constants.
FIRST_SAMPLES = 12  # Until so many are in, the noise is unknown and nothing counts as a jump.
MANY_CHANGES, LEARN_EVERY = 150, 4  # After the first number, one change in the second will do.
# For white noise, the standard deviation per mean absolute second difference.
NOISE_PER_BEND = math.sqrt(math.pi / 12)
_LIMITS = ("low", "high", "rate", "slack", "most_noise", "least_noise")

TRACKER = record(
    **dict.fromkeys(_LIMITS, float),
    wraps=bool,  # An angle, so that 359.9 degrees are -0.1.
    steady=bool,  # The last sample was an ordinary one.
    can_step=bool,  # Its true value may step, so a departure stays in use.
    reading=int,  # What the latest sample alone says: a SensorStatus.
    latest=float,  # The value to use.
    value=float,  # The latest that entered the statistics below.
    change=float,
    smooth=float,
    slow=float,
    noise=float,
    interval=float,  # The usual time between changes.
    pause=float,  # The longest short one, lately.
    reversals=float,  # The share of changes that reverse the one before; 2/3 in white noise.
    changes=int,
    count=int,
    period=float,
    blind=float,  # Time without a reading.
    frozen=float,  # Time for which the value has been exactly the same.
    departed=float,  # Time for which the samples have departed from the prediction.
    departure=float,  # Their mean innovation.
    first=float,  # The first of them,
    varied=bool,  # and whether any has differed from it.
    jump=float,  # The size of a jump that has just been confirmed. Its review sets it back to 0.
    was_frozen=bool,  # The value before that jump.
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
            return own.blind < 2 * limits.hold_s
        value -= math.tau if own.wraps and math.pi < value < math.tau + own.slack else 0.0
        own.reading = OK if own.low <= value <= own.high else OUT_OF_RANGE
        # It is followed out there too: a wrong gain must stay suspect when it drifts back in.
        value = min(max(value, 2 * own.low - own.high), 2 * own.high - own.low)
    if own.count < FIRST_SAMPLES:
        own.count += 1
        if own.count == 1:
            own.value = own.smooth = own.slow = value
            period = 0.0
    elif own.departed > 0 or abs(value - own.value) > own.slack:
        if _departs(own, limits, value, period):
            own.latest = value if own.reading == OK else own.latest
            return True
        before = before if own.jump == 0 else JUMP
    _accept(own, limits, value, period, period + own.blind + own.departed)
    own.blind = own.departed = 0.0
    noisy = own.noise > own.most_noise * (1 + period) and own.frozen < limits.frozen_s
    own.reading = JUMP if noisy and own.reading == OK else own.reading
    own.latest = value if own.reading == OK else own.latest
    own.steady = own.reading == OK and own.count == FIRST_SAMPLES
    return own.reading != before


@jit
def _departs(own: Any, limits: Any, value: float, period: float) -> bool:
    """The jump detector. Keep a departing sample out, until the departure ends or has lasted."""
    unseen = period + own.blind + own.departed
    innovation = value - own.smooth - trend(own) * (SMOOTH_S + min(unseen, TREND_S))
    innovation = innovation if abs(innovation) < abs(value - own.value) else value - own.value
    # A value that is refreshed rarely moves in stairs. No signal keeps its fastest rate for long.
    stair = min(own.frozen, limits.refresh_s) if own.frozen < limits.frozen_s else 0.0
    unseen = period + own.blind
    true_change = own.slack + own.rate * (min(unseen, (unseen + limits.refresh_s) / 2) + stair)
    noise = limits.jump_sigmas * own.noise * (1 + 2 * FIRST_SAMPLES / (own.changes + FIRST_SAMPLES))
    if abs(innovation) < max(true_change, noise) * (0.7 if own.departed > 0 else 1.0):
        return False
    if abs(innovation) > true_change + limits.spike_sigmas * own.noise:
        own.reading = JUMP if own.reading == OK and not own.can_step else own.reading
        own.noise += (true_change + noise) * min(period / NOISE_S, 0.1)  # It may have turned noisy.
    own.first = own.first if own.departed > 0 else value
    own.varied = own.departed > 0 and (own.varied or value != own.first)
    lasted, own.departed = own.departed >= limits.spike_s, own.departed + period
    own.departure += (innovation - own.departure) * period / own.departed
    if lasted and abs(own.departure) > true_change + noise:
        own.jump, own.was_frozen = own.departure, own.frozen > longest_pause(own, limits)
        own.smooth, own.slow = own.smooth + own.jump, own.slow + own.jump
        own.value, own.frozen = value, 0.0
    own.reading = OK if lasted and own.reading == JUMP else own.reading
    return not lasted


@jit
def _accept(own: Any, limits: Any, value: float, period: float, elapsed: float) -> None:
    """Enter a sample, which comes `elapsed` after the last that was, into the statistics."""
    change = value - own.value
    if change == 0:
        own.frozen += period
    else:
        own.changes += 1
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
        own.noise += weight * (NOISE_PER_BEND * abs(change - own.change) - own.noise)
        own.noise = max(own.noise, own.least_noise)
    own.pause *= 1 - min(LEARN_EVERY * period * (1 / PAUSE_S), 1.0)
    own.reversals += weight * ((change * own.change < 0) - own.reversals)
    own.interval += max(weight, 0.1) * (min(own.frozen, 1.0) + period - own.interval)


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
