"""Compilation with numba, cached outside the install so that a read-only one starts quickly."""

import gc
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from windobs.kernel.cache import remove_damaged, write_checksums

F = TypeVar("F", bound=Callable[..., Any])

# Division by zero gives inf or NaN instead of raising. No fast-math flag is set: fused multiply-add
# would round differently from one processor to the next, and the others break the tests for NaN.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parents[1]
OBSERVER_FOLDER = _PACKAGE / "observer"
# What ends up in machine code, besides an entry's own folder.
_SHARED_SOURCES = ("kernel/*", "checks/*", "bundle/*", "common/units", "estimate", "signals")


class _Inner:
    """A function for compiled callers. Its wrapper for Python, which takes about as long to
    compile as the function, is made only if Python calls it.
    """

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        options = _OPTIONS | {"forceinline": inline, "no_cpython_wrapper": True}
        self.inline = inline  # The exported C follows it too.
        self._compiled = numba.njit(**options)(function)  # type: ignore[arg-type]
        self._numba_type_, self.py_func = numba.typeof(self._compiled), function

    @cached_property
    def _for_python(self) -> Any:
        return numba.njit(**_OPTIONS)(self.py_func)

    def __call__(self, *args: Any) -> Any:
        return self._for_python(*args)


def jit(function: F) -> F:
    """Compile a function that is called from other compiled code, and inlined there."""
    return cast(F, _Inner(function, inline=True))


def jit_shared(function: F) -> F:
    """Compile a large function that several others call, without inlining it into each."""
    return cast(F, _Inner(function, inline=False))


def jit_entry(function: F, nogil: bool = False) -> F:
    """Compile a function that is called from Python, and keep its machine code on disk.

    numba's own cache misses changes in the functions that an entry calls, so each version of the
    entry's folder gets a cache folder of its own.
    """
    folder = _cache_folder(Path(inspect.getfile(function)).parent)
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        entry = numba.njit(cache=folder is not None, nogil=nogil, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = before
    write_checksums(entry)
    return cast(F, entry)


def jit_batch(function: F) -> F:
    """Compile an entry that runs for long, so that other threads may run meanwhile."""
    return jit_entry(function, nogil=True)


def worth_precompiling(source_folder: Path) -> bool:
    """Whether this folder's code has a writable cache that is still empty."""
    folder = _cache_folder(source_folder)
    return folder is not None and not any(folder.rglob("*.nbc"))


def _cache_root() -> Path:
    for variable in ("WINDOBS_CACHE_DIR", "CACHE_DIRECTORY", "NUMBA_CACHE_DIR"):
        if os.environ.get(variable):
            return Path(os.environ[variable])
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "windobs")


@cache
def source_digest(source_folder: Path) -> str:
    """Identify the version of the compiled code in a folder."""
    shared = [path for name in _SHARED_SOURCES for path in sorted(_PACKAGE.glob(f"{name}.py"))]
    digest = hashlib.sha256()
    for source in (*shared, *sorted(source_folder.rglob("*.py"))):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _cache_folder(source_folder: Path) -> Path | None:
    """Return a writable cache folder for these sources, or None to compile at each start."""
    folder = _cache_root() / source_digest(source_folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        remove_damaged(folder)
    except OSError:
        return None
    return folder


@contextmanager
def compiling() -> Iterator[None]:
    """Spare the compiler a fifth of its time.

    It spells out the arguments' types before every pass, for listeners that are not there, and our
    records are large. And it makes many objects, of which few are garbage.
    """
    record: Any = numba.types.Record
    spell, collecting = record.__repr__, gc.isenabled()
    record.__repr__ = lambda self: self.name
    gc.disable()
    try:
        yield
    finally:
        record.__repr__ = spell
        if collecting:
            gc.enable()
