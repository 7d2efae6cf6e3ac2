"""Rows in the order of their times, in bounded memory.

Rows that were written late are sorted in. Where a clock was set back, as at the end of summer time,
two stretches cover the same times: those stay apart, since sorting would blend them.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from windobs.errors import InputError
from windobs_files.readers.table import MAX_ROWS_IN_MEMORY, WRITTEN_MISSING, Block, Table
from windobs_files.trace import Array

K = TypeVar("K")

LATE_ROWS = 2**13  # A row is sorted in if no more than so many later ones were written before it.
SET_BACK_ROWS = 8  # A clock was set back if so many rows in order repeat times that have passed.
SET_BACK_TOGETHER = 100  # Channels were set back together if no more of their rows lie between.


def length(block: Mapping[K, Array]) -> int:
    return len(next(iter(block.values())))


def take(block: Mapping[K, Array], rows: slice | np.ndarray) -> dict[K, Array]:
    return {key: values[rows] for key, values in block.items()}


def join(blocks: Sequence[Mapping[K, Array]]) -> dict[K, Array]:
    return {key: np.concatenate([block[key] for block in blocks]) for key in blocks[0]}


def regroup(blocks: Iterable[dict[K, Array]], size: int) -> Iterator[dict[K, Array]]:
    """Cut blocks of any length into ones of `size` rows, so that no result depends on format."""
    held: list[dict[K, Array]] = []
    rows = 0
    for block in blocks:
        held.append(block)
        rows += length(block)
        if rows >= size:
            whole = join(held) if held[1:] else block
            yield from (take(whole, slice(i, i + size)) for i in range(0, rows - size + 1, size))
            held = [take(whole, slice(rows - rows % size, None))] if rows % size else []
            rows %= size
    if rows:
        yield join(held)


def in_order(blocks: Iterable[Block], time: int, table: Table) -> Iterator[Block]:
    """Sort the blocks of `table` by their column `time`, which may be in any unit."""
    blocks = regroup(blocks, 4 * LATE_ROWS)
    if (first := next(blocks, None)) is None:
        return
    blocks = chain([first], blocks)
    steps = np.diff(first[time])
    back, forward = np.sum(steps < 0), np.sum(steps > 0)
    if back > SET_BACK_ROWS * forward:
        table.note("the newest row comes first, so the rows are read from the end")
        blocks = regroup([take(_whole(blocks, table), slice(None, None, -1))], 4 * LATE_ROWS)
    elif 2 * back > forward and _is_shuffled(first[time]):
        table.note("the rows are not in the order of their times, and have been sorted")
        whole = _whole(blocks, table)
        yield take(whole, np.argsort(whole[time], kind="stable"))
        return
    yield from _sort_late_rows(blocks, time, table)


def _is_shuffled(time: Array) -> bool:
    """Whether most rows lie further from their place than a tenth of all."""
    moves = np.abs(np.argsort(time, kind="stable") - np.arange(len(time)))
    return bool(np.median(moves) > len(time) / 10)


def _whole(blocks: Iterable[Block], table: Table) -> Block:
    held, rows = [], 0
    for block in blocks:
        held.append(block)
        if (rows := rows + length(block)) > MAX_ROWS_IN_MEMORY:
            raise InputError(
                f"{table.path}: more than {MAX_ROWS_IN_MEMORY:,} rows of one turbine are too many "
                "to be sorted here: sort the rows oldest first"
            )
    return {index: np.concatenate([block.pop(index) for block in held]) for index in list(held[0])}


def _sort_late_rows(blocks: Iterable[Block], time: int, table: Table) -> Iterator[Block]:
    held: Block = {}
    passed = -np.inf  # The latest time that has been yielded since the clock was last set back.
    for block in chain(blocks, [{}]):
        rows = join([part for part in (held, block) if part])
        # Whether the last rows are late or set back shows only in those that follow them.
        end = max(length(rows) - SET_BACK_ROWS, 0) if block else length(rows)
        if (np.diff(rows[time]) < 0).any():
            starts = _set_backs(rows[time], end, passed)
            stretch = np.searchsorted(starts, np.arange(end), "right")
            order = np.lexsort((rows[time][:end], stretch))
            if (np.diff(order) < 0).any():
                table.note("some rows are not in the order of their times, and have been sorted")
                rows = take(rows, np.r_[order, end : length(rows)])
        ready = max(end - LATE_ROWS, 0) if block else end
        held = take(rows, slice(ready, None))
        if ready:
            passed = rows[time][ready - 1]
            yield take(rows, slice(ready))


def _set_backs(time: Array, end: int, passed: float) -> list[int]:
    """The rows before `end` at which the clock was set back."""
    padded = np.append(time, np.full(SET_BACK_ROWS - 1, time[-1]))
    descents = np.flatnonzero(np.diff(time[:end]) < 0) + 1
    runs = sliding_window_view(padded, SET_BACK_ROWS)[descents]
    lasting = (np.diff(runs) >= 0).all(axis=1) & (runs[:, -1] <= time[descents - 1])
    starts = [0]
    for row, run in zip(descents[lasting], runs[lasting], strict=True):
        before = time[starts[-1] : row]
        repeated = np.sum((before >= run[0]) & (before <= run[-1]))
        overlaps = 2 * repeated >= len(np.unique(run)) and np.sum(before >= run[0]) >= len(run)
        if overlaps or (run[0] < passed and len(starts) == 1):
            starts.append(int(row))
    return starts[1:]


def merge(channels: Sequence[Iterable[Block]], time: int, wanted: Sequence[int]) -> Iterator[Block]:
    """Put channels that each have their own times, in order, into one table.

    It has a row for each time of any, and a cell is empty where its channel has no sample.
    """
    sources = [(block for block in blocks if length(block)) for blocks in channels]
    held: list[Block] = [{} for _ in sources]
    while True:
        for number, source in enumerate(sources):
            while not held[number] or length(held[number]) <= SET_BACK_TOGETHER + 1:
                if (more := next(source, None)) is None:
                    break
                held[number] = join([held[number], more]) if held[number] else more
        live = [number for number, block in enumerate(held) if block and length(block)]
        if not live:
            return
        counts = _rows_due([held[number][time] for number in live])
        due = [take(held[n], slice(count)) for n, count in zip(live, counts, strict=True)]
        for number, count in zip(live, counts, strict=True):
            held[number] = take(held[number], slice(count, None))
        times = np.unique(np.concatenate([block[time] for block in due]))
        merged = {index: np.full(len(times), np.nan) for index in wanted}
        for block in due:
            rows = np.searchsorted(times, block[time])
            for index in block.keys() & merged.keys():
                merged[index][rows] = np.where(
                    np.isnan(block[index]), WRITTEN_MISSING, block[index]
                )
        yield merged | {time: times}


def _rows_due(times: list[Array]) -> list[int]:
    """How many rows of each channel come before anything that is still to be read."""
    rising = [int(np.argmax(np.append(np.diff(time) < 0, True))) + 1 for time in times]
    set_back = [count < len(time) for time, count in zip(times, rising, strict=True)]
    # A long block keeps its last rows, since the next one may start by setting the clock back.
    ends = [
        time[count - 1 if back or count <= SET_BACK_TOGETHER + 1 else -SET_BACK_TOGETHER - 1]
        for time, count, back in zip(times, rising, set_back, strict=True)
    ]
    first = int(np.argmin(ends))
    due = [
        int(np.searchsorted(time[:count], ends[first], "right"))
        for time, count in zip(times, rising, strict=True)
    ]
    if not any(
        back and count == rows for back, count, rows in zip(set_back, rising, due, strict=True)
    ):
        return due
    return [
        count if back and count - rows <= SET_BACK_TOGETHER else rows
        for back, count, rows in zip(set_back, rising, due, strict=True)
    ]
