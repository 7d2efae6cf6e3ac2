"""The loop: read, step, publish; and say so at once when there is nothing fresh to step on."""

import logging
import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from windobs.config import ServiceConfig
from windobs.estimate import Estimate, Quality, Reason, reason_text
from windobs.service.notify import Notifier
from windobs.service.pacer import Pacer
from windobs.service.recorder import Recorder
from windobs.service.timing import Timing
from windobs.signals import INPUTS
from windobs.snapshot import STALE_AFTER_S, LoopStats, Snapshot
from windobs.sources.inputs import Inputs
from windobs.sources.link import Reading
from windobs.sources.timeline import Timeline

if TYPE_CHECKING:
    from windobs.observer import Observer

# Without data the loop still publishes this often, so that everyone knows that it lives.
_NOTICE_S = 0.05
_ANEMOMETER = INPUTS.index("anemometer")
_NO_SAMPLE = (math.nan,) * len(INPUTS)

log = logging.getLogger("windobs.estimate")
sensor_log = logging.getLogger("windobs.sensors")


class Rate(NamedTuple):
    """The loop takes one sample in every `stride` cycles of the PLC."""

    cycle_s: float
    stride: int

    @property
    def period_s(self) -> float:
        return self.cycle_s * self.stride


def choose_rate(config: ServiceConfig, bundle_period_s: float) -> Rate:
    """Take every sample of a slow PLC, and of a fast one enough for the bundle's rate."""
    wanted_s = 1 / config.loop.rate_hz if config.loop.rate_hz else bundle_period_s
    if "counter" not in config.source.signals:
        return Rate(max(config.source.cycle_s or 0, wanted_s), 1)
    cycle_s = config.source.cycle_s or bundle_period_s
    if config.loop.pace == "source":
        return Rate(cycle_s, 1)
    return Rate(cycle_s, max(math.floor(wanted_s / cycle_s + 1e-6), 1))


