"""A first `make demo`, in a fresh copy of a checkout and with an empty compile cache."""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from windobs.errors import InputError
from windobs_hil.bench.against import add_against
from windobs_hil.bench.figure import Figure, Section, amount
from windobs_hil.rig.processes import end, ending, spawn

_MADE_FILES = shutil.ignore_patterns(".*", "__pycache__", "node_modules", "windobs-demo.*")
# These would lend the copy another checkout's code or environment.
_NOT_INHERITED = ("PYTHONPATH", "VENV", "MAKEFLAGS")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("checkout", type=Path, nargs="?", default=Path(), help="default: the current folder")
    add_against(parser)


def measure(args: argparse.Namespace) -> Iterator[Section]:
    make = shutil.which("make")
    if make is None:
        raise InputError("make is not installed")
    for checkout in filter(None, (args.checkout, args.against)):
        if not ((checkout / "Makefile").is_file() and (checkout / "runtime/windobs").is_dir()):
            raise InputError(f"{checkout}: is no checkout of windobs")
    # The older one runs last, so that it is the one that gains from pip's download cache.
    wall_s, cpu_s = _time_demo(make, args.checkout)
    yield Section(
        "A first make demo", [Figure("Time", wall_s, "s"), Figure("CPU time", cpu_s, "s")]
    )
    if args.against:
        old_wall_s, old_cpu_s = _time_demo(make, args.against)
        figures = [
            Figure("Time", wall_s / old_wall_s, "times", most=1, peer=amount(old_wall_s, "s")),
            Figure("CPU time", cpu_s / old_cpu_s, "times", peer=amount(old_cpu_s, "s")),
        ]
        yield Section(f"Against {args.against}", figures)


def _time_demo(make: str, checkout: Path) -> tuple[float, float]:
    """Return the wall time and the CPU time."""
    with tempfile.TemporaryDirectory(prefix="windobs-demo-") as folder:
        copy, log = Path(folder, "checkout"), Path(folder, "log")
        shutil.copytree(checkout, copy, symlinks=True, ignore=_MADE_FILES)
        environment = {k: v for k, v in os.environ.items() if k not in _NOT_INHERITED}
        environment |= {name: f"{folder}/{name}" for name in ("WINDOBS_CACHE_DIR", "MPLCONFIGDIR")}
        started, cpu_before = time.perf_counter(), _childrens_cpu_s()
        with log.open("wb") as output:
            streams = {"stdout": output, "stderr": subprocess.STDOUT}
            process = spawn("exec", [make, "-C", str(copy), "demo"], env=environment, **streams)
        try:
            status = process.wait()
        finally:
            end(process)
        if status:
            last_words = " ".join(log.read_text(errors="replace").splitlines()[-4:])
            raise InputError(f"{checkout}: make demo {ending(status)}: {last_words}")
        return time.perf_counter() - started, _childrens_cpu_s() - cpu_before


def _childrens_cpu_s() -> float:
    times = psutil.Process().cpu_times()
    return float(times.children_user + times.children_system)
