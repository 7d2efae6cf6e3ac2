"""The quick test for whoever edits the kernel. It needs no compilation by numba."""

import re
import shutil
import subprocess

import pytest

from windobs.bundle import load_bundle
from windobs_design.export.sources import kernel_sources
from windobs_hil.exported.footprint import MOST_STATE_BYTES


@pytest.fixture(scope="module")
def sources():
    """A construct that the translator does not know fails here, with its file and line."""
    return kernel_sources(load_bundle())


def test_it_needs_only_four_headers(sources):
    included = set(re.findall(r"#include <(.*)>", "".join(sources.values())))
    assert included == {"math.h", "stdint.h", "stdbool.h", "string.h"}


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_it_is_c99_without_warnings_and_its_state_is_small(sources, compiler, tmp_path):
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    for name, text in sources.items():
        (tmp_path / name).write_text(text, "utf-8")
    with (tmp_path / "windobs.c").open("a") as file:
        file.write(
            f"typedef char too_large[sizeof(windobs_state) > {MOST_STATE_BYTES} ? -1 : 1];\n"
        )
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-fsyntax-only"]
    done = subprocess.run([compiler, *flags, "windobs.c"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
