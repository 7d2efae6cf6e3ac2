"""What a signal may be off by. Steps add to it, and only evidence reduces it.

    reading = gain × true value + offset

One step does not show whether the gain or the offset has changed, so both explanations are kept.
A later step that takes one of them back exactly is evidence that the fault has ended.
"""

import math
from typing import Any

from windobs.kernel.jit import jit, jit_shared
from windobs.kernel.records import record

MOST_EXPLANATIONS = 4  # Enough for two faults that overlap.
# What a step may have changed: the offset, the gain of the whole reading, or the gain alone.
OFFSET, WHOLE_GAIN, INNER_GAIN = range(3)
# A step shows a gain only if the readings on both sides are clear of zero by so many spreads.
GAIN_CLEARANCE = 2.0
MOST_GAIN_SPREAD = 0.15  # A gain that is known less well would match a step back by chance.
LARGE_GAIN_ERROR = 0.2  # The vote catches such an error at any usual operating point.

# A spread is the most by which a value may have been mismeasured. The gain's is relative.
EXPLANATION = record(gain=float, offset=float, gain_spread=float, offset_spread=float)
BIAS = record(
    count=int,  # Of the explanations; 0 for a sound signal.
    explanations=(EXPLANATION, (MOST_EXPLANATIONS,)),
    named=bool,  # One of its steps is known to be the sensor's, and not the turbine's.
    unbounded=bool,  # It is known to be off, and no step has shown by how much.
)
Explanation = tuple[float, float, float, float]


@jit
def clear(bias: Any) -> None:
    """Take the signal as sound."""
    bias.count, bias.named, bias.unbounded = 0, False, False


@jit
def is_suspect(bias: Any) -> bool:
    return bias.count > 0 or bias.unbounded


@jit_shared
def add_step(bias: Any, before: float, after: float, spread: float) -> None:
    """Explain a step in the reading. `spread` is the most by which its size may be mismeasured."""
    if bias.count == 0:
        bias.count = 1
        _store(bias.explanations[0], (1.0, 0.0, 0.0, 0.0))
    count = bias.count
    for i in range(count):
        old = _load(bias.explanations[i])
        by_offset = _changed(old, OFFSET, before, after, spread)
        by_gain = _changed(old, WHOLE_GAIN, before, after, spread)
        chosen = _simplest(old, before, after, spread)
        if _faults(chosen) >= _faults(old):  # It takes nothing back.
            chosen = by_offset
            if bias.count < MOST_EXPLANATIONS and not math.isnan(by_gain[0]):
                _store(bias.explanations[bias.count], by_gain)
                bias.count += 1
            elif 2 * i >= count and not math.isnan(by_gain[0]):  # Half of them take each kind.
                chosen = by_gain
        _store(bias.explanations[i], chosen)


@jit_shared
def take_back(bias: Any, before: float, after: float, spread: float) -> bool:
    """If the step ends every fault of one explanation, keep only that one and return True."""
    for i in range(bias.count):
        ended = _simplest(_load(bias.explanations[i]), before, after, spread)
        exact = ended[2] < MOST_GAIN_SPREAD and 2 * ended[3] < abs(after - before)
        if _faults(ended) == 0 and exact:
            bias.count = 1
            _store(bias.explanations[0], ended)
            return True
    return False


@jit_shared
def keep_within(bias: Any, reading: float, tolerance: float) -> None:
    """Drop the explanations that put this reading further from the truth than evidence allows."""
    kept = 0
    for i in range(bias.count):
        if abs(_error(bias.explanations[i], reading)) <= tolerance:
            _store(bias.explanations[kept], _load(bias.explanations[i]))
            kept += 1
    bias.count, bias.named = kept, bias.named and kept > 0


@jit_shared
def keep_hidden_gains(bias: Any, reading: float, tolerance: float) -> None:
    """A partner agrees. That refutes all but a large gain error at a level too low to show it."""
    hidden = False
    for i in range(bias.count):
        each = bias.explanations[i]
        hidden |= abs(each.gain - 1) > LARGE_GAIN_ERROR and abs(_error(each, reading)) < tolerance
    keep_within(bias, reading, tolerance if hidden else -1.0)
    bias.unbounded = False


@jit_shared
def error_range(bias: Any, reading: float) -> tuple[float, float, float]:
    """Return the lowest and the highest that reading minus truth may be, and the likely value
    nearest to zero.
    """
    low, high, least = 0.0, 0.0, 0.0
    for i in range(bias.count):
        each = bias.explanations[i]
        error = _error(each, reading)
        spread = each.offset_spread / abs(each.gain) + each.gain_spread * abs(reading - error)
        low, high = min(low, error - spread), max(high, error + spread)
        least = error if i == 0 or abs(error) < abs(least) else least
    return low, high, least


@jit
def _error(explanation: Any, reading: float) -> float:
    return reading - (reading - explanation.offset) / explanation.gain


@jit_shared
def _changed(
    old: Explanation, kind: int, before: float, after: float, spread: float
) -> Explanation:
    """The explanation after a step of this kind. Its gain is NaN if the step shows none."""
    gain, offset, gain_spread, offset_spread = old
    if kind == OFFSET:
        return gain, offset + after - before, gain_spread, math.hypot(offset_spread, spread)
    pivot = offset if kind == INNER_GAIN else 0.0
    ratio = (after - pivot) / (before - pivot)
    relative = spread * math.hypot(1 / (after - pivot), 1 / (before - pivot))
    # Any offset that begins near zero looks like a huge gain.
    if not (relative * GAIN_CLEARANCE < 1 and relative * abs(ratio) < GAIN_CLEARANCE):
        return math.nan, offset, gain_spread, offset_spread
    if abs(ratio + 1) < relative:  # No gain is negative, but a sign can be reversed.
        ratio, relative = -1.0, 0.0
    scale = 1.0 if kind == INNER_GAIN else ratio
    return (
        gain * ratio,
        offset * scale,
        math.hypot(gain_spread, relative),
        offset_spread * abs(scale),
    )


@jit_shared
def _simplest(old: Explanation, before: float, after: float, spread: float) -> Explanation:
    """Of the ways to explain the step, the one that leaves the fewest faults."""
    best = _changed(old, OFFSET, before, after, spread)
    for kind in range(WHOLE_GAIN, INNER_GAIN + 1):
        other = _changed(old, kind, before, after, spread)
        if not math.isnan(other[0]) and _faults(other) < _faults(best):
            best = other
    return best


@jit
def _faults(explanation: Explanation) -> int:
    gain, offset, gain_spread, offset_spread = explanation
    return int(abs(gain - 1) > gain_spread) + int(abs(offset) > offset_spread)


@jit
def _load(stored: Any) -> Explanation:
    return stored.gain, stored.offset, stored.gain_spread, stored.offset_spread


@jit
def _store(stored: Any, explanation: Explanation) -> None:
    stored.gain, stored.offset, stored.gain_spread, stored.offset_spread = explanation
