"""What one signal can reveal by itself: that it is missing, out of range, or has jumped."""

import math
from typing import Any

from windobs.estimate import SensorStatus
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

ABSENT, OK, MISSING, OUT_OF_RANGE, JUMP, STUCK, INCONSISTENT = (int(s) for s in SensorStatus)

SMOOTH_S = 0.1
TREND_S = 0.3
NOISE_TIME_S = 2.0
LISTEN_SAMPLES = 12  # Until so many are in, the noise is unknown and nothing counts as a jump.
SPIKE_S = 0.05  # A departure that ends sooner is a spike. One that lasts is a jump.
SLOWEST_UPDATE_S = 0.1  # A PLC may refresh a value this rarely, and so move it in stairs.
FLAT_S = 0.25  # A value that stays the same for longer is at rest, or stuck.
FIRST_STAIR_S = 0.03  # From rest, a signal starts gently.
JUMP_DEVIATIONS = 6.0
# For white noise, the deviation per mean absolute second difference.
NOISE_PER_BEND = math.sqrt(math.pi / 12)

SENSOR = record(
    low=float,
    high=float,
    rate=float,  # The fastest true change, per second.
    slack=float,  # A change that is never a jump.
    most_noise=float,
    least_noise=float,
    status=int,  # Of the latest sample alone.
    value=float,  # The latest that was accepted.
    change=float,
    smooth=float,
    slow=float,
    noise=float,
    noise_weight=float,
    count=int,
    blind=float,  # Time without an accepted sample.
    frozen=float,  # Time for which the value has been exactly the same.
    interval=float,  # The usual time between changes.
    pending=float,  # Time for which a departure has lasted.
    # After a jump, the signal stays suspect of this gain (NaN if unknown) or this offset.
    jumped=bool,
    from_rest=bool,  # It left a constant value, or zero.
    suspect=bool,
    suspect_gain=float,
    suspect_offset=float,
    # Set by the checks that compare signals.
    stuck=bool,
    blamed=bool,
    doubted=float,  # For how long it has been suspect, where that is limited.
)


def load_sensor(
    sensor: Any,
    low: float,
    high: float,
    rate: float,
    slack: float,
    most_noise: float,
    least_noise: float,
) -> None:
    """Fill a SENSOR record from its limits."""
    fill(sensor, low=low, high=high, rate=rate, slack=slack, most_noise=most_noise)
    fill(sensor, least_noise=least_noise, noise=least_noise, noise_weight=1.0, interval=1.0)


@jit
def watch(sensor: Any, value: float, period: float) -> bool:
    """Take a sample that comes `period` after the last. Return whether that was an event."""
    before = sensor.status
    _take(sensor, value, period)
    return sensor.status != before or before == JUMP or sensor.jumped


@jit
def _take(sensor: Any, value: float, period: float) -> None:
    sensor.jumped = False
    if sensor.low <= value <= sensor.high:
        _follow(sensor, value, period)
    elif math.isnan(value):
        sensor.status = ABSENT if sensor.status == ABSENT else MISSING
        sensor.blind += period
    else:
        # It is followed out there too: a wrong gain must stay suspect when it drifts back in.
        span = sensor.high - sensor.low
        _follow(sensor, min(max(value, sensor.low - span), sensor.high + span), period)
        sensor.status = OUT_OF_RANGE


@jit
def _follow(sensor: Any, value: float, period: float) -> None:
    if sensor.count < LISTEN_SAMPLES:
        sensor.count += 1
        if sensor.count == 1:
            _begin(sensor, value)
            sensor.status = OK
            return
    elif sensor.suspect or abs(value - sensor.value) > sensor.slack:
        allowed = _allowed_change(sensor, value, period)
        if abs(value - _reference(sensor)) > allowed:
            _depart(sensor, value, allowed, period)
            return
        sensor.suspect &= not _refutes(sensor, allowed)
    _accept(sensor, value, period)


@jit
def _noisy(sensor: Any) -> bool:
    """Whether noise, more than true change, sets two samples apart."""
    return JUMP_DEVIATIONS * sensor.noise > sensor.rate * SMOOTH_S


@jit
def _reference(sensor: Any) -> float:
    return sensor.smooth if _noisy(sensor) else sensor.value


@jit
def _allowed_change(sensor: Any, value: float, period: float) -> float:
    stair = min(sensor.frozen, SLOWEST_UPDATE_S if sensor.frozen < FLAT_S else FIRST_STAIR_S)
    unseen = period + sensor.blind  # No signal keeps up its fastest rate for long.
    reach = min(unseen, (unseen + SLOWEST_UPDATE_S) / 2) + stair + sensor.pending / 4
    deviations = 0.8 * JUMP_DEVIATIONS if _noisy(sensor) else JUMP_DEVIATIONS
    if sensor.pending > 0:
        # One sample may have been an outlier. The smoothed past tells whether this one is back.
        if abs(value - sensor.smooth) > sensor.slack + JUMP_DEVIATIONS / 2 * sensor.noise:
            deviations = 1.0
    elif sensor.suspect and _undoes(sensor, sensor.value, value - _reference(sensor)):
        deviations = JUMP_DEVIATIONS / 2  # It is expected: look harder.
    return sensor.slack + sensor.rate * reach + deviations * sensor.noise


