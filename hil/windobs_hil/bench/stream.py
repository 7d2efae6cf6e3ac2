"""A day at 100 Hz and a week of a farm through `windobs estimate`."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
from pyarrow import csv

from windobs.errors import InputError
from windobs.signals import SIGNALS, SPEEDS
from windobs_files.processes import process_count
from windobs_files.readers import read_trace, read_truth_file
from windobs_files.trace import DATA
from windobs_hil.bench.against import add_against, environment_of
from windobs_hil.bench.farm import write_farm
from windobs_hil.bench.figure import Figure, Section, amount

HOURS = 24.0
MAX_WALL_S, MAX_MEGABYTES = 60.0, 500.0
TURBINES, FARM_HOURS_PER_HOUR = 30, 7
MAX_FARM_MEGABYTES, MAX_GROWTH = 1000.0, 10.0  # The second is of the time, for ten times the rows.
_TRACE = DATA / "nrel5mw_turb18.outb"
# What a drivetrain's log holds. The shipped run has more, such as the blades' loads.
_SIGNALS = (*SPEEDS, "generator_torque", "pitch", "torsion", "anemometer", "tower_acceleration")
_POLL_S = 0.02


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--hours",
        type=float,
        default=HOURS,
        help="the length of the day, and a seventh of the farm's week; each takes 300 MB of "
        "temporary disk (default: %(default)g)",
    )
    parser.add_argument("--only", choices=("day", "farm"), help="run one of the two cases")
    add_against(parser)


def measure(args: argparse.Namespace) -> Iterator[Section]:
    if not 0.01 <= args.hours <= 1000:
        raise InputError(f"--hours {args.hours:g}: must be from 0.01 to 1000")
    if args.only != "farm":
        yield from _day(args)
    if args.only != "day":
        yield _farm(3600 * FARM_HOURS_PER_HOUR * args.hours)


def _farm(duration_s: float) -> Section:
    """The whole file, and one with a tenth of its rows."""
    environment, measured = environment_of(None), []
    with tempfile.TemporaryDirectory(prefix="windobs-stream-") as name:
        trace, output, ten = (Path(name, file) for file in ("farm.csv", "out.csv", "ten.csv"))
        _run(environment, str(_TRACE), "-qo", str(output))  # Fills the compile cache.
        for share in (0.1, 1.0):
            rows = write_farm(trace, TURBINES, share * duration_s)
            measured.append(
                _run(environment, str(trace), "-qo", str(output), f"--statistics={ten}")
            )
        read, written = (amount(path.stat().st_size / 1e6, "MB") for path in (trace, output))
    (tenth_s, tenth_cpu_s, _), (wall_s, cpu_s, peak) = measured
    growth, cpu_growth = wall_s / tenth_s, f"CPU time: {amount(cpu_s / tenth_cpu_s, 'times')}"
    return Section(
        f"windobs estimate over {rows:,} rows of {TURBINES} turbines at 1 Hz: {read} of CSV in, "
        f"{written} and 10-minute statistics out",
        [
            Figure("Time", wall_s, "s"),
            Figure("CPU time", cpu_s, "s"),
            Figure("Cores at work", cpu_s / wall_s, peer=f"of {process_count(None)}"),
            Figure("Peak memory", peak / 1e6, "MB", most=MAX_FARM_MEGABYTES),
            Figure("Time over a tenth of the rows'", growth, "times", MAX_GROWTH, peer=cpu_growth),
        ],
    )


def _day(args: argparse.Namespace) -> Iterator[Section]:
    """Beside pyarrow merely copying the same file."""
    with tempfile.TemporaryDirectory(prefix="windobs-stream-") as name:
        trace, output, report = (Path(name, file) for file in ("day.csv", "out.csv", "day.html"))
        rows = write_long_trace(trace, 3600 * args.hours)
        copy = f"pyarrow's copy: {amount(_copy(trace, output), 's')}"
        old = _estimate(trace, output, report, args.against) if args.against else None
        wall_s, cpu_s, peak = _estimate(trace, output, report)
        read, written = (amount(path.stat().st_size / 1e6, "MB") for path in (trace, output))
    yield Section(
        f"windobs estimate over {rows:,} rows of CSV: {read} in, {written} and a report out",
        [
            Figure("Time", wall_s, "s", most=MAX_WALL_S * max(1, args.hours / HOURS), peer=copy),
            Figure("CPU time", cpu_s, "s"),
            Figure("Peak memory", peak / 1e6, "MB", most=MAX_MEGABYTES),
        ],
    )
    if old:
        yield Section(
            f"Against {args.against}, on the same file",
            [
                Figure("Time", wall_s / old[0], "times", peer=amount(old[0], "s")),
                Figure("CPU time", cpu_s / old[1], "times", peer=amount(old[1], "s")),
                Figure(
                    "Peak memory", peak / old[2], "times", most=1, peer=amount(old[2] / 1e6, "MB")
                ),
            ],
        )


def _estimate(
    trace: Path, output: Path, report: Path, checkout: Path | None = None
) -> tuple[float, float, int]:
    environment = environment_of(checkout)
    _run(environment, str(_TRACE), "-qo", str(output))  # Fills the compile cache.
    return _run(environment, str(trace), "-qo", str(output), f"--report={report}")


def write_long_trace(path: Path, duration_s: float) -> int:
    """Repeat the shipped turbulent run, with its true wind, and return the number of rows."""
    trace, truth = read_trace(_TRACE), read_truth_file(_TRACE)
    assert truth is not None
    signals = {name: trace.signals[name] for name in _SIGNALS}
    signals |= {"reference_wind": truth.at(trace.time)}
    # Single precision, as a PLC has it, gives numbers of up to eight digits.
    columns = {k: (v[:-1] / SIGNALS[k].to_si()).astype(np.float32) for k, v in signals.items()}
    rows, length = round(duration_s * 100), len(trace.time) - 1
    with path.open("wb") as file:
        for first in range(0, rows, length):
            table = pa.table({"time": np.arange(first, first + length) / 100, **columns})
            csv.write_csv(table[: rows - first], file, csv.WriteOptions(include_header=first == 0))
    return rows


def _copy(source: Path, target: Path) -> float:
    started = time.perf_counter()
    with (
        csv.open_csv(source, csv.ReadOptions(use_threads=False)) as reader,
        csv.CSVWriter(target, reader.schema) as writer,
    ):
        for batch in reader:
            writer.write_batch(batch)
    return time.perf_counter() - started


def _run(environment: dict[str, str], *words: str) -> tuple[float, float, int]:
    """Return wall time, CPU time and peak resident bytes of `windobs estimate`."""
    started, before = time.perf_counter(), psutil.Process().cpu_times()
    peak = 0
    with (
        tempfile.TemporaryFile() as errors,
        psutil.Popen(
            [sys.executable, "-P", "-m", "windobs", "estimate", *words],
            env=environment,
            stderr=errors,
            stdin=subprocess.DEVNULL,
        ) as process,
    ):
        # The kernel's own peak would include what this process held when it forked.
        try:
            while process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, process.memory_info().rss)
                time.sleep(_POLL_S)
        finally:
            if process.poll() is None:
                process.kill()
        if process.returncode:
            errors.seek(0)
            raise InputError(f"the benchmark's run failed: {errors.read().decode().strip()}")
    after = psutil.Process().cpu_times()
    cpu_s = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return time.perf_counter() - started, cpu_s, peak
