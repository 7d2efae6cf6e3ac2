"""Checksums on numba's cache files, so that a damaged one is compiled again.

numba trusts its files. After a power failure one may be cut short, which fails every start, or hold
a zeroed sector, which would be run as machine code.
"""

import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile

_CHECKSUM_BYTES = 4


class _CheckedFiles(IndexDataCacheFile):
    """Ends each file with its checksum. The files are pickles, whose reader ignores that."""

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # A full disk only costs the next start a compilation.
            super().save(key, data)

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        yield (content := io.BytesIO())
        with super()._open_for_write(filepath) as file:
            file.write(content.getvalue() + _checksum(content.getvalue()))


def write_checksums(function: Any) -> None:
    """Make a function that numba caches write files that `remove_damaged` can check."""
    if files := getattr(getattr(function, "_cache", None), "_cache_file", None):
        files.__class__ = _CheckedFiles


def remove_damaged(folder: Path) -> None:
    """Empty the cache in `folder`, unless all of its files are intact."""
    paths = list(folder.rglob("*.nb[ic]"))
    if not all(map(_is_intact, paths)):
        for path in paths:
            path.unlink(missing_ok=True)


def _is_intact(path: Path) -> bool:
    try:
        data = path.read_bytes()
    except FileNotFoundError:  # Another service is starting too, and has emptied the cache.
        return True
    return data[-_CHECKSUM_BYTES:] == _checksum(data[:-_CHECKSUM_BYTES])


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES)
