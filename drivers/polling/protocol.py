"""What a protocol gives the link: its requests, and a way to find their replies. No I/O."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from drivers.base import DeviceError
from drivers.devices import AnyPolledDevice
from drivers.frozen import Frozen
from drivers.reading import Status
from drivers.registers import Extent

LONGEST_BACKLOG_BYTES = 4096  # the longest reply, to an SLMP read, has 1,931


class NoReply(DeviceError):
    """The device could not be reached, or said nothing that answers the request."""


class Refused(DeviceError):
    """The device answered with an error code. `status` is what that makes of a reading."""

    def __init__(self, reason: str, code: int, status: Status) -> None:
        super().__init__(reason)
        self.code, self.status = code, status


class Request(Frozen):
    device: AnyPolledDevice
    extent: Extent
    writes: bool
    body: bytes  # like its reply: in Modbus a function code and data, and in SLMP a whole frame
    reply_length: int
    reply_start: bytes = b""  # in Modbus, the function code, and for a read the byte count
    unit_id: int = 0  # in Modbus


class Framing(ABC):
    """Wraps a request for the wire, and finds its answer in whatever comes back."""

    survives_time_out = True  # a late reply can be told from the next, on the same connection
    needs: tuple[str, ...] = ()  # sentences on what to check when the port takes no connection
    _request: Request
    _sent = _received = b""

    def frame(self, request: Request) -> bytes:
        self._request, self._received = request, b""
        self._sent = self._wrap(request)
        return self._sent

    def receive(self, data: bytes) -> None:
        self._received = (self._received + data)[-LONGEST_BACKLOG_BYTES:]

    @property
    def garbled(self) -> bool:
        """Whether bytes came that were no answer to the request."""
        return bool(self._received)

    def undecided(self) -> bool:
        """Whether what came is the answer if this line does not echo, which is not known yet."""
        return False

    def _wrap(self, request: Request) -> bytes:
        return request.body

    @abstractmethod
    def answer(self) -> bytes | None:
        """Take the reply out of what was received, once all of it has come."""

    @abstractmethod
    def strays(self) -> Iterable[int]:
        """Take out any further replies, and give the id of the unit that sent each."""

    @abstractmethod
    def trouble(self, *, closed: bool) -> str:
        """Why the request got no answer, and what to check."""
