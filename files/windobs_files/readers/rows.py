"""The body of a text table, cut into blocks of cells. pyarrow does the bulk."""

import csv
import io
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from windobs.errors import InputError
from windobs_files.readers.layout import Layout, blank_comments, split_words
from windobs_files.readers.table import BLOCK_BYTES

MAX_LINE_CHARACTERS = 2**20
_MAX_LINES_IN_A_CELL = 64


class Cells(NamedTuple):
    """Some rows of the wanted columns, as trimmed text or already as numbers."""

    columns: dict[int, pa.Array]
    lines: NDArray[np.int64]  # Where each row starts in the file.
    misshapen: dict[int, str]  # By row: what is wrong with its number of cells.
    unfinished: bool  # The file ends within the last row's line.

    def texts(self, index: int) -> pa.Array:
        return self.columns[index].cast(pa.string())


@dataclass
class Forecast:
    """The columns that are expected to hold only plain numbers, which pyarrow reads fastest."""

    columns: Collection[int] = ()
    mark: str = "."


def read_cells(
    path: Path, file: TextIO, layout: Layout, wanted: Sequence[int], forecast: Forecast
) -> Iterator[tuple[Cells, int]]:
    """Yield the cells of `file`, which stands at its start, with the number of their lines.

    The caller may update `forecast`.
    """
    for _ in range(layout.skipped_lines):
        file.readline()
    line = layout.skipped_lines + 1
    while text := _next_lines(path, file, line):
        breaks = np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n"))
        count = int(breaks) + (not text.endswith("\n"))
        text = blank_comments(text)
        split = partial(_split_regular, text, layout, wanted, np.arange(line, line + count))
        cells = split(forecast) or (split(Forecast()) if forecast.columns else None)
        yield cells or _split_irregular(path, text, layout, wanted, line), count
        line += count


def _next_lines(path: Path, file: TextIO, line: int) -> str:
    text = file.read(BLOCK_BYTES)
    quotes = text.count('"') if '"' in text else 0  # Searching is the faster by far.
    for _ in range(_MAX_LINES_IN_A_CELL):
        rest = file.readline(MAX_LINE_CHARACTERS)
        if len(rest) == MAX_LINE_CHARACTERS:
            line += text.count("\n")
            raise InputError(f"{path}, line {line}: over {MAX_LINE_CHARACTERS:,} characters long")
        text += rest
        quotes += rest.count('"')
        if quotes % 2 == 0:
            break
    return text


def _split_regular(
    text: str, layout: Layout, wanted: Sequence[int], lines: NDArray[np.int64], forecast: Forecast
) -> Cells | None:
    """Split lines that all have as many cells as the first row, or return None."""
    delimiter, width = layout.delimiter, len(layout.first_row)
    unfinished = not text.endswith("\n")
    if width <= max(wanted):
        return None
    if delimiter == " ":
        if '"' in text:
            return None
        delimiter, text = "\t", "\n".join("\t".join(line.split()) for line in text.split("\n"))
    surplus = range(len(layout.columns), width)
    read = [str(index) for index in (*wanted, *surplus)]
    data = text.encode()
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(
                column_names=[str(index) for index in range(width)],
                use_threads=False,
                block_size=len(data) + 1,
            ),
            arrow_csv.ParseOptions(
                delimiter=delimiter, quote_char='"' in text and '"', ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                include_columns=read,
                column_types={
                    i: pa.float64() if int(i) in forecast.columns else pa.string() for i in read
                },
                null_values=[],
                decimal_point=forecast.mark,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = {int(i): table[i].combine_chunks() for i in read}
    for index in columns.keys() - forecast.columns:
        columns[index] = pc.ascii_trim_whitespace(columns[index])
    if len(table) != len(lines) or any(
        pc.any(pc.not_equal(columns.pop(i), "")).as_py() for i in surplus
    ):
        return None
    return Cells(columns, lines, {}, unfinished)


def _split_irregular(
    path: Path, text: str, layout: Layout, wanted: Sequence[int], first_line: int
) -> Cells:
    """Split row by row, around footers, quoted line breaks and damage."""
    width, least = len(layout.columns), max(wanted) + 1
    rows: list[list[str]] = []
    lines, misshapen = [], {}
    for line, row in _rows(path, text, layout.delimiter, first_line):
        if len(row) != width:
            if not "".join(row).strip():
                continue
            if len(row) < least or "".join(row[width:]).strip():
                hint = " (decimal commas?)" if len(row) > width and layout.delimiter == "," else ""
                misshapen[len(rows)] = f"{len(row)} cells under a header of {width}{hint}"
                row = row + [""] * least
        rows.append(row)
        lines.append(line)
    unfinished = not text.endswith("\n")
    if unfinished and rows and len(rows[-1]) < min(width, len(layout.first_row)):
        misshapen[len(rows) - 1] = "cut off"
    columns = {i: pa.array([row[i].strip() for row in rows], pa.string()) for i in wanted}
    return Cells(columns, np.array(lines, np.int64), misshapen, unfinished)


def _rows(path: Path, text: str, delimiter: str, first: int) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text)
    if delimiter == " ":
        yield from enumerate(map(split_words, lines), first)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = first
    try:
        for row in reader:
            end = first + reader.line_num
            # A quoted line break is part of its cell, but a whole row in there is a lost quote.
            if end > start + 1 and any(
                c.count(delimiter) >= len(row) - 1 for c in row if "\n" in c
            ):
                raise csv.Error
            yield start, row
            start = end
    except csv.Error:
        raise InputError(
            f"{path}, line {start}: a cell runs on and on; is a quotation mark left open?"
        ) from None
