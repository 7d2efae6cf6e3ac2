"""Finds the byte order or the type under which a signal's registers make sense."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from windobs.bundle.machine import Machine
from windobs.checks.mistakes import Array
from windobs.common.units import DEG
from windobs.signals import BLADES, SPEEDS
from windobs.sources import registers
from windobs.sources.points import Input, RegisterInput


def in_si(name: str, point: Input, raw: Array) -> Array:
    return (raw * point.scale + point.offset) * point.to_si(name)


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
    low, high = _range(machine, "pitch" if name in BLADES else name)
    values = in_si(name, point, raw)
    # Bytes in the wrong place make a float huge, or tiny yet not zero.
    tiny = 1e-5 if name in (*SPEEDS, "generator_torque", "anemometer") else 1e-10
    speck = (abs(values) < tiny * high) & (raw != np.round(raw))
    sound = (low <= values) & (values <= high) & ~speck
    steps = abs(np.diff(values[sound])) / (high - low)
    step = float(np.median(steps[steps > 0])) if np.count_nonzero(steps) > 3 else 0.0
    return step if sound.mean() > 0.95 and step < 0.1 else math.inf


def _counts_make_sense(turns: Array) -> bool:
    """Whether an encoder stays within one turn, or else counts its turns steadily."""
    steps = np.diff(turns)[np.diff(turns) != 0]
    steady = len(steps) > 3 and abs(np.sign(steps).mean()) > 0.5 and np.median(abs(steps)) < 1
    specks = (turns != 0) & (abs(turns) < 1e-12)
    return bool((steady or (abs(turns) <= 1).all()) and not specks.any())


def _range(machine: Machine, signal: str) -> tuple[float, float]:
    speed, torque = machine.rated_rotor_speed, machine.rated_generator_torque
    ratio = machine.gearbox_ratio
    return {
        "rotor_speed": (-0.2 * speed, 1.6 * speed),
        "generator_speed": (-0.2 * speed * ratio, 1.6 * speed * ratio),
        "generator_torque": (-0.5 * torque, 2.5 * torque),
        "pitch": (-10 * DEG, 110 * DEG),
        "torsion": (-0.1, 0.1),
        "anemometer": (-1.0, 70.0),
        "air_density": (0.6, 1.7),
        "tower_acceleration": (-20.0, 20.0),
    }.get(signal, (-2 * math.tau, 2 * math.tau))
