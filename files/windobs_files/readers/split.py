"""Files that hold several turbines, or one value a row as a historian's long table does.

One pass copies the numbers of each turbine, or of each of its tags, to a temporary file. So the
rows may be grouped in any way, and the turbines can be read at the same time.
"""

import re
import shutil
import tempfile
import weakref
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from windobs.errors import InputError, suggest
from windobs.signals import SPEEDS
from windobs_files.readers import names
from windobs_files.readers.channels import Channels, find_columns
from windobs_files.readers.options import ReadOptions
from windobs_files.readers.order import in_order, length, merge, regroup, take
from windobs_files.readers.table import WRITTEN_MISSING, Block, Column, Table

MAX_TURBINES = 1000
_BLOCK_ROWS = 2**15
_PARTED_ROWS = 2**18  # That are shared out at once, so that each file is seldom opened.
# Headings as `names.plain` spells them, the likeliest first.
_TURBINE = ("turbine", "turbineid", "turbinename", "windturbine", "windturbinename", "wtg", "wtgid")
_TAG = (
    "tag",
    "tagname",
    "signal",
    "signalname",
    "channel",
    "variable",
    "parameter",
    "point",
    "name",
)
_VALUE, _UNIT, _QUALITY = ("value", "val"), ("unit", "units", "uom"), ("quality",)
_NOT_GOOD = re.compile(r"bad.*|uncertain.*|invalid|false", re.IGNORECASE)
_CLASSIC_GOOD = 192  # In OPC DA. In OPC UA, the number of a good value is 0.

Progress = Callable[[float], object]


class Spool:
    """Columns of numbers in temporary files, by key. They are deleted with this object."""

    def __init__(self, path: Path) -> None:
        self._path, self._folder = path, Path(tempfile.mkdtemp(prefix="windobs-"))
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self._files: dict[object, tuple[Path, list[int]]] = {}
        self.rows: dict[object, int] = {}

    def add(self, key: object, block: Block) -> None:
        fresh = self._folder / str(len(self._files)), list(block)
        file, indices = self._files.setdefault(key, fresh)
        rows = np.column_stack([block[index] for index in indices])
        self.rows[key] = self.rows.get(key, 0) + len(rows)
        try:
            with file.open("ab") as out:
                out.write(rows.data)
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot be split in {self._folder.parent}: {error.strerror}; "
                "the variable TMPDIR names another folder"
            ) from None

    def blocks(self, key: object) -> Iterator[Block]:
        file, indices = self._files[key]
        with file.open("rb") as stored:
            while len(numbers := np.fromfile(stored, np.float64, _BLOCK_ROWS * len(indices))):
                yield dict(zip(indices, numbers.reshape(-1, len(indices)).T.copy(), strict=True))


class Part(Table):
    """The rows of one turbine, with all columns of the file. Those not split off are empty."""

    def __init__(self, whole: Table, spool: Spool, turbine: str) -> None:
        super().__init__(whole.path)
        self.columns, self.epochs, self.zoned = whole.columns, whole.epochs, whole.zoned
        self.merged, self.turbine, self._spool = whole.merged, turbine, spool

    def blocks(self, wanted: Sequence[int], time: int | None) -> Iterator[Block]:
        rows = 0
        for block in self._spool.blocks(self.turbine):
            rows += length(block)
            self.progress = rows / self._spool.rows[self.turbine]
            absent = np.full(length(block), np.nan)
            yield {index: block.get(index, absent) for index in wanted}


class LongTable(Table):
    """A table of time, tag and value, as one with a column for each tag. Column 0 is time.

    Only the tags that name a signal, or that the user asks for, keep their values.
    """

    def __init__(
        self, table: Table, options: ReadOptions, extras: Collection[str], show: Progress
    ) -> None:
        super().__init__(table.path)
        self.merged, self.notes, self._spool = True, table.notes, Spool(table.path)
        clock = Channels(table, options, ["time"])
        clock.require(["time"])
        time = clock.sources["time"].indices[0]
        tag, value, unit, quality = (_column(table, n) for n in (_TAG, _VALUE, _UNIT, _QUALITY))
        assert tag is not None and value is not None
        turbine = turbine_column(table, options)
        labels = [index for index in (turbine, tag, unit, quality) if index is not None]
        table.labels, table.optional = {index: {} for index in labels}, {value}
        asked = options.mapped_names | set(map(names.plain, extras))
        self.columns = [table.columns[time]]
        self._tags: dict[str, int] = {}  # The number of each one's column.
        self.turbines: list[str] = []
        blocks = table.blocks(sorted({time, value, *labels}), time)
        for block in regroup(blocks, _PARTED_ROWS):
            show(table.progress)
            if quality is not None:
                block[value] = _unless_bad(block[value], block[quality], [*table.labels[quality]])
            for (name, heading, stated), rows in _groups(table, block, [turbine, tag, unit]):
                if turbine is None or _is_chosen(table, name, self.turbines, options):
                    index = self._index(heading, names.bare_unit(stated))
                    if _is_wanted(heading, index, asked, options):
                        self._spool.add(
                            (name, index), {0: block[time][rows], index: block[value][rows]}
                        )
        self.epochs, self.zoned = table.epochs, table.zoned
        if turbine is not None:
            _check_found(table, turbine, self.turbines, options)

    def _index(self, heading: str, stated: str | None) -> int:
        if heading not in self._tags:
            name, unit = names.split_heading(heading)
            self._tags[heading] = len(self.columns)
            self.columns.append(Column(name, unit or stated, is_tag=True))
        column = self.columns[index := self._tags[heading]]
        if stated and stated != column.unit:
            other = stated if column.unit else None
            self.columns[index] = replace(column, unit=column.unit or stated, other_unit=other)
        return index

    def blocks(self, wanted: Sequence[int], time: int | None) -> Iterator[Block]:
        rows = 0
        keys = [(self.turbine, index) for index in wanted]
        keys = [key for key in keys if key in self._spool.rows]
        total = sum(self._spool.rows[key] for key in keys)
        channels = [in_order(self._spool.blocks(key), 0, self) for key in keys]
        for block in merge(channels, 0, wanted):
            rows += sum(int(np.isfinite(block[index]).sum()) for _, index in keys)
            self.progress = rows / total
            yield {index: block[index] for index in wanted}

    def peak(self, index: int) -> float:
        return max(Table.peak(part, index) for part in self.parts())

    def parts(self) -> list[Table]:
        return [self.of_turbine(name) for name in _sorted(self.turbines)] or [self]


