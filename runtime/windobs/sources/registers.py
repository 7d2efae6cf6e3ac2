"""Numbers in Modbus registers: their types, their byte orders, and the blocks that fetch them.

An order names where the bytes of a 32-bit value go on the wire, A being the most significant.
For every width, CDAB reverses the registers, BADC swaps the bytes in each, and DCBA does both.
"""

import math
import struct
from collections.abc import Iterable, Sequence
from typing import Literal, get_args

RegisterType = Literal[
    "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"
]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]

TYPES: tuple[RegisterType, ...] = get_args(RegisterType)
ORDERS: tuple[Order, ...] = get_args(Order)
MAX_BLOCK = 125  # The most registers that one read may ask for.

CODES: dict[str, str] = dict(zip(TYPES, "hHiIqQfd", strict=True))  # As `struct` has them.
_NUMBERS = {name: struct.Struct(f">{code}") for name, code in CODES.items()}


def width(type: str) -> int:
    """The number of registers that a value takes."""
    return _NUMBERS[type].size // 2


def limits(type: str) -> tuple[int, int]:
    """The least and the greatest value of an integer type."""
    span = 1 << 16 * width(type)
    return (0, span - 1) if type.startswith("u") else (-span // 2, span // 2 - 1)


def byte_places(type: str, order: str) -> list[int]:
    """Where on the wire each byte of a value is, the most significant first."""
    words = range(width(type))[:: -1 if order in ("CDAB", "DCBA") else 1]
    halves = (1, 0) if order in ("BADC", "DCBA") else (0, 1)
    return [2 * word + half for word in words for half in halves]


def decode(registers: Sequence[int], type: str, order: str = "ABCD") -> float:
    """Return the number in `registers`, which must be exactly `width(type)` long."""
    data = struct.pack(f">{width(type)}H", *registers)
    return _NUMBERS[type].unpack(bytes(data[place] for place in byte_places(type, order)))[0]


def encode(value: float, type: str, order: str = "ABCD") -> list[int]:
    """Return the registers that hold `value`.

    Integers are rounded and saturate. They have no NaN, so it becomes the value that is furthest
    from a measurement: the least of a signed type, the greatest of an unsigned one.
    """
    if not type.startswith("float"):
        value = to_integer(value, *limits(type))
    try:
        data = _NUMBERS[type].pack(value)
    except OverflowError:
        data = _NUMBERS[type].pack(math.copysign(math.inf, value))
    # Each order is its own inverse.
    data = bytes(data[place] for place in byte_places(type, order))
    return list(struct.unpack(f">{width(type)}H", data))


def to_integer(value: float, low: int, high: int) -> int:
    """Round `value` into the range of an integer type, as `encode` describes."""
    if math.isnan(value):
        return low or high
    return round(min(max(value, low), high))


def plan_blocks(
    spans: Iterable[range], max_gap: int = MAX_BLOCK, max_size: int = MAX_BLOCK
) -> list[range]:
    """Cover the spans with few blocks, never cutting one and bridging no gap over `max_gap`."""
    blocks: list[range] = []
    for span in sorted(spans, key=lambda span: (span.start, span.stop)):
        last = blocks[-1] if blocks else None
        if last and span.start - last.stop <= max_gap and span.stop - last.start <= max_size:
            blocks[-1] = range(last.start, max(last.stop, span.stop))
        else:
            blocks.append(span)
    return blocks
