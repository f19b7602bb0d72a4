"""Requests to one unit, kept in step with its replies."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from time import monotonic

from drivers.address import Extent
from drivers.devices import AnyModbusDevice, ModbusTcpDevice
from drivers.modbus import messages
from drivers.modbus.link import Link, TimedOut, Urgency
from drivers.modbus.messages import Refused, Request


class Unit:
    """An RTU reply does not say what it answers, so a late one could pass for the next.

    After a time-out nothing is believed until the unit has answered a read whose reply cannot be
    mistaken for the missing one. A unit answers in order, so the late reply is then past. Where
    that proves nothing, the answer is thrown away and the unit gets one time-out to fall silent.
    """

    def __init__(self, device: AnyModbusDevice, link: Link, readable: Iterable[Extent]) -> None:
        self._device, self._link = device, link
        self._readable = [messages.read(extent) for extent in readable]
        self._missing: Request | None = None
        self._attempts = 0  # to get back into step
        self._silent_until = 0.0

    @asynccontextmanager
    async def turn(self, urgency: Urgency) -> AsyncIterator[None]:
        """A turn on the link, with the unit in step."""
        while True:
            if (wait_s := self._silent_until - monotonic()) > 0:
                await asyncio.sleep(wait_s)
            async with self._link.turn(Urgency.RETRY if self._missing else urgency):
                if self._missing:
                    await self._get_into_step(self._missing)
                if monotonic() >= self._silent_until:
                    yield
                    return

    async def ask(self, request: Request, check: Callable[[], None] | None = None) -> bytes:
        try:
            return await self._link.ask(self._device, request, check)
        except TimedOut:
            if not isinstance(self._device, ModbusTcpDevice):  # whose replies are numbered
                self._missing, self._attempts = request, 0
            raise

    async def _get_into_step(self, missing: Request) -> None:
        self._attempts += 1
        marker = self._unlike(missing) if self._attempts == 1 else None
        proven = marker is not None
        try:
            usual = self._readable[self._attempts % len(self._readable)]
            await self._link.ask(self._device, marker or usual)
        except Refused:
            proven = False
        self._missing = None
        if not proven:
            self._silent_until = monotonic() + self._device.timeout_s

    def _unlike(self, missing: Request) -> Request | None:
        shortened = messages.read(missing.extent._replace(size=1))
        options = (*self._readable, shortened)
        return next((read for read in options if read.reply_start != missing.reply_start), None)
