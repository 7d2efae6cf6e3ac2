"""The loop: sleep, read, step, publish. And its guard, which says so when no sample comes.

The loop has a thread of its own and reads the source itself, since handing each read to another
thread would cost more than the read. So it may block in a library. The guard runs in the calling
thread, wakes only when the latest sample is due to go stale, and touches no link.
"""

import logging
import math
import threading
import time
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING

from windobs.estimate import Estimate, Reason
from windobs.publish.snapshot import LoopStats, Snapshot
from windobs.service.config import ServiceConfig
from windobs.service.notify import Notifier
from windobs.service.outlet import Outlet
from windobs.service.pacer import Pacer
from windobs.service.rate import choose_rate
from windobs.service.timing import Timing
from windobs.signals import INPUTS, STALE_AFTER_S
from windobs.sources.inputs import Inputs
from windobs.sources.link import Reading
from windobs.sources.timeline import Timeline

if TYPE_CHECKING:
    from windobs.observer import Observer

# Without data the guard publishes this often, so that everyone knows that the service lives.
_NOTICE_S = 0.05
# A loop that is this far behind its next turn, and is not waiting for a device, feeds no watchdog.
HUNG_AFTER_S = 0.2
_CLOSE_WITHIN_S = 1.0
_TRANSFER_EVERY_S = 10.0  # The status page's copy of the transfer function is renewed this often.
_new = tuple.__new__  # Makes a named tuple without a call in Python.
_ANEMOMETER = INPUTS.index("anemometer")
_NO_SAMPLE = (math.nan,) * len(INPUTS)

log = logging.getLogger("windobs.source")


