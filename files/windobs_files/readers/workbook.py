"""Excel and OpenDocument workbooks, through python-calamine.

A sheet has titles, rows of units and footers like any text table, so it is read as one.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook

from windobs.common.numbers import AMBIGUOUS_PATTERN, number_pattern
from windobs.errors import InputError, suggest
from windobs_files.readers.layout import MAX_TITLE_LINES, count_known
from windobs_files.readers.options import ReadOptions
from windobs_files.readers.text import TextTable

_WITH_COMMA = re.compile(f"(?!{AMBIGUOUS_PATTERN}$)(?=.*,){number_pattern(',')}")


def open_sheet(path: Path, source: Path, options: ReadOptions, target: Path) -> TextTable:
    """Read the sheet that the user names, or else the one that names the most signals.

    `target` takes its text.
    """
    with source.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = [name for name in book.sheet_names if _is_chosen(name, options.group)]
    if not names:
        hint = suggest(options.group or "", book.sheet_names)
        raise InputError(f"{path}: --group {options.group}: no such sheet; {hint}")
    sheets = (sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height)
    sheet = max(sheets, key=lambda sheet: _signals_named(sheet, options), default=None)
    if sheet is None:
        raise InputError(f"{path}: has no sheet with cells in it")
    # Numbers that are stored as text may have a decimal comma. All others then get one too.
    commas = any(_WITH_COMMA.fullmatch(text) for texts in _first_texts(sheet) for text in texts)
    mark = options.decimal or ("," if commas else None)
    with target.open("w", encoding="utf-8", newline="") as text:
        csv.writer(text).writerows([_spell(c, mark) for c in row] for row in sheet.iter_rows())
    table = TextTable(path, replace(options, encoding="utf-8", delimiter=",", decimal=mark), target)
    if len(names) > 1:
        table.note(f"the sheet {sheet.name!r} is read; --group NAME chooses another")
    return table


def _is_chosen(name: str, wanted: str | None) -> bool:
    return wanted is None or name.casefold() == wanted.casefold()


def _first_texts(sheet: Any) -> Iterator[list[str]]:
    for row in islice(sheet.iter_rows(), MAX_TITLE_LINES):
        yield [cell for cell in row if isinstance(cell, str)]


def _signals_named(sheet: Any, options: ReadOptions) -> tuple[int, int]:
    mapped = options.mapped_names
    return max(count_known(texts, mapped) for texts in _first_texts(sheet)), sheet.height


def _spell(cell: Any, mark: str | None) -> Any:
    if isinstance(cell, float) and mark == ",":
        return repr(cell).replace(".", ",")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(cell.split()) if isinstance(cell, str) else cell
