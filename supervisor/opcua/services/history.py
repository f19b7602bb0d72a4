"""HistoryRead (Part 11): values, aggregates and events, a bounded page at a time."""

import logging
import math
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

from asyncua import ua

from supervisor.model.catalog import Point
from supervisor.model.history import History, Sample
from supervisor.model.live_plant import LivePlant
from supervisor.opcua.filters.event_filter import EventFilter
from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.ids import Key, key_of
from supervisor.opcua.protocol.values import Stamps, TimedValue, checked, data_value, timed_value
from supervisor.opcua.protocol.wire import GOOD, Code, Fault
from supervisor.opcua.services.sessions import Session
from supervisor.opcua.space.attributes import View
from supervisor.opcua.trends.aggregates import aggregated
from supervisor.opcua.trends.interpolation import TICK_S, values_at

log = logging.getLogger(__name__)

_BATCH = 2_000  # samples that are fetched from the store at once
_NO_DATA = wire.byte_string(None) + wire.NO_OBJECT  # and no continuation point

Values = AsyncIterator[list[TimedValue]]
Batches = AsyncIterator[list[bytes]]


@dataclass
class _PendingRead:
    """A read that is under way. If it is longer than a page, it waits in its session."""

    node: Key
    kind: type
    batches: Batches
    ahead: list[bytes] = field(default_factory=list)

    async def take(self, most: int) -> list[bytes]:
        """Return a page. It reads past the page, so that `ahead` tells whether there is more."""
        while len(self.ahead) <= most and (batch := await anext(self.batches, None)) is not None:
            self.ahead += batch
        page, self.ahead = self.ahead[:most], self.ahead[most:]
        return page


