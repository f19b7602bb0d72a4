"""Monitored items: each samples one attribute, or gathers one notifier's events."""

import math
import struct
from collections import deque

from asyncua import ua
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # as decoded; `ua` has a subclass

from drivers.reading import Reading
from supervisor.model.catalog import DataType
from supervisor.opcua.filters.event_filter import EventFilter
from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.ids import Attribute, Class, Id
from supervisor.opcua.protocol.values import Stamps, TimedValue, data_value, timed_value
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.space.attributes import View
from supervisor.opcua.space.events import UaEvent
from supervisor.opcua.space.nodes import Node

Mode = ua.MonitoringMode
_Trigger = ua.DataChangeTrigger
_OVERFLOW = 0x480  # the bits of a status code that say that a neighbouring value was lost
_SLACK = 0.9  # timers are inexact, so a sample that is nearly due is taken now, not a tick late


class ValueItem:
    """Samples one attribute of one node, and queues its changes."""

    __slots__ = (
        "_asked", "_deadband", "_discard_oldest", "_due_s", "_last", "_node", "_point", "_seen",
        "_stamps", "_trigger", "_view", "handle", "interval_s", "mode", "queue", "size",
    )  # fmt: skip

    def __init__(self, view: View, node: Node, asked: ua.ReadValueId) -> None:
        view.read(node, asked)  # refuses what cannot be read
        self._view, self._node, self._asked = view, node, asked
        point = node.point if asked.AttributeId == Attribute.Value else None
        self._point = point if point and point.type is not DataType.TEXT else None
        self.mode = Mode.Disabled
        self.queue: list[TimedValue] = []
        self._seen: Reading | None = None
        self._last: TimedValue | None = None
        self._due_s = 0.0

    def configure(self, asked: ua.MonitoringParameters, stamps: Stamps, publish_s: float) -> bytes:
        """Returns the revised interval and queue size, and the filter's result, encoded."""
        self._trigger, self._deadband = self._filter(asked.Filter)
        self.handle, self._stamps = wire.uint32(asked.ClientHandle), stamps
        wanted_s = publish_s if asked.SamplingInterval < 0 else asked.SamplingInterval / 1000
        self.interval_s = limits.within(wanted_s, limits.INTERVAL_S)
        self.size = min(max(1, asked.QueueSize), limits.VALUE_QUEUE)
        self._discard_oldest, self._due_s = asked.DiscardOldest, 0.0
        del self.queue[: -self.size]
        return struct.pack("<dI", self.interval_s * 1000, self.size) + wire.NO_OBJECT

    def _filter(self, asked: object) -> tuple[ua.DataChangeTrigger, float]:
        if wire.is_absent(asked):
            return _Trigger.StatusValue, 0.0
        if isinstance(asked, ua.EventFilter) or self._asked.AttributeId != Attribute.Value:
            raise Fault(Code.BadFilterNotAllowed)
        if not isinstance(asked, DataChangeFilter):
            raise Fault(Code.BadMonitoredItemFilterUnsupported)
        point, deadband = self._point, float(asked.DeadbandValue)
        if asked.DeadbandType == ua.DeadbandType.None_:
            return asked.Trigger, 0.0
        if point is None or point.type not in (DataType.FLOAT, DataType.INTEGER):
            raise Fault(Code.BadFilterNotAllowed)
        if asked.DeadbandType == ua.DeadbandType.Absolute and 0 <= deadband < math.inf:
            return asked.Trigger, deadband
        if asked.DeadbandType == ua.DeadbandType.Percent and 0 <= deadband <= 100 and point.span:
            return asked.Trigger, deadband / 100 * (point.span[1] - point.span[0])
        raise Fault(Code.BadDeadbandFilterInvalid)

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.mode = mode
        if mode is Mode.Disabled:
            self.queue.clear()
            self.resend()

    def resend(self) -> None:
        """Report the next sample, changed or not, unless a value is waiting to be sent."""
        if not self.queue:
            self._seen, self._last, self._due_s = None, None, 0.0

    def sample(self, now_s: float) -> None:
        if now_s < self._due_s or self.mode is Mode.Disabled:
            return
        if point := self._point:
            reading = self._view.live.plant_state.values[point.id]
            if reading is self._seen:
                return
            self._seen = reading
            datum = timed_value(point.type, reading)
        else:
            try:
                datum = self._view.read(self._node, self._asked)
            except Fault as fault:
                datum = TimedValue(code=fault.code)
        self._due_s = now_s + self.interval_s * _SLACK
        if self._last is None or self._has_changed(datum, self._last):
            self._last = datum
            self._enqueue(datum)

    def _has_changed(self, datum: TimedValue, last: TimedValue) -> bool:
        """Compare with the last value sent, since a slow ramp hardly moves between samples."""
        if datum.code != last.code:
            return True
        if self._trigger is _Trigger.Status:
            return False
        if self._deadband:
            return abs(datum.number - last.number) > self._deadband
        timed = self._trigger is _Trigger.StatusValueTimestamp
        return datum.variant != last.variant or (timed and datum.utc_s != last.utc_s)

    def _enqueue(self, datum: TimedValue) -> None:
        queue = self.queue
        queue.append(datum)
        if len(queue) > self.size:
            lost, beside = (0, 0) if self._discard_oldest else (-2, -1)
            del queue[lost]
            if self.size > 1:
                queue[beside] = queue[beside]._replace(code=queue[beside].code | _OVERFLOW)

    def pop(self, utc_s: float) -> bytes:
        return self.handle + data_value(self.queue.pop(0), self._stamps, utc_s)


class EventItem:
    """Queues the events of one notifier that pass its filter."""

    size = limits.EVENT_QUEUE

    def __init__(self, view: View, node: Node) -> None:
        if node.node_class is not Class.Object:
            raise Fault(Code.BadAttributeIdInvalid)
        if not node.is_notifier:
            raise Fault(Code.BadNotReadable)
        self._view, self._node = view, node
        self.mode = Mode.Disabled
        self.queue: deque[UaEvent] = deque()

    def configure(self, asked: ua.MonitoringParameters, *_: object) -> bytes:
        self._filter = EventFilter(asked.Filter, self._node, self._view)
        self.handle = wire.uint32(asked.ClientHandle)
        return struct.pack("<dI", 0.0, self.size) + self._filter.result

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.mode = mode
        if mode is Mode.Disabled:
            self.queue.clear()

    def offer(self, ua_event: UaEvent) -> None:
        if self.mode is Mode.Disabled or not self._filter.passes(ua_event):
            return
        self.queue.append(ua_event)
        if len(self.queue) > self.size:
            self.queue.popleft()
            lost = "Events were lost: they came faster than this client took them."
            self.queue[0] = self._view.live.marker(Id.EventQueueOverflowEventType, lost)

    def pop(self) -> bytes:
        return self.handle + self._filter.fields(self.queue.popleft())
