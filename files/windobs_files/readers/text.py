"""Text tables: CSV as loggers and spreadsheets save it, and FAST's `.out`."""

import gzip
import io
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from windobs.common.files import detect_encoding
from windobs.common.numbers import parse_number
from windobs.errors import InputError
from windobs_files.readers import names
from windobs_files.readers.layout import find_layout
from windobs_files.readers.numbers import AmbiguousMarkError, find_decimal_mark, read_numbers
from windobs_files.readers.options import ReadOptions
from windobs_files.readers.rows import Cells, Forecast, read_cells
from windobs_files.readers.table import Block, Table
from windobs_files.readers.timestamps import AmbiguousDateError, Clock

HEAD_BYTES = 2**20
MAX_FOOTER_ROWS = 20
# Of the blocks, of 1 MiB each, in which hardly a line is data. A spreadsheet's empty rows fit.
MAX_IDLE_LINES, MAX_IDLE_BLOCKS = 1_100_000, 64
_LINES_PER_ROW = 10  # With more, a block counts as idle.

Mask = NDArray[np.bool_]


class TextTable(Table):
    """A table of delimited text, under any title and over any footer."""

    def __init__(
        self, path: Path, options: ReadOptions, source: Path | None = None, gzipped: bool = False
    ) -> None:
        super().__init__(path)
        self._options, self._source, self._gzipped = options, source or path, gzipped
        with self._opened() as (_, file):
            head = file.read(HEAD_BYTES)
        self._encoding = options.encoding or detect_encoding(head)
        try:
            lines = self._decoded(io.BytesIO(head)).read().split("\n")
        except UnicodeError as error:
            raise InputError(f"{path}: not in --encoding {self._encoding}: {error}") from None
        lines[0] = lines[0].lstrip("\ufeff")
        self.layout = find_layout(path, lines, options)
        self.columns = list(self.layout.columns)
        for line in self.layout.unknown_lines:
            self.note(f"line {line} holds neither numbers nor known units, and is left out")
        if "time" not in options.units:
            self.find_unix_time(lambda i: parse_number(self.layout.first_row[i].replace(",", ".")))

    def blocks(self, wanted: Sequence[int], time: int | None) -> Iterator[Block]:
        body = _Body(self, self._options, wanted, time)
        size = self._source.stat().st_size
        with self._opened() as (stored, file), self._decoded(file) as text:
            idle: list[int] = []
            for cells, lines in read_cells(
                self.path, text, self.layout, body.columns, body.forecast
            ):
                self.progress = min(1.0, stored.tell() / size)
                block = body.convert(cells) if len(cells.lines) else {}
                if _LINES_PER_ROW * max(map(len, block.values()), default=0) < lines:
                    idle.append(lines)
                if sum(idle) > MAX_IDLE_LINES or len(idle) > MAX_IDLE_BLOCKS:
                    raise InputError(
                        f"{self.path}: more than {MAX_IDLE_LINES:,} lines or {MAX_IDLE_BLOCKS} MiB "
                        "are blank or hold no data"
                    )
                if block:
                    yield block
        body.finish()

    @contextmanager
    def _opened(self) -> Iterator[tuple[BinaryIO, BinaryIO]]:
        """The file as it is stored, and its content."""
        with self._source.open("rb") as stored:
            try:
                yield (
                    stored,
                    cast(BinaryIO, gzip.GzipFile(fileobj=stored)) if self._gzipped else stored,
                )
            except (EOFError, gzip.BadGzipFile, zlib.error) as error:
                raise InputError(f"{self.path}: the gzip archive is damaged: {error}") from None

    def _decoded(self, file: BinaryIO) -> io.TextIOWrapper:
        return io.TextIOWrapper(file, self._encoding, errors="replace")


