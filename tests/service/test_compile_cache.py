"""A damaged file in the compile cache is compiled again. Each start is a fresh import."""

import runpy
import sys
from types import ModuleType

import pytest

from windobs.kernel import jit

SOURCE = """
from windobs.kernel.jit import jit_entry

@jit_entry
def double(x):
    return 2 * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Return a function that starts anew, and says whether the code came from the cache."""
    monkeypatch.setenv("WINDOBS_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setitem(sys.modules, "small", ModuleType("small"))
    (tmp_path / "small.py").write_text(SOURCE)

    def start():
        jit._cache_folder.cache_clear()
        double = runpy.run_path(str(tmp_path / "small.py"), run_name="small")["double"]
        assert double(21) == 42
        return bool(double.stats.cache_hits)

    return start


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again(start, tmp_path, suffix):
    assert (start(), start()) == (False, True)
    [file] = tmp_path.rglob(f"*.{suffix}")
    data = file.read_bytes()
    for damaged in (data[: len(data) // 2], b"", data[:200] + bytes(64) + data[264:]):
        file.write_bytes(damaged)
        jit._cache_folder.cache_clear()
        assert jit.worth_precompiling(tmp_path)
        assert (start(), start()) == (False, True)


def test_a_disk_that_takes_no_file_does_not_prevent_the_start(start, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.os.replace", refuse)
    assert (start(), start()) == (False, False)
