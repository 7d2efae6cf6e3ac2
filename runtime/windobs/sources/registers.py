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

_NUMBERS: dict[str, struct.Struct] = {
    name: struct.Struct(f">{code}") for name, code in zip(TYPES, "hHiIqQfd", strict=True)
}


def width(type: str) -> int:
    """The number of registers that a value takes."""
    return _NUMBERS[type].size // 2


def limits(type: str) -> tuple[int, int]:
    """The least and the greatest value of an integer type."""
    span = 1 << 16 * width(type)
    return (0, span - 1) if type.startswith("u") else (-span // 2, span // 2 - 1)


def decode(registers: Sequence[int], type: str, order: str = "ABCD") -> float:
    """Return the number in `registers`, which must be exactly `width(type)` long."""
    if order in ("CDAB", "DCBA"):
        registers = registers[::-1]
    data = struct.pack(f"{_endian(order)}{len(registers)}H", *registers)
    return _NUMBERS[type].unpack(data)[0]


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
    registers = list(struct.unpack(f"{_endian(order)}{width(type)}H", data))
    return registers[::-1] if order in ("CDAB", "DCBA") else registers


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


def _endian(order: str) -> str:
    return "<" if order in ("BADC", "DCBA") else ">"
