"""Polls and writes one Modbus unit or MELSEC PLC."""

import asyncio
import math
from bisect import insort
from collections.abc import Awaitable, Mapping
from time import monotonic
from typing import TypeVar

from drivers.address import TagAddress
from drivers.base import Check, FieldDriver, Setup, back_off_s
from drivers.conversion import Conversion
from drivers.polling.link import Urgency
from drivers.polling.plan import Point, ReadGroup, plan, split
from drivers.polling.protocol import NoReply, Refused
from drivers.polling.unit import Unit
from drivers.reading import Status

_SET_ASIDE_POLL_S = 5.0
_MERGE_AGAIN_S = 3600.0  # reads that were split are merged again, in case the refusal has passed
_T = TypeVar("_T")


class PollingDriver(FieldDriver):
    """Reads a unit's tags in as few requests as it accepts, and narrows down those it refuses."""

    def __init__(self, unit: Unit, tags: Mapping[str, TagAddress], setup: Setup) -> None:
        super().__init__(device := unit.device, tags, setup)
        self._unit, self._longest, self._max_gap = unit, device.max_registers, device.max_gap
        self._points = {name: Point(name, tag, device) for name, tag in tags.items()}
        for name, tag in tags.items():
            as_read = self._points[name].conversion
            self._conversions[name] = Conversion(tag, tag.raw_type) if tag.read_back else as_read
        self._read_back_since: set[str] = set()  # tags that are newer than the running poll
        self._batches: list[ReadGroup] = []  # the next one due comes first
        unit.on_distrust = self._lose

    def _plan(self) -> None:
        self._shortest_poll_s, self._merge_at = self._groups[0].poll_s, math.inf
        self._batches.clear()
        self._expiries.clear()
        for group in self._groups:
            points = (self._points[name] for name in group.names)
            self._add(plan(points, group.poll_s, self._longest, self._max_gap))

    def _add(self, batches: list[ReadGroup]) -> None:
        for batch in batches:
            self._schedule(batch)
            if self._offline is None:
                self._start_ageing(batch)

    def _schedule(self, batch: ReadGroup, due: float = 0.0) -> None:
        batch.due = max(due, monotonic())
        insort(self._batches, batch, key=lambda each: each.due)

    async def _poll(self) -> None:
        self._plan()
        self._unit.will_read(request for batch in self._batches for request in batch.requests)
        with self._unit.link.in_use():
            while True:
                if monotonic() >= self._merge_at:
                    self._plan()
                if self._failures:
                    await asyncio.sleep(back_off_s(self._failures))
                elif (wait_s := self._batches[0].due - monotonic()) > 0:
                    await asyncio.sleep(min(wait_s, 1.0))  # a failed write may bring polls forward
                    continue
                await self._attempt(self._batches.pop(0))

    async def _attempt(self, batch: ReadGroup) -> None:
        was_answering = not self._failures
        self._read_back_since.clear()
        try:
            data = await self._read(batch, Urgency.POLL)
        except Refused as refusal:
            if refusal.status is not Status.STALE:  # STALE means only that the unit is busy
                return self._isolate(batch, refusal.status, str(refusal))
            if batch not in self._expiries:  # there are no recent readings to go on with
                self._blank(batch, Status.STALE, str(refusal))
                self._renew(batch)
        except NoReply:
            # Try the other reads first, to learn whether the unit is dead or ignores this one.
            self._bring_forward()
            batch.misses = batch.misses + 1 if was_answering else 0
            if batch.misses > 2 or (batch.set_aside and was_answering):
                where = ", ".join(map(str, batch.requests))
                reason = f"the device does not answer a read of {where}"
                return self._isolate(batch, Status.STALE, reason)
            return self._schedule(batch)
        else:
            readings = batch.decode(data, self._setup.utc())
            for name in self._read_back_since:
                readings.pop(name, None)
            self._readings.update(readings)
            self._renew(batch)
            batch.misses = 0
            if batch.set_aside:
                self._merge_at = monotonic()
        return self._schedule(batch, batch.due + batch.poll_s)

    def _bring_forward(self) -> None:
        now = monotonic()
        for batch in self._batches:
            batch.due = min(batch.due, now)

    def _lose(self, reason: str) -> None:
        super()._lose(reason)
        self._bring_forward()  # a slow tag must not stay Bad until its next turn

    def _isolate(self, batch: ReadGroup, status: Status, reason: str) -> None:
        """Split a read that fails. If it cannot be split, its tags are Bad, and are seldom read."""
        self._merge_at = min(self._merge_at, monotonic() + _MERGE_AGAIN_S)
        if not batch.set_aside and (parts := split(batch, self._longest, self._max_gap)):
            self._expiries.pop(batch, None)
            self._add(parts)
            return
        batch.poll_s, batch.set_aside = max(batch.poll_s, _SET_ASIDE_POLL_S), True
        self._blank(batch, status, reason)
        self._renew(batch)
        self._schedule(batch, monotonic() + batch.poll_s)
        self._shortest_poll_s = min(other.poll_s for other in self._batches)
        if not self._failures:
            self._answered(self._shortest_poll_s)

    async def _counted(self, request: Awaitable[_T]) -> _T:
        """The outcome of a request goes into the device's health."""
        try:
            result = await request
        except NoReply as error:
            self._failed(str(error))
            raise
        except Refused:
            self._errors += 1
            self._answered(self._shortest_poll_s)
            raise
        self._answered(self._shortest_poll_s)
        return result

    async def _read(self, batch: ReadGroup, urgency: Urgency) -> bytes:
        data = b""
        for extent in batch.requests:
            retry = self._failures and urgency is Urgency.POLL
            request = self._unit.read(extent, Urgency.RETRY if retry else urgency)
            data += await self._counted(request)
        return data

    async def _read_back(self, tag: str) -> None:
        [batch] = plan([self._points[tag]], 0, self._longest)
        data = await self._read(batch, Urgency.COMMAND)
        self._readings.update(batch.decode(data, self._setup.utc()))
        self._read_back_since.add(tag)

    async def _write(self, tag: str, value: float, check: Check) -> None:
        raw = self._conversions[tag].raw(value)
        await self._counted(self._unit.write(self._tags[tag], raw, check))
