"""A day at 100 Hz through `windobs estimate`, beside pyarrow merely copying the same file."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
from pyarrow import csv

from windobs.errors import InputError
from windobs.signals import SIGNALS
from windobs_hil.readers import read_trace, read_truth_file
from windobs_hil.trace import DATA

DAY_S = 86_400.0
MAX_WALL_S, MAX_MEGABYTES = 60.0, 500.0
_TRACE = DATA / "nrel5mw_turb18.outb"
_POLL_S = 0.02


@dataclass(frozen=True)
class StreamResult:
    """One run of the command, start-up, output and report included. Needs 2 GB of disk a day."""

    rows: int
    input_megabytes: float
    output_megabytes: float
    wall_s: float
    cpu_s: float
    peak_megabytes: float
    copy_s: float  # What pyarrow takes to read the input and write it again.


def measure_stream(duration_s: float = DAY_S) -> StreamResult:
    """Write a CSV of this length, and time the command on it in a process of its own."""
    with tempfile.TemporaryDirectory(prefix="windobs-stream-") as name:
        trace, output, report = (Path(name, file) for file in ("day.csv", "out.csv", "day.html"))
        rows = write_long_trace(trace, duration_s)
        copy_s = _copy(trace, output)
        _run("estimate", str(_TRACE), "-qo", str(output))  # Fills the compile cache.
        wall_s, cpu_s, peak = _run("estimate", str(trace), "-qo", str(output), f"--report={report}")
        sizes = (path.stat().st_size / 1e6 for path in (trace, output))
        return StreamResult(rows, next(sizes), next(sizes), wall_s, cpu_s, peak / 1e6, copy_s)


def write_long_trace(path: Path, duration_s: float) -> int:
    """Repeat the shipped turbulent run, with its true wind, and return the number of rows."""
    trace, truth = read_trace(_TRACE), read_truth_file(_TRACE)
    assert truth is not None
    signals = trace.signals | {"reference_wind": truth.at(trace.time)}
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


def _run(*words: str) -> tuple[float, float, int]:
    """Return wall time, CPU time and peak resident bytes of a windobs command."""
    started, before = time.perf_counter(), psutil.Process().cpu_times()
    peak = 0
    with (
        tempfile.TemporaryFile() as errors,
        psutil.Popen(
            [sys.executable, "-m", "windobs", *words], stderr=errors, stdin=subprocess.DEVNULL
        ) as process,
    ):
        # The kernel's own peak would include what this process held when it forked.
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(_POLL_S)
        if process.returncode:
            errors.seek(0)
            raise InputError(f"the benchmark's run failed: {errors.read().decode().strip()}")
    after = psutil.Process().cpu_times()
    cpu_s = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return time.perf_counter() - started, cpu_s, peak
