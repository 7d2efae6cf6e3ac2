"""What the status page shows, as JSON."""

import struct
import time
from collections import deque
from collections.abc import Sequence
from math import inf, isfinite
from typing import Any

from windobs import __version__
from windobs.estimate import RESULTS, Estimate, Quality, Reason
from windobs.publish.feed import Feed
from windobs.publish.listener import Listener
from windobs.publish.snapshot import TRANSFER_BINS, ServiceInfo, Snapshot
from windobs.signals import MONITORED, si_unit

FORMAT_VERSION = 1
HISTORY_S = 120.0
POINT_EVERY_S = 0.2
TIMING_STEPS = 1000
LEAST_BIN_S = 20.0  # A bin of the transfer function with less is mostly turbulence.


class Status:
    """Keeps two minutes of the estimate for the chart, and the latest timings."""

    def __init__(self, feed: Feed, info: ServiceInfo, listeners: Sequence[Listener]) -> None:
        self._feed, self._info, self._listeners = feed, info, listeners
        # Twice the regular points, for those that a change of quality adds.
        self._points: deque[list[Any]] = deque(maxlen=2 * round(HISTORY_S / POINT_EVERY_S))
        self._lateness: deque[float] = deque(maxlen=TIMING_STEPS)
        self._point_at, self._quality = -inf, -1
        self._last_with_data = Estimate()  # A stale step does not say which signals are wired.
        self._transfer = Snapshot(Estimate()).transfer  # Nor what has been learned.
        feed.on_step.append(self._note)

    def health(self) -> dict[str, Any]:
        """A parked turbine's estimate is bad, but its service is healthy."""
        estimate = self._feed.latest.estimate
        return {
            "healthy": self._feed.has_data,
            "quality": Quality(estimate.quality).name.lower(),
            "reasons": [str(r.name).lower() for r in Reason if estimate.reason & r],
        }

    def report(self, after: float) -> dict[str, Any]:
        """Everything, with the chart's points later than `after`, an earlier report's `now`."""
        step, now = self._feed.latest, time.monotonic()
        estimate, lateness = step.estimate, sorted(self._lateness) or [0.0]
        numbers = {k: _number(v) for k, v in estimate._asdict().items() if isinstance(v, float)}
        loop = {**step.loop._asdict(), "p99_lateness_s": lateness[len(lateness) * 99 // 100]}
        after = max(after, now - HISTORY_S)
        return {
            "version": FORMAT_VERSION,
            "service": {"version": __version__, **self._info._asdict()},
            "now": now,
            **self.health(),
            **{k: v for k, v in numbers.items() if not k.startswith("state_")},
            "sequence": step.sequence,
            "anemometer": _number(step.anemometer),
            "anemometer_disagrees": bool(estimate.anemometer_disagrees),
            "rotor_efficiency_low": bool(estimate.rotor_efficiency_low),
            **{
                name: result.states(getattr(estimate, name)).name.lower()
                for name, result in RESULTS.items()
                if result.states
            },
            "transfer_function": _transfer_points(self._transfer),
            "signals_seen": [name for name in MONITORED if self._last_with_data.status(name)],
            "sensors": {
                signal: {
                    "status": health.status.name.lower() if self._feed.has_data else "unknown",
                    "residual": _number(health.residual),
                    "unit": si_unit(signal),
                }
                for signal, health in estimate.health.items()
            },
            "loop": {key: _number(value) for key, value in loop.items()},
            "connections": {each.name: len(each.connections) for each in self._listeners},
            "points": [point for point in self._points if point[0] > after],
        }

    def _note(self, step: Snapshot) -> None:
        self._lateness.append(step.loop.lateness_s)
        estimate, now = step.estimate, time.monotonic()
        if now - self._point_at >= POINT_EVERY_S or estimate.quality != self._quality:
            self._point_at, self._quality = now, estimate.quality
            if self._feed.has_data:
                self._last_with_data, self._transfer = estimate, step.transfer
            speeds = (estimate.wind_speed, estimate.wind_speed_std, step.anemometer)
            rounded = (_number(round(speed, 3)) for speed in speeds)
            mean = _number(round(estimate.wind_speed_30s, 3))
            powers = (
                _number(round(p, 0)) for p in (estimate.turbine_power, estimate.available_power)
            )
            self._points.append([now, *rounded, estimate.quality, mean, *powers])


def _transfer_points(packed: bytes) -> list[dict[str, float]]:
    numbers, n = struct.unpack(f"{3 * TRANSFER_BINS}d", packed), TRANSFER_BINS
    return [
        {"wind_speed": wind / span, "gain": reading / wind, "compared_s": span}
        for span, wind, reading in zip(numbers[:n], numbers[n:], numbers[2 * n :], strict=False)
        if span >= LEAST_BIN_S and wind > 0
    ]


def _number(value: float) -> float | None:
    return value if isfinite(value) else None
