"""The publisher's view of the loop: the latest step, or a bad one once the loop falls silent."""

import asyncio
import logging
import time
from collections.abc import Callable
from math import inf, nan

from windobs.estimate import Estimate, Quality, Reason
from windobs.publish.alarm import Alarm
from windobs.publish.handover import receive
from windobs.publish.snapshot import Snapshot
from windobs.publish.values import FLOAT32_MAX
from windobs.signals import STALE_AFTER_S

# Added to the loop's own limit, so that a silent PLC shows as STALE, not LOOP_SILENT.
SILENCE_MARGIN_S = 0.02
# With one of these, an estimate says nothing about the turbine or its sensors.
NO_DATA = int(Reason.STALE | Reason.CYCLE_MISMATCH | Reason.STOPPED | Reason.LOOP_SILENT)
_USABLE = (int(Quality.GOOD), int(Quality.UNCERTAIN))

log = logging.getLogger(__name__)


class Feed:
    """Reads the hand-over, and tells the servers of each step in order."""

    def __init__(self, fd: int, rate_hz: float, lossless: bool = False) -> None:
        self.on_step: list[Callable[[Snapshot], None]] = []
        self.on_caught_up: list[Callable[[], None]] = []
        self.ended = asyncio.Event()
        self.started = False
        self.dropped = 0
        self.latest = Snapshot(Estimate(reason=Reason.WARM_UP))
        self._fd, self._lossless = fd, lossless
        self._limit_s = max(STALE_AFTER_S, 1.5 / rate_hz) + SILENCE_MARGIN_S
        self._deadline = inf
        self._alarm = Alarm(self._catch_up)

    def start(self) -> None:
        asyncio.get_running_loop().add_reader(self._fd, self._catch_up)
        self._catch_up()

    def current(self) -> Snapshot:
        """Return the step to serve now, which is never overdue, even if this process was."""
        if time.monotonic() >= self._deadline:
            self._catch_up()
        return self.latest

    @property
    def has_data(self) -> bool:
        return self.started and not self.latest.estimate.reason & NO_DATA

    def end(self, reason: Reason) -> None:
        """Stop listening to the loop, and stay bad."""
        if not self.ended.is_set():
            asyncio.get_running_loop().remove_reader(self._fd)
            self._alarm.cancel()
            self.ended.set()
            self._turn_bad(reason)
            self._announce()

    def _catch_up(self) -> None:
        try:
            for snapshot, sent_at, dropped in receive(self._fd):
                self.dropped = dropped
                self._take(snapshot, sent_at)
        except EOFError:
            self.end(Reason.LOOP_SILENT)
            return
        if time.monotonic() >= self._deadline:
            self._turn_bad(Reason.LOOP_SILENT)
        self._alarm.set(self._deadline)
        self._announce()

    def _take(self, snapshot: Snapshot, sent_at: float) -> None:
        born = sent_at
        if (estimate := consistent(snapshot.estimate)) is not snapshot.estimate:
            snapshot = snapshot._replace(estimate=estimate)
        if estimate.quality in _USABLE and not self._lossless:
            born = min(born, snapshot.received_at)  # Stays as it is if that is NaN.
            if time.monotonic() - born >= self._limit_s:
                snapshot, born = snapshot._replace(estimate=Estimate(reason=Reason.STALE)), sent_at
        self.started, self._deadline = True, born + self._limit_s
        self._step(snapshot)

    def _turn_bad(self, reason: Reason) -> None:
        self._deadline = inf
        last = self.latest
        if not last.estimate.reason & (Reason.STOPPED | reason):
            if reason == Reason.LOOP_SILENT and not self._lossless:
                log.warning("the loop is silent: publishing bad")
            self._step(Snapshot(Estimate(reason=reason), last.sequence, loop=last.loop))

    def _step(self, snapshot: Snapshot) -> None:
        self.latest = snapshot
        for callback in self.on_step:
            callback(snapshot)

    def _announce(self) -> None:
        for callback in self.on_caught_up:
            callback()


def consistent(estimate: Estimate) -> Estimate:
    """The last guard: a bad estimate has no wind speed, and any other has a possible one."""
    wind = estimate.wind_speed
    if estimate.quality in _USABLE:
        if 0 <= wind <= FLOAT32_MAX:
            return estimate
        estimate = estimate._replace(reason=estimate.reason | Reason.IMPLAUSIBLE)
    return estimate._replace(quality=Quality.BAD, wind_speed=nan, wind_speed_std=nan)
