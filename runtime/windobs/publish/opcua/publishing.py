"""One session's Publish and Republish: its waiting requests, and the messages not yet confirmed."""

import time
from collections import deque
from collections.abc import Callable
from math import inf

from asyncua import ua
from asyncua.common.utils import ServiceError

from windobs.publish.alarm import Alarm
from windobs.publish.opcua import encoding
from windobs.publish.opcua.request import Request
from windobs.publish.opcua.status_codes import Codes
from windobs.publish.opcua.subscription import Subscription

MAX_REQUESTS = 20
MAX_UNACKNOWLEDGED = 2 * MAX_REQUESTS  # As Part 4 asks.
MAX_MESSAGE_BYTES = 2**16
# After a reconnect, new messages wait this long for each Republish. node-opcua asks for both at
# once, and gives up the lost messages as soon as it has a newer one.
REPUBLISH_WAIT_S = 0.2
_OVERHEAD_BYTES = 100 + 4 * MAX_UNACKNOWLEDGED  # Of a response, beside values and results.
_RESPONSE = ua.ObjectIds.PublishResponse_Encoding_DefaultBinary


class Publishing:
    """Answers each request once one of `subscriptions`, which its owner edits, is due."""

    def __init__(self, subscriptions: dict[int, Subscription]) -> None:
        self._subscriptions = subscriptions
        # With each: the results of its acknowledgements, and when its client gives it up.
        self._requests: deque[tuple[Request, list[int], float]] = deque()
        self._unacknowledged: dict[tuple[int, int], bytes] = {}  # By subscription and number.
        self._timed_out: deque[Subscription] = deque(maxlen=MAX_REQUESTS)
        self._held_until = 0.0
        self._alarm = Alarm(self.send_due)

    def accept(self, request: Request, timeout_ms: int, acks: list[tuple[int, int]]) -> None:
        """Keep a publish request until there is something to send."""
        results = [self._acknowledge(ack) for ack in acks]
        if self._timed_out:
            ended = self._timed_out.popleft()
            message = encoding.status_change(ended.number, Codes.BadTimeout)
            request.reply(_RESPONSE, encoding.publish_result(ended.id, (), False, message, results))
        elif not self._subscriptions:
            request.fail(Codes.BadNoSubscription)
        else:
            if len(self._requests) >= MAX_REQUESTS:
                self._requests.popleft()[0].fail(Codes.BadTooManyPublishRequests)
            ends_at = time.monotonic() + timeout_ms / 1000 if timeout_ms else inf
            self._requests.append((request, results, ends_at))
            self.send_due()

    def send_due(self) -> None:
        """Send what is due, and make sure of being called again when more is."""
        while self._requests and self._send_one(time.monotonic()):
            pass

    def await_republish(self) -> None:
        """Let a client that has just returned fetch what it lost before it gets anything new."""
        if self._unacknowledged:
            self._held_until = time.monotonic() + REPUBLISH_WAIT_S

    def republish(self, asked: ua.RepublishParameters) -> bytes:
        key = (asked.SubscriptionId, asked.RetransmitSequenceNumber)
        if key not in self._unacknowledged:
            raise ServiceError(Codes.BadMessageNotAvailable)
        if time.monotonic() < self._held_until:
            self.await_republish()
        return self._unacknowledged[key]

    def fail(self, code: int, chosen: Callable[[Request], bool] = lambda _: True) -> int:
        """Fail the waiting requests that are `chosen`, and return how many they were."""
        failing = [entry for entry in self._requests if chosen(entry[0])]
        for entry in failing:
            self._requests.remove(entry)
            entry[0].fail(code)
        return len(failing)

    def overdue(self) -> list[Subscription]:
        """Return the subscriptions that the client has abandoned. It will be told of their end."""
        now, abandoned = time.monotonic(), []
        for subscription in self._subscriptions.values():
            if self._requests:
                subscription.used_at = now
            elif now - subscription.used_at > subscription.lifetime_s:
                abandoned.append(subscription)
        self._timed_out += abandoned
        return abandoned

    def forget(self, subscription: Subscription) -> None:
        """Drop what is left of a deleted subscription."""
        for key in [key for key in self._unacknowledged if key[0] == subscription.id]:
            del self._unacknowledged[key]
        if not self._subscriptions:
            self.fail(Codes.BadNoSubscription)
            self._alarm.cancel()

    def _acknowledge(self, ack: tuple[int, int]) -> int:
        if self._unacknowledged.pop(ack, None):
            return Codes.Good
        known = ack[0] in self._subscriptions
        return Codes.BadSequenceNumberUnknown if known else Codes.BadSubscriptionIdInvalid

    def _send_one(self, now: float) -> bool:
        if self._requests[0][2] < now:
            self._requests.popleft()[0].fail(Codes.BadTimeout)
            return True
        if now < self._held_until:
            self._alarm.set(self._held_until)
            return False
        subscriptions, wake_at = list(self._subscriptions.values()), inf
        if len(subscriptions) > 1:  # Those of one priority take turns.
            subscriptions.sort(key=lambda each: (-each.priority, each.sent_at))
        for subscription in subscriptions:
            waiting = subscription.waiting()
            earliest, latest = subscription.window(bool(waiting))
            if now >= earliest:
                request, results, _ = self._requests.popleft()
                room = min(request.room, MAX_MESSAGE_BYTES) - _OVERHEAD_BYTES - 4 * len(results)
                number = subscription.number
                values, more = subscription.take(waiting, room, now)
                message = encoding.data_changes(number, values)
                if values:
                    self._keep((subscription.id, number), message)
                kept = [n for owner, n in self._unacknowledged if owner == subscription.id]
                result = encoding.publish_result(subscription.id, kept, more, message, results)
                request.reply(_RESPONSE, result)
                return True
            wake_at = min(wake_at, latest)
        self._alarm.set(wake_at)
        return False

    def _keep(self, key: tuple[int, int], message: bytes) -> None:
        if len(self._unacknowledged) >= MAX_UNACKNOWLEDGED:
            del self._unacknowledged[next(iter(self._unacknowledged))]
        self._unacknowledged[key] = message
