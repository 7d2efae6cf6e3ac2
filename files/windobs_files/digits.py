"""Rows of numbers as text. Compiled, since it is several times faster than pyarrow's writer."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.kernel.jit import jit_batch
from windobs_files.trace import Array

MAX_NUMBER_BYTES = 26  # A sign, 18 digits, a point, an exponent and the comma.
TEXT, INTEGER = -1, -2  # In place of a column's decimal places.
_COMMA, _NEWLINE, _MINUS, _POINT, _ZERO, _E = map(np.uint64, b",\n-.0e")
_TEN = np.uint64(10)
_POWERS = _TEN ** np.arange(20, dtype=np.uint64)


@jit_batch
def spell_rows(
    time: Array,
    records: Array,
    slots: NDArray[np.int64],
    places: NDArray[np.int64],
    codes: NDArray[np.int32],
    texts: NDArray[np.uint8],
    bounds: NDArray[np.int64],
    out: NDArray[np.uint8],
) -> int:
    """Write CSV rows into `out`, and return their length.

    Column 0 is `time`. Column c is `records[:, slots[c]]` or, if it is TEXT, the text between two
    `bounds` that `codes[slots[c]]` chooses.
    """
    integers, scales = records.view(np.int64), 10.0**places

    def put(end: int, byte: Any) -> int:
        out[np.uint64(end)] = byte  # Unsigned, which spares the test for a negative index.
        return end + 1

    def put_digits(end: int, whole: Any, decimals: int) -> int:
        """Write `whole` / 10**decimals without trailing zeros."""
        count = decimals + 1
        while whole >= _POWERS[count]:
            count += 1
        point, last = end + count - decimals, end + count
        for place in range(last, point, -1):
            put(place, _ZERO + whole % _TEN)
            whole //= _TEN
        put(point, _POINT)
        for place in range(point - 1, end - 1, -1):
            put(place, _ZERO + whole % _TEN)
            whole //= _TEN
        while out[np.uint64(last)] == _ZERO:
            last -= 1
        return last + (last > point)

    def put_number(end: int, scaled: float, decimals: int) -> int:
        size, exponent = np.rint(abs(scaled)), 0
        if scaled < 0 and size > 0:
            end = put(end, _MINUS)
        while size >= 1e18:
            size, exponent = size / 10, exponent + 1
        end = put_digits(end, np.uint64(np.int64(size)), decimals)
        return put_digits(put(end, _E), np.uint64(exponent), 0) if exponent else end

    end = 0
    for row in range(len(time)):
        for column in range(len(slots)):
            slot, decimals = slots[column], places[column]
            if decimals == TEXT:
                for index in range(bounds[codes[slot, row]], bounds[codes[slot, row] + 1]):
                    end = put(end, texts[index])
            elif decimals == INTEGER:
                end = put_digits(end, np.uint64(integers[row, slot]), 0)
            else:
                scaled = scales[column] * (records[row, slot] if column else time[row])
                if math.isfinite(scaled):
                    end = put_number(end, scaled, decimals)
            end = put(end, _COMMA)
        put(end - 1, _NEWLINE)
    return end
