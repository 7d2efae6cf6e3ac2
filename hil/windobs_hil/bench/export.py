"""The exported C against Python, under the sanitizers, and on other processors and systems."""

import argparse
import math
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from windobs.bundle import Bundle, load_bundle
from windobs.errors import InputError
from windobs.observer import Observer
from windobs_design.export import export_c
from windobs_design.export.compiler import FLAGS, host_compiler, run_compiler, write_files
from windobs_design.export.discon import wrapper_source
from windobs_design.export.fmu import OWN_HEADER, interface_sources
from windobs_design.export.sources import kernel_sources
from windobs_design.turbine import load_turbine
from windobs_files.readers import read_trace
from windobs_files.trace import DATA
from windobs_hil.bench.figure import Figure, Section
from windobs_hil.exported.footprint import MOST_STATE_BYTES, footprint
from windobs_hil.exported.replay import (
    MOST_WIND_GAP,
    SANITIZERS,
    STRICT,
    Agreement,
    Run,
    build_driver,
    replayed,
)
from windobs_hil.histories import Histories, own_records

CORTEX_M7 = (
    "arm-none-eabi-gcc",
    "-mcpu=cortex-m7",
    "-mthumb",
    "-mfloat-abi=hard",
    "-mfpu=fpv5-d16",
)
# Without -std=c99, GCC would fuse multiply and add on this processor unless the source forbade it.
ARM = ("arm-linux-gnueabihf-gcc", "-mfpu=vfpv4", "-O2", "-static")
WINDOWS = "x86_64-w64-mingw32-gcc"
PACKAGES = "clang qemu-user gcc-arm-linux-gnueabihf gcc-arm-none-eabi gcc-mingw-w64-x86-64"
SLOWER_SAMPLES = (3, 10, 100)  # Every so many rows of a trace.
SLOW_SHARE = 10  # The sanitizers and the emulator get every so many of the runs.
BATCH = 10  # Runs, whose estimates are in memory together.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("traces", metavar="TRACE", type=Path, nargs="*", help="besides ours")
    parser.add_argument("--bundle", help="default: nrel5mw, and three other designs for it")
    parser.add_argument("--histories", metavar="N", type=int, default=300, help="default: 300")
    parser.add_argument("--seed", type=int, default=0, help="of the histories; default: 0")


def measure(args: argparse.Namespace) -> Iterator[Section]:
    host = [*host_compiler(), *FLAGS]
    bundles = {args.bundle: load_bundle(args.bundle)} if args.bundle else _designs()
    runs = list(_runs(args))
    with tempfile.TemporaryDirectory(prefix="windobs-export-") as scratch:
        for number, (name, bundle) in enumerate(bundles.items()):
            write_files(kernel_sources(bundle), folder := Path(scratch, str(number)))
            figures = _agreement(bundle, build_driver(folder, [*host, *STRICT]), runs)
            yield Section(f"C against Python: {name}", figures)
        bundle = next(iter(bundles.values()))
        yield from _ports(bundle, export_c(bundle, Path(scratch, "ports")), runs[::SLOW_SHARE])


def _designs() -> dict[str, Bundle]:
    """Between them they take every branch that a bundle decides."""
    from windobs_design.freeze import design  # The other parts run without cvxpy.

    turbine = load_turbine("nrel5mw")
    tuning = turbine.keys.tuning.model_copy(update={"trust_anemometer": True})
    floating = turbine.keys.model_copy(update={"floating": True, "tuning": tuning})
    no_shaft = dict.fromkeys(("shaft_stiffness_nm_rad", "shaft_damping_nm_s_rad"))
    rigid = turbine.keys.model_copy(update=no_shaft)
    return {
        "nrel5mw": load_bundle(),
        "the paper's observer at 50 Hz": design(turbine, "paper", 50),
        "a rigid drivetrain at 20 Hz": design(replace(turbine, keys=rigid), rate_hz=20),
        "floating, with a trusted anemometer, at 250 Hz": design(
            replace(turbine, keys=floating), rate_hz=250
        ),
    }


def _runs(args: argparse.Namespace) -> Iterator[Run]:
    for path in (*sorted(DATA.glob("*.outb")), *args.traces):
        trace = read_trace(path)
        for every in (1, *SLOWER_SAMPLES):
            part = trace.rows(slice(None, None, every))
            yield part.time, part.inputs
    histories = Histories(own_records(), seed=args.seed)
    for number in range(args.histories):
        spoiled = histories[number].spoiled
        yield spoiled.time, spoiled.inputs


