"""Reading users' text files, and writing ours atomically."""

import codecs
import os
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from windobs.errors import InputError

MAX_TEXT_BYTES = 16 * 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What users hand over by mistake, by its first bytes.
_SIGNATURES = {
    b"PK\x03\x04": "a ZIP archive or a workbook: unpack it, or save the sheet as text",
    b"\xd0\xcf\x11\xe0": "an Office document: save it as text",
    b"{\\rtf": "rich text: save it as plain text",
    b"\x1f\x8b": "a gzip archive: unpack it",
    b"PAR1": "a Parquet file: export it as text",
    b"MATLAB 5.0 MAT": "a MATLAB file: export it as text",
    b"\x89HDF": "an HDF5 file: export it as text",
    b"TDSm": "a TDMS file: export it as text",
    b"%PDF": "a PDF document",
    b"version https://git-lfs": "a Git LFS pointer: fetch the file itself with 'git lfs pull'",
}


def foreign_format(head: bytes) -> str | None:
    """Say what a file that starts with `head` is, and what to do, if it is not plain text."""
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    return None


def detect_encoding(head: bytes, whole: bool = False) -> str:
    """Name the encoding of a file that starts with `head`: its mark, UTF-8, or Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=whole)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode_text(data: bytes) -> str:
    """Decode all of a text, in the encoding that it shows."""
    # Some tools add a second byte-order mark, and DOS ended a text with Ctrl-Z.
    text = data.decode(detect_encoding(data, whole=True), errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Read a small text file however it was saved. Lines end in a line feed."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}{_near_name(path)}") from None
    except ValueError:
        raise InputError(f"{path}: not a possible file name") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20} MiB")
    if kind := foreign_format(data):
        raise InputError(f"{path}: this is {kind}")
    return decode_text(data).replace("\r\n", "\n").replace("\r", "\n")


def _near_name(path: Path) -> str:
    """Explain a name that only Windows would find: by drive, in any case, or without its .txt."""
    if os.name != "nt" and re.search(r"(^|/)[A-Za-z]:[/\\]|\\", str(path)):
        return "; this is a Windows path: give a relative one, with forward slashes"
    wanted = path.name.lower()
    with suppress(OSError):
        for other in path.parent.iterdir():
            if other.name != path.name and other.name.lower() in (wanted, f"{wanted}.txt"):
                return f"; did you mean {other.name!r}?"
    return ""


def relative_to(folder: Path, written: str) -> Path:
    """Return the path that a file in `folder` means by `written`, which may have backslashes."""
    return folder / written.replace("\\", "/")


def check_outputs(outputs: Mapping[str, Path | None], inputs: Mapping[str, Path | None]) -> None:
    """Refuse before the work starts what would lose a file, or fail only at the end.

    `outputs` are named by their options, and `inputs` by what they are.
    """
    taken = {path.resolve(): what for what, path in inputs.items() if path}
    for option, path in outputs.items():
        if path is None or path.is_char_device():
            continue
        if path.resolve() in taken:
            raise InputError(f"{option} {path}: would overwrite {taken[path.resolve()]}")
        if path.is_dir() or not path.parent.is_dir():
            cause = "is a folder" if path.is_dir() else f"there is no folder {path.parent}"
            raise InputError(f"{option} {path}: {cause}")
        taken[path.resolve()] = f"the output of {option}"


@contextmanager
def atomic_path(path: Path, mode: int = 0o666) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block ends well, and vanishes if not."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder, not a file")
    if path.exists() and not path.is_file():
        yield path  # A pipe or a device such as /dev/null must be written, never replaced.
        return
    target = path.resolve()
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        os.close(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode))
    except OSError as error:
        raise InputError(f"{path}: cannot write here: {error.strerror}") from None
    try:
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_atomically(path: Path, content: str | bytes, mode: int = 0o666) -> None:
    """Write a whole file, or leave what was there."""
    with atomic_path(path, mode) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)
