"""One open socket or serial port, with one request on it at a time.

pymodbus supplies the framing and the serial transport. Its client is not used: that has one
time-out for all units, sits out the time-out on a closed socket, hides why a connection failed,
and on RTU hands over any frame from the unit as the answer.
"""

import asyncio
import termios
from typing import cast

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.transport.serialtransport import create_serial_connection

from drivers.devices import AnyModbusDevice, ModbusRtuDevice, ModbusTcpDevice
from drivers.modbus.messages import NoReply, Request
from drivers.network import describe, reset

_LONGEST_BACKLOG = 1024  # bytes; a frame has at most 260


class Wire(asyncio.Protocol):
    def __init__(self, device: AnyModbusDevice) -> None:
        self._device = device
        self._numbered = isinstance(device, ModbusTcpDevice)
        self._framer = (FramerSocket if self._numbered else FramerRTU)(DecodePDU(False))
        self._transport: asyncio.Transport | None = None
        self._received = b""
        self._number = 0
        self._pending: tuple[int, Request, asyncio.Future[bytes | None]] | None = None
        self.garbled = False  # bytes came that were no answer to the last request

    @property
    def open(self) -> bool:
        return self._transport is not None

    async def connect(self, timeout_s: float) -> None:
        loop, device = asyncio.get_running_loop(), self._device
        try:
            async with asyncio.timeout(timeout_s):
                if isinstance(device, ModbusRtuDevice):
                    await self._open_serial(device)
                else:
                    await loop.create_connection(lambda: self, device.host, device.port)
        except (OSError, ValueError, termios.error) as error:
            raise NoReply(f"cannot connect to {device.link}: {describe(error)}") from None

    async def _open_serial(self, device: ModbusRtuDevice) -> None:
        await create_serial_connection(
            asyncio.get_running_loop(),
            lambda: self,
            str(device.serial_port),
            baudrate=device.baud,
            bytesize=8,
            parity=device.parity,
            stopbits=device.stop_bits,
        )
        while not self.open:  # noqa: ASYNC110 (pymodbus reports it two turns of the loop later)
            await asyncio.sleep(0)

    def close(self) -> None:
        if transport := self._transport:
            self._transport = None
            if isinstance(self._device, ModbusRtuDevice):
                transport.close()
            else:
                reset(transport)

    async def exchange(self, unit_id: int, request: Request, timeout_s: float) -> bytes | None:
        """The reply's function code and data, or None if time ran out or the wire closed."""
        if self._transport is None:
            return None
        loop = asyncio.get_running_loop()
        reply: asyncio.Future[bytes | None] = loop.create_future()
        self._pending, self.garbled = (unit_id, request, reply), False
        if self._numbered:
            self._number = self._number % 0xFFFF + 1
        else:
            self._received = b""
        self._transport.write(self._framer.encode(request.body, unit_id, self._number))
        timer = loop.call_later(timeout_s, self._finish, None)
        try:
            return await reply
        finally:
            timer.cancel()
            self._pending = None

    def _finish(self, reply: bytes | None) -> None:
        if self._pending and not self._pending[2].done():
            self._pending[2].set_result(reply)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._finish(None)

    def data_received(self, data: bytes) -> None:
        self._received = (self._received + data)[-_LONGEST_BACKLOG:]
        self.garbled = True
        if self._numbered:
            self._take_numbered()
        elif self._pending:
            self._search(*self._pending[:2])

    def _take_numbered(self) -> None:
        while len(self._received) >= FramerSocket.MIN_SIZE:
            length = int.from_bytes(self._received[2:6])  # with the protocol number, which is 0
            if not 2 <= length <= 254:
                self.close()  # a stream has no way back into step
                self._finish(None)
                return
            used, unit_id, number, reply = self._framer.decode(self._received[: 6 + length])
            if not used:
                return
            self._received = self._received[used:]
            if self._pending and number == self._number:
                asked, request, _ = self._pending
                # 0 and 255 mean "whoever is at this address", and some answer with their own.
                if (unit_id == asked or asked in (0, 255)) and request.answered_by(reply):
                    self._finish(reply)

    def _search(self, unit_id: int, request: Request) -> None:
        """Find the answer among noise, an adapter's echo and other units' late replies."""
        received = self._received
        start = received.find(unit_id)
        while 0 <= start < len(received) - 1:
            refused = received[start + 1] == request.body[0] | 0x80
            end = start + 1 + (2 if refused else request.reply_length)
            if len(received) < end + 2:
                # An incomplete answer's data could itself look like a frame.
                if received.startswith(request.reply_start, start + 1):
                    return
            elif request.answered_by(reply := received[start + 1 : end]) and FramerRTU.check_CRC(
                received[start:end], int.from_bytes(received[end : end + 2])
            ):
                self._finish(reply)
                return
            start = received.find(unit_id, start + 1)
