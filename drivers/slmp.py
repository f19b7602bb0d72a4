"""SLMP for MELSEC and Keyence KV PLCs, in 3E binary frames that plc-comm-slmp builds and parses.

Only two commands can be made here, to read and to write memory. So nothing that is sent can run,
stop or reprogram a PLC.
"""

import struct

from slmp import Command, DeviceRef, PLCSeries, SlmpError, SlmpTarget, core

from drivers import codec
from drivers.base import Check
from drivers.devices import SlmpDevice
from drivers.polling.link import Link
from drivers.polling.protocol import Framing, NoReply, Refused, Request
from drivers.polling.unit import Unit
from drivers.reading import Status
from drivers.registers import BIT_TABLES, Extent

_OWN_CPU = SlmpTarget(network=0, station=0xFF, module_io=0x03FF, multidrop=0)
_MONITORING_TIMER = 16  # in quarters of a second: how long the port waits for its CPU
_HEADER_BYTES = 9  # up to the length field, which counts the end code and the data
_PROFILES = {"q": "qnudv", "kv": "qnudv", "l": "lcpu", "iq-r": "iq-r", "iq-f": "iq-f"}

_BINARY = "set the port's Communication Data Code to Binary, not ASCII, then power-cycle the PLC"
ONLINE_CHANGE = (
    'allow writing during RUN ("Enable online change") in the Ethernet port\'s parameters, then '
    "power-cycle the PLC"
)
# With these end codes the port serves no request, whatever its address.
_PORT_FAULTS = {
    0xC050: _BINARY,
    0xC06F: _BINARY,
    0xC059: "the PLC lacks this command; check `series`, since only an iQ-R takes iq-r",
    0xC201: "a remote password locks the port; exempt it in the PLC's Remote Password Setting",
}
_NO_SUCH_MEMORY = "the PLC has no such memory; check `memory` against its device settings"
_REQUEST_FAULTS = {
    0x0055: ONLINE_CHANGE,
    **dict.fromkeys((0x4030, 0x4031, 0xC056, 0xC05B, 0xC05C), _NO_SUCH_MEMORY),
    **dict.fromkeys((0xC051, 0xC052), "it is too long for this PLC; lower `max_registers`"),
}


class SlmpFraming(Framing):
    """A 3E reply does not say what it answers, so a late one is left behind on its connection."""

    survives_time_out = False
    needs = (
        "The PLC needs a free TCP entry for SLMP (MC protocol) at this port, and a power cycle "
        "after any change to its Ethernet parameters",
    )

    def answer(self) -> bytes | None:
        received = self._received
        end = _HEADER_BYTES + int.from_bytes(received[7:9], "little")
        if len(received) < end or received[:7] != b"\xd0\0" + self._sent[2:7]:
            return None
        if end != self._request.reply_length and not any(received[9:11]):
            return None  # only an error, which has an end code, may have another length
        self._received = received[end:]
        return received[:end]

    def strays(self) -> list[int]:
        stray, self._received = self._received, b""
        return [0] if stray else []

    def trouble(self, *, closed: bool) -> str:
        link, timeout_s = self._request.device.link, self._request.device.timeout_s
        if self._received.startswith(b"D000"):
            return f"{link} answers in ASCII: {_BINARY}"
        if self.garbled:
            return f"garbled reply from {link}"
        if closed:
            return (
                f"{link} closed the connection: a connection entry serves one client at a time, so "
                "stop the other client or add an entry in the PLC's Ethernet parameters"
            )
        return f"no reply from {link} in {timeout_s:g} s: if it has never answered, {_BINARY}"


class SlmpUnit(Unit):
    """The CPU behind one connection entry."""

    device: SlmpDevice

    def __init__(self, device: SlmpDevice, link: Link) -> None:
        super().__init__(device, link)
        surplus = f"{device.link} sent more than was asked for"
        link.on_stray[0].append(lambda: self._distrust(surplus))

    def _data(self, request: Request, reply: bytes) -> bytes:
        try:
            message = core.decode_3e_response(reply)
            if message.end_code:
                raise _refusal(request, message.end_code)
            if request.writes or request.extent.table not in BIT_TABLES:
                return codec.swap_bytes(message.data)
            points = core.unpack_bit_values(message.data, request.extent.size)
        except SlmpError:
            raise NoReply(f"garbled reply from {self.device.link}") from None
        return struct.pack(f">{len(points)}H", *points)

    async def _store(self, extent: Extent, data: bytes, check: Check) -> None:
        """A point such as M10 is written alone, so its neighbours stay the PLC's."""
        point = extent.table in BIT_TABLES
        values = core.pack_bit_values([any(data)]) if point else codec.swap_bytes(data)
        await self._ask(self._request(extent, values), check)

    def _request(self, extent: Extent, values: bytes = b"") -> Request:
        """A write of the values, or a read if there are none."""
        device, points = self.device, extent.table in BIT_TABLES
        series = PLCSeries.IQR if device.series == "iq-r" else PLCSeries.QL
        head = DeviceRef(extent.table, extent.start, f"melsec:{_PROFILES[device.series]}")
        place = core.encode_device_spec(head, series=series) + extent.size.to_bytes(2, "little")
        frame = core.encode_3e_request(
            target=_OWN_CPU,
            monitoring_timer=_MONITORING_TIMER,
            command=Command.DEVICE_WRITE if values else Command.DEVICE_READ,
            subcommand=core.resolve_device_subcommand(bit_unit=points, series=series),
            data=place + values,
        )
        data_bytes = 0 if values else (extent.size + 1) // 2 if points else 2 * extent.size
        return Request(device, extent, bool(values), frame, _HEADER_BYTES + 2 + data_bytes)


def _refusal(request: Request, code: int) -> Exception:
    mend = _PORT_FAULTS.get(code) or _REQUEST_FAULTS.get(code, "see the PLC's manual")
    end_code = f"{code:04X}"
    if code in _PORT_FAULTS and not request.writes:
        return NoReply(f"{request.device.link} gives end code {end_code}: {mend}")
    status = Status.CONFIGURATION if code in _REQUEST_FAULTS else Status.SENSOR_FAILURE
    return Refused(f"{request.extent} was refused with end code {end_code}: {mend}", code, status)
