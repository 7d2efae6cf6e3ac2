"""One subscription: when its queued values are sent."""

import asyncio
import itertools
import time
from collections import deque
from collections.abc import Callable
from math import isfinite
from typing import Any, NamedTuple, TypeVar

from asyncua import ua

from windobs.publish.opcua import encoding
from windobs.publish.opcua.items import Item

MAX_VALUES_PER_MESSAGE = 1000
MAX_INTERVAL_S = 60.0
MAX_KEEP_ALIVE_S = 60.0
# A client that stalls for a while keeps even its fastest subscription.
MIN_LIFETIME_S = 60.0
MAX_LIFETIME_S = 600.0

Revised = TypeVar("Revised", ua.CreateSubscriptionResult, ua.ModifySubscriptionResult)
_ids = itertools.count()


class PublishRequest(NamedTuple):
    """A client's permission to send one message. `reply` takes its body; `fail`, a status code."""

    handle: int
    acks: int
    reply: Callable[[bytes], None]
    fail: Callable[[int], None]


class Subscription:
    """Sends once an interval, with the step that is nearest to its end."""

    def __init__(self, requests: deque[PublishRequest], step_s: float, enabled: bool) -> None:
        self.id = next(_ids) % 0xFFFF_FFFF + 1
        self.items: dict[int, Item] = {}
        self.enabled = enabled
        self._requests, self._step_s = requests, step_s
        self._number = 1
        self._due = self._sent_at = 0.0
        self._served_at = time.monotonic()
        self._timer: asyncio.TimerHandle | None = None

    def revise(self, asked: Any, result: Revised) -> Revised:
        interval_s = asked.RequestedPublishingInterval / 1000
        interval_s = min(interval_s, MAX_INTERVAL_S) if isfinite(interval_s) else 0.0
        self._interval_s = interval_s = max(interval_s, min(self._step_s, 0.01))
        keep_alive = min(asked.RequestedMaxKeepAliveCount or 10, int(MAX_KEEP_ALIVE_S / interval_s))
        lifetime = min(asked.RequestedLifetimeCount, int(MAX_LIFETIME_S / interval_s))
        lifetime = max(lifetime, 3 * keep_alive, int(MIN_LIFETIME_S / interval_s))
        self._keep_alive_s, self._lifetime_s = keep_alive * interval_s, lifetime * interval_s
        self._limit = min(asked.MaxNotificationsPerPublish or 2**32, MAX_VALUES_PER_MESSAGE)
        result.RevisedPublishingInterval = round(interval_s * 1000, 6)
        result.RevisedMaxKeepAliveCount, result.RevisedLifetimeCount = keep_alive, lifetime
        self.hurry()
        return result

    def hurry(self) -> None:
        """Send at the next chance, however much of the interval is left."""
        self._due = 0.0

    def expired(self, now: float) -> bool:
        if self._requests:
            self._served_at = now
        return now - self._served_at > self._lifetime_s

    def publish(self) -> None:
        """Send what is due, and make sure of being called again when more is."""
        now = time.monotonic()
        slack = min(self._interval_s, self._step_s) / 2
        while self._requests:
            waiting = self._waiting()
            due = self._due - slack if waiting else self._sent_at + self._keep_alive_s
            if now < due:
                self._wake_at(due + 2 * slack if waiting else due)
                return
            self._send(waiting, now)

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _waiting(self) -> list[Item]:
        reporting = ua.MonitoringMode.Reporting
        items = self.items.values() if self.enabled else ()
        return [item for item in items if item.queue and item.mode == reporting]

    def _send(self, waiting: list[Item], now: float) -> None:
        values: list[bytes] = []
        for item in waiting[: self._limit]:
            values += item.take(max(1, self._limit // len(waiting)))
        more = any(item.queue for item in waiting)
        if len(waiting) > self._limit:  # The next message starts with the items left out.
            served = set(waiting[: self._limit])
            self.items = dict(sorted(self.items.items(), key=lambda pair: pair[1] in served))
        request = self._requests.popleft()
        request.reply(
            encoding.publish_response(
                request.handle, self.id, self._number, values, more, request.acks
            )
        )
        self._sent_at = self._served_at = now
        if values:
            self._number = self._number % 0xFFFF_FFFF + 1
            self._due = 0.0 if more else now + self._interval_s

    def _wake_at(self, when: float) -> None:
        if self._timer is None or when < self._timer.when():
            self.stop()
            self._timer = asyncio.get_running_loop().call_at(when, self._wake)

    def _wake(self) -> None:
        self._timer = None
        self.publish()
