"""A small kernel of the constructs in which C and Python differ. It also runs as plain Python."""

import cmath
import math
from typing import Any

import numpy as np

from windobs.kernel.records import record, uniform_record

PART = record(gain=float, limit=float, level=float)  # Only `gain` differs between the parts.
TOY = record(
    a=float,
    b=float,
    n=int,
    out=(48,),
    count=int,
    calls=int,
    phasor=complex,
    flags=("?", 3),
    small=("u1", 2),
    table=(2, 3),  # Never written.
    written_by_alias=(3,),
    written_by_callee=(2, 2),
    parts=uniform_record(("left", "right"), PART),
    copy=PART,
    settings=record(scale=float, double=float),
)
WEIGHTS, PAIRS = (0.5, 0.25, 0.125), ((1, 0.5), (2, 0.25))
_BIG = 100_000


def kernel(function):
    function.py_func = function
    return function


def filled():
    toys = np.zeros(1, TOY)
    toys["table"], toys["settings"] = [[1, 2, 3], [4, 5, 6]], (3.0, 2.0)
    toys["parts"]["all"], toys["copy"] = [(1.0, 9.0, 0.0), (2.0, 9.0, 0.0)], (0.0, 9.0, 0.0)
    return toys


@kernel
def put(toy: Any, value: float) -> None:
    toy.out[toy.count] = value
    toy.count += 1


@kernel
def bump(toy: Any) -> int:
    toy.calls += 1
    return toy.calls


@kernel
def arithmetic(toy: Any) -> None:
    a, b, n = toy.a, toy.b, toy.n
    put(toy, min(a, b))
    put(toy, max(b, a, 0))
    put(toy, n // 3 + 10 * (n % 3) + 100 * (n % -3) + n / 2)
    put(toy, a % 1.5 + 10 * (a // 1.5) if math.isfinite(a) else 0)
    put(toy, a**2 - b**3 + 2.0**n + n**2 + abs(n))
    put(toy, (1 << 40 | n & 6) + _BIG * 100_000 - (-n >> 1))
    put(toy, 100_000 * 100_000 + (a > 0) * (b > 0) + (not n))
    put(toy, math.floor(b) + math.ceil(b) + round(b) + int(b))
    put(toy, (n or 7) + (n and 2.5))
    put(toy, (0 < a <= b) + 2 * (n in (1, -4)) + 4 * (b not in WEIGHTS) + 8 * bool(a))
    put(toy, a - (b - n) - a / (3.0 * 7) * -(-b))  # noqa: B002
    toy.phasor = (complex(b, n) * cmath.exp(1j * b) - 2) / (1 + 2j)
    put(toy, abs(toy.phasor) + toy.phasor.conjugate().imag + cmath.phase(toy.phasor))


@kernel
def order(toy: Any) -> None:
    put(toy, bump(toy) - 10 * bump(toy) + 100 * toy.calls)
    put(toy, toy.calls + scaled(bump(toy), by=bump(toy)))
    toy.calls += bump(toy)
    put(toy, (toy.n > 0 and bump(toy) > 0) + ((toy.n > 0) & (bump(toy) > 0)))
    first, second = toy.a, toy.b
    first, second = second, first + second
    before, toy.calls = toy.calls, bump(toy) + 5
    toy.a = toy.b = toy.b + 1
    put(toy, first + 2 * second + before + toy.a)


@kernel
def scaled(value: float, by: float = 2.0) -> float:
    return 1000 * value + by


@kernel
def loops(toy: Any) -> None:
    total, end = 0, 3
    for i in range(end):
        end += 1  # The range stays as it was.
        total += i
    put(toy, total + 10 * i + 100 * end)
    for j in range(5, -1, -2):
        j += 1
        total += 0.5 * j
    for k, weight in enumerate(WEIGHTS):
        if k == toy.n:
            continue
        total += weight * WEIGHTS[-1] * toy.table[-1, k]
    for whole, part in PAIRS:
        total += (whole << 1) * part
    for entry, weight in zip(toy.table[0], WEIGHTS):  # noqa: B905
        total += entry * weight
    while total > 3:
        total -= 1.25
        if total < toy.b:
            break
    if toy.n > 0:
        floor = 1
    elif toy.n < 0:
        floor = 0.5
    else:
        floor = math.floor(toy.b)
    put(toy, total + floor + scaled(1))


@kernel
def chosen(toy: Any) -> Any:
    return toy.parts.left if toy.n > 0 else toy.parts.all[1]


@kernel
def clear(rows: Any) -> None:
    rows[:] = 0.5
    rows[1, 0] += 1


@kernel
def trace(rows: Any) -> float:
    return rows[0, 0] + rows[1, 0]


@kernel
def both(toy: Any) -> tuple[int, float]:
    if toy.n > 0:
        return toy.n, 1
    return 0, toy.settings.scale * toy.settings.double


@kernel
def references(toy: Any) -> None:
    """A docstring, whose */ must not end the comment."""
    alias = toy.written_by_alias
    alias[1], alias[2] = alias[2] + 1, alias[1]
    clear(toy.written_by_callee)
    for part in (toy.parts.left, toy.parts.right):
        part.level = min(part.level + part.gain, part.limit)
    chosen(toy).level += 0.5
    toy.flags[1], toy.small[0] = toy.n > 0, 200
    put(toy, alias.sum() + trace(toy.written_by_callee) + toy.parts.left.level)
    put(toy, toy.flags[1] + int(toy.small[0]) * _BIG * _BIG + len(alias) + toy.table.shape[0])
    _, size = both(toy)
    low, high = (size, 1) if toy.n else (0, size)
    put(toy, scaled(*both(toy)) + both(toy)[1] + low - high + max(WEIGHTS))


@kernel
def step(toy: Any) -> None:
    toy.count = toy.calls = 0
    arithmetic(toy)
    references(toy)
    loops(toy)
    order(toy)
