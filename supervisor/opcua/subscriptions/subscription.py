"""One subscription: samples its items, and has a message ready at each publishing interval."""

import asyncio
import logging
import struct
import time
from collections import deque
from collections.abc import Callable, Iterable
from itertools import count

from asyncua import ua

from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.space.events import UaEvent
from supervisor.opcua.subscriptions.items import EventItem, Mode, ValueItem

log = logging.getLogger(__name__)

Settings = ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters

_LAST_SEQUENCE = 2**32 - 1
_MOST_PER_PUBLISH = 2_000  # values and events together
_EVENTS_PER_PUBLISH = 50
_EVENT_BYTES_PER_PUBLISH = 60_000
_BATCH = 100


class Subscription:
    """Monitored items, and the messages made from them that the client has yet to acknowledge."""

    def __init__(self, number: int, ready: Callable[["Subscription"], None]) -> None:
        self.id, self._ready = number, ready
        self.values: dict[int, ValueItem] = {}
        self.events: dict[int, EventItem] = {}
        self.enabled = True
        self.unrequested_intervals = 0  # since the client last asked for a message
        self.sent: dict[int, bytes] = {}  # until acknowledged, by sequence number
        self._item_ids = count(1)
        self._sequence = 1
        self._intervals_since_message: float = float("inf")  # the first message goes at once
        self._inbox: deque[tuple[UaEvent, int | None]] = deque(maxlen=2 * limits.EVENT_QUEUE)
        self._reporting: dict[ValueItem, None] = {}  # those with something to send, in turn
        self._task: asyncio.Task[None] | None = None

    def configure(self, asked: Settings, session_timeout_s: float) -> bytes:
        """Returns the revised settings, encoded."""
        self.interval_s = limits.within(asked.RequestedPublishingInterval / 1000, limits.INTERVAL_S)
        # A client that only listens sends its next request after each keep-alive. Those must
        # therefore come more often than its session would time out.
        most = int(session_timeout_s / self.interval_s * 0.9)
        self._keep_alive = max(1, min(asked.RequestedMaxKeepAliveCount, most))
        self._lifetime: int = max(asked.RequestedLifetimeCount, 3 * self._keep_alive)
        self._most = limits.at_most(asked.MaxNotificationsPerPublish, _MOST_PER_PUBLISH)
        self.priority = asked.Priority
        self.stop()
        self._task = asyncio.create_task(self._run(), name="An OPC UA subscription")
        self._task.add_done_callback(self._ended)
        return struct.pack("<dII", self.interval_s * 1000, self._lifetime, self._keep_alive)

    def _ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            log.error("An OPC UA subscription has failed", exc_info=task.exception())

    def stop(self) -> None:
        if self._task:
            self._task.cancel()

    @property
    def expired(self) -> bool:
        return self.unrequested_intervals > self._lifetime

    def add(self, item: ValueItem | EventItem) -> int:
        number = next(self._item_ids)
        if isinstance(item, EventItem):
            self.events[number] = item
        else:
            self.values[number] = item
        return number

    def item(self, number: int) -> ValueItem | EventItem:
        if item := self.values.get(number) or self.events.get(number):
            return item
        raise Fault(Code.BadMonitoredItemIdInvalid)

    def remove(self, number: int) -> None:
        self.item(number).set_mode(Mode.Disabled)
        if not self.events.pop(number, None):
            self._reporting.pop(self.values.pop(number), None)

    def queue_events(self, events: Iterable[UaEvent], item: int | None = None) -> None:
        """Queue for one event item, or for all. Filtering is left until the next interval."""
        if self.events:
            self._inbox.extend((event, item) for event in events)

    async def _run(self) -> None:
        due_s = time.monotonic()
        while True:
            due_s = max(due_s + self.interval_s, time.monotonic())
            # Only an item with a queue has a use for samples between two messages.
            queued = (item for item in self.values.values() if item.size > 1)
            fast = [item for item in queued if item.interval_s < self.interval_s]
            step_s = min((item.interval_s for item in fast), default=self.interval_s)
            while fast and due_s - time.monotonic() > 1.5 * step_s:
                await asyncio.sleep(step_s)
                await self._sample(fast)
            await asyncio.sleep(due_s - time.monotonic())
            await self._sample(list(self.values.values()))
            await self._sort_events()
            self._intervals_since_message += 1
            self.unrequested_intervals += 1
            keep_alive_due = self._intervals_since_message >= self._keep_alive
            if self.has_notifications or keep_alive_due or self.expired:
                self._ready(self)

    async def _sample(self, items: list[ValueItem]) -> None:
        now_s, reporting = time.monotonic(), self._reporting
        async for start in limits.in_slices(range(0, len(items), _BATCH)):
            for item in items[start : start + _BATCH]:
                item.sample(now_s)
                if item.queue:
                    reporting[item] = None

    async def _sort_events(self) -> None:
        async for _ in limits.in_slices(range(len(self._inbox))):
            event, only = self._inbox.popleft()
            for number, item in self.events.items():
                if only in (None, number):
                    item.offer(event)

    @property
    def has_notifications(self) -> bool:
        items: list[EventItem | ValueItem] = [*self.events.values(), *self._reporting]
        return self.enabled and any(item.queue and item.mode is Mode.Reporting for item in items)

    def message(self) -> bytes:
        """The next NotificationMessage, encoded. With no news it is a keep-alive."""
        data, sequence, self._intervals_since_message = [], self._sequence, 0
        if self.expired:
            ended = wire.encode(ua.StatusChangeNotification(wire.status(Code.BadTimeout)))
            data.append(wire.extension_object(ua.StatusChangeNotification, ended))
        elif self.enabled:
            events = self._take_events()
            if values := self._take_values(self._most - len(events)):
                body = wire.array(values) + wire.NOTHING
                data.append(wire.extension_object(ua.DataChangeNotification, body))
            if events:
                data.append(wire.extension_object(ua.EventNotificationList, wire.array(events)))
        empty = wire.encode(ua.NotificationMessage(ua.UInt32(sequence)))
        message = empty.removesuffix(wire.NOTHING) + wire.array(data)
        if data:
            self._sequence = sequence % _LAST_SEQUENCE + 1
            self.sent[sequence] = message
            if len(self.sent) > limits.UNACKNOWLEDGED_MESSAGES:
                del self.sent[next(iter(self.sent))]
        return message

    def _take_events(self) -> list[bytes]:
        taken: list[bytes] = []
        most, room = min(self._most, _EVENTS_PER_PUBLISH), _EVENT_BYTES_PER_PUBLISH
        for item in self.events.values():
            while item.queue and item.mode is Mode.Reporting and len(taken) < most and room > 0:
                taken.append(item.pop())
                room -= len(taken[-1])
        return taken

    def _take_values(self, most: int) -> list[bytes]:
        taken: list[bytes] = []
        utc_s = time.time()
        for item in list(self._reporting):
            while item.queue and item.mode is Mode.Reporting:
                if len(taken) >= most:
                    return taken
                taken.append(item.pop(utc_s))
            del self._reporting[item]
        return taken
