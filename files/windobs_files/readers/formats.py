"""Telling the formats apart, by content first and by name second.

A format's library is loaded only for a file of that format.
"""

import gzip
import re
import shutil
import stat
import tempfile
import weakref
import zipfile
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

from windobs.common.files import foreign_format
from windobs.errors import InputError
from windobs.recording import is_recording
from windobs_files.readers.options import ReadOptions
from windobs_files.readers.outb import FILE_IDS, OutbTable
from windobs_files.readers.recorded import RecordingTable
from windobs_files.readers.table import MAX_WHOLE_BYTES, Table, check_size, library_errors

_HEAD_BYTES = 4096
_GZIP = b"\x1f\x8b"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_BLADED = re.compile(r"\.[$%](\d+|pj)", re.IGNORECASE)
# What messages call each format, by the name of its module.
_KINDS = {
    "parquet": "a Parquet file",
    "hdf5": "an HDF5 file",
    "matlab": "a MATLAB file",
    "tdms": "a TDMS file",
    "hawc2": "a HAWC2 result",
    "bladed": "a Bladed result",
    "workbook": "a workbook",
}
# The files of a folder that are taken for traces. The second kind counts only without the first.
_SUFFIXES = (
    "csv tsv out outb parquet pq h5 hdf5 hdf nc mat tdms xlsx xlsm xlsb xls ods sel $pj",
    "txt dat log",
)


def open_table(path: Path, options: ReadOptions) -> Table:
    """Read the header of a file in any format that we know."""
    try:
        if is_recording(path):
            return RecordingTable(path)
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: neither a regular file nor a folder with recordings")
        return _open(path, path, options)
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}") from None


def open_frame(frame: object, options: ReadOptions) -> Table:
    """Take a DataFrame as if it were a file."""
    from windobs_files.readers.parquet import series_of_frame
    from windobs_files.readers.series import SeriesTable

    with library_errors(name := Path("DataFrame"), "a table"):
        return SeriesTable(name, "a table", series_of_frame(frame), options)


def traces_in(folder: Path) -> list[Path]:
    """The traces in a folder, each once, without their truths and without our own results."""
    aside = re.compile(r"[.~].*|.*\.(truth|wind)\.\w+(\.gz)?", re.IGNORECASE)
    files = sorted(p for p in folder.iterdir() if p.is_file() and not aside.fullmatch(p.name))
    for suffixes in _SUFFIXES:
        if found := [p for p in files if unpacked_name(p).suffix[1:].lower() in suffixes.split()]:
            return found
    raise InputError(f"{folder}: holds neither traces nor recordings")


def unpacked_name(path: Path) -> Path:
    """The path without a final `.gz`."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _open(path: Path, source: Path, options: ReadOptions) -> Table:
    """`source` has the bytes of what the user knows as `path`."""
    with source.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if packed := (source == path and head.startswith(_GZIP)):
        with library_errors(path, "a gzip archive"), gzip.open(source) as file:
            head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError(f"{path}: the file is empty")
    form = _format(unpacked_name(path), source, head)
    if form == "text":
        if kind := foreign_format(head):
            raise InputError(f"{path}: this is {kind}")
        from windobs_files.readers.text import TextTable  # Only text pays for loading pyarrow.

        return TextTable(path, options, source, packed)
    if packed:
        return _through_file(lambda target: _open(path, _unpack(path, target), options))
    if form == "outb":
        return OutbTable(path, source)
    with library_errors(path, _KINDS[form]):
        module = import_module(f"windobs_files.readers.{form}")
        if form in ("matlab", "workbook"):
            check_size(source)
        if form == "workbook":
            return _through_file(partial(module.open_sheet, path, source, options))
        from windobs_files.readers.series import SeriesTable

        found = module.find_series(source.with_suffix(".sel") if form == "hawc2" else source)
        return SeriesTable(path, _KINDS[form], found, options)


def _format(name: Path, source: Path, head: bytes) -> str:
    suffix = name.suffix.lower()
    if suffix == ".sel" or (suffix == ".dat" and name.with_suffix(".sel").is_file()):
        return "hawc2"
    if _BLADED.fullmatch(suffix):
        return "bladed"
    if any(head[start:].startswith(_HDF5) for start in (0, 512, 1024, 2048)):
        return "hdf5"
    for signature, form in ((b"PAR1", "parquet"), (b"TDSm", "tdms"), (b"MATLAB 5.0 MAT", "matlab")):
        if head.startswith(signature):
            return form
    if head.startswith(b"\xd0\xcf\x11\xe0") or _is_zipped_workbook(source, head):
        return "workbook"
    if suffix == ".mat" and b"\0" in head[:4]:  # Version 4 has no signature.
        return "matlab"
    return "outb" if suffix == ".outb" or int.from_bytes(head[:2], "little") in FILE_IDS else "text"


def _is_zipped_workbook(source: Path, head: bytes) -> bool:
    """A damaged archive counts as one, so that the workbook's reader says what is wrong."""
    if not head.startswith(b"PK\x03\x04"):
        return False
    try:
        with zipfile.ZipFile(source) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return True
    if sum(member.file_size for member in members) > MAX_WHOLE_BYTES:
        raise InputError(f"{source}: unpacks to more than {MAX_WHOLE_BYTES // 2**30} GiB")
    return any(member.filename.startswith(("xl/", "content.xml")) for member in members)


def _through_file(open_with: Callable[[Path], Table]) -> Table:
    """Open a table that needs a temporary file, which lives as long as the table."""
    folder = tempfile.mkdtemp(prefix="windobs-")
    try:
        table = open_with(Path(folder, "content"))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(table, shutil.rmtree, folder, ignore_errors=True)
    return table


def _unpack(path: Path, target: Path) -> Path:
    with library_errors(path, "a gzip archive"), gzip.open(path) as file, target.open("wb") as out:
        while data := file.read(2**20):
            if out.tell() + out.write(data) > MAX_WHOLE_BYTES:
                raise InputError(f"{path}: unpacks to more than {MAX_WHOLE_BYTES // 2**30} GiB")
    return target
