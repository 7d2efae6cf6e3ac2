"""Exporting the kernel: as C source, as an FMU, and as a Bladed-style controller library.

`translator/` makes the C from the kernel's Python, and `sources.py` puts it behind the interface of
windobs.h. `vectors.py`, `fmu.py` and `discon.py` add what each format needs, from `templates/`.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from windobs.bundle import Bundle
from windobs.common.files import write_atomically
from windobs.errors import InputError
from windobs_design.export import discon, fmu
from windobs_design.export.sources import MARK, kernel_sources, render, with_prefix
from windobs_design.export.vectors import self_test

MAX_EARLIER_BYTES = 2**24  # No file of an export is larger.
_TAKEN_PREFIXES = ("const", "initial", "py", "step")  # The generated C's own names begin so.


def export_c(bundle: Bundle, folder: Path, prefix: str = "windobs") -> Path:
    """The programs lie in folders of their own, so that FOLDER/*.c has no `main`."""
    if not re.fullmatch("[a-z][a-z0-9_]{0,23}", prefix) or prefix in _TAKEN_PREFIXES:
        raise InputError(
            f"--prefix {prefix!r}: needs a letter from a to z, then up to 23 such letters, digits "
            f"or underscores, and may not be {', '.join(_TAKEN_PREFIXES)}"
        )
    files = kernel_sources(bundle) | {
        "README.md": render("README.md", bundle),
        "example/example.c": render("example.c", bundle),
    }
    _check(folder, with_prefix(files, prefix))  # The self-test may have to wait for numba.
    _write(folder, with_prefix(files | self_test(bundle), prefix))
    return folder


def export_fmu(bundle: Bundle, path: Path) -> Path:
    """`path` is the FMU, or its folder. Without a compiler, it is written with sources alone."""
    path = path if path.suffix.lower() == ".fmu" else path / f"{fmu.IDENTIFIER}.fmu"
    _check(path.parent, [path.name])
    files = kernel_sources(bundle) | fmu.interface_sources(bundle)
    try:
        binary = fmu.build_binary(files)
    except InputError as error:
        _write(path.parent, {path.name: fmu.packed(bundle, files, None)})
        raise InputError(f"{path}: holds the sources but no binary, since {error}") from None
    _write(path.parent, {path.name: fmu.packed(bundle, files, binary)})
    return path


def export_discon(
    bundle: Bundle,
    folder: Path,
    controller: Path,
    signals: Collection[str] = discon.DEFAULT_SIGNALS,
) -> Path:
    """Write the wrapper's sources, and then its library."""
    discon.check_controller(controller)
    _check(folder, [discon.LIBRARY])
    files = discon.wrapper_source(bundle, controller, signals) | kernel_sources(bundle)
    library = folder / discon.LIBRARY
    _write(folder, files)
    try:
        write_atomically(library, discon.build_discon(files), 0o777)
    except InputError as error:
        library.unlink(missing_ok=True)  # An earlier one would pass for that of these sources.
        raise InputError(f"{folder}: holds the sources but no library, since {error}") from None
    return library


def _check(folder: Path, names: Iterable[str]) -> None:
    """An export replaces an earlier one, and never a file of the user's."""
    for path in (folder / name for name in names):
        if blocking := next((p for p in path.parents if p.exists() and not p.is_dir()), None):
            raise InputError(f"-o {blocking}: is not a folder")
        if path.exists() and not _is_ours(path):
            raise InputError(f"-o {folder}: would overwrite {path}, which is no earlier export")


def _is_ours(path: Path) -> bool:
    if not path.is_file() or path.stat().st_size > MAX_EARLIER_BYTES:
        return False
    content = path.read_bytes()
    return MARK in content or discon.OWN_MARK in content


def _write(folder: Path, files: Mapping[str, str | bytes]) -> None:
    _check(folder, files)
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, content)
