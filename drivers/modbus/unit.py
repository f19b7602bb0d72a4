"""One Modbus unit and its requests, which pymodbus builds."""

import struct
from typing import Any

from pymodbus.framer import FramerBase
from pymodbus.pdu import DecodePDU

from drivers import codec
from drivers.base import Check
from drivers.devices import AnyModbusDevice
from drivers.polling.link import Link
from drivers.polling.protocol import NoReply, Refused, Request
from drivers.polling.unit import Unit
from drivers.reading import Status
from drivers.registers import BIT_TABLES, Extent

DECODER = DecodePDU(is_server=False)
_BARE = FramerBase(DECODER)  # it adds nothing to a message's function code and data
_READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_ILLEGAL_FUNCTION = 1
_EXCEPTIONS = {
    1: ("illegal function", Status.CONFIGURATION),
    2: ("illegal address", Status.CONFIGURATION),
    3: ("illegal value", Status.CONFIGURATION),
    4: ("device failure", Status.SENSOR_FAILURE),
    5: ("still working", Status.STALE),
    6: ("busy", Status.STALE),
    10: ("the gateway has no path to the unit", Status.NO_COMMUNICATION),
    11: ("the unit does not answer the gateway", Status.NO_COMMUNICATION),
}


class ModbusUnit(Unit):
    """This is enough for Modbus TCP, where each reply names its request."""

    device: AnyModbusDevice

    def __init__(self, device: AnyModbusDevice, link: Link) -> None:
        super().__init__(device, link)
        self._coils_by_15 = device.write_function == 16
        self._coil_written = False

    def _read_request(self, extent: Extent) -> Request:
        body = _body(_READ_FUNCTIONS[extent.table], address=extent.start, count=extent.size)
        count = (extent.size + 7) // 8 if extent.table in BIT_TABLES else 2 * extent.size
        start = bytes([body[0], count])
        return Request(self.device, extent, False, body, 2 + count, start, self.device.unit_id)

    def _data(self, request: Request, reply: bytes) -> bytes:
        function, extent = request.body[0], request.extent
        if reply[0] & 0x80:
            code = reply[1]
            cause, status = _EXCEPTIONS.get(code, ("unknown cause", Status.SENSOR_FAILURE))
            if status is Status.NO_COMMUNICATION:
                raise NoReply(cause)
            reason = f"function {function} on {extent} was refused: {cause} (exception {code})"
            raise Refused(reason, code, status)
        if request.writes or extent.table not in BIT_TABLES:
            return reply[len(request.reply_start) :]  # pymodbus would parse the words one by one
        return struct.pack(f">{extent.size}H", *DECODER.decode(reply).bits[: extent.size])

    async def _store(self, extent: Extent, data: bytes, check: Check) -> None:
        if extent.table == "coil":
            await self._store_coil(extent, any(data), check)
        else:
            function = 16 if extent.size > 1 else self.device.write_function
            await self._send(function, extent, check, registers=codec.words(data))

    async def _store_bit(self, extent: Extent, mask: int, bit: int, check: Check) -> None:
        if self.device.mask_write:  # the device itself changes only this bit
            await self._send(22, extent, check, and_mask=mask ^ 0xFFFF, or_mask=bit)
        else:
            await super()._store_bit(extent, mask, bit, check)

    async def _store_coil(self, extent: Extent, on: bool, check: Check) -> None:
        """Some units lack function 5, and some 15. They refuse the one they lack, or ignore it."""
        for last_try in (False, True):
            try:
                await self._send(15 if self._coils_by_15 else 5, extent, check, bits=[on])
                self._coil_written = True
                return
            except (Refused, NoReply) as error:
                code = error.code if isinstance(error, Refused) else None
                if self._coil_written and code != _ILLEGAL_FUNCTION:
                    raise
                self._coils_by_15 = not self._coils_by_15
                if last_try or code is None:  # an unanswered write is never sent again
                    raise

    async def _send(self, function: int, extent: Extent, check: Check, **values: Any) -> None:
        """Some devices put another address or value in their reply, so the read-back decides."""
        body, device = _body(function, address=extent.start, **values), self.device
        length = len(body) if function == 22 else 5  # of the reply
        await self._ask(
            Request(device, extent, True, body, length, body[:1], device.unit_id), check
        )


def _body(function: int, **fields: Any) -> bytes:
    request, _response = DECODER.pdu_table[function]
    return _BARE.buildFrame(request(**fields))
