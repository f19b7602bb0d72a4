"""Reads and writes the memory of one unit on a link."""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractAsyncContextManager
from functools import cache
from time import monotonic

from drivers import codec
from drivers.address import TagAddress
from drivers.base import Check
from drivers.devices import AnyPolledDevice
from drivers.polling.link import HungUp, Link, Urgency
from drivers.polling.protocol import NoReply, Request
from drivers.registers import Extent

# After a reply that nobody asked for, a unit is distrusted for a few times the longest pause
# between such replies. So the distrust lasts while another master polls, however slowly, but a
# single stray reply costs only a few seconds.
_LEAST_DISTRUST_S = 5.0
_DISTRUST_PAUSES = 3
_LONGEST_PAUSE_S = 60.0


class Unit(ABC):
    """A protocol adds how its requests are made, and any rules for keeping them in step."""

    listening_s = 0.0  # how long `probe` waits to hear any other master on the line

    def __init__(self, device: AnyPolledDevice, link: Link) -> None:
        self.device, self.link, self._reading = device, link, cache(self._request)
        self._readable: list[Request] = []  # the first is repeated to get the unit back in step
        self.on_distrust: Callable[[str], None] = lambda reason: None
        self._distrust_reason, self._distrust_s, self._stray_at = "", 0.0, -math.inf

    @abstractmethod
    def _request(self, extent: Extent) -> Request: ...  # a read; further arguments make it a write

    @abstractmethod
    def _data(self, request: Request, reply: bytes) -> bytes:
        """What was read, as registers with the high byte first. A bit becomes one of 0 or 1."""

    @abstractmethod
    async def _store(self, extent: Extent, data: bytes, check: Check) -> None:
        """Write in one request, so that the device never holds half of a value."""

    def will_read(self, extents: Iterable[Extent]) -> None:
        """Learn of the reads that the unit is meant to answer."""
        self._readable = [*map(self._reading, sorted(set(extents), key=lambda e: (e.size, e)))]

    def turn(self, urgency: Urgency) -> AbstractAsyncContextManager[None]:
        return self.link.turn(urgency)

    async def read(self, extent: Extent, urgency: Urgency) -> bytes:
        """Read in a turn of its own. A device that hangs up between requests has missed none."""
        deadline, wait_s = monotonic() + self.device.timeout_s, 0.0
        while True:
            try:
                async with self.turn(urgency):
                    return await self._ask(self._reading(extent))
            except HungUp:
                if wait_s and monotonic() > deadline:
                    raise
            await asyncio.sleep(wait_s)
            wait_s = 2 * wait_s or 0.025

    async def write(self, tag: TagAddress, raw: float, check: Check) -> None:
        extent = tag.extent.numbered(self.device)
        async with self.turn(Urgency.COMMAND):
            if tag.bit is not None:
                mask, bit = (codec.encode(n << tag.bit, "uint16", tag.order) for n in (1, int(raw)))
                await self._store_bit(extent, int.from_bytes(mask), int.from_bytes(bit), check)
            else:
                await self._store(extent, codec.encode(raw, tag.raw_type, tag.order), check)

    async def _store_bit(self, extent: Extent, mask: int, bit: int, check: Check) -> None:
        """The word is read in the same turn, so its other bits go back as they just were."""
        word = int.from_bytes(await self._ask(self._reading(extent), check))
        await self._store(extent, (word & ~mask | bit).to_bytes(2), check)

    async def _ask(self, request: Request, check: Check | None = None) -> bytes:
        self.check_trust()
        data = self._data(request, await self.link.ask(request, check))
        self.check_trust()
        return data

    def _distrust(self, reason: str) -> None:
        """A reply came that we did not ask for, so an earlier one may have passed for ours."""
        pause_s = monotonic() - self._stray_at
        longest_s = max(self._distrust_s, _DISTRUST_PAUSES * pause_s)
        self._distrust_s = longest_s if pause_s < _LONGEST_PAUSE_S else _LEAST_DISTRUST_S
        self._distrust_reason, self._stray_at = reason, monotonic()
        self.on_distrust(reason)

    def check_trust(self) -> None:
        if monotonic() < self._stray_at + self._distrust_s:
            raise NoReply(self._distrust_reason)
