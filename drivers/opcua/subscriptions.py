"""The subscriptions of one session, whose every item must keep proving that it is alive."""

import asyncio
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from time import monotonic

from asyncua import ua
from asyncua.ua.uaerrors import UaStatusCodeError

from drivers.base import DeviceError
from drivers.opcua.session import VALUE, Session
from drivers.reading import Reading

_LIFETIME_S = 30.0
_MOST_SILENCES = 2  # after which a tag's item is given up, and the tag is polled
# An item is made anew after this many checks in a row at which a read differed from it. The steps
# grow, because a noisy value differs at every check.
_RENEW_AFTER = (2, 4, 16, 64)


@dataclass(slots=True)
class _Item:
    handle: int
    id: ua.UInt32 | None = None  # None unless the server has taken it on
    notified: Reading | None = None


class Subscriptions:
    """A server can lose one item and carry on with the rest, so no item is believed for long.

    A tag is `trusted` from a notification until a read gives something else. Other tags are polled.
    """

    def __init__(self, session: Session, on_change: Callable[[str, ua.DataValue], Reading]) -> None:
        self._session, self._on_change = session, on_change
        self._by_period: dict[float, ua.UInt32] = {}  # the ids of the subscriptions
        self._quiet_s: dict[int, float] = {}  # how long each may send not even a keep-alive
        self._items: dict[str, _Item] = {}
        self._tags: dict[int, str] = {}  # by client handle
        self._handles = itertools.count(1)
        self._dropped: dict[str, ua.UInt32] = {}  # items that the server still has
        self._differences: Counter[str] = Counter()
        self._silences: Counter[str] = Counter()
        self.trusted: set[str] = set()

    async def open(self, periods_s: Iterable[float], timeout_s: float) -> None:
        """Ask for a subscription for each period. A small PLC may grant only some, or none."""
        for poll_s in periods_s:
            wanted = ua.CreateSubscriptionParameters(
                RequestedPublishingInterval=poll_s * 1000,
                RequestedLifetimeCount=ua.UInt32(max(3, round(_LIFETIME_S / poll_s))),
                RequestedMaxKeepAliveCount=ua.UInt32(1),
                PublishingEnabled=True,
            )
            with suppress(UaStatusCodeError):
                reply = await self._session.call(ua.CreateSubscriptionRequest(Parameters=wanted))
                granted = reply.Parameters
                interval_s = granted.RevisedPublishingInterval / 1000
                quiet_s = interval_s * (granted.RevisedMaxKeepAliveCount + 1) + timeout_s
                self._by_period[poll_s] = granted.SubscriptionId
                self._quiet_s[granted.SubscriptionId] = quiet_s

    async def update(
        self, poll_s: float, tags: Iterable[str], nodes: Mapping[str, ua.NodeId]
    ) -> None:
        """Delete the dropped items among `tags`, and make one for each of `nodes` that has none."""
        if (subscription := self._by_period.get(poll_s)) is None:
            return
        with suppress(UaStatusCodeError):
            async for _ in self._session.call_in_parts(
                ua.DeleteMonitoredItemsRequest,
                partial(ua.DeleteMonitoredItemsParameters, subscription),
                [self._dropped.pop(tag) for tag in tags if tag in self._dropped],
            ):
                pass
        new = [t for t in nodes if t not in self._items and self._silences[t] < _MOST_SILENCES]
        items = {tag: _Item(next(self._handles)) for tag in new}
        self._items |= items
        self._tags |= {item.handle: tag for tag, item in items.items()}
        unanswered, untimed = iter(items.values()), ua.TimestampsToReturn.Neither
        with suppress(UaStatusCodeError):  # the tags that are left without an item are polled
            async for results in self._session.call_in_parts(
                ua.CreateMonitoredItemsRequest,
                partial(ua.CreateMonitoredItemsParameters, subscription, untimed),
                [_request(nodes[tag], item.handle, poll_s) for tag, item in items.items()],
                self._session.patience_s,
            ):
                for result, item in zip(results, unanswered, strict=False):
                    item.id = result.MonitoredItemId if result.StatusCode.is_good() else None

    def drop(self, tag: str) -> None:
        self.trusted.discard(tag)
        if item := self._items.pop(tag, None):
            del self._tags[item.handle]
            if item.id is not None:
                self._dropped[tag] = item.id

    def monitored(self) -> list[str]:
        return [tag for tag, item in self._items.items() if item.id is not None]

    def compare(self, tag: str, read: Reading) -> None:
        """Check a tag's last notification against a read.

        One difference proves nothing, since a notification may be on its way. The item counts as
        silent if the next check differs too, with no notification in between.
        """
        if tag not in self._items:
            return
        last = self._items[tag].notified
        if last and last.status is read.status and (last.value == read.value or not read.usable):
            self.trusted.add(tag)
            self._differences.pop(tag, None)
            return
        count = self._differences[tag] = self._differences[tag] + 1
        silent = count > 1 and tag not in self.trusted
        self.trusted.discard(tag)
        if silent:
            self._silences[tag] += 1
            del self._differences[tag]
        if silent or count in _RENEW_AFTER or count % _RENEW_AFTER[-1] == 0:
            self.drop(tag)

    async def listen(self) -> None:
        """Pass on changes until a subscription ends or falls silent."""
        deadlines = {number: monotonic() + quiet_s for number, quiet_s in self._quiet_s.items()}
        acknowledgements: list[ua.SubscriptionAcknowledgement] = []
        while deadlines:
            request = ua.PublishRequest(Parameters=ua.PublishParameters(acknowledgements))
            try:
                async with asyncio.timeout(min(deadlines.values()) - monotonic()):
                    result = (await self._session.call(request, 0)).Parameters
            except TimeoutError:
                raise DeviceError("a subscription fell silent; try subscribe = false") from None
            sender = result.SubscriptionId
            deadlines[sender] = monotonic() + self._quiet_s[sender]
            message, acknowledgements = result.NotificationMessage, []
            for notification in message.NotificationData or ():
                self._take(notification)
                acknowledgements = [ua.SubscriptionAcknowledgement(sender, message.SequenceNumber)]

    def _take(self, notification: object) -> None:
        if isinstance(notification, ua.StatusChangeNotification):
            raise DeviceError(f"the server ended a subscription ({notification.Status.name})")
        if isinstance(notification, ua.DataChangeNotification):
            for change in notification.MonitoredItems or ():
                if tag := self._tags.get(change.ClientHandle):
                    self._items[tag].notified = self._on_change(tag, change.Value)
                    self.trusted.add(tag)


def _request(node: ua.NodeId, handle: int, poll_s: float) -> ua.MonitoredItemCreateRequest:
    newest_only = ua.MonitoringParameters(
        ua.UInt32(handle), poll_s * 1000, QueueSize=ua.UInt32(1), DiscardOldest=True
    )
    item = ua.ReadValueId(node, VALUE)
    return ua.MonitoredItemCreateRequest(item, ua.MonitoringMode.Reporting, newest_only)
