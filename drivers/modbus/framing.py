"""Finds a request's answer among noise, padding, echoes and other replies. No I/O."""

import re
from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from pymodbus.framer import FramerAscii, FramerBase, FramerRTU, FramerSocket

from drivers.devices import ModbusTcpDevice
from drivers.modbus.unit import DECODER
from drivers.polling.protocol import Framing, Request

_FUNCTIONS = (1, 2, 3, 4, 5, 6, 15, 16, 22)
# A transaction id, protocol 0, a length, a unit id, and a function code or its exception.
_TCP_HEADER = re.compile(rb"(?=(..)\0\0..(.)[\x01-\x16\x81-\x96])", re.DOTALL)
_ASCII_FRAME = re.compile(rb":[0-9A-Fa-f]{6,}\r\n")
_IDS = 127 * 128  # the transaction ids that have one byte below 128 and one above
_ID_STRIDE = 37  # so that a late reply whose id is off by one does not bear the next request's
_GLITCH_BYTES = 2  # the stray bytes that an RS-485 transmitter can send as it switches on


class _ModbusFraming(Framing):
    _framer: FramerBase

    def _wrap(self, request: Request) -> bytes:
        return self._framer.encode(request.body, request.unit_id, 0)

    def _answer_length(self, reply: bytes) -> int:
        """The length of the answer that these bytes may be the start of, or 0 if they are none."""
        start = self._request.reply_start
        if reply and reply[0] == start[0] | 0x80:
            return 2
        return self._request.reply_length if start.startswith(reply[: len(start)]) else 0

    def trouble(self, *, closed: bool) -> str:
        unit, unit_id = self._request.device, self._request.unit_id
        if self.garbled:
            return (
                f"garbled or late reply from {unit.link}: check the protocol, the line settings, "
                "the wiring and `timeout_s`"
            )
        if closed:
            return f"{unit.link} closed the connection"
        return f"no reply from unit {unit_id} at {unit.link} in {unit.timeout_s:g} s"


class TcpFraming(_ModbusFraming):
    """A reply carries its request's transaction id, so anything else can be passed over.

    Some devices swap the id's bytes. Ours have one byte below 128 and one above, so that a swapped
    id is never another request's.
    """

    _framer = FramerSocket(DECODER)
    _count = 0
    _flaw = ""  # what is wrong with a reply that would otherwise be the answer

    def _wrap(self, request: Request) -> bytes:
        self._count, self._flaw = (self._count + _ID_STRIDE) % _IDS, ""
        high, low = divmod(self._count, 128)
        return self._framer.encode(request.body, request.unit_id, (1 + high) << 8 | 128 + low)

    def answer(self) -> bytes | None:
        request, ours = self._request, self._sent[:2]
        lenient = isinstance(request.device, ModbusTcpDevice) and request.device.lenient
        for header in _TCP_HEADER.finditer(self._received):
            frame = self._received[header.start() :]
            *_, stated = self._framer.decode(frame)  # as far as the length field says
            if stated == request.body and len(stated) != request.reply_length:
                continue  # a gateway has passed on its line's echo, which can look padded
            reply = _without_filler(frame[7:], request)
            length = self._answer_length(reply)
            # 0 and 255 mean "whoever is at this address", and some answer with their own.
            if not length or request.unit_id not in (frame[6], 0, 255):
                continue
            if len(reply) < length:
                return None
            self._flaw = ""
            if ours not in (header[1], header[1][::-1]):
                self._flaw = "its transaction id is wrong, or it came too late"
            elif len(stated) < length:
                self._flaw = "its length field is wrong"
            if not self._flaw or lenient:
                self._received = frame[7 + length :]
                return reply[:length]
        return None

    def strays(self) -> Iterator[int]:
        while header := _TCP_HEADER.search(self._received):
            self._received = self._received[header.start() + 8 :]
            asked = self._request.unit_id
            yield asked if asked in (0, 255) else header[2][0]

    def trouble(self, *, closed: bool) -> str:
        if not self._flaw:
            return super().trouble(closed=closed)
        link, flaw = self._request.device.link, self._flaw
        return f"a reply from {link} is not used, as {flaw}; if always so, set `lenient = true`"


def _without_filler(reply: bytes, request: Request) -> bytes:
    """Some devices round an odd number of coil bytes up to a whole register, and count that."""
    function, count = request.body[0], request.reply_length - 2
    if function <= 2 and count % 2 and reply[:2] == bytes([function, count + 1]):
        return request.reply_start + reply[2:]
    return reply


class _Frame(NamedTuple):
    start: int
    end: int
    unit_id: int
    body: bytes


class SerialFraming(_ModbusFraming):
    """A two-wire adapter echoes each request, and a true reply can look like that echo.

    The reply to function 5, 6 or 22 is a copy of the request, and a read's may begin like it by
    chance. Other requests show whether this line echoes; until then a first copy is passed over.
    """

    echoes: bool | None = None

    @abstractmethod
    def _frames(self, data: bytes) -> Iterator[_Frame]:
        """The replies in `data` whose checksums are right."""

    @property
    def garbled(self) -> bool:
        return bool(self._received.replace(self._sent, b"", 1))

    def undecided(self) -> bool:
        return self.echoes is None and self._find(0) is not None

    def answer(self) -> bytes | None:
        received, sent = self._received, self._sent
        after_echo = 0
        if self.echoes is not False:
            if sent.startswith(received):
                return None  # perhaps the first part of the echo
            after_echo = received.index(sent) + len(sent) if sent in received else 0
        if not (found := self._find(after_echo)):
            return None
        before = received[: after_echo + found.start]
        # More than a glitch before the reply may have been a damaged echo, and so shows nothing.
        if sent in before or len(before) <= _GLITCH_BYTES:
            self.echoes = sent in before
        # A converter may pass a reply on twice. Such a copy is no sign of a second master.
        after = received[len(before) :].replace(received[len(before) : after_echo + found.end], b"")
        self._received = before.replace(sent, b"", 1) + after
        return found.body

    def _find(self, start: int) -> _Frame | None:
        for frame in self._frames(self._received[start:]):
            fits = self._answer_length(frame.body) == len(frame.body)
            if fits and frame.unit_id == self._request.unit_id:
                return frame
        return None

    def strays(self) -> list[int]:
        frames = list(self._frames(self._received))
        self._received = self._received[frames[-1].end if frames else 0 :]
        return [frame.unit_id for frame in frames if frame.body != self._request.body]


class RtuFraming(SerialFraming):
    _framer = FramerRTU(DECODER)

    def _frames(self, data: bytes) -> Iterator[_Frame]:
        unit_id, start = self._request.unit_id, 0
        while len(rest := data[start:]) >= 5:  # the length of the shortest reply
            if rest[1] & 0x7F in _FUNCTIONS and (body := self._framer.decode(rest)[-1]):
                yield _Frame(start, start := start + len(body) + 3, rest[0], body)
            elif rest[0] == unit_id and len(rest) < self._answer_length(rest[1:]) + 3:
                return  # the data of an incomplete answer could itself look like a frame
            else:
                start += 1


class AsciiFraming(SerialFraming):
    _framer = FramerAscii(DECODER)

    def _frames(self, data: bytes) -> Iterator[_Frame]:
        for line in _ASCII_FRAME.finditer(data):
            _, unit_id, _, body = self._framer.decode(line[0])
            if body:
                yield _Frame(*line.span(), unit_id, body)
