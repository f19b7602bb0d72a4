"""Keeps a unit's requests in step with replies that bear no number to be trusted."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from time import monotonic

from drivers.base import Check
from drivers.devices import AnyModbusDevice
from drivers.modbus.unit import ModbusUnit
from drivers.polling.link import Link, Silence, TimedOut, Urgency
from drivers.polling.protocol import Refused, Request
from drivers.registers import BIT_TABLES, Extent

_LONGEST_BACKLOG = 8  # requests that a unit may still be working through, one by one
_MARKER_TRIES = 4  # before a unit that used to answer markers is taken to ignore them
_VETTING_S = 0.5  # a serial server has worked through its queue within this time


class UnnumberedUnit(ModbusUnit):
    """An RTU or ASCII reply does not say what it answers, so a late one could pass for the next.

    After a time-out, replies are discarded until the unit is back in step. A unit answers in order.
    So one read is repeated until more replies have come than were owed; any that are still owed
    are then to that read. Next comes a marker, which is a read whose reply has another function or
    length. Once the marker is answered, nothing is owed.
    """

    listening_s = 1.2  # an HMI polls about once a second

    def __init__(self, device: AnyModbusDevice, link: Link) -> None:
        super().__init__(device, link)
        link.on_stray[device.unit_id].append(self._overheard)
        self._markers: dict[bytes, Request] = {}  # answered reads, by their reply's start
        self._marker_tries = 0  # those left
        self._vetted = False  # a read has had just one reply, since the start or the last distrust
        self._owed = 0  # requests that have timed out since the unit was last in step
        self._late = 0  # replies that may yet come for such requests
        self._late_until = 0.0  # once the unit answers again, they come soon or never
        self._answers = 0  # since the last time-out
        self._only_owed: Request | None = None  # every reply still owed is to this request
        self._quiet_until = 0.0  # nothing is asked before this time

    @asynccontextmanager
    async def turn(self, urgency: Urgency) -> AsyncIterator[None]:
        """A turn on the link, with the unit in step."""
        while True:
            if (wait_s := self._quiet_until - monotonic()) > 0:
                await asyncio.sleep(wait_s)
            silent = self._owed and not self._answers
            async with self.link.turn(Urgency.RETRY if silent else urgency):
                if self._only_owed:
                    await self._ask_marker(self._only_owed)
                elif self._owed:
                    await self._ask_again(self._readable[0])
                elif monotonic() >= self._quiet_until:
                    yield
                    return
            if urgency is Urgency.RETRY:  # it answers again, so it need not queue behind dead units
                urgency = Urgency.POLL

    async def read(self, extent: Extent, urgency: Urgency) -> bytes:
        try:
            data = await super().read(extent, urgency)
        except TimedOut:
            if not self.link.framing.undecided():
                raise
            data = await super().read(extent, urgency)  # its marker shows whether the line echoes
        if not self._vetted:  # if that was another master's reply, ours will follow
            await asyncio.sleep(min(_VETTING_S, self.device.timeout_s / 2))
            self.check_trust()
            self._vetted = True
        return data

    async def _ask(self, request: Request, check: Check | None = None) -> bytes:
        try:
            data = await super()._ask(request, check)
        except TimedOut:
            self._owed, self._answers = min(self._owed + 1, _LONGEST_BACKLOG), 0
            self._late = min(self._late + 1, _LONGEST_BACKLOG)
            by_marker = self.link.framing.undecided() or self._known_marker(request)
            self._only_owed = request if self._owed == 1 and by_marker else None
            self._readable.sort(key=request.__eq__)  # put it last: the unit may never answer it
            raise
        if not request.writes and not self._owed:
            self._markers[request.reply_start] = request
        return data

    def _overheard(self) -> None:
        """A reply came that answers no request. Unless it is late, it is another master's."""
        if not (self._owed or (self._late and monotonic() < self._late_until)):
            self._vetted = False
            self._distrust(
                f"unit {self.device.unit_id} at {self.device.link} sends replies that nobody here "
                "asked for: is a second master, such as an HMI, polling it on this line?"
            )
        self._late = max(0, self._late - 1)

    async def _ask_again(self, request: Request) -> None:
        with suppress(Refused):
            await self._ask(request)
        self._answers += 1
        if self._answers <= self._owed:
            return
        if len(self._readable) == 1 and request.extent.table not in BIT_TABLES:
            self._in_step()  # no other read's reply looks like this one's
        else:
            self._only_owed = request

    async def _ask_marker(self, owed: Request) -> None:
        known = self._known_marker(owed)
        resized = (self._reading(owed.extent._replace(size=size)) for size in (1, 2, 9))
        marker = known or next(read for read in resized if read.reply_start != owed.reply_start)
        try:
            await self._ask(marker)
        except Refused:
            if not self._answers:  # the refusal may itself be the late reply
                self._only_owed, self._owed = None, self._owed + 1
                return
            self._marker_tries = _MARKER_TRIES
        except TimedOut as error:
            self._marker_tries = max(0, self._marker_tries - 1)
            if not self._marker_tries:
                self._markers.pop(marker.reply_start, None)
            if known or self._marker_tries or not isinstance(error, Silence):
                raise
            # Some units ignore any read that their manual does not list. For them, a further
            # time-out of silence has to stand as proof that nothing is owed.
            self._quiet_until = monotonic() + self.device.timeout_s
        else:
            self._markers[marker.reply_start], self._late = marker, 0
            self._marker_tries = _MARKER_TRIES
        self._in_step()

    def _in_step(self) -> None:
        self._only_owed, self._owed, self._answers = None, 0, 0
        self._late_until = monotonic() + 2 * self.device.timeout_s

    def _known_marker(self, owed: Request) -> Request | None:
        return next((r for look, r in self._markers.items() if look != owed.reply_start), None)