@jit
def _accept(sensor: Any, value: float, period: float) -> None:
    change = value - sensor.value
    if change == 0:
        sensor.frozen += period
    else:
        if sensor.blind == 0 and sensor.frozen < FLAT_S:
            _learn_noise(sensor, abs(change - sensor.change), period)
        sensor.interval += 0.05 * (min(sensor.frozen + period, 1.0) - sensor.interval)
        sensor.frozen, sensor.change, sensor.stuck = 0.0, change, False
    elapsed = period + sensor.blind
    sensor.smooth += min(elapsed * (1 / SMOOTH_S), 1.0) * (value - sensor.smooth)
    sensor.slow += min(elapsed * (1 / TREND_S), 1.0) * (sensor.smooth - sensor.slow)
    sensor.value, sensor.blind, sensor.pending = value, 0.0, 0.0
    sensor.status = OK if sensor.noise < sensor.most_noise or sensor.frozen > FLAT_S else JUMP


@jit
def _learn_noise(sensor: Any, bend: float, period: float) -> None:
    """Average the second differences: all at first, then those of the last 2 s or 100 samples."""
    weight = min(period * (1 / NOISE_TIME_S), 0.01)
    if sensor.noise_weight > weight:
        weight = sensor.noise_weight
        sensor.noise_weight = weight / (1 + weight)
    sensor.noise += weight * (NOISE_PER_BEND * bend - sensor.noise)
    sensor.noise = max(sensor.noise, sensor.least_noise)


@jit
def _depart(sensor: Any, value: float, allowed: float, period: float) -> None:
    """Refuse a sample that is too far from the last, until the departure proves to last."""
    sensor.status = JUMP
    sensor.noise += allowed * period / (2 * NOISE_TIME_S)  # One that turns noisy is relearned.
    lasting = sensor.pending >= SPIKE_S
    sensor.pending += period
    if not lasting:
        return
    allowed = sensor.slack + sensor.rate * period + JUMP_DEVIATIONS * sensor.noise
    note_jump(sensor, _reference(sensor), value, allowed)
    _begin(sensor, value)


@jit
def note_jump(sensor: Any, before: float, value: float, allowed: float) -> None:
    """Take a lasting jump as the start or the end of a fault. Within `allowed` of zero is zero."""
    change = value - before
    gain = value / before if abs(before) > allowed else math.nan
    back = sensor.low <= value <= sensor.high and not sensor.low <= before <= sensor.high
    undone = sensor.suspect and (sensor.frozen > FLAT_S or _undoes(sensor, before, change))
    if sensor.stuck or back or undone:
        sensor.suspect = False  # This jump is the end of the fault.
    elif sensor.suspect:
        sensor.suspect_gain *= gain
        sensor.suspect_offset += change
    elif before < -allowed / 2 < allowed / 2 < value:
        sensor.suspect = False  # A reversed signal has come right.
    else:
        sensor.suspect, sensor.suspect_offset = True, change
        sensor.suspect_gain = 0.0 if abs(value) < min(allowed, abs(before) / 4) else gain
    sensor.from_rest = sensor.frozen > FLAT_S or math.isnan(gain)
    sensor.jumped = True


@jit
def _begin(sensor: Any, value: float) -> None:
    sensor.value = sensor.smooth = sensor.slow = value
    sensor.blind = sensor.pending = sensor.frozen = 0.0
    sensor.stuck = False


@jit
def _undoes(sensor: Any, before: float, change: float) -> bool:
    """Whether `change` is about what the end of the suspected fault would bring."""
    if sensor.suspect_gain == 0:
        return True
    by_gain = before / sensor.suspect_gain - before
    return 0.5 < change / by_gain < 2 or 0.5 < -change / sensor.suspect_offset < 2


@jit
def _refutes(sensor: Any, allowed: float) -> bool:
    """Whether a signal that had dropped to zero, or changed its sign, has risen by itself."""
    dead_or_reversed = sensor.suspect_gain == 0 or abs(sensor.suspect_gain + 1) < 0.25
    return dead_or_reversed and sensor.suspect_offset < 0 and sensor.smooth > allowed


@jit
def possible_error(sensor: Any) -> float:
    """By how much the signal is off, if its jump was the start of a fault."""
    if not sensor.suspect:
        return 0.0
    if sensor.suspect_gain == 0:
        return sensor.high
    by_gain = abs(sensor.smooth - sensor.smooth / sensor.suspect_gain)
    return by_gain if by_gain > abs(sensor.suspect_offset) else abs(sensor.suspect_offset)


@jit
def readable(sensor: Any) -> bool:
    """Whether the latest sample is fresh and was accepted."""
    return (sensor.status == OK) & ~sensor.stuck


@jit
def trusted(sensor: Any) -> bool:
    return readable(sensor) & ~sensor.suspect & ~sensor.blamed


@jit
def published_status(sensor: Any) -> int:
    """The SensorStatus that subscribers see."""
    if sensor.status != OK or trusted(sensor):
        return sensor.status
    return STUCK if sensor.stuck else JUMP if sensor.suspect else INCONSISTENT
