"""A connection that several units take turns on."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from enum import Enum
from time import monotonic

from drivers.base import DeviceError
from drivers.devices import AnyModbusDevice, ModbusRtuDevice
from drivers.modbus.messages import NoReply, Request
from drivers.modbus.wire import Wire

_BITS_PER_CHARACTER = 11


class TimedOut(NoReply):
    """The request went out, so its reply may still come."""

    def __init__(self, reason: str, *, complete: bool) -> None:
        super().__init__(reason)
        self.complete = complete  # not a byte came, on a connection that stayed open


class Urgency(Enum):
    """Seconds added to a request's place in the queue, so that none can wait for ever."""

    COMMAND = -1.0
    POLL = 0.0
    RETRY = 2.0  # of a unit that has not been answering


class Link:
    def __init__(self, device: AnyModbusDevice, *, read_only: bool) -> None:
        self._device = device
        self._read_only = read_only
        self._wire = Wire(device)
        self._users = 0
        self._taken = False
        self._queue: dict[asyncio.Future[None], tuple[float, Urgency]] = {}
        self._idle_since = self._timed_out_at = 0.0
        self._pause_s = 0.0  # that of the unit asked last
        self._time_outs = 0  # in a row
        self._character_s = self._frame_gap_s = 0.0
        if isinstance(device, ModbusRtuDevice):
            self._character_s = _BITS_PER_CHARACTER / device.baud
            self._frame_gap_s = max(3.5 * self._character_s, 0.00175)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """The last user to leave closes the connection."""
        self._users += 1
        try:
            yield
        finally:
            self._users -= 1
            if not self._users:
                self._wire.close()

    @asynccontextmanager
    async def turn(self, urgency: Urgency) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        granted: asyncio.Future[None] = loop.create_future()
        self._queue[granted] = monotonic(), urgency
        # Not at once: the unit that has just finished should join the queue before the choice.
        loop.call_soon(self._grant)
        try:
            await granted
            yield
        finally:
            if self._queue.pop(granted, None) is None:
                self._taken = False
                loop.call_soon(self._grant)

    def _grant(self) -> None:
        waiting = [granted for granted in self._queue if not granted.cancelled()]
        if waiting and not self._taken:
            chosen = min(waiting, key=self._place)
            del self._queue[chosen]
            self._taken = True
            chosen.set_result(None)

    def _place(self, granted: asyncio.Future[None]) -> float:
        since, urgency = self._queue[granted]
        if urgency is Urgency.RETRY:  # each time-out sends all the dead units to the back
            since = max(since, self._timed_out_at)
        return since + urgency.value

    async def ask(
        self, unit: AnyModbusDevice, request: Request, check: Callable[[], None] | None = None
    ) -> bytes:
        """Send a request, once, during a turn. `check` may call it off at the last moment."""
        if request.writes and self._read_only:
            raise DeviceError("the plant is read-only")
        pause_s = max(self._pause_s, unit.pause_s, self._frame_gap_s)
        if (wait_s := self._idle_since + pause_s - monotonic()) > 0:
            await asyncio.sleep(wait_s)
        if not self._wire.open:
            self._wire = Wire(self._device)
            try:
                await self._wire.connect(unit.timeout_s)
            except NoReply:
                self._timed_out_at = monotonic()
                raise
        if check:
            check()
        on_wire_s = (len(request.body) + request.reply_length + 6) * self._character_s
        reply = await self._wire.exchange(unit.unit_id, request, unit.timeout_s + on_wire_s)
        self._idle_since, self._pause_s = monotonic(), unit.pause_s
        if reply is None:
            raise self._time_out(unit, request)
        self._time_outs = 0
        return request.data(reply)

    def _time_out(self, unit: AnyModbusDevice, request: Request) -> TimedOut:
        self._timed_out_at = monotonic()
        self._time_outs += 1
        complete = self._wire.open and not self._wire.garbled
        if self._wire.garbled:
            reason = (
                f"garbled or late reply from {unit.link}: check the protocol, the line settings, "
                "the wiring and `timeout_s`"
            )
        elif self._wire.open:
            reason = f"no reply from unit {unit.unit_id} at {unit.link} in {unit.timeout_s:g} s"
        else:
            reason = f"{unit.link} closed the connection"
        # A socket can be dead without a sign, and may be holding the write for later.
        if not self._character_s and (request.writes or self._time_outs > 1):
            self._wire.close()
        return TimedOut(reason, complete=complete)
