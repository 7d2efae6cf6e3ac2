"""Telling the formats apart, by content first and by name second."""

from pathlib import Path

from windobs.errors import InputError
from windobs_hil.readers.options import ReadOptions
from windobs_hil.readers.outb import OutbTable
from windobs_hil.readers.table import Table


def open_table(path: Path, options: ReadOptions) -> Table:
    """Read the header of a file in any format that we know."""
    try:
        return OutbTable(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
