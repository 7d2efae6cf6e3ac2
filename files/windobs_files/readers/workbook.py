"""Excel and OpenDocument workbooks, through python-calamine.

A sheet has titles, rows of units and footers like any text table, so it is read as one.
"""

import csv
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook

from windobs.errors import InputError, suggest
from windobs_files.readers.layout import MAX_TITLE_LINES, count_known
from windobs_files.readers.options import ReadOptions


def export_sheet(path: Path, source: Path, target: Path, options: ReadOptions) -> str | None:
    """Save as CSV the sheet that the user names, or else the one that names the most signals.

    Return its name if that was a choice.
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
    with target.open("w", encoding="utf-8", newline="") as text:
        csv.writer(text).writerows(map(_spell, row) for row in sheet.iter_rows())
    return sheet.name if len(names) > 1 else None


def _is_chosen(name: str, wanted: str | None) -> bool:
    return wanted is None or name.casefold() == wanted.casefold()


def _signals_named(sheet: Any, options: ReadOptions) -> tuple[int, int]:
    rows = islice(sheet.iter_rows(), MAX_TITLE_LINES)
    texts = ([cell for cell in row if isinstance(cell, str)] for row in rows)
    return max(count_known(cells, options.mapped_names) for cells in texts), sheet.height


def _spell(cell: Any) -> Any:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(cell.split()) if isinstance(cell, str) else cell
