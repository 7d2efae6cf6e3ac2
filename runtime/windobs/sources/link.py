"""A device with its connection: opened when needed, and opened anew after any failure."""

import logging
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from windobs.estimate import Estimate, Quality
from windobs.signals import STALE_AFTER_S
from windobs.sources.config import OpcUaSource, Source
from windobs.sources.device import Device, RefusedError, describe

MAX_RETRY_PAUSE_S = 0.5
# However long the answer took, a value is stale this long after we asked for it.
_MAX_AGE_S = 0.18
_HEARTBEAT_RANGE = 2**15  # Fits every register type.


class Reading(NamedTuple):
    """One answer. The device took it at some moment between `asked_at` and `received_at`."""

    numbers: dict[str, float]
    asked_at: float
    received_at: float
    wall_time: float
    first: bool  # On this connection.

    @property
    def fresh_until(self) -> float:
        return min(self.received_at + STALE_AFTER_S, self.asked_at + _MAX_AGE_S)


class Link:
    """One thread calls `read`, `write_back` and `close`, which may block. Any may `offer`."""

    def __init__(self, table: str, config: Source, base_dir: Path) -> None:
        self.table, self.config = table, config
        self.device = _make_device(config, base_dir)
        self.connected = False
        self.connections = 0  # That delivered at least one reading.
        self.problem = ""  # Why the latest try failed; empty while all is well.
        self.retry_pause_s = 0.0  # To wait after a failed read.
        self.signal_problems: dict[str, str] = {}
        self.log = logging.getLogger(f"windobs.{table}")
        self._offered = self._written = Estimate()
        self._written_at = -math.inf
        self._heartbeat = 0
        self._write_problem = ""

    def read(self) -> Reading | None:
        """Return the device's numbers, or None if it cannot be reached or trusted."""
        try:
            if not self.connected:
                self.device.connect()
            asked_at = time.monotonic()
            numbers, problems = self.device.read()
        except Exception as error:  # Whatever a device provokes in a library, we try again.
            self._fail(error)
            return None
        reading = Reading(numbers, asked_at, time.monotonic(), time.time(), not self.connected)
        if reading.first:
            self.connected, self.problem = True, ""
            self.connections += 1
            self.log.info("%s: connected to %s", self.table, self.config.address)
        if problems != self.signal_problems:
            self.signal_problems = problems
            self._report_signals(problems)
        return reading

    def offer(self, estimate: Estimate) -> None:
        """Name the estimate for the next `write_back`."""
        self._offered = estimate

    def write_back(self) -> None:
        """Write the estimate on offer if that is configured and due. A change of state is due."""
        estimate, before, table = self._offered, self._written, self.config.write_back
        if table is None or estimate is before or not self.connected:
            return
        changed = (estimate.quality, estimate.reason) != (before.quality, before.reason)
        if not changed and time.monotonic() - self._written_at < table.period_s:
            return
        self._written, self._written_at = estimate, time.monotonic()
        self._heartbeat = (self._heartbeat + 1) % _HEARTBEAT_RANGE
        points, values, problem = table.points, _outputs(estimate, self._heartbeat), ""
        try:
            self.device.write({n: points[n].raw(v) for n, v in values.items() if n in points})
        except RefusedError as error:
            problem = str(error)
        except Exception as error:
            problem = describe(error)
            self._fail(error)
        if problem != self._write_problem:
            self._write_problem = problem
            level = logging.WARNING if problem else logging.INFO
            self.log.log(level, "%s: write-back: %s", self.table, problem or "accepted again")

    def close(self) -> None:
        self.connected = False
        with suppress(Exception):
            self.device.close()

    def _fail(self, error: Exception) -> None:
        pause_s = 0.0 if self.connected else 2 * self.retry_pause_s + 0.02
        self.retry_pause_s = min(pause_s, MAX_RETRY_PAUSE_S)
        self.close()
        if (problem := describe(error)) != self.problem:
            self.problem = problem
            self.log.warning("%s: no data from %s: %s", self.table, self.config.address, problem)

    def _report_signals(self, problems: Mapping[str, str]) -> None:
        if problems:
            listed = ", ".join(f"{name} ({problem})" for name, problem in problems.items())
            self.log.warning("%s: no value for %s", self.table, listed)
        else:
            self.log.info("%s: every signal has a value again", self.table)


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
