"""The aggregates of history (Part 13): one value for each interval of a range."""

import math
from collections.abc import AsyncIterator
from typing import NamedTuple

from asyncua import ua

from drivers.reading import Quality
from supervisor.model.catalog import DataType, Point
from supervisor.model.history import Bucket
from supervisor.model.live_plant import LivePlant
from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.ids import Id, Key
from supervisor.opcua.protocol.values import TimedValue, timed_value
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.trends.interpolation import CALCULATED, PARTIAL, TICK_S, Curve, derived

_INTERPOLATIVE, _TIME_AVERAGE = Id.AggregateFunction_Interpolative, Id.AggregateFunction_TimeAverage
_OUTERMOST = (Id.AggregateFunction_Start, Id.AggregateFunction_End)
# The store works these out itself. Each is a field of its `Bucket`.
_FIGURES: dict[Key, str] = {
    Id.AggregateFunction_Average: "mean",
    Id.AggregateFunction_Minimum: "min",
    Id.AggregateFunction_Maximum: "max",
    Id.AggregateFunction_Count: "good",
}
AGGREGATES = sorted([_INTERPOLATIVE, _TIME_AVERAGE, *_FIGURES, *_OUTERMOST])

_EMPTY = Bucket(0.0, math.nan, math.nan, math.nan, 0, 0)


class _Interval(NamedTuple):
    """The span of time that one value stands for."""

    low_s: float
    high_s: float  # not included
    stamp_s: float  # the end that the read meets first
    shift_s: float  # how far it is moved, so that a backward read leaves out its earlier end
    partial: int  # the status code's bit, if it is cut short by the range or by the data
    in_data: bool  # whether it lies at least partly between the first sample and the last


def _from_bucket(figure: str, point: Point, each: _Interval, bucket: Bucket) -> TimedValue | None:
    if not (each.in_data if figure == "good" else bucket.good):
        return None
    kind = {"mean": DataType.FLOAT, "good": DataType.INTEGER}.get(figure, point.type)
    bits = CALCULATED if figure == "mean" else CALCULATED | each.partial
    return derived(kind, getattr(bucket, figure), each.stamp_s, not bucket.other, bits)


async def _from_curve(aggregate: Key, curve: Curve, each: _Interval) -> TimedValue | None:
    if aggregate == _INTERPOLATIVE:
        return await curve.value_at(each.stamp_s)
    if aggregate == _TIME_AVERAGE:
        low_s, high_s = round(each.low_s - each.shift_s, 3), round(each.high_s - each.shift_s, 3)
        mean, good = await curve.mean(low_s, high_s)
        bits = CALCULATED | each.partial
        return None if math.isnan(mean) else derived(DataType.FLOAT, mean, each.stamp_s, good, bits)
    # Start and End give the first or the last sample, with its own time and status.
    last = aggregate == Id.AggregateFunction_End
    segment = await curve.segment_at(round((each.high_s if last else each.low_s) - TICK_S, 3))
    sample = segment.first if last else segment.next
    if sample is None or not each.low_s <= sample.utc_s < each.high_s:
        return None
    value = timed_value(curve.point.type, sample)
    return value._replace(code=value.code | each.partial)


async def aggregated(
    plant: LivePlant, point: Point, details: ua.ReadProcessedDetails, aggregate: Key, batch: int
) -> AsyncIterator[list[TimedValue]]:
    """The values, `batch` intervals at a time. A range may run backward (Part 13, 5.4.2.2)."""
    start_s, end_s = wire.utc_s(details.StartTime), wire.utc_s(details.EndTime)
    if aggregate not in AGGREGATES:
        raise Fault(Code.BadAggregateNotSupported)
    if start_s is None or end_s is None:
        raise Fault(Code.BadInvalidTimestampArgument)
    length_s, forward = max(TICK_S, abs(end_s - start_s)), end_s > start_s
    interval_s = min(details.ProcessingInterval / 1000 or length_s, length_s)
    if abs(end_s - start_s) < TICK_S / 2 or not interval_s >= TICK_S:
        raise Fault(Code.BadInvalidArgument)
    given = details.AggregateConfiguration
    strict = given.TreatUncertainAsBad and not given.UseServerCapabilitiesDefaults
    worst = Quality.GOOD if strict else Quality.UNCERTAIN  # of the samples to interpolate between
    history = plant.history
    oldest, _ = await history.samples(point.id, -math.inf, math.inf, 1)
    newest, _ = await history.samples(point.id, math.inf, -math.inf, 1)
    from_s = oldest[0].utc_s if oldest else math.inf
    to_s = newest[0].utc_s if newest else -math.inf
    order, shift_s = (1, 0.0) if forward else (-1, TICK_S)

    def interval(number: int, width_s: float) -> _Interval:
        stamp_s = start_s + order * number * interval_s
        low_s = stamp_s if forward else stamp_s - width_s + shift_s
        low_s, high_s = round(low_s, 3), round(low_s + width_s, 3)
        whole = width_s == interval_s and from_s <= low_s and high_s - TICK_S <= to_s
        in_data = from_s < high_s and low_s <= to_s
        return _Interval(low_s, high_s, stamp_s, shift_s, 0 if whole else PARTIAL, in_data)

    async def values(numbers: range, width_s: float) -> list[TimedValue]:
        """The values of adjoining intervals. History is read oldest first, whatever their order."""
        run = [interval(number, width_s) async for number in limits.in_slices(numbers[::order])]
        low_s, high_s, figure = run[0].low_s, run[-1].high_s, _FIGURES.get(aggregate)
        curve = Curve(plant, point, Quality.BAD if aggregate in _OUTERMOST else worst, high_s)
        buckets = iter(await history.buckets(point.id, low_s, high_s, width_s) if figure else ())
        found = []
        async for each in limits.in_slices(run):
            if figure:
                value = _from_bucket(figure, point, each, next(buckets, _EMPTY))
            else:
                value = await _from_curve(aggregate, curve, each)
            found.append(value or TimedValue(code=Code.BadNoData, utc_s=each.stamp_s))
        return found[::order]

    whole = int((length_s + TICK_S / 2) / interval_s)
    for first in range(0, whole, batch):
        yield await values(range(first, min(first + batch, whole)), interval_s)
    if (left_s := round(length_s - whole * interval_s, 3)) >= TICK_S:
        yield await values(range(whole, whole + 1), left_s)