class Loop:
    def __init__(
        self,
        config: ServiceConfig,
        inputs: Inputs,
        observer: "Observer",
        outlet: Outlet,
        notifier: Notifier,
        timing: Timing | None = None,
    ) -> None:
        from windobs.observer.inspection import transfer_bins  # numba is loaded by now.

        self._read_transfer = partial(transfer_bins, observer)
        self._transfer, self._transfer_at = b"", -math.inf
        self._inputs, self._source, self._observer = inputs, inputs.source, observer
        self._outlet, self._notifier, self._timing = outlet, notifier, timing
        counter = config.source.points.get("counter")
        self._has_counter, self._wrap = counter is not None, counter and counter.wrap
        self._timed = config.loop.pace == "clock"
        self._rate = choose_rate(config, observer.bundle.period_s)
        self._timeline = Timeline(*self._rate, timed=self._timed)
        self._sequence = self._samples = self._skipped = self._repeated = self._overruns = 0
        self._reconnects = 0
        self._writes_back = config.source.write_back is not None
        self._lateness_s = self._max_lateness_s = self._read_s = 0.0
        self._fresh_until = self._notice_at = -math.inf
        self._sampled_at = self._next_turn = time.monotonic()
        self._explained = math.nan
        self._stepping = threading.Lock()  # Held by whoever steps the observer or publishes.
        self._stop_requests: SimpleQueue[BaseException | None] = SimpleQueue()
        self._stopped = threading.Event()

    @property
    def stats(self) -> LoopStats:
        fields = (
            self._samples,
            self._skipped,
            self._repeated,
            self._overruns,
            self._reconnects,
            1 if self._source.connected else 0,
            self._lateness_s,
            self._max_lateness_s,
            self._read_s,
        )
        return _new(LoopStats, fields)

    def stop(self) -> None:
        """Make `run` return. Safe in a signal handler and from any thread."""
        self._stop_requests.put(None)

    def run(self) -> None:
        """Loop until stopped, then publish STOPPED and close the source."""
        self._watch()
        thread = threading.Thread(target=self._loop, name="loop", daemon=True)
        thread.start()
        try:
            failure = self._guard()
        finally:
            with self._stepping:
                self._publish_bad(Reason.STOPPED)
                self._stopped.set()
            thread.join(_CLOSE_WITHIN_S)
        if failure:
            raise failure

    def _guard(self) -> BaseException | None:
        while True:
            wait_s = min(max(self._notice_at - time.monotonic(), 0), STALE_AFTER_S)
            with suppress(Empty):
                return self._stop_requests.get(timeout=wait_s)
            self._watch()

    def _watch(self) -> None:
        """Publish bad if the last sample has gone stale. In lock-step only a lost link does."""
        with self._stepping:
            now = time.monotonic()
            self._count_reconnects()
            if not self._timed and self._source.problem:
                self._fresh_until = self._notice_at = now
            if now >= self._notice_at:
                self._publish_bad(self._trouble(now))
            if now - max(self._next_turn, self._inputs.waiting_until) < HUNG_AFTER_S:
                self._notifier.alive(now)

    def _count_reconnects(self) -> None:
        self._reconnects = sum(max(link.connections - 1, 0) for link in self._inputs.links)

    def _loop(self) -> None:
        pacer = Pacer(self._rate.period_s, time.monotonic(), follow=self._has_counter)
        try:
            while not self._stopped.is_set():
                self._cycle(pacer)
            self._source.write_back()
        except BaseException as error:
            self._stop_requests.put(error)
        finally:
            self._source.close()

    def _cycle(self, pacer: Pacer) -> None:
        self._next_turn = now = self._sleep_until(pacer.due) if self._timed else time.monotonic()
        if (reading := self._inputs.read(now)) is None:
            self._next_turn = time.monotonic() + self._source.retry_pause_s
            self._stopped.wait(self._source.retry_pause_s)
            return
        self._read_s = reading.received_at - reading.asked_at
        if reading.first:
            self._count_reconnects()
        if samples := self._advance(reading, pacer):
            self._skipped += samples - 1
            self._step(reading)
        if self._writes_back:
            self._source.write_back()
        now = time.monotonic()
        if not samples:
            self._repeated += 1
            self._explain_stale(reading)
            pacer.too_early(now)
        elif reading.first:  # An outage is not an overrun.
            pacer.seek(reading.asked_at, now)
        else:
            self._overruns += pacer.missed(now) if self._timed else 0
            pacer.next_cycle(reading.asked_at, now)

    def _explain_stale(self, reading: Reading) -> None:
        """Log, once after each sample, why a link that answers has gone stale."""
        if reading.received_at < self._fresh_until or self._explained == self._sampled_at:
            return
        self._explained = self._sampled_at
        if self._read_s > self._source.stale_s:
            log.warning(
                "source: an answer takes %.0f ms, which is too old to use", self._read_s * 1e3
            )
        elif "counter" in reading.numbers:
            log.warning("source: the counter stays at %.0f", reading.numbers["counter"])

    def _sleep_until(self, due: float) -> float:
        now = time.monotonic()
        if now >= due:  # That is an overrun, not a late wake-up.
            self._lateness_s = 0.0
            return now
        self._next_turn = due
        time.sleep(due - now)
        now = time.monotonic()
        self._lateness_s = lateness_s = now - due if now > due else 0.0
        if lateness_s > self._max_lateness_s:
            self._max_lateness_s = lateness_s
        return now

    def _advance(self, reading: Reading, pacer: Pacer) -> int:
        """Return how many samples the PLC has made since the last that we took."""
        if not self._has_counter:
            return self._timeline.advance(pacer.cycle_at(reading.asked_at), reading.asked_at)
        counter = reading.numbers["counter"]
        if type(counter) is not int:
            if not math.isfinite(counter):
                return 0
            counter = round(counter)
        if self._timed and self._read_s > self._source.stale_s:
            return 0  # Stale on arrival, and too vague about when the counter had this value.
        wrap = self._wrap or self._source.device.counter_range
        return self._timeline.advance(counter, reading.received_at, wrap)

    def _step(self, reading: Reading) -> None:
        sample, fresh_until = self._inputs.sample(reading)
        timeline = self._timeline
        with self._stepping:
            if self._stopped.is_set():
                return
            self._fresh_until, self._sampled_at = fresh_until, reading.received_at
            if trouble := self._trouble(time.monotonic()):
                self._publish_bad(trouble, sample)
                return
            sample_time = timeline.time
            estimate = self._observer.feed(sample_time, sample)
            self._notice_at = fresh_until
            if not 0 <= sample_time - self._transfer_at < _TRANSFER_EVERY_S:
                self._transfer, self._transfer_at = self._read_transfer(), sample_time
            self._samples += 1
            self._sequence += 1
            fields = (
                estimate,
                self._sequence,
                reading.wall_time,
                reading.received_at,
                timeline.plc_time,
                sample[_ANEMOMETER],
                self.stats,
                self._transfer,
            )
            self._outlet.put(_new(Snapshot, fields), sample_time, sample, True)
        if self._timing:
            self._timing.add(self._lateness_s, self._read_s, time.monotonic() - reading.received_at)

    def _trouble(self, now: float) -> int:
        """The reasons, if any, for which the observer must not be asked."""
        stale = Reason.STALE.value if now >= self._fresh_until else 0
        return stale | Reason.CYCLE_MISMATCH.value if self._timeline.mismatch else stale

    def _publish_bad(self, reason: int, sample: tuple[float, ...] = _NO_SAMPLE) -> None:
        now = time.monotonic()
        self._notice_at = now + _NOTICE_S
        self._sequence += 1
        estimate = Estimate(reason=int(reason))
        snapshot = Snapshot(estimate, self._sequence, time.time(), now, loop=self.stats)
        self._outlet.put(snapshot, self._timeline.time + now - self._sampled_at, sample, fed=False)
