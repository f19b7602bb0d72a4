"""A socket or serial port that several units take turns on, with one request on it at a time."""

import asyncio
import math
import os
import termios
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from enum import Enum
from socket import socket
from time import monotonic
from typing import Any

from drivers.base import Check, DeviceError
from drivers.devices import AnyPolledDevice, ModbusSerialDevice
from drivers.network import describe, drop_unsent, open_socket, reach
from drivers.polling.protocol import LONGEST_BACKLOG_BYTES, Framing, NoReply, Request

_BITS_PER_CHARACTER = 11
_RECONNECT_GAP_S = 0.025  # at most 40 connections a second, to a device that takes one request each
_CLOSING_S = 0.5  # a small device may take no new connection while it closes the last
_HANG_UP_MEMORY_S = 600.0  # after this, a read tries whether the device still hangs up
_LONGEST_FRAME_BYTES = 256
# USB adapters and serial servers pass a frame on in bursts, at most this far apart.
_BURST_GAP_S = 0.1


class TimedOut(NoReply):
    """The request went out, so its reply may still come."""


class Silence(TimedOut):
    """Not a byte came, on a connection that stayed open."""


class HungUp(TimedOut):
    """A device that was answering a moment ago closed the connection instead: ask it again."""


class Urgency(Enum):
    """Seconds added to the time a request joined the queue. The earliest goes next."""

    COMMAND = -1.0
    POLL = 0.0
    RETRY = 2.0  # of a unit that has not been answering


