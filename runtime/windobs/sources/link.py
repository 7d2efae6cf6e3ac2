"""A device behind a thread of its own, so that nothing it blocks on can hold up the loop."""

import logging
import math
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import NamedTuple

from windobs.estimate import Estimate, Quality
from windobs.sources.config import OpcUaSource, Source
from windobs.sources.device import Device, RefusedError, describe

MAX_RETRY_PAUSE_S = 0.5
_HEARTBEAT_RANGE = 2**15  # Fits every register type.


class Reading(NamedTuple):
    """One answer. The device took it at some moment between `asked_at` and `received_at`."""

    numbers: dict[str, float]
    asked_at: float
    received_at: float
    wall_time: float
    first: bool  # On this connection.


class _Job(Enum):
    READ = auto()
    WRITE = auto()
    STOP = auto()


class Link:
    """Connects, reads when asked, and reconnects. A read outlives any number of reconnections."""

    def __init__(self, table: str, config: Source, base_dir: Path) -> None:
        self.table, self.config = table, config
        self.device = _make_device(config, base_dir)
        self.connected = False
        self.connections = 0  # That delivered at least one reading.
        self.problem = ""  # Why the latest try failed; empty while all is well.
        self.signal_problems: dict[str, str] = {}
        self.waiting = False  # A read was asked for, and its answer not yet taken.
        self._log = logging.getLogger(f"windobs.{table}")
        self._jobs: SimpleQueue[_Job] = SimpleQueue()
        self._readings: SimpleQueue[Reading] = SimpleQueue()
        self._job: _Job | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=table, daemon=True)
        self._estimate = Estimate()
        self._write_queued = False
        self._offered_at = -math.inf
        self._heartbeat = 0
        self._write_problem = ""

    def start(self) -> None:
        self._thread.start()

    def ask(self) -> None:
        """Ask for one read, unless one is under way."""
        if not self.waiting:
            self.waiting = True
            self._jobs.put(_Job.READ)

    def take(self, timeout_s: float = 0.0) -> Reading | None:
        """Return the answer, or None if it has not come by then."""
        try:
            reading = self._readings.get(timeout_s > 0, timeout_s)
        except Empty:
            return None
        self.waiting = False
        return reading

    def offer(self, estimate: Estimate, now: float) -> None:
        """Have `estimate` written back, if that is configured. A newer one replaces it."""
        if self.config.write_back is None:
            return
        before, self._estimate = self._estimate, estimate
        changed = (estimate.quality, estimate.reason) != (before.quality, before.reason)
        due = changed or now - self._offered_at >= self.config.write_back.period_s
        if due and not self._write_queued:
            self._write_queued, self._offered_at = True, now
            self._jobs.put(_Job.WRITE)

    def stop(self) -> None:
        """Let the thread finish the jobs it has, close the link and end."""
        self._closing.set()
        self._jobs.put(_Job.STOP)

    def join(self, timeout_s: float) -> None:
        if self._thread.is_alive():
            self._thread.join(max(timeout_s, 0))

    def _run(self) -> None:
        pause_s = 0.0
        while self._job is not _Job.STOP:
            try:
                self.device.connect()
                self._serve()
            except Exception as error:  # Whatever a device provokes in a library, try again.
                self._report(describe(error))
            pause_s = 0.0 if self.connected else min(2 * pause_s + 0.02, MAX_RETRY_PAUSE_S)
            self.connected = False
            with suppress(Exception):
                self.device.close()
            if self._closing.wait(pause_s):
                return

    def _serve(self) -> None:
        while True:
            self._job = self._job or self._jobs.get()
            if self._job is _Job.STOP:
                return
            if self._job is _Job.READ:
                self._read()
                self._job = None
            else:
                self._job = None  # A failed write is not repeated: the next estimate is newer.
                self._write()

    def _read(self) -> None:
        asked_at = time.monotonic()
        numbers, problems = self.device.read()
        reading = Reading(numbers, asked_at, time.monotonic(), time.time(), not self.connected)
        if reading.first:
            self.connected, self.problem = True, ""
            self.connections += 1
            self._log.info("%s: connected to %s", self.table, self.config.address)
        if problems != self.signal_problems:
            self.signal_problems = problems
            self._report_signals(problems)
        self._readings.put(reading)

    def _write(self) -> None:
        self._write_queued = False
        self._heartbeat = (self._heartbeat + 1) % _HEARTBEAT_RANGE
        points, problem = self.config.outputs, ""
        values = _outputs(self._estimate, self._heartbeat)
        try:
            self.device.write({n: points[n].raw(v) for n, v in values.items() if n in points})
        except RefusedError as error:
            problem = str(error)
        if problem != self._write_problem:
            self._write_problem = problem
            level = logging.WARNING if problem else logging.INFO
            self._log.log(level, "%s: write-back: %s", self.table, problem or "accepted again")

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            self.problem = problem
            self._log.warning("%s: no data from %s: %s", self.table, self.config.address, problem)

    def _report_signals(self, problems: Mapping[str, str]) -> None:
        if problems:
            listed = ", ".join(f"{name} ({problem})" for name, problem in problems.items())
            self._log.warning("%s: no value for %s", self.table, listed)
        else:
            self._log.info("%s: every signal has a value again", self.table)


def _outputs(estimate: Estimate, heartbeat: int) -> dict[str, float]:
    """Order the values so that the PLC never holds a good quality beside a value that is not."""
    values = {
        "wind_speed": estimate.wind_speed,
        "wind_speed_std": estimate.wind_speed_std,
        "reason": estimate.reason,
    }
    quality = {"quality": float(estimate.quality)}
    ordered = values | quality if estimate.quality == Quality.GOOD else quality | values
    return ordered | {"heartbeat": heartbeat}


def _make_device(config: Source, base_dir: Path) -> Device:
    """Import only the protocol in use: asyncua alone costs a second and tens of megabytes."""
    if isinstance(config, OpcUaSource):
        from windobs.sources.opcua import OpcUaDevice

        return OpcUaDevice(config, base_dir)
    from windobs.sources.modbus import ModbusDevice

    return ModbusDevice(config)
