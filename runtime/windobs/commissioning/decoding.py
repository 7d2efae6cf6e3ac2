"""Finds the byte order or the type under which a signal's registers make sense."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from windobs.bundle.machine import Machine
from windobs.commissioning.mistakes import Array
from windobs.signals import ENCODERS, SIGNALS
from windobs.sources import registers
from windobs.sources.points import Input, RegisterInput

# Angles that go round. They may count from 0 to a full turn, or from minus to plus a half.
TURNING = (*ENCODERS, "azimuth")
# A decoding may be right although the signal leaves its limits by this share of their span.
_MARGIN = 0.1


def limits_of(machine: Machine, name: str) -> tuple[float, float]:
    """The least and the greatest healthy value in SI, from the signal's declaration."""
    limits = SIGNALS[name].limits
    if limits is None or name in TURNING:
        return -2 * math.tau, 2 * math.tau
    unit = machine.limits_unit(name, limits.unit)
    # A rigid drivetrain has no rated torsion. No shaft twists by a tenth of a radian.
    return (-0.1, 0.1) if math.isnan(unit) else (limits.low * unit, limits.high * unit)


def in_si(machine: Machine, name: str, point: Input, raw: Array) -> Array:
    """Convert raw numbers. An angle just short of a full turn is a small negative one."""
    gain, bias = point.conversion(name)
    values = raw * gain + bias
    if SIGNALS[name].default_unit != "deg" or name in TURNING:
        return values
    low, high = limits_of(machine, name)
    wraps = (values > max(high, math.tau + low)) & (values < 1.001 * math.tau)
    return np.where(wraps, values - math.tau, values)


def alternatives(point: RegisterInput, raw: Array) -> Iterator[tuple[str, Array]]:
    """Yield the other ways to decode the same registers: the keys to set, and the numbers."""
    words = [registers.encode(number, point.type, point.order) for number in raw.tolist()]
    size = registers.width(point.type)
    kinds = [kind for kind in registers.TYPES if registers.width(kind) == size]
    # For a single register, two of the four orders are the other two again.
    orders = [o for o in registers.ORDERS if size > 1 or o in ("ABCD", "BADC")]
    for kind in sorted(kinds, key=lambda kind: kind != point.type):
        for order in sorted(orders, key=lambda order: order != point.order):
            keys = [f'type = "{kind}"'] * (kind != point.type)
            keys += [f'order = "{order}"'] * (order != point.order)
            if keys:
                numbers = [registers.decode(each, kind, order) for each in words]
                yield ", ".join(keys), np.array(numbers, float)


def better_decoding(
    point: RegisterInput, raw: Array, roughness: Callable[[Array], float]
) -> tuple[str, Array] | None:
    """Return the alternative with the least `roughness`, if any has a finite one.

    A change of order alone is preferred to a change of type.
    """
    scored = [
        ("type" in keys, score, index, keys, numbers)
        for index, (keys, numbers) in enumerate(alternatives(point, raw))
        if math.isfinite(score := roughness(numbers))
    ]
    return min(scored)[3:] if scored else None


def signal_roughness(machine: Machine, name: str, point: Input, raw: Array) -> float:
    """The typical step between reads as a share of the signal's range; infinite for nonsense."""
    if point.counts_per_turn:
        return (
            0.0 if _counts_make_sense(raw * abs(point.scale) / point.counts_per_turn) else math.inf
        )
    low, high = limits_of(machine, name)
    low, high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
    values = in_si(machine, name, point, raw)
    # Bytes in the wrong place make a float huge, or tiny yet not zero. A signal that swings about
    # zero, and an angle, can be tinier by right than one with a sign of its own.
    tiny = 1e-10 if SIGNALS[name].quantity == "angle" or -low > 0.9 * high else 1e-5
    too_small = (abs(values) < tiny * high) & (raw != np.round(raw))
    plausible = (low <= values) & (values <= high) & ~too_small
    steps = abs(np.diff(values[plausible])) / (high - low)
    step = float(np.median(steps[steps > 0])) if np.count_nonzero(steps) > 3 else 0.0
    # A device marks a value as missing with NaN; misplaced bytes give one in 256 at most.
    known = ~np.isnan(values)
    smooth = step < 0.1 or SIGNALS[name].quantity == "flag"
    return step if plausible[known].mean() > 0.95 and smooth else math.inf


def _counts_make_sense(turns: Array) -> bool:
    """Whether an encoder stays within one turn, or else counts its turns steadily."""
    steps = np.diff(turns)[np.diff(turns) != 0]
    steady = len(steps) > 3 and abs(np.sign(steps).mean()) > 0.5 and np.median(abs(steps)) < 1
    too_small = (turns != 0) & (abs(turns) < 1e-12)
    return bool((steady or (abs(turns) <= 1).all()) and not too_small.any())
