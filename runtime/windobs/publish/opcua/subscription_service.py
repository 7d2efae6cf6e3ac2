"""One session's subscriptions and monitored items (Part 4, the service sets of those names).

This takes the place of asyncua's service; docs/architecture.md gives the reasons.
"""

import itertools
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AddressSpace

from windobs.publish.opcua.attributes import Attribute, check_timestamps
from windobs.publish.opcua.items import Item, read_filter
from windobs.publish.opcua.nodes import Nodes
from windobs.publish.opcua.publishing import Publishing
from windobs.publish.opcua.status_codes import Codes, as_status
from windobs.publish.opcua.subscription import Subscription

# Per session.
MAX_SUBSCRIPTIONS = 10
MAX_ITEMS = 100
MAX_QUEUED_VALUES = 200_000

MAX_QUEUE = 10_000
EVERY_STEP_QUEUE = 1000  # What a queue size of 0 means with sampling = "every-step".
MAX_SAMPLING_S = 3600.0
POLL_S = 1.0  # For the attributes that do not come with the loop's steps.

T = TypeVar("T")


class Sampling(NamedTuple):
    """What can be monitored, and how."""

    nodes: Nodes
    space: AddressSpace
    step_s: float
    every_step: bool


class Subscriptions:
    """The methods that take `asked` are the services of their names."""

    def __init__(self, sampling: Sampling) -> None:
        self.by_id: dict[int, Subscription] = {}
        self.publishing = Publishing(self.by_id)
        self._sampling = sampling
        self._item_ids = itertools.count(1)

    def hurry(self) -> None:
        """Let no sampling or publishing interval hold the next step back."""
        for subscription in self.by_id.values():
            subscription.hurry()
        for item in self._items():
            item.hurry()

    def poll(self) -> None:
        """Sample what does not come with the steps, and delete what the client has abandoned."""
        for item in self._items():
            if not item.attribute.live:
                item.sample()
        for subscription in self.publishing.overdue():
            self._delete(subscription)

    def close(self) -> None:
        self.publishing.fail(Codes.BadSessionClosed)
        for subscription in list(self.by_id.values()):
            self._delete(subscription)

    def create_subscription(self, asked: Any) -> ua.CreateSubscriptionResult:
        if len(self.by_id) >= MAX_SUBSCRIPTIONS:
            raise ServiceError(Codes.BadTooManySubscriptions)
        subscription = Subscription(self._sampling.step_s, asked.PublishingEnabled)
        self.by_id[subscription.id] = subscription
        return subscription.revise(asked, ua.CreateSubscriptionResult(subscription.id))

    def modify_subscription(self, asked: Any) -> ua.ModifySubscriptionResult:
        return self._find(asked.SubscriptionId).revise(asked, ua.ModifySubscriptionResult())

    def delete_subscriptions(self, asked: Any) -> list[ua.StatusCode]:
        return _statuses(asked.SubscriptionIds, lambda number: self._delete(self._find(number)))

    def set_publishing_mode(self, asked: Any) -> list[ua.StatusCode]:
        def change(number: int) -> None:
            self._find(number).enabled = asked.PublishingEnabled

        return _statuses(asked.SubscriptionIds, change)

    def republish(self, asked: Any) -> bytes:
        self._find(asked.SubscriptionId)
        return self.publishing.republish(asked)

    def create_monitored_items(self, asked: Any) -> list[ua.MonitoredItemCreateResult]:
        subscription, (nodes, space, *_) = self._find(asked.SubscriptionId), self._sampling
        check_timestamps(asked.TimestampsToReturn)

        def create(request: ua.MonitoredItemCreateRequest, result: Any) -> None:
            item = Item(Attribute(nodes, space, request.ItemToMonitor))
            if request.ItemToMonitor.AttributeId == ua.AttributeIds.EventNotifier:
                raise ServiceError(Codes.BadNotReadable)  # No node has events.
            if len(self._items()) >= MAX_ITEMS:
                raise ServiceError(Codes.BadTooManyMonitoredItems)
            self._configure(item, asked, request.RequestedParameters, result)
            item.set_mode(request.MonitoringMode)
            result.MonitoredItemId = next(self._item_ids)
            subscription.items[result.MonitoredItemId] = item
            if item.attribute.live:
                nodes.watch(item.attribute.live, item)

        return _results(asked.ItemsToCreate, ua.MonitoredItemCreateResult, create)

    def modify_monitored_items(self, asked: Any) -> list[ua.MonitoredItemModifyResult]:
        subscription = self._find(asked.SubscriptionId)
        check_timestamps(asked.TimestampsToReturn)

        def modify(request: ua.MonitoredItemModifyRequest, result: Any) -> None:
            item = _item(subscription, request.MonitoredItemId)
            self._configure(item, asked, request.RequestedParameters, result)

        return _results(asked.ItemsToModify, ua.MonitoredItemModifyResult, modify)

    def set_monitoring_mode(self, asked: Any) -> list[ua.StatusCode]:
        subscription, mode = self._find(asked.SubscriptionId), asked.MonitoringMode
        return _statuses(asked.MonitoredItemIds, lambda n: _item(subscription, n).set_mode(mode))

    def delete_monitored_items(self, asked: Any) -> list[ua.StatusCode]:
        subscription = self._find(asked.SubscriptionId)
        return _statuses(asked.MonitoredItemIds, lambda n: self._release(subscription, n))

    def _configure(
        self, item: Item, call: Any, asked: ua.MonitoringParameters, result: Any
    ) -> None:
        live, every_step = item.attribute.live, self._sampling.every_step
        change = read_filter(item.attribute, asked.Filter, every_step)
        fastest_s = self._sampling.step_s if live else POLL_S
        if every_step:
            interval_s, size = 0.0, (asked.QueueSize or EVERY_STEP_QUEUE) if live else 1
        elif asked.SamplingInterval < 0:
            interval_s, size = self.by_id[call.SubscriptionId].interval_s, asked.QueueSize
        else:
            interval_s, size = min(asked.SamplingInterval / 1000, MAX_SAMPLING_S), asked.QueueSize
        interval_s = interval_s if interval_s > 1.001 * fastest_s else 0.0
        taken = sum(other.queue.maxlen or 0 for other in self._items() if other is not item)
        size = max(1, min(size, MAX_QUEUE, MAX_QUEUED_VALUES - taken))
        item.configure(asked, call.TimestampsToReturn, change, interval_s, size)
        result.RevisedSamplingInterval = round(1000 * (interval_s or fastest_s), 6)
        result.RevisedQueueSize = size

    def _items(self) -> list[Item]:
        return [item for each in self.by_id.values() for item in each.items.values()]

    def _find(self, number: int) -> Subscription:
        """Any use of a subscription starts its lifetime again."""
        if number not in self.by_id:
            raise ServiceError(Codes.BadSubscriptionIdInvalid)
        self.by_id[number].used_at = time.monotonic()
        return self.by_id[number]

    def _release(self, subscription: Subscription, number: int) -> None:
        item = _item(subscription, number)
        del subscription.items[number]
        if item.attribute.live:
            self._sampling.nodes.unwatch(item.attribute.live, item)

    def _delete(self, subscription: Subscription) -> None:
        for number in list(subscription.items):
            self._release(subscription, number)
        del self.by_id[subscription.id]
        self.publishing.forget(subscription)


def _item(subscription: Subscription, number: int) -> Item:
    if number not in subscription.items:
        raise ServiceError(Codes.BadMonitoredItemIdInvalid)
    return subscription.items[number]


def _results(operations: list[T], kind: type, act: Callable[[T, Any], None]) -> list[Any]:
    """Let `act` fill in a result for each operation. One that it refuses gets the status code."""
    results = [kind() for _ in operations]
    for operation, result in zip(operations, results, strict=True):
        try:
            act(operation, result)
        except ServiceError as error:
            result.StatusCode = as_status(error.code)
    return results


def _statuses(numbers: list[int], act: Callable[[int], None]) -> list[ua.StatusCode]:
    results = _results(numbers, ua.MonitoredItemModifyResult, lambda number, _: act(number))
    return [result.StatusCode for result in results]
