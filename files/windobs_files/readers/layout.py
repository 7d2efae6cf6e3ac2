"""Where the header of a text table is, what separates its cells, and where its data starts."""

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

from windobs.common import units
from windobs.errors import InputError
from windobs_files.readers import names
from windobs_files.readers.options import DELIMITERS, ReadOptions
from windobs_files.readers.table import Column
from windobs_files.readers.timestamps import is_stamp

MAX_TITLE_LINES = 1000
_COMMENT_MARKS = ("#", "%", "//")
_ROWS_UNDER_HEADER = 6  # Units, descriptions and the like.

_VALUE = re.compile(r"['=\"]*[-+−]?[.,]?\d[\d.,'’\s]*([eEdD]?[-+]?\d+)?\"?|\*+")
_WORD = re.compile(r'"[^"]*"|\S+')
_HEADING = re.compile(r'"[^"]*"|[^\s\[(]\S*(?:\s+[\[(][^\])]*[\])])?|\S+')
# A spreadsheet's error, such as #N/A, #DIV/0! or ####, is a cell and no comment.
_COMMENT = re.compile(r"#(?!N/A\b|NV\b|[A-Z/0]+[!?]|#+[,;\t])|%|//")
_COMMENT_LINE = re.compile(f"\n(?:{_COMMENT.pattern}).*")


@dataclass(frozen=True)
class Layout:
    """The shape of a text table."""

    delimiter: str
    columns: list[Column]
    heading_rows: list[list[str]]  # From the header to the data; a logger may write them again.
    first_row: list[str]
    skipped_lines: int  # Before the first row of data.
    unknown_lines: list[int]  # Under the header, where units were expected.


class _Row(NamedTuple):
    start: int
    end: int
    cells: list[str]


def blank_comments(text: str) -> str:
    """Empty the lines that are comments. Every line keeps its number."""
    if not any(mark[0] in text for mark in _COMMENT_MARKS):  # Much faster than the pattern.
        return text
    return _COMMENT_LINE.sub("\n", f"\n{text}")[1:]


def _is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split_words(line: str) -> list[str]:
    """Split a line of a table whose cells are set apart by spaces."""
    return [word.strip('"') for word in _WORD.findall(line)] if '"' in line else line.split()


