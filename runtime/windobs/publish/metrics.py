"""The Prometheus metrics. All but the histograms are computed when they are scraped."""

import os
import time
from collections.abc import Iterator, Sequence
from math import nan

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric

from windobs import __version__
from windobs.estimate import RESULTS, Estimate, Reason
from windobs.publish.feed import Feed
from windobs.publish.listener import Listener
from windobs.publish.snapshot import ServiceInfo, Snapshot
from windobs.publish.values import RESIDUALS

BUCKETS_S = (5e-5, 1e-4, 2e-4, 5e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1)
# Observing in batches, with warm caches, costs a fraction of observing at each wake-up.
BATCH = 25

# Field: (metric, help).
_UNIT_WORDS = {"m/s": "_meters_per_second", "Nm": "_newton_meters", "N": "_newtons", "": ""}
_UNIT_WORDS |= {"rad/s": "_radians_per_second", "rad": "_radians"}
_ESTIMATE_GAUGES = {"quality": ("quality", "0 good, 1 uncertain, 2 bad")} | {
    field: (field + _UNIT_WORDS[result.unit], result.description)
    for field, result in RESULTS.items()
    if not field.endswith("_residual")
}
_LOOP_GAUGES = {
    "connected": ("source_connected", "1 while the PLC link is up"),
    "max_lateness_s": ("max_lateness_seconds", "Latest wake-up of the loop since its start"),
}
_LOOP_COUNTERS = {
    "samples": "Samples used",
    "skipped_samples": "Counter steps that the loop never saw",
    "repeated_samples": "Reads that returned a sample already used",
    "overruns": "Missed deadlines",
    "reconnects": "Reconnections to the PLC",
}


class Metrics:
    def __init__(
        self, feed: Feed, info: ServiceInfo, listeners: Sequence[Listener], restarts: int
    ) -> None:
        self._feed, self._info, self._listeners, self._restarts = feed, info, listeners, restarts
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector("windobs_publisher", registry=self._registry)
        ProcessCollector("windobs_loop", pid=os.getppid, registry=self._registry)
        self._lateness = self._histogram("lateness", "Of the loop's wake-ups")
        self._read = self._histogram("read", "Round trip of a read from the PLC")
        self._latency = self._histogram("publish_latency", "From the PLC's reply to publication")
        self._samples = 0
        self._timings: list[tuple[float, float, float]] = []
        feed.on_step.append(self._observe)

    def render(self) -> bytes:
        self._fill_histograms()
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        step, feed = self._feed.latest, self._feed
        labels = {key: str(value) for key, value in self._info._asdict().items()}
        yield InfoMetricFamily("windobs", "What runs here", {"version": __version__, **labels})
        yield GaugeMetricFamily("windobs_healthy", "1 while /healthz answers 200", feed.has_data)
        for record, gauges in ((step.estimate, _ESTIMATE_GAUGES), (step.loop, _LOOP_GAUGES)):
            for field, (name, text) in gauges.items():
                yield GaugeMetricFamily(f"windobs_{name}", text, getattr(record, field))
        yield GaugeMetricFamily(
            "windobs_anemometer_meters_per_second", "The anemometer's reading", step.anemometer
        )
        for name, text in _LOOP_COUNTERS.items():
            yield CounterMetricFamily(f"windobs_{name}", text, getattr(step.loop, name))
        yield CounterMetricFamily("windobs_dropped_steps", "Steps never published", feed.dropped)
        yield CounterMetricFamily("windobs_publisher_restarts", "Since the start", self._restarts)
        yield from self._health(step.estimate)
        yield from self._clients()

    def _health(self, estimate: Estimate) -> Iterator[Metric]:
        reasons = GaugeMetricFamily("windobs_reason", "1 while it applies", labels=["reason"])
        for reason in Reason:
            reasons.add_metric([str(reason.name).lower()], bool(estimate.reason & reason))
        states = GaugeMetricFamily("windobs_sensor_status", "1 ok, 0 absent", labels=["signal"])
        residuals = GaugeMetricFamily("windobs_sensor_residual", "In SI", labels=["signal"])
        for signal, health in estimate.health.items():
            states.add_metric([signal], health.status if self._feed.has_data else nan)
            if signal in RESIDUALS:
                residuals.add_metric([signal], health.residual)
        yield from (reasons, states, residuals)

    def _clients(self) -> Iterator[Metric]:
        connected = GaugeMetricFamily("windobs_connections", "Open now", labels=["server"])
        refused = CounterMetricFamily(
            "windobs_refused_connections", "Closed for a limit or a fault", labels=["server"]
        )
        for listener in self._listeners:
            connected.add_metric([listener.name], len(listener.connections))
            refused.add_metric([listener.name], listener.refused)
        yield from (connected, refused)

    def _histogram(self, name: str, text: str) -> Histogram:
        name = f"windobs_{name}_seconds"
        return Histogram(name, text, buckets=BUCKETS_S, registry=self._registry)

    def _observe(self, step: Snapshot) -> None:
        if step.loop.samples == self._samples:
            return
        self._samples = step.loop.samples
        latency_s = time.monotonic() - step.received_at
        self._timings.append((step.loop.lateness_s, step.loop.read_s, latency_s))
        if len(self._timings) >= BATCH:
            self._fill_histograms()

    def _fill_histograms(self) -> None:
        for lateness_s, read_s, latency_s in self._timings:
            self._lateness.observe(lateness_s)
            self._read.observe(read_s)
            if latency_s >= 0:  # Not NaN.
                self._latency.observe(latency_s)
        self._timings.clear()
