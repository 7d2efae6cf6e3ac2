"""A day at 100 Hz through `windobs estimate`, beside pyarrow merely copying the same file."""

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
from windobs_files.readers import read_trace, read_truth_file
from windobs_files.trace import DATA
from windobs_hil.bench.against import add_against, environment_of
from windobs_hil.bench.figure import Figure, Section, amount

HOURS = 24.0
MAX_WALL_S, MAX_MEGABYTES = 60.0, 500.0
_TRACE = DATA / "nrel5mw_turb18.outb"
# What a drivetrain's log holds. The shipped run has more, such as the blades' loads.
_SIGNALS = (*SPEEDS, "generator_torque", "pitch", "torsion", "anemometer", "tower_acceleration")
_POLL_S = 0.02


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--hours",
        type=float,
        default=HOURS,
        help="the length of the file; each takes 60 MB of temporary disk (default: %(default)g)",
    )
    add_against(parser)


def measure(args: argparse.Namespace) -> Iterator[Section]:
    if not 0.01 <= args.hours <= 1000:
        raise InputError(f"--hours {args.hours:g}: must be from 0.01 to 1000")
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
                Figure("Time", wall_s / old[0], "times", most=0.5, peer=amount(old[0], "s")),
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
