"""The Prometheus metrics. All but the histograms are computed when they are scraped."""

import os
import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain
from math import nan

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    InfoMetricFamily,
    Metric,
)

from windobs import __version__
from windobs.common.expiry import Expiries
from windobs.estimate import RESULTS, Estimate, Reason
from windobs.publish.feed import Feed
from windobs.publish.listener import Listener
from windobs.publish.snapshot import ServiceInfo, Snapshot
from windobs.publish.values import RESIDUALS

BUCKETS_S = (5e-5, 1e-4, 2e-4, 5e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1)
_HISTOGRAMS = {
    "lateness": "Of the loop's wake-ups",
    "read": "Round trip of a read from the PLC",
    "publish_latency": "From the PLC's reply to publication",
}

# Field: (metric, help).
_UNIT_WORDS = {"m/s": "_meters_per_second", "Nm": "_newton_meters", "N": "_newtons", "": ""}
_UNIT_WORDS |= {"rad/s": "_radians_per_second", "rad": "_radians", "W": "_watts"}
ESTIMATE_GAUGES = {"quality": ("quality", "0 good, 1 uncertain, 2 bad")} | {
    field: (field + _UNIT_WORDS[result.unit], result.description)
    for field, result in RESULTS.items()
    if not field.endswith("_residual")
}
_INFO_LABELS = ("turbine", "observer", "bundle_checksum", "rate_hz")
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
        self,
        feed: Feed,
        info: ServiceInfo,
        listeners: Sequence[Listener],
        restarts: int,
        expiries: Expiries | None = None,
    ) -> None:
        self._feed, self._info, self._listeners, self._restarts = feed, info, listeners, restarts
        self._expiries = expiries or {}
        self._processes = (
            ProcessCollector("windobs_publisher", registry=None),
            ProcessCollector("windobs_loop", pid=os.getppid, registry=None),
        )
        self._samples = 0
        self._counts = [[0] * (len(BUCKETS_S) + 1) for _ in _HISTOGRAMS]
        self._sums = [0.0] * len(_HISTOGRAMS)
        feed.on_step.append(self._observe)

    def render(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        """Every metric, with the label `turbine_id` if that is configured."""
        own = {"turbine_id": self._info.turbine_id} if self._info.turbine_id else {}
        for family in chain(self._service(), *(each.collect() for each in self._processes)):
            family.samples = [each._replace(labels=each.labels | own) for each in family.samples]
            yield family

    def _service(self) -> Iterator[Metric]:
        step, feed = self._feed.latest, self._feed
        labels = {key: str(getattr(self._info, key)) for key in _INFO_LABELS}
        yield InfoMetricFamily("windobs", "What runs here", {"version": __version__, **labels})
        yield GaugeMetricFamily("windobs_healthy", "1 while /healthz answers 200", feed.has_data)
        for record, gauges in ((step.estimate, ESTIMATE_GAUGES), (step.loop, _LOOP_GAUGES)):
            for field, (name, text) in gauges.items():
                yield GaugeMetricFamily(f"windobs_{name}", text, getattr(record, field))
        yield GaugeMetricFamily(
            "windobs_anemometer_meters_per_second", "The anemometer's reading", step.anemometer
        )
        for name, text in _LOOP_COUNTERS.items():
            yield CounterMetricFamily(f"windobs_{name}", text, getattr(step.loop, name))
        yield CounterMetricFamily("windobs_dropped_steps", "Steps never published", feed.dropped)
        yield CounterMetricFamily("windobs_publisher_restarts", "Since the start", self._restarts)
        yield GaugeMetricFamily(
            "windobs_proved_stable", "1 if the observer's proof holds", self._info.proved_stable
        )
        yield self._certificates()
        yield from self._health(step.estimate)
        yield from self._clients()
        yield from self._histograms()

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

    def _certificates(self) -> Metric:
        name = "windobs_certificate_expiry_timestamp_seconds"
        expiry = GaugeMetricFamily(name, "Of each of our certificates in use", labels=["key"])
        for key, expires_at in self._expiries.items():
            expiry.add_metric([key], expires_at)
        return expiry

    def _clients(self) -> Iterator[Metric]:
        connected = GaugeMetricFamily("windobs_connections", "Open now", labels=["server"])
        refused = CounterMetricFamily(
            "windobs_refused_connections", "Closed for a limit or a fault", labels=["server"]
        )
        for listener in self._listeners:
            connected.add_metric([listener.name], len(listener.connections))
            refused.add_metric([listener.name], listener.refused)
        yield from (connected, refused)

    def _histograms(self) -> Iterator[Metric]:
        edges = [*map(str, BUCKETS_S), "+Inf"]
        for (name, text), counts, total in zip(
            _HISTOGRAMS.items(), self._counts, self._sums, strict=True
        ):
            buckets = list(zip(edges, accumulate(counts), strict=True))
            yield HistogramMetricFamily(f"windobs_{name}_seconds", text, buckets, total)

    def _observe(self, step: Snapshot) -> None:
        """Count by hand, at a fraction of the cost of prometheus_client's Histogram."""
        loop = step.loop
        if loop.samples == self._samples:
            return
        self._samples = loop.samples
        latency_s = time.monotonic() - step.received_at
        for index, seconds in enumerate((loop.lateness_s, loop.read_s, latency_s)):
            if seconds == seconds:  # Not NaN.
                self._counts[index][bisect_left(BUCKETS_S, seconds)] += 1
                self._sums[index] += seconds