class Link:
    """It is opened on demand. Any failure, such as an adapter pulled out, closes it."""

    def __init__(self, device: AnyPolledDevice, framing: Framing, *, read_only: bool) -> None:
        self._device, self.framing, self._read_only = device, framing, read_only
        # By unit id: what to call for each of the unit's replies that answers no request.
        self.on_stray: dict[int, list[Callable[[], None]]] = defaultdict(list)
        self._users = 0
        self._queue: list[tuple[float, Urgency]] = []  # with the time at which each joined it
        self._taken = asyncio.Lock()
        self._port: Any = None  # the socket or serial port, while it is open
        self._reply: asyncio.Future[bytes | None] | None = None  # to the latest request
        self._replies = 0  # on the latest connection
        self._hung_up = False  # the other end closed that connection
        self._most_replies = math.inf  # on one connection, before the device last hung up
        self._connected_at = self._heard_at = self._answered_at = self._hung_up_at = -math.inf
        self._idle_since = self._timed_out_at = 0.0
        self._pause_s = 0.0  # the silence that the unit asked last wants after its reply
        self._time_outs = 0  # in a row
        self._byte_s = self._frame_gap_s = 0.0
        if isinstance(device, ModbusSerialDevice):
            character_s = _BITS_PER_CHARACTER / device.baud
            self._byte_s = character_s * (2 if device.protocol == "modbus-ascii" else 1)
            self._frame_gap_s = max(3.5 * character_s, 0.00175)  # as the specification requires

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """The last user to leave closes the connection."""
        self._users += 1
        try:
            yield
        finally:
            self._users -= 1
            if not self._users:
                self._close()

    @asynccontextmanager
    async def turn(self, urgency: Urgency) -> AsyncIterator[None]:
        """The lock passes from one waiting unit to the next, until the most urgent has it."""
        self._queue.append(ticket := (monotonic(), urgency))
        try:
            while True:
                async with self._taken:
                    if ticket == min(self._queue, key=self._place):
                        yield
                        return
                await asyncio.sleep(0)
        finally:
            self._queue.remove(ticket)

    def _place(self, ticket: tuple[float, Urgency]) -> float:
        since, urgency = ticket
        if urgency is Urgency.RETRY:  # each time-out sends all the dead units to the back
            since = max(since, self._timed_out_at)
        return since + urgency.value

    async def ask(self, request: Request, check: Check | None = None) -> bytes:
        """Send a request, once, during a turn, and return its reply."""
        if request.writes and self._read_only:
            raise DeviceError("the plant is read-only")
        unit = request.device
        pause_s = max(self._pause_s, unit.pause_s, self._frame_gap_s)
        if (wait_s := self._idle_since + pause_s - monotonic()) > 0:
            await asyncio.sleep(wait_s)
        await self._connect(unit, expendable=check is None)
        if self._frame_gap_s or self._time_outs:
            await self._await_silence(unit)
        if check:
            check()
        on_wire_s = (len(request.body) + request.reply_length + 6) * self._byte_s
        reply = await self._exchange(request, unit.timeout_s + on_wire_s)
        self._idle_since, self._pause_s = monotonic(), unit.pause_s
        if reply is None:
            raise self._time_out(request)
        self._time_outs, self._answered_at = 0, self._idle_since
        if self._replies > self._most_replies:  # it has given up the habit
            self._most_replies, self._hung_up_at = math.inf, -math.inf
        return reply

    async def _await_silence(self, unit: AnyPolledDevice) -> None:
        """Never talk over a reply that is still arriving, as a late one may be after a time-out."""
        gap_s = self._frame_gap_s + (_BURST_GAP_S if self._time_outs else 0.0)
        deadline = monotonic() + gap_s + unit.timeout_s + _LONGEST_FRAME_BYTES * self._byte_s
        while (wait_s := self._heard_at + gap_s - monotonic()) > 0:
            if monotonic() > deadline:
                self._time_outs = 0
                raise NoReply(f"{unit.link} is never silent: check for noise or a second master")
            await asyncio.sleep(wait_s)

    async def _connect(self, unit: AnyPolledDevice, *, expendable: bool) -> None:
        """Some devices hang up after a few replies, so reconnect first, lest a write be lost.

        Now and then a read, which is `expendable`, stays on to see if the device still hangs up.
        """
        if self._hung_up and self._replies:
            if self._most_replies < math.inf:  # it takes a second time to show a habit
                self._hung_up_at = self._answered_at
            self._most_replies = self._replies
        trial = expendable and monotonic() > self._hung_up_at + _HANG_UP_MEMORY_S
        if self._replies >= self._most_replies and not trial:
            self._close()
        while not self._port:
            await asyncio.sleep(self._connected_at + _RECONNECT_GAP_S - monotonic())
            self._connected_at, self._heard_at = monotonic(), -math.inf
            self._reply, self._replies, self._hung_up = None, 0, False
            try:
                self._port = await _open_port(self._device, unit.timeout_s)
                asyncio.get_running_loop().add_reader(self._port.fileno(), self._receive)
            except (OSError, ValueError, termios.error) as error:
                if not self._still_closing(unit):
                    self._timed_out_at = monotonic()
                    reason = f"cannot connect to {self._device.link}: {describe(error)}"
                    raise NoReply(". ".join((reason, *self.framing.needs))) from None

    def _still_closing(self, unit: AnyPolledDevice) -> bool:
        since_s = monotonic() - self._answered_at
        return self._most_replies < math.inf and since_s < min(_CLOSING_S, unit.timeout_s)

    def _close(self, *, by_other_end: bool = False) -> None:
        if port := self._port:
            asyncio.get_running_loop().remove_reader(port.fileno())
            if isinstance(port, socket):
                self._hung_up = by_other_end
                drop_unsent(port)  # a device that has stopped sending may still be reading
            else:
                with suppress(OSError, termios.error):
                    port.reset_output_buffer()  # closing would wait for it to drain
            self._port = None
            port.close()
        self._finish(None)

    async def _exchange(self, request: Request, timeout_s: float) -> bytes | None:
        """The reply, or None if time ran out or the port closed."""
        frame, loop = self.framing.frame(request), asyncio.get_running_loop()
        if not self._port:
            return None
        self._reply = loop.create_future()
        try:
            os.write(self._port.fileno(), frame)  # pyserial's write spins while its buffer is full
        except OSError:
            self._close(by_other_end=True)
        timer = loop.call_later(timeout_s, self._finish, None)
        try:
            return await self._reply
        finally:
            timer.cancel()

    def _receive(self) -> None:
        try:
            data = os.read(self._port.fileno(), LONGEST_BACKLOG_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._close(by_other_end=True)
            return
        self._heard_at = monotonic()
        if self._reply is None:
            return  # nothing has been asked on this connection, so nothing can be mistaken
        self.framing.receive(data)
        if not self._reply.done() and (reply := self.framing.answer()):
            self._replies += 1
            self._finish(reply)
        if self._reply.done():
            for unit_id in self.framing.strays():
                for listener in self.on_stray[unit_id]:
                    listener()

    def _finish(self, reply: bytes | None) -> None:
        if self._reply and not self._reply.done():
            self._reply.set_result(reply)

    def _time_out(self, request: Request) -> TimedOut:
        reason = self.framing.trouble(closed=not self._port)
        if self._hung_up and (self._replies or self._still_closing(request.device)):
            return HungUp(reason)
        self._timed_out_at = monotonic()
        self._time_outs += 1
        error = Silence(reason) if self._port and not self.framing.garbled else TimedOut(reason)
        # Close a socket that may have died silently, or it could deliver a write much later.
        doubtful = request.writes or self._time_outs > 1 or not self.framing.survives_time_out
        if doubtful and not self._byte_s:
            self._close()
            self._connected_at = monotonic()  # a PLC needs a moment to free its only connection
        return error


async def _open_port(device: AnyPolledDevice, timeout_s: float) -> Any:
    if not isinstance(device, ModbusSerialDevice):
        return await reach(device.host, timeout_s, lambda to: open_socket(to, device.port))
    import serial  # here, since most plants have no serial line

    seven_bits = device.protocol == "modbus-ascii" and device.parity != "N"
    return serial.Serial(
        str(device.serial_port),
        device.baud,
        bytesize=device.data_bits or (7 if seven_bits else 8),
        parity=device.parity,
        stopbits=device.stop_bits,
        exclusive=True,
    )
