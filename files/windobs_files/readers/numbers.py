"""Columns of numbers as Fortran, loggers and spreadsheets write them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from windobs.common.numbers import AMBIGUOUS_PATTERN, GROUP_MARKS, number_pattern, parse_number
from windobs_files.readers.table import WRITTEN_MISSING
from windobs_files.trace import Array

# Fortran's overflow, C's and Windows' not-a-number, spreadsheets' errors, loggers' words.
_MISSING = re.compile(
    r"|\*+|[-–—?]+|[-+]?nan(\(\w*\))?|[-+]?1[.,]#\w+|#+|#[\w/ ]+[!?]?|err:\d+"
    r"|n/?a|n\.[ad]\.|<na>|\\n|null|none|nil|missing|bad|invalid",
    re.IGNORECASE,
)
_FLAGS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0}


class AmbiguousMarkError(ValueError):
    """No cell shows whether a mark is the decimal one. The argument is (row, text) of one."""


def find_decimal_mark(columns: Sequence[pa.Array], default: str | None) -> str | None:
    """Return the mark that most cells can only be read with; None if all are whole numbers."""
    with suppress(AmbiguousMarkError):
        if mark := _vote([cells[:256] for cells in columns], None):
            return mark
    return _vote(columns, default)


def _vote(columns: Sequence[pa.Array], default: str | None) -> str | None:
    votes = {".": 0, ",": 0}
    doubtful = None
    for cells in columns:
        if not any(pc.any(pc.match_substring(cells, mark)).as_py() for mark in votes):
            continue
        either = pc.match_substring_regex(cells, f"^{AMBIGUOUS_PATTERN}$")
        for mark in votes:
            marked = cells.filter(pc.and_not(pc.match_substring(cells, mark), either))
            votes[mark] += _matches(marked, number_pattern(mark)).sum()
        if (row := pc.index(either, True).as_py()) >= 0 and (
            doubtful is None or "," in cells[row].as_py()
        ):
            doubtful = (row, cells[row].as_py())
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if doubtful and not (default and default in doubtful[1]):
        raise AmbiguousMarkError(*doubtful)
    return default if doubtful else None


def read_numbers(
    cells: pa.Array, mark: str, flags: bool = False
) -> tuple[Array, NDArray[np.bool_]]:
    """Return the values, NaN where missing, and which cells are neither number nor missing.

    Missing is WRITTEN_MISSING unless the cell is blank. With `flags`, true and false are 1 and 0.
    """
    if cells.type == pa.float64():
        values = cells.to_numpy()
        if (missing := np.isnan(values)).any():
            values = np.where(missing, WRITTEN_MISSING, values)
        return values, np.zeros(len(cells), np.bool_)
    values, unreadable = np.full(len(cells), np.nan), np.zeros(len(cells), np.bool_)
    regular, numbers = _read_regular(cells, mark)
    values[regular] = numbers
    if regular.all():
        return values, unreadable
    odd = cells.filter(~regular).dictionary_encode()
    words = _FLAGS if flags else {}
    parsed = [words.get(t.lower(), _read_odd(t, mark)) for t in odd.dictionary.to_pylist()]
    rows = odd.indices.to_numpy()
    numbers = np.array(parsed, np.float64)
    written = pc.binary_length(odd.dictionary).to_numpy() > 0
    values[~regular] = np.where(np.isnan(numbers) & written, WRITTEN_MISSING, numbers)[rows]
    unreadable[~regular] = np.array([value is None for value in parsed], np.bool_)[rows]
    return values, unreadable


def _read_regular(cells: pa.Array, mark: str) -> tuple[NDArray[np.bool_], Array]:
    """Return which cells pyarrow can convert, and their values. The cheap test comes first."""
    if mark == "." or not pc.any(pc.match_substring(cells, ".")).as_py():
        candidates = _end_in_digit(cells)
        plain = cells if candidates.all() else cells.filter(candidates)
        with suppress(pa.ArrowInvalid):
            _to_floats(plain[:64], mark)  # A cast fails slowly, so try a few cells first.
            return candidates, _to_floats(plain, mark)
    regular = _matches(cells, number_pattern(mark))
    digits = cells.filter(regular)
    for group_mark in GROUP_MARKS.replace(mark, ""):
        digits = pc.replace_substring(digits, group_mark, "")
    return regular, _to_floats(digits, mark)


def _end_in_digit(cells: pa.Array) -> NDArray[np.bool_]:
    """Look at each cell's last byte where it lies, which is much faster than slicing it off."""
    _, offsets, text = cells.buffers()
    if not text:
        return np.zeros(len(cells), np.bool_)
    bounds = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    last = np.frombuffer(text, np.uint8)[bounds[1:] - 1]
    return (bounds[1:] > bounds[:-1]) & (last >= ord("0")) & (last <= ord("9"))


def _matches(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return pc.match_substring_regex(cells, f"^{pattern}$").to_numpy(zero_copy_only=False)


def _to_floats(cells: pa.Array, mark: str) -> Array:
    if mark != ".":
        cells = pc.replace_substring(cells, mark, ".")
    return pc.cast(cells, pa.float64()).to_numpy()


def _read_odd(text: str, mark: str) -> float | None:
    if _MISSING.fullmatch(text.strip().strip("\"'")):
        return math.nan
    try:
        return parse_number(text, mark)
    except ValueError:
        return None