class _Body:
    """One pass over the rows: turns cells into numbers, and deals with rows that are not data."""

    def __init__(
        self, table: TextTable, options: ReadOptions, wanted: Sequence[int], time: int | None
    ) -> None:
        self._table, self._options, self._wanted, self._time = table, options, wanted, time
        self._mark = options.decimal
        self._clock = self._date = None
        if time is not None and table.columns[time].dated:
            self._clock = Clock(options.date_order, table.note)
            self._date = self._find_date_column(time)
        self.columns = sorted({*wanted} | ({self._date} if self._date is not None else set()))
        self._footer: list[str] = []  # Rows that are damage if more data follows them.
        self.forecast = Forecast()
        self._has_data = False
        self._with_text: set[int] = set()
        self._skipped, self._first_skipped = 0, ""

    def _find_date_column(self, time: int) -> int | None:
        """The column that holds the date, if the time's own holds only the clock."""
        if not self._table.layout.first_row[time].partition(":")[0].isdigit():
            return None
        dates = (
            index
            for index, column in enumerate(self._table.columns)
            if index != time and column.dated and names.plain(column.name) in ("date", "datum")
        )
        return next(dates, None)

    def convert(self, cells: Cells) -> Block:
        named = [index for index in self._wanted if index in self._table.labels]
        texts = (*named, self._time) if self._clock else named
        numeric = [index for index in self._wanted if index not in texts]
        mark = self._decimal_mark(cells, numeric)
        block, unreadable = {}, {}
        for index in numeric:
            optional = index in self._table.optional
            block[index], unreadable[index] = read_numbers(cells.columns[index], mark, optional)
            if optional:
                self._note_text(cells, index, unreadable[index])
                unreadable[index][:] = False
        if self._time is not None:
            if self._clock:
                block[self._time] = self._timestamps(cells, self._clock, self._time)
            unreadable[self._time] = ~np.isfinite(block[self._time])
        left_out = np.any(list(unreadable.values()), axis=0)
        left_out[list(cells.misshapen)] = True
        if self._time is None:
            left_out |= np.all(np.isnan(list(block.values())), axis=0) & self._is_filler(cells)
        self._account(cells, left_out, unreadable)
        if self._mark:
            self.forecast.mark = self._mark
            self.forecast.columns = [i for i in numeric if not np.isnan(block[i]).any()]
        if left_out.any():
            block = {index: values[~left_out] for index, values in block.items()}
        for index in named:
            block[index] = self._table.number_labels(index, cells.texts(index).filter(~left_out))
        return block

    def _note_text(self, cells: Cells, index: int, unreadable: Mask) -> None:
        if index in self._with_text or not unreadable.any():
            return
        for row in np.flatnonzero(unreadable & ~self._is_filler(cells))[:1].tolist():
            self._with_text.add(index)
            problem = self._problem(cells, row, {index: unreadable})
            self._table.note(f"line {cells.lines[row]}: {problem}; such cells count as missing")

    def _decimal_mark(self, cells: Cells, numeric: list[int]) -> str:
        if self._mark is None:
            default = "." if self._table.layout.delimiter == "," else None
            try:
                self._mark = find_decimal_mark([cells.columns[i] for i in numeric], default)
            except AmbiguousMarkError as error:
                row, text = error.args
                raise InputError(
                    f"{self._table.path}, line {cells.lines[row]}: {text!r} may have a decimal "
                    "mark or a thousands separator, and no other value shows which: give "
                    "--decimal point or --decimal comma"
                ) from None
        return self._mark or "."

    def _timestamps(self, cells: Cells, clock: Clock, time: int) -> np.ndarray:
        stamps = cells.columns[time]
        if self._date is not None:
            stamps = pc.binary_join_element_wise(cells.columns[self._date], stamps, " ")
        try:
            seconds = clock.read(stamps)
        except AmbiguousDateError as error:
            (row,) = error.args
            raise InputError(
                f"{self._table.path}, line {cells.lines[row]}: {stamps[row].as_py()!r} may start "
                "with the day or with the month: give --date-order dmy, mdy or ymd"
            ) from None
        self._table.epochs, self._table.zoned = clock.epochs, clock.zoned
        return seconds

    def _is_filler(self, cells: Cells) -> Mask:
        """Which rows are empty, or repeat the header or the units."""
        filler = np.zeros(len(cells.lines), np.bool_)
        for row in ([], *self._table.layout.heading_rows):
            same = (
                pc.equal(
                    pc.utf8_trim(cells.texts(index), "\ufeff\x1a\0"),
                    row[index] if index < len(row) else "",
                )
                for index in cells.columns
            )
            filler |= np.all([each.to_numpy(zero_copy_only=False) for each in same], axis=0)
        return filler

    def _account(self, cells: Cells, left_out: Mask, unreadable: dict[int, Mask]) -> None:
        """Refuse, or count, each row that is left out and is neither filler nor footer."""
        kept = np.flatnonzero(~left_out)
        if len(kept):
            self._has_data = True
            self._footer_was_damage()
        if not left_out.any():
            return
        for row in np.flatnonzero(left_out & ~self._is_filler(cells)).tolist():
            timeless = self._time is None or unreadable[self._time][row]
            cut_off = cells.unfinished and row == len(left_out) - 1
            last = len(kept) == 0 or row > kept[-1]
            problem = f"line {cells.lines[row]}: {self._problem(cells, row, unreadable)}"
            self._footer.append(problem)
            may_be_footer = last and (timeless or cut_off or row in cells.misshapen)
            if not may_be_footer or len(self._footer) > MAX_FOOTER_ROWS:
                self._footer_was_damage()

    def _problem(self, cells: Cells, row: int, unreadable: dict[int, Mask]) -> str:
        if row in cells.misshapen:
            return cells.misshapen[row]
        culprits = [index for index, mask in unreadable.items() if mask[row]]
        index = self._time if self._time in culprits else culprits[0]
        text: pa.StringScalar = cells.texts(index)[row]
        kind = "a time" if index == self._time else "a number"
        if {".": ",", ",": "."}[self._mark or "."] in text.as_py() and not self._table.columns[
            index
        ].dated:
            kind += f" with a decimal {'comma' if self._mark == ',' else 'point'} (see --decimal)"
        name = self._table.columns[index].name[:60]
        return f"{text.as_py()[:40]!r} in column {index + 1} ({name}) is not {kind}"

    def _footer_was_damage(self) -> None:
        if self._footer and not self._options.skip_bad_rows:
            raise InputError(
                f"{self._table.path}, {self._footer[0]}; mend it, or leave such rows out with "
                "--skip-bad-rows"
            )
        self._first_skipped = self._first_skipped or next(iter(self._footer), "")
        self._skipped += len(self._footer)
        self._footer.clear()

    def finish(self) -> None:
        if not self._has_data and (problem := self._first_skipped or "".join(self._footer[:1])):
            raise InputError(f"{self._table.path}, {problem}; no row can be read")
        if self._skipped:
            self._table.note(
                f"damaged rows left out: {self._skipped:,}; the first is {self._first_skipped}"
            )
        if self._footer:
            self._table.note(f"the end is a footer or cut off, and left out from {self._footer[0]}")
