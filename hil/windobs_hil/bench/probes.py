"""Instruments for a running service: its processes' use of the machine, its metrics, cyclictest."""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from windobs_hil.rig.processes import end, spawn
from windobs_hil.rig.service import LOOPBACK
from windobs_hil.rig.update import TIMEOUT_S

_CYCLICTEST_BINS_US = 50_000


class Usage(NamedTuple):
    """Sums over a process and its descendants. Shared pages count once for each process."""

    at: float
    cpu_s: float
    megabytes: float
    files: int
    threads: int
    stolen_s: float  # For which a hypervisor has withheld this machine's processors.


def usage(pid: int) -> Usage:
    root = psutil.Process(pid)
    family = [root, *root.children(recursive=True)]
    return Usage(
        time.monotonic(),
        sum(sum(process.cpu_times()[:2]) for process in family),
        sum(process.memory_info().rss for process in family) / 1e6,
        sum(process.num_fds() for process in family),
        sum(process.num_threads() for process in family),
        psutil.cpu_times().steal,
    )


@contextmanager
def processors_awake() -> Iterator[None]:
    """Spin on every processor at the lowest priority, as the kernel's `idle=poll` does."""
    code = (
        "import os, sys; os.sched_setaffinity(0, [int(sys.argv[1])]); "
        "os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))\nwhile True: pass"
    )
    with ExitStack() as stack:
        for cpu in os.sched_getaffinity(0):
            stack.callback(end, spawn("exec", [sys.executable, "-I", "-c", code, str(cpu)]))
        yield


def fetch(port: int, path: str) -> str:
    with closing(HTTPConnection(LOOPBACK, port, timeout=TIMEOUT_S)) as connection:
        connection.request("GET", path)
        return connection.getresponse().read().decode()


def metric_p99(port: int, histogram: str) -> float:
    """Return the upper edge of the bucket that holds a histogram's 99th percentile."""
    buckets = [
        (float(sample.labels["le"]), sample.value)
        for family in text_string_to_metric_families(fetch(port, "/metrics"))
        for sample in family.samples
        if sample.name == f"{histogram}_bucket"
    ]
    total = max((count for _, count in buckets), default=0)
    return min(edge for edge, count in buckets if count >= 0.99 * total) if total else math.nan


class WakeUps:
    """What cyclictest found. NaN, with the reason in `problem`, if it could not run."""

    p99_s = max_s = math.nan
    problem = ""


@contextmanager
def cyclictest(period_s: float, priority: int) -> Iterator[WakeUps]:
    """Run cyclictest while the block does, so that it meets the same load as the service."""
    found, program = WakeUps(), shutil.which("cyclictest")
    if program is None:
        found.problem = "cyclictest is not installed; Debian has it in rt-tests"
        yield found
        return
    with tempfile.TemporaryDirectory(prefix="windobs-bench-") as folder:
        result, errors = Path(folder, "result.json"), Path(folder, "errors")
        words = [program, "--quiet", "--default-system", f"--interval={round(period_s * 1e6)}"]
        words += [f"--priority={priority}"] if priority else []
        words += [f"--histogram={_CYCLICTEST_BINS_US}", f"--json={result}"]
        with errors.open("wb") as file:
            process = spawn("exec", words, stdout=subprocess.DEVNULL, stderr=file)
        try:
            yield found
        finally:
            end(process)
        if result.exists():
            _read_cyclictest(result, found)
        else:
            found.problem = f"cyclictest did not run: {' '.join(errors.read_text().split())}"


def _read_cyclictest(path: Path, found: WakeUps) -> None:
    thread = json.loads(path.read_text())["thread"]["0"]
    bins = sorted((int(us), count) for us, count in thread["histogram"].items())
    totals = np.cumsum([count for _, count in bins])
    index = int(np.searchsorted(totals, 0.99 * thread["cycles"]))
    found.max_s = thread["max"] * 1e-6
    found.p99_s = bins[index][0] * 1e-6 if index < len(bins) else found.max_s
