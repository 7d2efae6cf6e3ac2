"""A monitored item: which of a node's values a subscriber gets, and their queue."""

import struct
import time
from collections import deque
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # The decoder's, unlike the one in `ua`.

from windobs.publish.opcua import encoding
from windobs.publish.opcua.attributes import Attribute
from windobs.publish.opcua.nodes import RANGES
from windobs.publish.opcua.status_codes import Codes

# With sampling = "every-step" and no filter, these report every step, so that they can be paired.
EVERY_STEP = ("WindSpeed", "WindSpeedStd", "Sequence", "SampleTime")

_Trigger = ua.DataChangeTrigger


def read_filter(attribute: Attribute, chosen: Any, every_step: bool) -> tuple[_Trigger, float]:
    """Return a filter's trigger and absolute deadband. Raise ServiceError if it does not apply."""
    name = attribute.live.name if attribute.live else ""
    if chosen is None or (isinstance(chosen, ua.ExtensionObject) and not chosen.Body):
        each = every_step and name in EVERY_STEP
        return _Trigger.StatusValueTimestamp if each else _Trigger.StatusValue, 0.0
    if not attribute.is_value or isinstance(chosen, ua.EventFilter):
        raise ServiceError(Codes.BadFilterNotAllowed)
    if not isinstance(chosen, DataChangeFilter):
        raise ServiceError(Codes.BadMonitoredItemFilterUnsupported)
    kind, size = chosen.DeadbandType, chosen.DeadbandValue
    if kind == ua.DeadbandType.None_:
        return chosen.Trigger, 0.0
    if not attribute.is_number:
        raise ServiceError(Codes.BadFilterNotAllowed)
    if kind == ua.DeadbandType.Absolute and size >= 0:
        return chosen.Trigger, size
    if kind == ua.DeadbandType.Percent and 0 <= size <= 100 and name in RANGES:
        return chosen.Trigger, size / 100 * (RANGES[name].High - RANGES[name].Low)
    raise ServiceError(Codes.BadDeadbandFilterInvalid)


class Item:
    """Samples once in each interval of the monotonic clock, so items of one interval pair up."""

    def __init__(self, attribute: Attribute) -> None:
        self.attribute = attribute
        self.reporting = self._enabled = False
        self.queue: deque[bytes] = deque(maxlen=0)
        self._value: Any = None
        self._status: int | None = None  # None until the first value is queued.
        self._overflowed = False

    def configure(
        self,
        asked: ua.MonitoringParameters,
        timestamps: ua.TimestampsToReturn,
        change: tuple[_Trigger, float],
        interval_s: float,
        queue_size: int,
    ) -> None:
        """An interval of zero takes every value that is offered."""
        self._handle = struct.pack("<I", asked.ClientHandle)
        self._discard_oldest = asked.DiscardOldest
        self._timestamps = self.attribute.timestamps(timestamps)
        trigger, self._deadband = change
        self._by_value = trigger != _Trigger.Status
        self._by_time = trigger == _Trigger.StatusValueTimestamp and bool(self.attribute.live)
        self._interval_s, self._due = interval_s, 0.0
        self.queue = deque(self.queue, maxlen=queue_size)

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.reporting = mode == ua.MonitoringMode.Reporting
        self._enabled = mode != ua.MonitoringMode.Disabled
        if not self._enabled:
            self.queue.clear()
            self._status, self._due, self._overflowed = None, 0.0, False
        elif self._status is None:
            self.sample()

    def hurry(self) -> None:
        """Sample the next value, however much of the interval is left."""
        self._due = 0.0

    def sample(self) -> None:
        value, status, encoded = self.attribute.read()
        if self.wants(value, status, time.monotonic()):
            self.put(encoded)

    def wants(self, value: Any, status: int, now: float) -> bool:
        """Whether a sample is due and differs enough from the last. If so, `put` must follow."""
        if now < self._due or not self._enabled:
            return False
        if self._interval_s:
            self._due = (now // self._interval_s + 1) * self._interval_s
        if status == self._status:
            if self._deadband and value is not None:
                differs = abs(value - self._value) > self._deadband
            else:
                differs = self._by_time or value != self._value
            if not (differs and self._by_value):
                return False
        self._value, self._status = value, status
        return True

    def put(self, encoded: bytes) -> None:
        queue = self.queue
        if len(queue) == queue.maxlen and len(queue) > 1:
            if self._discard_oldest:
                self._overflowed = True
            else:
                queue.pop()
                encoded = encoding.with_overflow(encoded)
        queue.append(encoded)

    def take(self) -> bytes:
        """Remove the oldest value from the queue, as an encoded notification."""
        encoded = self.queue.popleft()
        if self._overflowed:
            self._overflowed, encoded = False, encoding.with_overflow(encoded)
        return self._handle + encoding.with_timestamps(encoded, *self._timestamps)
