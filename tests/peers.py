"""Finds the Debian programs that .ci/unpack-peers provides, or else those that are installed."""

import shutil
from pathlib import Path

import pytest

UNPACKED = Path(__file__).parents[1] / ".peers/usr"


def promtool():
    path = shutil.which("promtool", path=UNPACKED / "bin") or shutil.which("promtool")
    return path or pytest.skip("needs Debian's promtool: run .ci/unpack-peers")


def open62541_flags():
    """What a C compiler needs to build against open62541 1.4."""
    for prefix in (UNPACKED, Path("/usr")):
        libraries = [path.parent for path in prefix.glob("lib/*/libopen62541.so.1.4")]
        if libraries and (prefix / "include/open62541").is_dir() and shutil.which("cc"):
            # The older kind of run path also finds the library's own libraries.
            run_path = f"-Wl,--disable-new-dtags,-rpath,{libraries[0]}"
            return [f"-I{prefix}/include", f"-L{libraries[0]}", run_path, "-lopen62541"]
    pytest.skip("needs a C compiler and Debian 13's open62541: run .ci/unpack-peers")
