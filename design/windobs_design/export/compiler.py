"""Building a shared library with this host's C compiler."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from windobs.errors import InputError, printable

LIBRARY_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
FLAGS = ("-std=c99", "-O2")
MESSAGE_LINES = 10  # Of a failed compiler's output.


def host_compiler() -> list[str]:
    """The command in the variable CC, or else the first usual one on the path."""
    if chosen := os.environ.get("CC", "").strip():
        try:
            words = [chosen] if shutil.which(chosen) else shlex.split(chosen)
        except ValueError:
            words = [chosen]
        if not shutil.which(words[0]):
            raise InputError(f"there is no C compiler {words[0]!r}, which CC names")
        return words
    for name in ("cc", "gcc", "clang"):
        if shutil.which(name):
            return [name]
    raise InputError("there is no C compiler on the path: install gcc or clang, or name one in CC")


def run_compiler(command: Sequence[str], folder: Path) -> None:
    """A failure quotes the compiler."""
    done = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, errors="replace"
    )
    if done.returncode:
        said = " | ".join(map(str.strip, done.stderr.splitlines()[:MESSAGE_LINES]))
        raise InputError(f"the C compiler {command[0]} failed: {printable(said)}")


def write_files(files: Mapping[str, str], folder: Path) -> None:
    """Into a scratch folder."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")


def shared_library(files: Mapping[str, str], options: Sequence[str]) -> bytes:
    """Only what the sources mark is exported, so two turbines' libraries cannot be mixed up."""
    command = [*host_compiler(), *FLAGS, "-shared", "-fPIC", "-fvisibility=hidden"]
    with tempfile.TemporaryDirectory(prefix="windobs-export-") as scratch:
        write_files(files, Path(scratch))
        sources = [name for name in files if name.endswith(".c")]
        run_compiler([*command, *sources, *options, "-lm", "-o", "library.bin"], Path(scratch))
        return Path(scratch, "library.bin").read_bytes()
