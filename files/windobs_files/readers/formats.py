"""Telling the formats apart, by content first and by name second."""

import stat
from pathlib import Path

from windobs.common.files import foreign_format
from windobs.errors import InputError
from windobs.recording import is_recording
from windobs_files.readers.options import ReadOptions
from windobs_files.readers.outb import FILE_IDS, OutbTable
from windobs_files.readers.recorded import RecordingTable
from windobs_files.readers.table import Table


def open_table(path: Path, options: ReadOptions) -> Table:
    """Read the header of a file in any format that we know."""
    try:
        if is_recording(path):
            return RecordingTable(path)
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: neither a regular file nor a folder with recordings")
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not head:
        raise InputError(f"{path}: the file is empty")
    if path.suffix.lower() == ".outb" or int.from_bytes(head[:2], "little") in FILE_IDS:
        return OutbTable(path)
    if kind := foreign_format(head):
        raise InputError(f"{path}: this is {kind}; a trace is CSV, FAST output or a recording")
    from windobs_files.readers.text import TextTable  # Only text pays for loading pyarrow.

    return TextTable(path, options)