def _agreement(
    bundle: Bundle, driver: Path, runs: Sequence[Run], emulator: Sequence[str] = ()
) -> list[Figure]:
    observer, agreement = Observer(bundle), Agreement()
    for first in range(0, len(runs), BATCH):
        batch = runs[first : first + BATCH]
        for run, found in zip(batch, replayed(driver, batch, emulator), strict=True):
            agreement.add(observer, run, found)
    samples = f"of {agreement.samples:,} in {len(runs)} runs"
    return [
        Figure("Samples with another decision", agreement.other_decisions, most=0, peer=samples),
        Figure("Largest gap in the wind", agreement.wind_gap, "m/s", most=MOST_WIND_GAP),
        Figure("Largest relative gap in other results", agreement.other_gap, most=MOST_WIND_GAP),
    ]


def _ports(bundle: Bundle, folder: Path, runs: Sequence[Run]) -> Iterator[Section]:
    def replays(compiler: Sequence[str], emulator: Sequence[str] = ()) -> list[Figure]:
        _self_test(folder, compiler, emulator)
        driver = build_driver(folder, [*compiler, *STRICT])
        return _agreement(bundle, driver, runs, emulator)

    checks: dict[str, tuple[list[str], Callable[[], list[Figure]]]] = {
        "gcc with the sanitizers": (["gcc"], partial(replays, ["gcc", "-O1", *SANITIZERS])),
        "clang": (["clang"], partial(replays, ["clang", *FLAGS])),
        "32-bit ARM under qemu": ([ARM[0], "qemu-arm"], partial(replays, ARM, ["qemu-arm"])),
        "Cortex-M7, linked but not run": ([CORTEX_M7[0]], partial(_cortex, folder)),
        "Windows, linked but not run": ([WINDOWS], partial(_windows, bundle, folder)),
    }
    for title, (programs, check) in checks.items():
        figures, failures, notes = [], 0.0, []
        if absent := [name for name in programs if not shutil.which(name)]:
            failures, notes = math.nan, [f"There is no {absent[0]}. In Debian: {PACKAGES}"]
        else:
            try:
                figures = check()
            except InputError as error:
                failures, notes = 1, [str(error)]
        built = Figure("Warnings, errors and failed self-tests", failures, most=0)
        yield Section(title, [built, *figures], notes)


def _link(folder: Path, compiler: Sequence[str], *words: str) -> None:
    run_compiler([*compiler, *STRICT, *words, "-lm", "-o", "program"], folder)


def _self_test(folder: Path, compiler: Sequence[str], emulator: Sequence[str]) -> None:
    _link(folder, compiler, "windobs.c", "selftest/selftest.c")
    done = subprocess.run([*emulator, folder / "program"], capture_output=True, errors="replace")
    if done.returncode:
        raise InputError(f"the self-test: {(done.stdout + done.stderr)[:1000]}")


def _cortex(folder: Path) -> list[Figure]:
    small, fast = (footprint(folder, [*CORTEX_M7, "-std=c99", o, *STRICT]) for o in ("-Os", "-O2"))
    _link(folder, [*CORTEX_M7, *FLAGS], "kernel.o", "selftest/selftest.c", "--specs=nosys.specs")
    return [
        Figure("Code, with -O2", fast.code, "bytes", peer=f"with -Os: {small.code:,}"),
        Figure("Constants", fast.constants, "bytes"),
        Figure("State", fast.state, "bytes", most=MOST_STATE_BYTES),
        Figure("Mutable globals", fast.globals, "bytes", most=0),
        Figure("Stack, with -O2", fast.stack, "bytes", peer=f"with -Os: {small.stack:,}"),
    ]


def _windows(bundle: Bundle, folder: Path) -> list[Figure]:
    write_files(interface_sources(bundle) | wrapper_source(bundle, Path("discon.dll")), folder)
    compiler = [WINDOWS, *FLAGS]
    run_compiler([*compiler, *STRICT, "-c", "windobs.c", "-o", "kernel.o"], folder)
    _link(folder, compiler, "kernel.o", "selftest/selftest.c")
    _link(folder, compiler, "kernel.o", "-shared", "windobs_discon.c")
    _link(folder, compiler, "kernel.o", "-shared", "windobs_fmu.c", OWN_HEADER)
    return []
