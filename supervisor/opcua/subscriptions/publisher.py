"""Pairs a session's Publish requests with its subscriptions' messages (Part 4, 5.14.1)."""

from collections import deque

from asyncua import ua

from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.channel import Request
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.subscriptions.subscription import Subscription

_MOST_WAITING = 2 * limits.SUBSCRIPTIONS


class Publisher:
    """One session's subscriptions. No other session can find them, and they end with it."""

    def __init__(self) -> None:
        self.subscriptions: dict[int, Subscription] = {}
        self._waiting: deque[tuple[Request, bytes]] = deque()
        self._late: dict[Subscription, None] = {}  # with a message and no request to carry it

    def create(self, number: int) -> Subscription:
        if len(self.subscriptions) >= limits.SUBSCRIPTIONS:
            raise Fault(Code.BadTooManySubscriptions)
        self.subscriptions[number] = Subscription(number, self._ready)
        return self.subscriptions[number]

    def find(self, number: int) -> Subscription:
        if number not in self.subscriptions:
            raise Fault(Code.BadSubscriptionIdInvalid)
        subscription = self.subscriptions[number]
        subscription.unrequested_intervals = 0  # any use shows that the client is still there
        return subscription

    def delete(self, subscription: Subscription) -> None:
        subscription.stop()
        del self.subscriptions[subscription.id]
        self._late.pop(subscription, None)
        if not self.subscriptions:
            self.fail_waiting(Code.BadNoSubscription)

    def fail_waiting(self, code: int) -> None:
        while self._waiting:
            self._waiting.popleft()[0].fail(code)

    def close(self) -> None:
        self.fail_waiting(Code.BadSessionClosed)
        for subscription in list(self.subscriptions.values()):
            self.delete(subscription)

    def publish(self, request: Request, acknowledged: list[ua.SubscriptionAcknowledgement]) -> None:
        if len(acknowledged) > limits.SUBSCRIPTIONS * limits.UNACKNOWLEDGED_MESSAGES:
            raise Fault(Code.BadTooManyOperations)
        if not self.subscriptions and not self._late:
            raise Fault(Code.BadNoSubscription)
        results = wire.uint32s([self._acknowledge(each) for each in acknowledged])
        for subscription in self.subscriptions.values():
            subscription.unrequested_intervals = 0
        self._waiting.append((request, results))
        if len(self._waiting) > _MOST_WAITING:
            self._waiting.popleft()[0].fail(Code.BadTooManyPublishRequests)
        self._send_one()

    def _acknowledge(self, asked: ua.SubscriptionAcknowledgement) -> int:
        subscription = self.subscriptions.get(asked.SubscriptionId)
        if subscription is None:
            return Code.BadSubscriptionIdInvalid
        known = subscription.sent.pop(asked.SequenceNumber, None)
        return Code.Good if known else Code.BadSequenceNumberUnknown

    def _ready(self, subscription: Subscription) -> None:
        if self._has_request():
            subscription.unrequested_intervals = 0
        elif subscription.expired:
            self.delete(subscription)  # the next request learns of it
        self._late[subscription] = None
        self._send_one()

    def _has_request(self) -> bool:
        while self._waiting and self._waiting[0][0].abandoned:
            self._waiting.popleft()[0].fail(Code.BadTimeout)
        return bool(self._waiting)

    def _send_one(self) -> None:
        """Send one message for each request, so that a burst of them cannot delay control."""
        if not self._late or not self._has_request():
            return
        request, results = self._waiting.popleft()
        subscription = max(self._late, key=lambda each: each.priority)
        del self._late[subscription]
        message = subscription.message()
        if more := subscription.has_notifications and not subscription.expired:
            self._late[subscription] = None
        start = wire.uint32(subscription.id) + wire.uint32s(subscription.sent) + bytes([more])
        request.answer(start + message + results + wire.NOTHING)