class Loop:
    def __init__(
        self,
        config: ServiceConfig,
        inputs: Inputs,
        observer: "Observer",
        publish: Callable[[Snapshot], None],
        notifier: Notifier,
        recorder: Recorder | None = None,
        timing: Timing | None = None,
    ) -> None:
        self._inputs, self._observer, self._publish_to = inputs, observer, publish
        self._notifier, self._recorder, self._timing = notifier, recorder, timing
        self._source = inputs.source
        self._writers = [link for link in inputs.links if link.config.write_back]
        self._counter = config.source.signals.get("counter")
        self._timed = config.loop.pace == "clock"
        self._rate = choose_rate(config, observer.bundle.period_s)
        self._timeline = Timeline(*self._rate, timed=self._timed)
        self._stopping = False
        self._sequence = self._samples = self._skipped = self._repeated = self._overruns = 0
        self._lateness_s = self._max_lateness_s = self._read_s = 0.0
        self._last = Estimate()
        self._fresh_until = self._notice_at = -math.inf
        self._sampled_at = time.monotonic()

    @property
    def stats(self) -> LoopStats:
        return LoopStats(
            self._samples,
            self._skipped,
            self._repeated,
            self._overruns,
            sum([max(link.connections - 1, 0) for link in self._inputs.links]),
            int(self._source.connected),
            self._lateness_s,
            self._max_lateness_s,
            self._read_s,
        )

    def stop(self) -> None:
        """End `run` within a few hundredths of a second. Safe in a signal handler."""
        self._stopping = True

    def run(self) -> None:
        self._pacer = Pacer(self._rate.period_s, time.monotonic(), self._counter is not None)
        try:
            while not self._stopping:
                self._cycle()
        finally:
            self._publish_bad(Reason.STOPPED)

    def _cycle(self) -> None:
        pacer = self._pacer
        woke_at = self._sleep_until(pacer.due) if self._timed else time.monotonic()
        self._inputs.ask(woke_at)
        if (reading := self._await_reading()) is None:
            return
        self._read_s = reading.received_at - reading.asked_at
        samples = self._advance(reading)
        if samples == 0:
            self._repeated += 1
            self._watch(time.monotonic())
            pacer.too_early(time.monotonic())
            return
        self._skipped += samples - 1
        self._step(reading)
        now = time.monotonic()
        if self._timing:
            self._timing.add(self._lateness_s, self._read_s, now - reading.received_at)
        if self._timed and not reading.first:  # An outage is not an overrun.
            self._overruns += pacer.missed(now)
        pacer.next_cycle(reading.asked_at, now)

    def _sleep_until(self, due: float) -> float:
        slept = False
        while (now := time.monotonic()) < due and not self._stopping:
            self._watch(now)
            time.sleep(max(min(due, self._notice_at) - time.monotonic(), 0))
            slept = True
        # A deadline that had passed before we lay down is an overrun, not a late wake-up.
        self._lateness_s = max(now - due, 0) if slept else 0.0
        self._max_lateness_s = max(self._max_lateness_s, self._lateness_s)
        return now

    def _await_reading(self) -> Reading | None:
        while not self._stopping:
            self._watch(now := time.monotonic())
            if reading := self._source.take(max(min(self._notice_at - now, _NOTICE_S), 1e-5)):
                return reading
        return None

    def _advance(self, reading: Reading) -> int:
        """Return how many samples the PLC has made since the last that we took."""
        if self._counter is None:
            return self._timeline.advance(self._pacer.cycle_at(reading.asked_at), reading.asked_at)
        counter = reading.numbers["counter"]
        if not math.isfinite(counter):
            return 0
        wrap = self._counter.wrap or self._source.device.counter_range
        if self._timed and reading.received_at - reading.asked_at > STALE_AFTER_S:
            return 0  # Stale on arrival, and too vague about when the counter had this value.
        return self._timeline.advance(round(counter), reading.received_at, wrap)

    def _step(self, reading: Reading) -> None:
        sample, self._fresh_until = self._inputs.sample(reading)
        self._sampled_at = reading.received_at
        now = time.monotonic()
        if self._timeline.mismatch or now >= self._fresh_until:
            self._publish_bad(self._trouble(now), sample)
            return
        timeline = self._timeline
        estimate = self._observer.feed(timeline.time, sample)
        self._samples += 1
        self._notice_at = self._fresh_until
        self._publish(
            estimate, reading.wall_time, reading.received_at, timeline.plc_time, sample[_ANEMOMETER]
        )
        if self._recorder:
            self._recorder.add(
                self._sequence, reading.wall_time, timeline.time, True, sample, estimate
            )

    def _watch(self, now: float) -> None:
        """Publish bad if the last sample has gone stale. In lock-step only a lost link does."""
        if not self._timed:
            self._notifier.alive(now)
            if self._source.problem and self._notice_at == math.inf:
                self._fresh_until = self._notice_at = now
        if now >= self._notice_at:
            self._publish_bad(self._trouble(now))

    def _trouble(self, now: float) -> int:
        stale = Reason.STALE if now >= self._fresh_until else 0
        return int(stale | (Reason.CYCLE_MISMATCH if self._timeline.mismatch else 0))

    def _publish_bad(self, reason: int, sample: tuple[float, ...] = _NO_SAMPLE) -> None:
        now, wall_time, estimate = time.monotonic(), time.time(), Estimate(reason=int(reason))
        self._notice_at = now + _NOTICE_S
        self._publish(estimate, wall_time, now, math.nan, math.nan)
        if self._recorder:
            about = self._timeline.time + now - self._sampled_at
            self._recorder.add(self._sequence, wall_time, about, False, sample, estimate)

    def _publish(
        self, estimate: Estimate, wall_time: float, at: float, plc_time: float, anemometer: float
    ) -> None:
        self._sequence += 1
        self._publish_to(
            Snapshot(estimate, self._sequence, wall_time, at, plc_time, anemometer, self.stats)
        )
        for link in self._writers:
            link.offer(estimate, at)
        self._notifier.alive(at)
        self._log_changes(estimate)

    def _log_changes(self, estimate: Estimate) -> None:
        last = self._last
        if estimate.reason != last.reason or estimate.quality != last.quality:
            state = f"{Quality(estimate.quality).name.lower()} {reason_text(estimate.reason)}"
            log.log(
                logging.INFO if estimate.good else logging.WARNING, "estimate: %s", state.strip()
            )
            self._notifier.status(state)
        if not estimate.sensors:  # The observer had no say, so nothing is new about its sensors.
            self._last = last._replace(quality=estimate.quality, reason=estimate.reason)
            return
        self._last = estimate
        if estimate.sensors != last.sensors:
            before = last.health
            changes = [
                f"{name} {health.status.name.lower()}"
                for name, health in estimate.health.items()
                if health.status != before[name].status
            ]
            sensor_log.info("sensors: %s", ", ".join(changes))
        if estimate.anemometer_disagrees != last.anemometer_disagrees:
            verdict = "disagrees" if estimate.anemometer_disagrees else "agrees again"
            sensor_log.warning("the anemometer %s with the estimate", verdict)
