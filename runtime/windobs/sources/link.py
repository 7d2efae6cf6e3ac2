"""A device with its connection: opened when needed, and opened anew after it has failed."""

import logging
import math
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from windobs.estimate import Estimate
from windobs.signals import STALE_AFTER_S
from windobs.sources.config import VALID, OpcUaSource, Source
from windobs.sources.device import Device, RefusedError, describe
from windobs.sources.write_back import Writes

MAX_RETRY_PAUSE_S = 0.5
# A value's age counts from its arrival, or from this long after the request if that is earlier.
_ANSWER_S = 0.03
_MAX_CAUSES = 20  # That are logged in one outage.


class Reading(NamedTuple):
    """One answer. The device took it at some moment between `asked_at` and `received_at`."""

    numbers: dict[str, float]
    asked_at: float
    received_at: float
    wall_time: float
    first: bool  # On this connection.
    fresh_until: float


class Link:
    """One thread calls `read`, `write_back` and `close`, which may block. Any may `offer`.

    Its values go stale after `stale_s`. `elsewhere` are the signals that other devices give.
    """

    def __init__(
        self,
        table: str,
        config: Source,
        base_dir: Path,
        stale_s: float = STALE_AFTER_S,
        elsewhere: Collection[str] = (),
    ) -> None:
        self.table, self.config, self.stale_s = table, config, stale_s
        self.device = _make_device(config, base_dir, {*config.signals, *elsewhere}, stale_s)
        self.connected = False
        self.connections = 0  # That delivered at least one reading.
        self.problem = ""  # Why the latest try failed; empty while all is well.
        self.retry_pause_s = 0.0  # To wait after a failed read.
        self.signal_problems: dict[str, str] = {}
        self.log = logging.getLogger(f"windobs.{table}")
        self._open = False
        self._logged: set[str] = set()  # The causes of the present outage.
        self._conditions = {n: p for n, p in config.points.items() if p.is_set or p.valid}
        self._offered = self._written = Estimate()
        self._written_at = -math.inf
        self._writes = Writes(config.outputs)
        self._write_problem = ""

    def read(self) -> Reading | None:
        """Return the device's numbers, or None if it cannot be reached or trusted."""
        device = self.device
        try:
            if not self._open:
                device.connect()
                self._open = True
            asked_at = time.monotonic()
            numbers, problems = device.read()
        except Exception as error:  # Whatever a device provokes in a library, we try again.
            self._fail(error)
            return None
        finally:
            device.waiting_until = 0.0
        received_at, first = time.monotonic(), not self.connected
        if first or self.problem:
            self.connected, self.problem, self._logged = True, "", set()
            self.connections += first
            news = "connected to" if first else "data again from"
            self.log.info("%s: %s %s", self.table, news, self.config.address)
        if self._conditions:
            self._apply_conditions(numbers, problems)
        if (problems or self.signal_problems) and problems != self.signal_problems:
            self.signal_problems = problems
            self._report_signals(problems)
        born_at = received_at if received_at < asked_at + _ANSWER_S else asked_at + _ANSWER_S
        fields = numbers, asked_at, received_at, time.time(), first, born_at + self.stale_s
        return tuple.__new__(Reading, fields)

    def offer(self, estimate: Estimate) -> None:
        """Name the estimate for the next `write_back`."""
        self._offered = estimate

    def write_back(self) -> None:
        """Write the estimate on offer if that is configured and due. A change of state is due."""
        estimate, before, table = self._offered, self._written, self.config.write_back
        if table is None or estimate is before or not self.connected:
            return
        changed = self._writes.state(estimate) != self._writes.state(before)
        if not changed and time.monotonic() - self._written_at < table.period_s:
            return
        self._written, self._written_at = estimate, time.monotonic()
        problem = ""
        try:
            self._writes.send(estimate, self.device.write)
        except RefusedError as error:
            problem = str(error)
        except Exception as error:
            problem = describe(error)
            self._fail(error)
        self.device.waiting_until = 0.0
        if problem != self._write_problem:
            self._write_problem = problem
            level = logging.WARNING if problem else logging.INFO
            self.log.log(level, "%s: write-back: %s", self.table, problem or "accepted again")

    def close(self) -> None:
        self.connected = self._open = False
        self._writes.forget()
        with suppress(Exception):
            self.device.close()

    def _fail(self, error: Exception) -> None:
        pause_s = 0.0 if self.connected and not self.problem else 2 * self.retry_pause_s + 0.02
        self.retry_pause_s = min(pause_s, MAX_RETRY_PAUSE_S)
        if not isinstance(error, RefusedError):
            self.close()
        self.problem = problem = describe(error)
        if problem not in self._logged and len(self._logged) < _MAX_CAUSES:
            self._logged.add(problem)
            self.log.warning("%s: no data from %s: %s", self.table, self.config.address, problem)

    def _apply_conditions(self, numbers: dict[str, float], problems: dict[str, str]) -> None:
        """Turn status words into flags, and drop the signals that the device marks invalid."""
        for name, point in self._conditions.items():
            if point.is_set:
                numbers[name] = point.test(numbers[name])
            if point.valid and point.valid.test(numbers.pop(name + VALID)) != 1:
                unread = problems.pop(name + VALID, "")
                cause = f"its validity is unknown: {unread}" if unread else "it is marked invalid"
                numbers[name], problems[name] = math.nan, problems.get(name, cause)

    def _report_signals(self, problems: Mapping[str, str]) -> None:
        if problems:
            listed = ", ".join(f"{name} ({problem})" for name, problem in problems.items())
            self.log.warning("%s: no value for %s", self.table, listed)
        else:
            self.log.info("%s: every signal has a value again", self.table)


def _make_device(config: Source, base_dir: Path, signals: set[str], stale_s: float) -> Device:
    """Import only the protocol in use: asyncua alone costs a second and tens of megabytes."""
    if isinstance(config, OpcUaSource):
        from windobs.sources.opcua import OpcUaDevice

        return OpcUaDevice(config, base_dir)
    from windobs.sources.modbus import ModbusDevice

    return ModbusDevice(config, signals, stale_s)
