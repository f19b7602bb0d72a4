"""Which requests read which tags, and how their replies become readings. No I/O."""

import math
from collections.abc import Iterable
from struct import Struct

from drivers import codec
from drivers.address import TagAddress, TypeName
from drivers.base import Group
from drivers.conversion import Conversion
from drivers.devices import Device
from drivers.reading import Reading, Status
from drivers.registers import BIT_TABLES, Extent

_MOST_BITS = 3584  # in one request to an FX5; Modbus is held to 2,000 by `max_registers`
# Maintenance outranks a failure, since a probe lifted out for cleaning often shows both.
_MILDEST_FIRST = (
    Status.GOOD,
    Status.SUSPECT,
    Status.CONFIGURATION,
    Status.SENSOR_FAILURE,
    Status.MAINTENANCE,
)


class Point:
    """A tag, with everything that must be read to make its reading."""

    __slots__ = ("block", "conversion", "name", "parts", "tag")

    def __init__(self, name: str, tag: TagAddress, device: Device | None = None) -> None:
        self.name = name
        self.tag = tag = tag.source
        value = tag.extent
        parts = value, *(rule.extent(value.table) for rule in tag.status)
        self.parts = tuple(part.numbered(device) for part in parts)
        self.block = tag.block.extent(value.table) if tag.block else None
        self.conversion = Conversion(tag, tag.raw_type)

    def in_block(self, part: Extent) -> Extent | None:
        return self.block if self.block and self.block.covers(part) else None


class ReadGroup(Group):
    """Requests that are read in a row, because a tag's value and status lie in different ones.

    Most batches are one request. A coil arrives here as a register that holds 0 or 1.
    """

    due = 0.0
    misses = 0  # times in a row that the unit ignored this read, while it answered others
    set_aside = False  # the unit will not read this, and it cannot be split further

    def __init__(self, points: list[Point], requests: Iterable[Extent], poll_s: float) -> None:
        super().__init__([point.name for point in points], poll_s)
        self.points, self.requests = points, sorted(requests)
        self._values, self._statuses = [], []
        for point in points:
            tag, conversion, (value, *statuses) = point.tag, point.conversion, point.parts
            reading = conversion.text_reading if tag.type == "string" else conversion.reading
            mask = 0 if tag.raw_type != "bool" else 0xFFFF if tag.bit is None else 1 << tag.bit
            self._values.append((*self._place(point, value, tag.raw_type), mask, reading))
            for rule, part in zip(tag.status, statuses, strict=True):
                self._statuses.append((*self._place(point, part, rule.type), rule))

    def offset(self, point: Point, part: Extent) -> int:
        """Where the part begins, in bytes, when the replies to `requests` are joined."""
        request = point.in_block(part) or next(r for r in self.requests if r.covers(part))
        earlier = sum(other.size for other in self.requests if other < request)
        return 2 * (earlier + part.start - request.start)

    def _place(self, point: Point, part: Extent, kind: TypeName) -> tuple[str, Struct, bool, int]:
        order = "ABCD" if part.table in BIT_TABLES else point.tag.order
        return point.name, *codec.layout(kind, order, part.size), self.offset(point, part)

    def decode(self, data: bytes, utc_s: float) -> dict[str, Reading]:
        """`data` is the replies to `requests`, joined."""
        views = data, codec.swap_bytes(data)
        readings = {}
        for name, form, swapped, at, mask, reading in self._values:
            raw = form.unpack_from(views[swapped], at)[0]
            readings[name] = reading(raw & mask != 0 if mask else raw, utc_s)
        for name, form, swapped, at, rule in self._statuses:
            so_far = readings[name]
            if rule.only_at_zero and so_far.value:
                continue
            status, reason = rule.judge(form.unpack_from(views[swapped], at)[0])
            if _MILDEST_FIRST.index(status) > _MILDEST_FIRST.index(so_far.status):
                # What an instrument sends while it is not measuring is no value at all.
                value = so_far.value if status is Status.SUSPECT else math.nan
                readings[name] = Reading(value, utc_s, status, reason)
        return readings


def plan(points: Iterable[Point], poll_s: float, longest: int, max_gap: int = 0) -> list[ReadGroup]:
    """The fewest requests of up to `longest` registers that keep each value whole."""
    points = sorted(points, key=lambda point: point.parts)
    loose = {part for point in points for part in point.parts if not point.in_block(part)}
    merged = _merge(loose, longest, max_gap)
    needs = {p: [p.in_block(part) or merged[part] for part in p.parts] for p in points}
    together: dict[Extent, frozenset[Extent]] = {}  # each request, and all that go with it
    for requests in needs.values():
        joined = frozenset(requests).union(*(together.get(each, ()) for each in requests))
        together |= dict.fromkeys(joined, joined)
    members: dict[frozenset[Extent], list[Point]] = {}
    for point, requests in needs.items():
        members.setdefault(together[requests[0]], []).append(point)
    return [ReadGroup(each, requests, poll_s) for requests, each in members.items()]


def split(batch: ReadGroup, longest: int, max_gap: int) -> list[ReadGroup]:
    """Narrow a refused batch down, by halves. Empty when it cannot be made any smaller."""
    places = sorted({point.parts for point in batch.points})
    if len(places) > 1 and any(not point.block for point in batch.points):
        middle = places[len(places) // 2]
        low = [point for point in batch.points if point.parts < middle]
        high = [point for point in batch.points if point.parts >= middle]
        return [part for half in (low, high) for part in plan(half, batch.poll_s, longest, max_gap)]
    tight = plan(batch.points, batch.poll_s, longest)
    return [] if [other.requests for other in tight] == [batch.requests] else tight


def _merge(parts: Iterable[Extent], longest: int, max_gap: int) -> dict[Extent, Extent]:
    """The request that is to read each part."""
    runs: list[Extent] = []
    numbers = {}
    for part in sorted(parts):
        run = runs[-1] if runs else None
        most = min(16 * longest, _MOST_BITS) if part.table in BIT_TABLES else longest
        near = run and run.table == part.table and part.start - run.end <= max_gap
        if run and near and (size := max(run.end, part.end) - run.start) <= most:
            runs[-1] = run._replace(size=size)
        else:
            runs.append(part)
        numbers[part] = len(runs) - 1
    return {part: runs[number] for part, number in numbers.items()}
