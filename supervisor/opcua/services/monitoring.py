"""The services and methods of subscriptions and monitored items (Part 4, 5.13 and 5.14)."""

import struct

from asyncua import ua

from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.ids import Attribute, Type
from supervisor.opcua.protocol.values import arguments, checked
from supervisor.opcua.protocol.wire import GOOD, Code, Fault
from supervisor.opcua.services.sessions import Session
from supervisor.opcua.subscriptions.items import EventItem, Mode, ValueItem

_NOT_REVISED = struct.pack("<dI", 0.0, 0)  # the sampling interval and queue size of a refused item
_UINT32_ARRAY = bytes([0x80 | Type.UInt32.value])


async def create(session: Session, asked: ua.CreateSubscriptionParameters) -> bytes:
    subscription = session.publisher.create(next(session.server.subscription_ids))
    subscription.enabled = asked.PublishingEnabled
    return wire.uint32(subscription.id) + subscription.configure(asked, session.timeout_s)


async def modify(session: Session, asked: ua.ModifySubscriptionParameters) -> bytes:
    return session.publisher.find(asked.SubscriptionId).configure(asked, session.timeout_s)


async def enable(session: Session, asked: ua.SetPublishingModeParameters) -> bytes:
    def one(number: int) -> None:
        session.publisher.find(number).enabled = asked.PublishingEnabled

    return await wire.results(asked.SubscriptionIds, one)


async def delete(session: Session, asked: ua.DeleteSubscriptionsParameters) -> bytes:
    publisher = session.publisher
    return await wire.results(asked.SubscriptionIds, lambda n: publisher.delete(publisher.find(n)))


async def republish(session: Session, asked: ua.RepublishParameters) -> bytes:
    sent = session.publisher.find(asked.SubscriptionId).sent
    if asked.RetransmitSequenceNumber not in sent:
        raise Fault(Code.BadMessageNotAvailable)
    return sent[asked.RetransmitSequenceNumber]


async def transfer(_: Session, asked: ua.TransferSubscriptionsParameters) -> bytes:
    """Subscriptions cannot be transferred. This answer makes a client create new ones."""
    unknown = wire.uint32(Code.BadSubscriptionIdInvalid) + wire.NOTHING
    return await wire.results(asked.SubscriptionIds, lambda _: unknown)


async def create_items(session: Session, asked: ua.CreateMonitoredItemsParameters) -> bytes:
    subscription = session.publisher.find(asked.SubscriptionId)
    stamps = checked(asked.TimestampsToReturn)

    def one(wanted: ua.MonitoredItemCreateRequest) -> bytes:
        item = _new_item(session, wanted.ItemToMonitor)
        revised = item.configure(wanted.RequestedParameters, stamps, subscription.interval_s)
        item.set_mode(wanted.MonitoringMode)
        return GOOD + wire.uint32(subscription.add(item)) + revised

    return await wire.results(
        asked.ItemsToCreate, one, wire.uint32(0) + _NOT_REVISED, detailed=True
    )


def _new_item(session: Session, asked: ua.ReadValueId) -> ValueItem | EventItem:
    node = session.view.space.node(asked.NodeId)
    of_events = asked.AttributeId == Attribute.EventNotifier
    subscriptions = list(session.server.subscriptions())
    events = sum(len(each.events) for each in subscriptions)
    items = events + sum(len(each.values) for each in subscriptions)
    full = items >= session.server.config.max_monitored_items
    if full or (of_events and events >= limits.EVENT_ITEMS):
        raise Fault(Code.BadTooManyMonitoredItems)
    return EventItem(session.view, node) if of_events else ValueItem(session.view, node, asked)


async def modify_items(session: Session, asked: ua.ModifyMonitoredItemsParameters) -> bytes:
    subscription = session.publisher.find(asked.SubscriptionId)
    stamps = checked(asked.TimestampsToReturn)

    def one(wanted: ua.MonitoredItemModifyRequest) -> bytes:
        item = subscription.item(wanted.MonitoredItemId)
        return GOOD + item.configure(wanted.RequestedParameters, stamps, subscription.interval_s)

    return await wire.results(asked.ItemsToModify, one, _NOT_REVISED, detailed=True)


async def set_item_modes(session: Session, asked: ua.SetMonitoringModeParameters) -> bytes:
    item, mode = session.publisher.find(asked.SubscriptionId).item, asked.MonitoringMode
    return await wire.results(asked.MonitoredItemIds, lambda number: item(number).set_mode(mode))


async def delete_items(session: Session, asked: ua.DeleteMonitoredItemsParameters) -> bytes:
    subscription = session.publisher.find(asked.SubscriptionId)
    return await wire.results(asked.MonitoredItemIds, subscription.remove)


def call_method(session: Session, name: str, asked: ua.CallMethodRequest) -> list[bytes]:
    """Run one of `SUBSCRIPTION_METHODS`, and return its output arguments, encoded."""
    number, *items = arguments(asked, *((int, int) if name == "ConditionRefresh2" else (int,)))
    exists = any(each.id == number for each in session.server.subscriptions())
    if exists and number not in session.publisher.subscriptions:
        raise Fault(Code.BadUserAccessDenied)
    subscription = session.publisher.find(number)
    if name == "GetMonitoredItems":
        numbers = sorted([*subscription.values, *subscription.events])
        handles = [subscription.item(each).handle for each in numbers]
        return [_UINT32_ARRAY + wire.uint32s(numbers), _UINT32_ARRAY + wire.array(handles)]
    if name == "ResendData":
        for item in subscription.values.values():
            if item.mode is Mode.Reporting:
                item.resend()
    elif items and items[0] not in subscription.events:
        raise Fault(Code.BadMonitoredItemIdInvalid)
    else:
        subscription.queue_events(session.view.live.alarm_list(), *items)
    return []
