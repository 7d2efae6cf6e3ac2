"""An OPC UA subscription to the service, joined into whole steps by their source timestamp."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Any

from asyncua import Client, ua
from asyncua.client.ua_client import UaClientState

from windobs_hil.rig.update import (
    NAMES,
    STATE_NAME,
    STATUS_NAMES,
    TIMEOUT_S,
    Deliver,
    Update,
    status_words,
)

NAMESPACE = "urn:windobs"
_EVERY_STEP = {"WindSpeed", "WindSpeedStd", "Sequence", "SampleTime"}
_QUEUE_SIZE = 10_000
_CHECK_S = 0.05


async def subscribe(
    host: str, port: int, interval_s: float, deliver: Deliver, health: bool = False
) -> None:
    """Deliver every step, until the connection is lost. `health` adds the sensors' statuses."""
    names, words = (*NAMES, STATE_NAME, *(STATUS_NAMES if health else ())), status_words({})
    steps: dict[datetime | None, dict[str, Any]] = {}
    latest: dict[str, Any] = {}  # Quality and reason come only when they change.

    def on_message(message: ua.PublishResult) -> None:
        received_at, wall_time = time.monotonic(), time.time()
        for data in message.NotificationMessage.NotificationData or ():
            for item in getattr(data, "MonitoredItems", ()):
                step = steps.setdefault(item.Value.SourceTimestamp, {})
                step[names[item.ClientHandle]] = item.Value.Value.Value
        whole = [stamp for stamp, step in steps.items() if step.keys() >= _EVERY_STEP]
        for stamp in sorted(whole, key=lambda stamp: steps[stamp]["Sequence"]):
            latest.update(step := steps.pop(stamp))
            if not step.keys().isdisjoint(STATUS_NAMES):
                words[:] = status_words(latest)
            values = [math.nan if latest[name] is None else latest[name] for name in NAMES]
            age_s = wall_time - stamp.timestamp() if stamp else math.nan
            state = latest.get(STATE_NAME) or 0
            deliver(Update._make((received_at, *values, age_s, *words, state)))

    async with subscription(host, port, interval_s, names, on_message) as client:
        while client.state is UaClientState.CONNECTED:
            await asyncio.sleep(_CHECK_S)


@asynccontextmanager
async def subscription(
    host: str,
    port: int,
    interval_s: float,
    names: Sequence[str],
    on_message: Callable[[ua.PublishResult], None],
) -> AsyncIterator[Client]:
    """Monitor the named values. An item's client handle is its place in `names`.

    This goes below asyncua's Subscription, which hands over values one by one from tasks of their
    own: that would add to the latency that we measure.
    """
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # We expect lost connections.
    client = Client(f"opc.tcp://{host}:{port}", TIMEOUT_S, watchdog_intervall=TIMEOUT_S)
    try:
        async with client:
            index = await client.get_namespace_index(NAMESPACE)
            parameters = ua.CreateSubscriptionParameters(1000 * interval_s, 100_000, 1000, 0, True)
            created = await client.uaclient.create_subscription(parameters, on_message)
            items = [_item(handle, name, index) for handle, name in enumerate(names)]
            request = ua.CreateMonitoredItemsParameters(
                created.SubscriptionId, ua.TimestampsToReturn.Both, items
            )
            results = await client.uaclient.create_monitored_items(request)
            for name, result in zip(names, results, strict=True):
                if name != STATE_NAME:  # An older release, run for comparison, lacks that node.
                    result.StatusCode.check()
            yield client
    except ua.UaError as error:
        raise ConnectionError(str(error)) from None


def _item(handle: int, name: str, namespace: int) -> ua.MonitoredItemCreateRequest:
    parameters = ua.MonitoringParameters(ua.UInt32(handle), QueueSize=ua.UInt32(_QUEUE_SIZE))
    if name in _EVERY_STEP:  # Even if unchanged, whatever the service's `sampling`.
        parameters.Filter = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
    target = ua.ReadValueId(
        ua.NodeId.from_string(f"ns={namespace};s={name}"), ua.AttributeIds.Value
    )
    return ua.MonitoredItemCreateRequest(target, ua.MonitoringMode.Reporting, parameters)
