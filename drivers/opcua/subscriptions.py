"""The subscriptions of one session, which must keep proving that they are alive."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import monotonic

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaStatusCodeError

from drivers.base import DeviceError
from drivers.opcua.session import Session

_LIFETIME_S = 30.0


@dataclass
class _Subscription:
    tags: list[str]  # by client handle
    silence_s: float  # the longest that its server may send nothing, not even a keep-alive
    heard_at: float


class Subscriptions:
    def __init__(
        self, session: Session, timeout_s: float, on_change: Callable[[str, ua.DataValue], None]
    ) -> None:
        self._session, self._timeout_s, self._on_change = session, timeout_s, on_change
        self._by_id: dict[int, _Subscription] = {}

    async def add(self, nodes: Mapping[str, ua.NodeId], poll_s: float) -> set[str]:
        """Return the tags that the server took on. A small PLC may take few, or none."""
        request = ua.CreateSubscriptionRequest()
        request.Parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=poll_s * 1000,
            RequestedLifetimeCount=ua.UInt32(max(3, round(_LIFETIME_S / poll_s))),
            RequestedMaxKeepAliveCount=ua.UInt32(1),
            PublishingEnabled=True,
        )
        tags = list(nodes)
        items = [_item(nodes[tag], handle, poll_s) for handle, tag in enumerate(tags)]
        taken: set[str] = set()
        try:
            granted = (await self._session.call(request)).Parameters
            interval_s = granted.RevisedPublishingInterval / 1000
            silence_s = interval_s * (granted.RevisedMaxKeepAliveCount + 1) + self._timeout_s
            self._by_id[granted.SubscriptionId] = _Subscription(tags, silence_s, monotonic())
            most = self._session.most_nodes
            for start in range(0, len(items), most):
                create = ua.CreateMonitoredItemsRequest()
                create.Parameters = ua.CreateMonitoredItemsParameters(
                    granted.SubscriptionId,
                    ua.TimestampsToReturn.Neither,
                    items[start : start + most],
                )
                results = (await self._session.call(create)).Results
                answers = zip(tags[start : start + most], results, strict=True)
                taken.update(tag for tag, result in answers if result.StatusCode.is_good())
        except UaStatusCodeError:
            pass  # the rest is polled
        return taken

    async def listen(self) -> None:
        """Pass on changes until a subscription ends or falls silent."""
        if not self._by_id:
            return
        for subscription in self._by_id.values():
            subscription.heard_at = monotonic()
        acknowledgements: list[ua.SubscriptionAcknowledgement] = []
        while True:
            request = ua.PublishRequest()
            request.Parameters.SubscriptionAcknowledgements = acknowledgements
            deadline = min(each.heard_at + each.silence_s for each in self._by_id.values())
            try:
                async with asyncio.timeout(deadline - monotonic()):
                    result = (await self._session.call(request, patient=True)).Parameters
            except TimeoutError:
                raise DeviceError("a subscription fell silent; try subscribe = false") from None
            acknowledgements = self._take(result)

    def _take(self, result: ua.PublishResult) -> list[ua.SubscriptionAcknowledgement]:
        subscription = self._by_id[result.SubscriptionId]
        subscription.heard_at = monotonic()
        message = result.NotificationMessage
        for notification in message.NotificationData or ():
            if isinstance(notification, ua.StatusChangeNotification):
                raise DeviceError(f"the server ended a subscription ({notification.Status.name})")
            if isinstance(notification, ua.DataChangeNotification):
                for item in notification.MonitoredItems or ():
                    self._on_change(subscription.tags[item.ClientHandle], item.Value)
        if not message.NotificationData:
            return []
        return [ua.SubscriptionAcknowledgement(result.SubscriptionId, message.SequenceNumber)]


def _item(node: ua.NodeId, handle: int, poll_s: float) -> ua.MonitoredItemCreateRequest:
    return ua.MonitoredItemCreateRequest(
        ua.ReadValueId(node, ua.UInt32(AttributeIds.Value)),
        ua.MonitoringMode.Reporting,
        ua.MonitoringParameters(
            ua.UInt32(handle), poll_s * 1000, QueueSize=ua.UInt32(1), DiscardOldest=True
        ),
    )