async def read(session: Session, asked: ua.HistoryReadParameters) -> bytes:
    details, nodes = asked.HistoryReadDetails, asked.NodesToRead
    events = isinstance(details, ua.ReadEventDetails)
    if not asked.ReleaseContinuationPoints:
        if checked(asked.TimestampsToReturn) is Stamps.Neither and not events:
            raise Fault(Code.BadTimestampsToReturnInvalid)
        # A client that continues with only some of its nodes may still list an aggregate for
        # each of the original ones, so the list is checked only when a read begins.
        begins = not all(node.ContinuationPoint for node in nodes)
        processed = isinstance(details, ua.ReadProcessedDetails)
        if begins and processed and len(details.AggregateType or ()) != len(nodes):
            raise Fault(Code.BadAggregateListMismatch)
    in_all = limits.EVENTS_PER_HISTORY_READ if events else limits.VALUES_PER_HISTORY_READ
    most = min(limits.VALUES_PER_PAGE, in_all // max(1, len(nodes)))
    most = limits.at_most(getattr(details, "NumValuesPerNode", 0), most)
    # Read no more than fills a page: many clients neither fetch the rest nor release it.
    batch = math.ceil((most + 1) / math.ceil((most + 1) / _BATCH))

    async def one(index: int) -> bytes:
        point = nodes[index].ContinuationPoint
        reading: _PendingRead | None = session.resume("HistoryRead", point) if point else None
        if asked.ReleaseContinuationPoints:
            return GOOD + _NO_DATA
        if reading and reading.node != key_of(nodes[index].NodeId):
            raise Fault(Code.BadContinuationPointInvalid)
        reading = reading or _begin(session.view, asked, index, batch)
        try:
            page = await reading.take(most)
        except OSError as error:
            log.warning("History cannot be read: %s", error)
            raise Fault(Code.BadDataUnavailable) from None
        code = wire.uint32(Code.Good if page else Code.GoodNoData)
        rest = session.keep_continuation("HistoryRead", reading) if reading.ahead else None
        return code + wire.byte_string(rest) + wire.extension_object(reading.kind, wire.array(page))

    return await wire.results(range(len(nodes)), one, _NO_DATA, limits.NODES_PER_WRITE)


def _begin(view: View, asked: ua.HistoryReadParameters, index: int, batch: int) -> _PendingRead:
    node, plant = view.space.node(asked.NodesToRead[index].NodeId), view.live.live_plant
    point = node.point if node.has_history else None
    match details := asked.HistoryReadDetails:
        case ua.ReadEventDetails() if node.is_notifier:
            chosen = EventFilter(details.Filter, node, view)
            return _PendingRead(node.key, ua.HistoryEvent, _events(view, chosen, *_span(details)))
        case ua.ReadRawModifiedDetails(IsReadModified=False) if point:
            values = _raw(plant.history, point, details, batch)
        case ua.ReadProcessedDetails() if point:
            values = aggregated(plant, point, details, key_of(details.AggregateType[index]), _BATCH)
        case ua.ReadAtTimeDetails() if point:
            values = _at_times(plant, point, details)
        case _:
            raise Fault(Code.BadHistoryOperationUnsupported)
    return _PendingRead(node.key, ua.HistoryData, _encoded(values, asked.TimestampsToReturn))


def _span(details: ua.ReadRawModifiedDetails | ua.ReadEventDetails) -> tuple[float, float]:
    """Where a read starts and ends. With no start, it runs backward (Part 11, 6.5.3.2)."""
    start_s, end_s = wire.utc_s(details.StartTime), wire.utc_s(details.EndTime)
    if start_s is None:
        return math.inf if end_s is None else end_s, -math.inf
    if end_s is None:
        return start_s, math.inf
    return start_s, end_s if end_s != start_s else start_s + TICK_S


async def _encoded(batches: Values, stamps: Stamps) -> Batches:
    async for values in batches:
        encoded = [data_value(each, stamps, each.utc_s) async for each in limits.in_slices(values)]
        values.clear()  # or a read that waits in its session would hold on to them
        yield encoded


async def _raw(
    history: History, point: Point, details: ua.ReadRawModifiedDetails, batch: int
) -> Values:
    async def drained(samples: list[Sample]) -> list[TimedValue]:
        values = [timed_value(point.type, each) async for each in limits.in_slices(samples)]
        samples.clear()
        return values

    async def bound(at_s: float, toward_s: float) -> list[TimedValue]:
        """The nearest value at or beyond one end of the range (Part 11, 4.6)."""
        if not details.ReturnBounds or math.isinf(at_s):
            return []
        found, _ = await history.samples(point.id, at_s, toward_s, 1)
        return await drained(found) or [TimedValue(code=Code.BadBoundNotFound, utc_s=at_s)]

    start_s, end_s = _span(details)
    onward_s = math.inf if end_s > start_s else -math.inf
    samples, cursor = await history.samples(point.id, start_s, end_s, batch)
    if not samples or abs(samples[0].utc_s - start_s) >= TICK_S / 2:
        yield await bound(start_s, -onward_s)
    exact = bool(samples) and details.StartTime == details.EndTime
    yield await drained(samples)
    while cursor is not None:
        samples, cursor = await history.samples(point.id, start_s, end_s, batch, cursor)
        yield await drained(samples)
    if not exact:
        yield await bound(end_s, onward_s)


async def _at_times(plant: LivePlant, point: Point, details: ua.ReadAtTimeDetails) -> Values:
    times = details.ReqTimes or []
    if len(times) > limits.VALUES_PER_PAGE:
        raise Fault(Code.BadTooManyOperations)
    for at in range(0, len(times), _BATCH):
        times_s = [each.timestamp() for each in times[at : at + _BATCH]]
        yield await values_at(plant, point, times_s, details.UseSimpleBounds)


async def _events(view: View, chosen: EventFilter, start_s: float, end_s: float) -> Batches:
    history, cursor, size = view.live.live_plant.history, None, _BATCH // 10
    while True:
        page, cursor = await history.events(start_s, end_s, size, cursor, owner=chosen.owner)
        events = limits.in_slices(map(view.live.ua_event, page))
        yield [chosen.fields(each) async for each in events if chosen.passes(each)]
        if cursor is None:
            return
