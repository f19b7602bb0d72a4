"""One Modbus unit and its requests, which pymodbus builds."""

import struct
from typing import Any

from pymodbus.framer import FramerBase
from pymodbus.pdu import DecodePDU

from drivers import codec
from drivers.base import Check
from drivers.devices import AnyModbusDevice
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
    _coil_written = False
    _other_coil_function = False  # than the one that goes with the device's `write_function`

    def _request(self, extent: Extent, function: int | None = None, **fields: Any) -> Request:
        """A write by this function, or a read if none is given."""
        writes = function is not None
        if function:  # some devices reply with another address or value, so the read-back decides
            start, length = bytes([function]), 7 if function == 22 else 5
        else:
            function, fields = _READ_FUNCTIONS[extent.table], {"count": extent.size}
            count = (extent.size + 7) // 8 if extent.table in BIT_TABLES else 2 * extent.size
            start, length = bytes([function, count]), 2 + count
        body = _BARE.buildFrame(DECODER.pdu_table[function][0](address=extent.start, **fields))
        return Request(self.device, extent, writes, body, length, start, self.device.unit_id)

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
            await self._ask(self._request(extent, function, registers=codec.words(data)), check)

    async def _store_bit(self, extent: Extent, mask: int, bit: int, check: Check) -> None:
        if self.device.mask_write:  # the device itself changes only this bit
            await self._ask(self._request(extent, 22, and_mask=mask ^ 0xFFFF, or_mask=bit), check)
        else:
            await super()._store_bit(extent, mask, bit, check)

    async def _store_coil(self, extent: Extent, on: bool, check: Check) -> None:
        """Some units lack function 5, and some 15. They refuse the one they lack, or ignore it."""
        for last_try in (False, True):
            by_15 = (self.device.write_function == 16) != self._other_coil_function
            try:
                await self._ask(self._request(extent, 15 if by_15 else 5, bits=[on]), check)
                self._coil_written = True
                return
            except (Refused, NoReply) as error:
                code = error.code if isinstance(error, Refused) else None
                if self._coil_written and code != _ILLEGAL_FUNCTION:
                    raise
                self._other_coil_function = not self._other_coil_function
                if last_try or code is None:  # an unanswered write is never sent again
                    raise
