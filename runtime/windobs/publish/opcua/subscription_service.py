"""One session's subscriptions, published in step with the loop.

This takes the place of asyncua's service, which publishes on a timer of its own phase, lets any
session change another's subscriptions, and drops a change to bad under a deadband filter.
"""

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AddressSpace

from windobs.publish.opcua.items import Item, filter_status, standard_reading
from windobs.publish.opcua.nodes import Nodes
from windobs.publish.opcua.status_codes import as_status
from windobs.publish.opcua.subscription import PublishRequest, Subscription

# Per session.
MAX_SUBSCRIPTIONS = 10
MAX_ITEMS = 100
MAX_QUEUED_VALUES = 200_000
MAX_PUBLISH_REQUESTS = 20

MAX_QUEUE = 10_000
DEFAULT_QUEUE = 1000

Codes = ua.StatusCodes


class Subscriptions:
    """The methods without a docstring are those that asyncua's session calls."""

    def __init__(self, nodes: Nodes, space: AddressSpace, step_s: float) -> None:
        self._subscriptions: dict[int, Subscription] = {}
        self._requests: deque[PublishRequest] = deque()
        self._nodes, self._space, self._step_s = nodes, space, step_s
        self._item_ids = itertools.count(1)
        self.subscriptions: dict[int, Any] = {}  # asyncua's, which stay empty.

    def accept(self, request: PublishRequest) -> None:
        """Keep a publish request until there is something to send."""
        if not self._subscriptions:
            request.fail(Codes.BadNoSubscription)
            return
        if len(self._requests) >= MAX_PUBLISH_REQUESTS:
            self._requests.popleft().fail(Codes.BadTooManyPublishRequests)
        self._requests.append(request)
        self.send_due()

    def send_due(self) -> None:
        """Publish, starting with another subscription each time so that none starves."""
        if len(self._subscriptions) > 1 and self._requests:
            first = next(iter(self._subscriptions))
            self._subscriptions[first] = self._subscriptions.pop(first)
        for subscription in self._subscriptions.values():
            subscription.publish()

    def hurry(self) -> None:
        """Make every subscription due."""
        for subscription in self._subscriptions.values():
            subscription.hurry()

    def each_second(self) -> None:
        """Sample the standard nodes, and delete what the client has abandoned."""
        for item in self._items():
            if item.value is None:
                self._sample(item)
        now = time.monotonic()
        for subscription in [each for each in self._subscriptions.values() if each.expired(now)]:
            self._delete(subscription.id)
        self.send_due()

    def close(self) -> None:
        """Delete everything."""
        for number in list(self._subscriptions):
            self._delete(number)

    async def create_subscription(
        self, asked: ua.CreateSubscriptionParameters, *_: object, **__: object
    ) -> ua.CreateSubscriptionResult:
        if len(self._subscriptions) >= MAX_SUBSCRIPTIONS:
            raise ServiceError(Codes.BadTooManySubscriptions)
        subscription = Subscription(self._requests, self._step_s, asked.PublishingEnabled)
        self._subscriptions[subscription.id] = subscription
        return subscription.revise(asked, ua.CreateSubscriptionResult(subscription.id))

    def modify_subscription(
        self, asked: ua.ModifySubscriptionParameters
    ) -> ua.ModifySubscriptionResult:
        return self._find(asked.SubscriptionId).revise(asked, ua.ModifySubscriptionResult())

    async def delete_subscriptions(self, numbers: list[int]) -> list[ua.StatusCode]:
        return _each(numbers, self._subscriptions, self._delete, Codes.BadSubscriptionIdInvalid)

    async def set_publishing_mode(
        self, asked: ua.SetPublishingModeParameters
    ) -> list[ua.StatusCode]:
        def change(number: int) -> None:
            self._subscriptions[number].enabled = asked.PublishingEnabled

        known = self._subscriptions
        return _each(asked.SubscriptionIds, known, change, Codes.BadSubscriptionIdInvalid)

    def republish(self, _: ua.RepublishParameters) -> ua.NotificationMessage:
        # A session ends with its connection, so no message of a live one is ever lost.
        raise ServiceError(Codes.BadMessageNotAvailable)

    async def create_monitored_items(
        self, asked: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        subscription = self._find(asked.SubscriptionId)
        return [self._create_item(subscription, request) for request in asked.ItemsToCreate]

    def modify_monitored_items(
        self, asked: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        items = self._find(asked.SubscriptionId).items
        results = [ua.MonitoredItemModifyResult() for _ in asked.ItemsToModify]
        for request, result in zip(asked.ItemsToModify, results, strict=True):
            if item := items.get(request.MonitoredItemId):
                self._configure(item, request.RequestedParameters, result)
            else:
                result.StatusCode = as_status(Codes.BadMonitoredItemIdInvalid)
        return results

    async def set_monitoring_mode(
        self, asked: ua.SetMonitoringModeParameters
    ) -> list[ua.StatusCode]:
        items = self._find(asked.SubscriptionId).items

        def change(number: int) -> None:
            was_disabled = items[number].mode == ua.MonitoringMode.Disabled
            items[number].set_mode(asked.MonitoringMode)
            if was_disabled:
                self._sample(items[number])

        return _each(asked.MonitoredItemIds, items, change, Codes.BadMonitoredItemIdInvalid)

    def delete_monitored_items(
        self, asked: ua.DeleteMonitoredItemsParameters
    ) -> list[ua.StatusCode]:
        items = self._find(asked.SubscriptionId).items
        return _each(
            asked.MonitoredItemIds,
            items,
            lambda number: self._release(items.pop(number)),
            Codes.BadMonitoredItemIdInvalid,
        )

    def _create_item(
        self, subscription: Subscription, request: ua.MonitoredItemCreateRequest
    ) -> ua.MonitoredItemCreateResult:
        target, result = request.ItemToMonitor, ua.MonitoredItemCreateResult()
        is_value = target.AttributeId == ua.AttributeIds.Value
        value = self._nodes.by_id.get(target.NodeId) if is_value else None
        item = Item(ua.ReadValueId(target.NodeId, target.AttributeId), value)
        if len(self._items()) >= MAX_ITEMS:
            result.StatusCode = as_status(Codes.BadTooManyMonitoredItems)
        elif target.NodeId not in self._space:
            result.StatusCode = as_status(Codes.BadNodeIdUnknown)
        elif target.AttributeId not in self._space[target.NodeId].attributes:
            result.StatusCode = as_status(Codes.BadAttributeIdInvalid)
        elif self._configure(item, request.RequestedParameters, result):
            result.MonitoredItemId = next(self._item_ids)
            subscription.items[result.MonitoredItemId] = item
            item.set_mode(request.MonitoringMode)
            self._sample(item)
            if value is not None:
                self._nodes.watch(value, item.offer)
        return result

    def _configure(self, item: Item, asked: ua.MonitoringParameters, result: Any) -> bool:
        result.StatusCode = as_status(filter_status(item.value, asked.Filter))
        if result.StatusCode.is_good():
            taken = sum(other.queue.maxlen or 0 for other in self._items() if other is not item)
            size = min(asked.QueueSize or DEFAULT_QUEUE, MAX_QUEUE, MAX_QUEUED_VALUES - taken)
            result.RevisedQueueSize = max(size, 1) if item.value else 1
            result.RevisedSamplingInterval = 1000 * self._step_s if item.value else 1000.0
            item.configure(asked, result.RevisedQueueSize)
        return bool(result.StatusCode.is_good())

    def _sample(self, item: Item) -> None:
        if item.value is not None:
            item.offer(self._nodes.read(item.value))
        else:
            current = self._space.read_attribute_value(item.target.NodeId, item.target.AttributeId)
            item.offer(standard_reading(current))

    def _items(self) -> list[Item]:
        return [item for each in self._subscriptions.values() for item in each.items.values()]

    def _find(self, number: int) -> Subscription:
        if number not in self._subscriptions:
            raise ServiceError(Codes.BadSubscriptionIdInvalid)
        return self._subscriptions[number]

    def _release(self, item: Item) -> None:
        if item.value is not None:
            self._nodes.unwatch(item.value, item.offer)

    def _delete(self, number: int) -> None:
        subscription = self._subscriptions.pop(number)
        subscription.stop()
        while subscription.items:
            self._release(subscription.items.popitem()[1])
        while self._requests and not self._subscriptions:
            self._requests.popleft().fail(Codes.BadNoSubscription)


def _each(
    numbers: Iterable[int] | None, known: dict[int, Any], act: Callable[[int], None], unknown: int
) -> list[ua.StatusCode]:
    """Act on each known number, and return a status for every one."""
    results = []
    for number in numbers or ():
        results.append(as_status(Codes.Good if number in known else unknown))
        if number in known:
            act(number)
    return results
