"""A device other than the source, behind a thread of its own so that it cannot delay the loop."""

import math
import threading
import time
from queue import Empty, SimpleQueue
from typing import Literal

from windobs.estimate import Estimate
from windobs.signals import ENCODERS
from windobs.sources.link import Link, Reading


class SecondaryDevice:
    """Its latest values hold until they go stale. `needed` says the observer cannot do without."""

    def __init__(self, link: Link, period_s: float, needed: bool) -> None:
        self.needed = needed
        self.fresh_until = -math.inf
        self.link = link
        cycle_s = link.config.cycle_s or period_s
        self._interval_s = min(cycle_s / 2, 0.5) if cycle_s > 2 * period_s else 0.0
        # An angle is out of date as soon as the shaft has turned on.
        self._angle_hold_s = 1.5 * period_s
        self._values: dict[str, float] = {}
        self._counter = math.nan
        self._asked_at = self._received_at = -math.inf
        self._round_trip_s = math.inf
        self._stale = self._waiting = self._write_queued = False
        self._jobs: SimpleQueue[Literal["read", "write", "stop"]] = SimpleQueue()
        self._readings: SimpleQueue[Reading] = SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=link.table, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Let the thread finish the jobs it has, close the link and end."""
        self._closing.set()
        self._jobs.put("stop")

    def join(self, timeout_s: float) -> None:
        self._thread.join(max(timeout_s, 0))

    def ask(self, now: float) -> None:
        """Start a read, unless one is under way or a slow device has just been read."""
        self._collect(0.0)
        if not self._waiting and now - self._asked_at >= self._interval_s:
            self._waiting, self._asked_at = True, now
            self._jobs.put("read")

    def collect_by(self, deadline: float, asked_at: float) -> None:
        """Wait for the answer to `ask(asked_at)`, if the last one would have been in time."""
        prompt = self._asked_at >= asked_at and self._asked_at + self._round_trip_s < deadline
        self._collect(deadline - time.monotonic() if prompt else 0.0)

    def current(self, now: float) -> dict[str, float]:
        """The raw numbers that are still fresh."""
        if now > self.fresh_until:
            return {}
        if now - self._received_at > self._angle_hold_s:
            return {name: value for name, value in self._values.items() if name not in ENCODERS}
        return self._values

    def read_in_step(self) -> dict[str, float]:
        """In lock-step, read once and wait for it, unless the link is known to be down."""
        if not self._waiting:
            self._waiting = True
            self._jobs.put("read")
        self._collect(0.0 if self.link.problem else self.link.device.timeout_s)
        return {} if self._waiting else self._values

    def offer(self, estimate: Estimate) -> None:
        self.link.offer(estimate)
        if self.link.config.write_back and not self._write_queued:
            self._write_queued = True
            self._jobs.put("write")

    def _collect(self, timeout_s: float) -> None:
        try:
            reading = self._readings.get(self._waiting and timeout_s > 0, timeout_s)
        except Empty:
            return
        self._waiting, self._round_trip_s = False, reading.received_at - reading.asked_at
        counter = reading.numbers.get("counter")
        if counter is None or (counter != self._counter and math.isfinite(counter)):
            self._values = reading.numbers
            self.fresh_until = reading.fresh_until
            self._counter, self._received_at = counter or 0, reading.received_at
        if (stale := reading.received_at > self.fresh_until) != self._stale:
            self._stale = stale
            news = "stale data: a frozen counter or slow answers" if stale else "fresh data again"
            self.link.log.warning("%s: %s", self.link.table, news)

    def _run(self) -> None:
        link = self.link
        while (job := self._jobs.get()) != "stop":
            if job == "write":
                self._write_queued = False
                link.write_back()
                continue
            while (reading := link.read()) is None:
                if self._closing.wait(link.retry_pause_s):
                    return
            self._readings.put(reading)
        link.close()