def find_layout(path: Path, lines: list[str], options: ReadOptions) -> Layout:
    """Take as the header the line that has data under it and names the most signals."""
    delimiters = [options.delimiter] if options.delimiter else list(DELIMITERS.values())
    best: tuple[tuple[int, ...], str, _Row] | None = None
    for start, line in enumerate(lines[:MAX_TITLE_LINES]):
        if not re.search(r"[^\W\d]", line):
            continue
        for rank, delimiter in enumerate(delimiters):
            header = _header_at(lines, start, delimiter)
            if header is None:
                continue
            known = count_known(header.cells, options.mapped_names)
            data = _rows_under(lines, header, delimiter)[1]
            width = len(data.cells) if data else 0
            fits = width > 1 and abs(_named(header.cells) - width) <= max(1, width // 2)
            merit = (fits and known > 0, known, fits, -rank, _named(header.cells))
            if best is None or merit > best[0]:
                best = (merit, delimiter, header)
    if best is None or not any(best[0][:3]):
        raise InputError(
            f"{path}: no header in its first {min(len(lines), MAX_TITLE_LINES)} lines: a table "
            "needs a row of column names, such as time,generator_speed,generator_torque,pitch"
        )
    return _layout(path, lines, *best[1:])


def _named(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _count_values(cells: list[str]) -> int:
    return sum(bool(_VALUE.fullmatch(c[:80]) or is_stamp(c)) for c in cells[:64])


def _count_units(cells: list[str]) -> int:
    return sum(units.is_unit(names.bare_unit(cell) or "") for cell in cells[:512])


def count_known(cells: list[str], mapped: Collection[str]) -> int:
    """Count the cells that name a signal, or a column that the user has mapped."""
    found = set()
    for cell in cells:
        name = names.split_heading(cell)[0]
        if names.plain(name) in mapped or names.plain(cell) in mapped or names.recognise(name):
            found.add(name)
    return len(found)


def _row_at(lines: list[str], start: int, delimiter: str) -> _Row:
    """Parse one row, which a quoted line break may spread over several lines."""
    if delimiter == " ":
        return _Row(start, start + 1, split_words(lines[start]))
    following = (lines[number] + "\n" for number in range(start, min(start + 64, len(lines))))
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        cells = []
    return _Row(start, start + reader.line_num, [cell.strip() for cell in cells])


def _header_at(lines: list[str], start: int, delimiter: str) -> _Row | None:
    line = lines[start].lstrip("#% ")
    if delimiter not in line:
        return None
    row = _row_at(lines, start, delimiter)
    if delimiter == " ":
        if re.search("[,;|]", line):
            return None
        row = row._replace(cells=[cell.strip('"') for cell in _HEADING.findall(line)])
    if _named(row.cells) < 2 or 2 * _count_values(row.cells) >= _named(row.cells[:64]):
        return None
    return row._replace(cells=[row.cells[0].lstrip("#% ") or row.cells[0], *row.cells[1:]])


def _filled_rows(lines: list[str], start: int, delimiter: str) -> Iterator[_Row]:
    stop = min(len(lines), start + MAX_TITLE_LINES)
    while start < stop:
        row = _row_at(lines, start, delimiter)
        start = row.end
        if any(row.cells):
            yield row


def _rows_under(lines: list[str], header: _Row, delimiter: str) -> tuple[list[_Row], _Row | None]:
    """Return the rows between the header and the data, and the first row of data."""
    between: list[_Row] = []
    for row in islice(_filled_rows(lines, header.end, delimiter), _ROWS_UNDER_HEADER):
        values = _count_values(row.cells)
        comment = _is_comment(lines[row.start])
        if values and not comment and values > _count_units(row.cells[:64]):
            return between, row
        between.append(row)
    return between, None


def _layout(path: Path, lines: list[str], delimiter: str, header: _Row) -> Layout:
    between, data = _rows_under(lines, header, delimiter)
    if data is None:
        raise InputError(f"{path}, line {header.start + 1}: a header with no rows of data under it")
    unit_rows = [row.cells for row in between if _count_units(row.cells)]
    if header.start and not unit_rows:
        above = _row_at(lines, header.start - 1, delimiter).cells
        if len(above) == len(header.cells) and 2 * _count_units(above) >= _named(above):
            unit_rows = [above]
    unit_cells = max(unit_rows, key=_count_units, default=[])
    if delimiter == " " and unit_cells:
        unit_cells = [cell for cell in unit_cells if cell not in _COMMENT_MARKS]
        if len(unit_cells) != len(header.cells):
            raise InputError(
                f"{path}, line {between[0].start + 1}: {len(unit_cells)} units for "
                f"{len(header.cells)} columns; with only spaces between them, each needs one"
            )
    cells = islice(
        zip_longest(header.cells, unit_cells, data.cells, fillvalue=""), len(header.cells)
    )
    columns = [_column(*column_cells) for column_cells in cells]
    heading_rows = [header.cells, *(row.cells for row in between)]
    unknown = [
        row.start + 1 for row in between if not (unit_cells or _is_comment(lines[row.start]))
    ]
    return Layout(delimiter, columns, heading_rows, data.cells, data.start, unknown)


def _column(heading: str, unit_cell: str, first_value: str) -> Column:
    name, unit = names.split_heading(heading)
    unit_below = names.bare_unit(unit_cell)
    if unit and unit_below and not units.is_unit(unit):
        name, unit = f"{name} ({unit})", None  # A remark, as in "Speed (filtered)".
    other = unit_below if unit and unit_below and not units.same(unit, unit_below) else None
    stamp = first_value if is_stamp(first_value) else ""
    return Column(name, unit or unit_below, other_unit=other, first_stamp=stamp)
