"""One subscription: when its queued values are due, and which go into the next message."""

import itertools
import time
from math import isfinite
from typing import Any, TypeVar

from asyncua import ua

from windobs.publish.opcua.items import Item

MAX_VALUES_PER_MESSAGE = 1000
MIN_INTERVAL_S = 0.01  # Or the loop's period, if that is shorter.
MAX_INTERVAL_S = 60.0
MAX_KEEP_ALIVE_S = 60.0
# A client that stalls or reconnects keeps even its fastest subscription.
MIN_LIFETIME_S = 60.0
MAX_LIFETIME_S = 600.0
_USUAL_VALUE_BYTES = 34  # A Double with its handle, status and timestamps.

Revised = TypeVar("Revised", ua.CreateSubscriptionResult, ua.ModifySubscriptionResult)
_ids = itertools.count()


class Subscription:
    """Sends once an interval, with the step that is nearest to its end."""

    def __init__(self, step_s: float, enabled: bool) -> None:
        self.id = next(_ids) % 0xFFFF_FFFF + 1
        self.items: dict[int, Item] = {}
        self.enabled = enabled
        self.number = 1  # Of the next message with values.
        self.sent_at = self._due = 0.0
        self.used_at = time.monotonic()
        self._step_s = step_s

    def revise(self, asked: Any, result: Revised) -> Revised:
        interval_s = asked.RequestedPublishingInterval / 1000
        interval_s = min(interval_s, MAX_INTERVAL_S) if isfinite(interval_s) else 0.0
        self.interval_s = interval_s = max(interval_s, min(self._step_s, MIN_INTERVAL_S))
        keep_alive = min(asked.RequestedMaxKeepAliveCount or 10, int(MAX_KEEP_ALIVE_S / interval_s))
        lifetime = min(asked.RequestedLifetimeCount, int(MAX_LIFETIME_S / interval_s))
        lifetime = max(lifetime, 3 * keep_alive, int(MIN_LIFETIME_S / interval_s))
        self._keep_alive_s, self.lifetime_s = keep_alive * interval_s, lifetime * interval_s
        self._limit = min(asked.MaxNotificationsPerPublish or 2**32, MAX_VALUES_PER_MESSAGE)
        self._slack_s = min(interval_s, self._step_s) / 2
        self.priority = asked.Priority
        result.RevisedPublishingInterval = round(interval_s * 1000, 6)
        result.RevisedMaxKeepAliveCount, result.RevisedLifetimeCount = keep_alive, lifetime
        self.hurry()
        return result

    def hurry(self) -> None:
        """Send at the next chance, however much of the interval is left."""
        self._due = 0.0

    def waiting(self) -> list[Item]:
        items = self.items.values() if self.enabled else ()
        return [item for item in items if item.queue and item.reporting]

    def window(self, has_values: bool) -> tuple[float, float]:
        """The earliest time for the next message, and the time at which to stop awaiting a step."""
        if has_values:
            return self._due - self._slack_s, self._due + self._slack_s
        return (self.sent_at + self._keep_alive_s,) * 2

    def take(self, waiting: list[Item], room: int, now: float) -> tuple[list[bytes], bool]:
        """Take an equal share from each item, within `room` bytes. Say whether more are waiting."""
        values: list[bytes] = []
        most = min(self._limit, room // _USUAL_VALUE_BYTES)
        share = max(1, most // (len(waiting) or 1))
        for place, item in enumerate(waiting):
            left = share
            while left and item.queue and (len(item.queue[0]) + 4 <= room or not values):
                values.append(item.take())
                left, room = left - 1, room - len(values[-1])
            if (left and item.queue) or len(values) >= most:  # The next message starts further on.
                done = set(waiting[: place + (left < share)])
                self.items = dict(sorted(self.items.items(), key=lambda pair: pair[1] in done))
                break
        more = any(item.queue for item in waiting)
        self.sent_at = self.used_at = now
        if values:
            self.number = self.number % 0xFFFF_FFFF + 1
            self._due = 0.0 if more else now + self.interval_s
        return values, more