def is_long(table: Table) -> bool:
    """Whether the names of the signals stand in a column, and not in the header."""
    matches = (names.recognise(column.name) for column in table.columns)
    wide = any(match and match.signal in SPEEDS for match in matches)
    return not wide and None not in (_column(table, _TAG), _column(table, _VALUE))


def turbine_column(table: Table, options: ReadOptions) -> int | None:
    if options.split_by is None:
        return _column(table, _TURBINE)
    return find_columns(table, options.split_by, f"--split-by {options.split_by}")[0]


def split_by_turbine(
    table: Table, options: ReadOptions, wanted: Sequence[int], time: int | None, show: Progress
) -> list[Table]:
    """A table for each turbine, in the order of their names, with at least the `wanted` columns."""
    if isinstance(table, LongTable):
        parts = table.parts()
    elif (column := turbine_column(table, options)) is None:
        parts = [table]
    else:
        if column in wanted:
            raise InputError(
                f"{table.path}: column {column + 1} ({table.columns[column].name}) cannot name the "
                "turbine and also hold a signal"
            )
        spool, turbines = Spool(table.path), list[str]()
        table.labels = {column: {}}
        for block in regroup(table.blocks(sorted({*wanted, column}), time), _PARTED_ROWS):
            show(table.progress)
            numbers = {index: block[index] for index in wanted}
            for (name,), rows in _groups(table, block, [column]):
                if _is_chosen(table, name, turbines, options):
                    spool.add(name, take(numbers, rows))
        _check_found(table, column, turbines, options)
        parts = [Part(table, spool, name) for name in _sorted(turbines)]
    if options.turbine_id is not None and parts[0].turbine not in ("", options.turbine_id):
        raise InputError(
            f"{table.path}: is of turbine {parts[0].turbine}, not {options.turbine_id}"
        )
    if options.turbine_id is not None and not parts[0].turbine:
        table.note("names no turbine, so --turbine-id changes nothing; see --split-by")
    return parts


def _column(table: Table, headings: Sequence[str]) -> int | None:
    found = {names.plain(column.name): index for index, column in enumerate(table.columns)}
    return next((found[heading] for heading in headings if heading in found), None)


def _groups(
    table: Table, block: Block, columns: Sequence[int | None]
) -> Iterator[tuple[list[str], np.ndarray]]:
    """Each combination of labels, with its rows in the file's order. An absent column gives ""."""
    labels = [[""] if index is None else [*table.labels[index]] for index in columns]
    codes = [0 if index is None else block[index].astype(np.intp) for index in columns]
    shape = [len(texts) for texts in labels]
    keys = np.ravel_multi_index(codes, shape)
    order = np.argsort(keys, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        place = np.unravel_index(keys[rows[0]], shape)
        yield [texts[code] for texts, code in zip(labels, place, strict=True)], rows


def _is_chosen(table: Table, name: str, turbines: list[str], options: ReadOptions) -> bool:
    """Whether a turbine's rows are to be read. If so, it joins `turbines`."""
    if not name:
        if not options.skip_bad_rows:
            raise InputError(
                f"{table.path}: some rows name no turbine; mend them, or leave them out with "
                "--skip-bad-rows"
            )
        table.note("rows that name no turbine are left out")
        return False
    if options.turbine_id not in (None, name):
        return False
    if name not in turbines:
        turbines.append(name)
    if len(turbines) > MAX_TURBINES:
        raise InputError(
            f"{table.path}: more than {MAX_TURBINES:,} turbines; if another column names them, "
            "give --split-by COLUMN"
        )
    return True


def _check_found(table: Table, column: int, turbines: list[str], options: ReadOptions) -> None:
    if turbines:
        return
    if options.turbine_id is None:
        raise InputError(f"{table.path}: has a header but no rows that name a turbine")
    hint = suggest(options.turbine_id, _sorted([*table.labels[column]])[:20])
    raise InputError(f"{table.path}: --turbine-id {options.turbine_id}: not found; {hint}")


def _is_wanted(heading: str, index: int, asked: Collection[str], options: ReadOptions) -> bool:
    name = names.split_heading(heading)[0]
    numbered = any(f"#{index + 1}" in columns for columns in options.columns.values())
    named = names.plain(name) in asked or names.plain(heading) in asked
    return bool(named or numbered or names.recognise(name))


def _unless_bad(values: np.ndarray, codes: np.ndarray, words: list[str]) -> np.ndarray:
    """Mark the values that the historian itself does not call good."""
    classic = str(_CLASSIC_GOOD) in words
    bad = [
        (int(word) < _CLASSIC_GOOD if classic else int(word) >= 2**30)  # OPC UA's severity bits.
        if re.fullmatch(r"[0-9]{1,10}", word)
        else _NOT_GOOD.fullmatch(word) is not None
        for word in words
    ]
    return np.where(np.array(bad)[codes.astype(np.intp)], WRITTEN_MISSING, values)


def _sorted(turbines: list[str]) -> list[str]:
    """T2 comes before T10."""
    return sorted(turbines, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))
