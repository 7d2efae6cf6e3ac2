"""A monitored item: which of a node's values a subscriber gets, and their queue."""

import struct
from collections import deque
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # The decoder's, unlike the one in `ua`.

from windobs.publish.opcua import encoding
from windobs.publish.opcua.nodes import Reading
from windobs.publish.values import Value

# Without a filter these report every step, changed or not, so that a subscriber can pair them.
EVERY_STEP = ("WindSpeed", "WindSpeedStd", "Sequence", "SampleTime")


def filter_status(value: Value | None, chosen: Any) -> int:
    """Say whether a filter is one that we offer: none, a trigger, or an absolute deadband."""
    if not isinstance(chosen, DataChangeFilter):
        unset = chosen is None or (isinstance(chosen, ua.ExtensionObject) and not chosen.Body)
        return ua.StatusCodes.Good if unset else ua.StatusCodes.BadMonitoredItemFilterUnsupported
    if chosen.DeadbandType == ua.DeadbandType.None_:
        return ua.StatusCodes.Good
    if chosen.DeadbandType != ua.DeadbandType.Absolute:
        return ua.StatusCodes.BadMonitoredItemFilterUnsupported
    if value is None or value.layout in ("", "?"):
        return ua.StatusCodes.BadFilterNotAllowed
    valid = chosen.DeadbandValue >= 0
    return ua.StatusCodes.Good if valid else ua.StatusCodes.BadDeadbandFilterInvalid


def standard_reading(current: ua.DataValue) -> Reading:
    """Wrap what asyncua holds for any attribute that is not one of our values."""
    now: Any = datetime.now(UTC)
    complete = ua.DataValue(
        current.Value or ua.Variant(),
        current.StatusCode or ua.StatusCode(),
        SourceTimestamp=current.SourceTimestamp or now,
        ServerTimestamp=now,
    )
    assert complete.StatusCode is not None
    return Reading(complete.Value, complete.StatusCode.value, struct_to_binary(complete))


class Item:
    """`value` is None for any other attribute, such as the server's clock."""

    def __init__(self, target: ua.ReadValueId, value: Value | None) -> None:
        self.target, self.value = target, value
        self.mode = ua.MonitoringMode.Reporting
        self.queue: deque[bytes] = deque(maxlen=0)
        self._last: Reading | None = None
        self._overflowed = False

    def configure(self, parameters: ua.MonitoringParameters, queue_size: int) -> None:
        chosen = parameters.Filter
        self._handle = struct.pack("<I", parameters.ClientHandle)
        self._discard_oldest = parameters.DiscardOldest
        self.queue = deque(self.queue, maxlen=queue_size)
        self._deadband = 0.0
        if isinstance(chosen, DataChangeFilter):
            self._trigger = chosen.Trigger
            if chosen.DeadbandType == ua.DeadbandType.Absolute:
                self._deadband = chosen.DeadbandValue
        elif self.value and self.value.name in EVERY_STEP:
            self._trigger = ua.DataChangeTrigger.StatusValueTimestamp
        else:
            self._trigger = ua.DataChangeTrigger.StatusValue

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.mode = mode
        if mode == ua.MonitoringMode.Disabled:
            self.queue.clear()
            self._last = None

    def offer(self, reading: Reading) -> None:
        """Queue `reading` if it differs enough from the last one queued."""
        last = self._last
        if self.mode == ua.MonitoringMode.Disabled:
            return
        if last and reading.status == last.status and not self._differs(reading.value, last.value):
            return
        self._last, queue, encoded = reading, self.queue, reading.encoded
        if len(queue) == queue.maxlen and len(queue) > 1:
            if self._discard_oldest:
                self._overflowed = True
            else:
                queue.pop()
                encoded = encoding.with_overflow(encoded)
        queue.append(encoded)

    def take(self, limit: int) -> list[bytes]:
        """Remove up to `limit` values from the queue, as encoded notifications."""
        queue = self.queue
        if self._overflowed and queue:
            self._overflowed, queue[0] = False, encoding.with_overflow(queue[0])
        return [self._handle + queue.popleft() for _ in range(min(limit, len(queue)))]

    def _differs(self, value: Any, last: Any) -> bool:
        if self._trigger == ua.DataChangeTrigger.Status:
            return False
        if self._deadband and value is not None:
            return bool(abs(value - last) > self._deadband)
        every_step = self._trigger == ua.DataChangeTrigger.StatusValueTimestamp
        return (every_step and self.value is not None) or bool(value != last)
