"""Rows of numbers as text. Compiled, since it is several times faster than pyarrow's writer."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.kernel.jit import jit, jit_batch
from windobs_files.trace import Array

MAX_NUMBER_BYTES = 26  # A sign, 18 digits, a point, an exponent and the comma.
TEXT, INTEGER = -1, -2  # In place of a column's decimal places.
_COMMA, _NEWLINE, _MINUS, _POINT, _ZERO, _E = b",\n-.0e"
_TEN = np.uint64(10)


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
    end = 0
    for row in range(len(time)):
        for column in range(len(slots)):
            slot, decimals = slots[column], places[column]
            if decimals == TEXT:
                for index in range(bounds[codes[slot, row]], bounds[codes[slot, row] + 1]):
                    out[end] = texts[index]
                    end += 1
            elif decimals == INTEGER:
                end = _put_digits(out, end, np.uint64(integers[row, slot]), 0)
            else:
                value = records[row, slot] if column else time[row]
                end = _put_number(out, end, value * scales[column], decimals)
            out[end] = _COMMA
            end += 1
        out[end - 1] = _NEWLINE
    return end


@jit
def _put_number(out: Any, end: int, scaled: float, decimals: int) -> int:
    """Write `scaled` / 10**decimals without trailing zeros, or nothing if it is not finite."""
    if not math.isfinite(scaled):
        return end
    size, exponent = np.rint(abs(scaled)), 0
    if scaled < 0 and size > 0:
        out[end] = _MINUS
        end += 1
    while size >= 1e18:
        size, exponent = size / 10, exponent + 1
    end = _put_digits(out, end, np.uint64(size), decimals)
    if exponent:
        out[end] = _E
        end = _put_digits(out, end + 1, np.uint64(exponent), 0)
    return end


@jit
def _put_digits(out: Any, end: int, whole: Any, decimals: int) -> int:
    while decimals and whole % _TEN == 0:
        whole, decimals = whole // _TEN, decimals - 1
    count, limit = 1, _TEN
    while count < 19 and (count <= decimals or whole >= limit):
        count, limit = count + 1, limit * _TEN
    end += count + (decimals > 0)
    place = np.uint64(end)  # Unsigned, which spares the test for a negative index.
    for digit in range(count):
        if decimals and digit == decimals:
            place -= np.uint64(1)
            out[place] = _POINT
        place -= np.uint64(1)
        out[place], whole = np.uint64(_ZERO) + whole % _TEN, whole // _TEN
    return end
