"""Requests, and the test of whether a reply belongs to one."""

import struct
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as registers

from drivers.address import BIT_TABLES, Extent
from drivers.base import DeviceError
from drivers.modbus.codec import words
from drivers.reading import Status

_READS: dict[str, type[ModbusPDU]] = {
    "coil": bits.ReadCoilsRequest,
    "discrete": bits.ReadDiscreteInputsRequest,
    "holding": registers.ReadHoldingRegistersRequest,
    "input": registers.ReadInputRegistersRequest,
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "still working",
    6: "busy",
    10: "the gateway has no path to the unit",
    11: "the unit does not answer the gateway",
}


class NoReply(DeviceError):
    """The device could not be reached, or said nothing that answers the request."""


class Refused(DeviceError):
    """The device answered with an exception."""

    def __init__(self, request: "Request", code: int) -> None:
        super().__init__(
            f"function {request.body[0]} on {request.extent} was refused: "
            f"{_EXCEPTIONS.get(code, 'unknown cause')} (exception {code})"
        )
        self.busy = code in (5, 6)
        self.status = Status.CONFIGURATION if code <= 3 else Status.SENSOR_FAILURE


class Request(NamedTuple):
    extent: Extent
    body: bytes  # function code and data
    reply_start: bytes  # function code, then byte count or echo
    reply_length: int

    @property
    def writes(self) -> bool:
        return self.body[0] > 4

    def answered_by(self, reply: bytes) -> bool:
        if reply[0] == self.body[0] | 0x80:
            return len(reply) == 2
        return len(reply) == self.reply_length and reply.startswith(self.reply_start)

    def data(self, reply: bytes) -> bytes:
        """What was read, as registers: a coil becomes one that holds 0 or 1."""
        if reply[0] & 0x80:
            if reply[1] in (10, 11):
                raise NoReply(_EXCEPTIONS[reply[1]])
            raise Refused(self, reply[1])
        data = reply[len(self.reply_start) :]
        if self.writes or self.extent.table not in BIT_TABLES:
            return data
        size = self.extent.size
        return struct.pack(f">{size}H", *(data[at // 8] >> at % 8 & 1 for at in range(size)))


def read(extent: Extent) -> Request:
    body = _body(_READS[extent.table](address=extent.start, count=extent.size))
    count = (extent.size + 7) // 8 if extent.table in BIT_TABLES else 2 * extent.size
    return Request(extent, body, bytes([body[0], count]), 2 + count)


def write(extent: Extent, data: bytes, function: int) -> Request:
    """A value goes in one request, so that the device never holds half of it."""
    message: ModbusPDU
    if extent.table == "coil":
        message = bits.WriteSingleCoilRequest(address=extent.start, bits=[any(data)])
    elif extent.size == 1 and function == 6:
        message = registers.WriteSingleRegisterRequest(address=extent.start, registers=words(data))
    else:
        message = registers.WriteMultipleRegistersRequest(
            address=extent.start, registers=words(data)
        )
    body = _body(message)
    return Request(extent, body, body[:5], 5)


def _body(message: ModbusPDU) -> bytes:
    return bytes([message.function_code]) + message.encode()
