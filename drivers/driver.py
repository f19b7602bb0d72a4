"""What every driver offers. None of it waits, so a slow device cannot delay a cycle.

Drivers keep real time: time-outs and ageing do not speed up with a simulated plant.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Mapping

from drivers.frozen import Frozen
from drivers.reading import Reading, Status, missing

CONNECTING = "connecting"  # why a device is offline until the first attempt has ended
_MOST_RECEIPTS = 1000


class Command(Frozen):
    """Writes that go out in order, each read back before the next, up to the first failure."""

    key: str  # a newer command replaces a waiting one of the same key
    steps: tuple[tuple[str, float], ...]  # tag, value in engineering units
    expires_in_s: float  # no step is sent later than this after `submit`
    read_back: bool = True


class Receipt(Frozen):
    """The end of a command. By then `readings` shows what was read back."""

    command: Command
    error: str = ""  # empty when every step took effect


class Health(Frozen):
    """Judged from the last success, so that a hung driver does not look healthy."""

    connected: bool
    reason: str = ""
    last_success_utc_s: float | None = None
    errors: int = 0  # failed requests since the start
    starting: bool = False  # the first attempt has not ended yet


class ProbedTag(Frozen):
    """One look at a tag, in enough detail to find a wrong address, type or order."""

    place: str  # the wire address, or the node as the server numbers it
    reading: Reading
    raw_type: str = ""
    raw: str = ""  # registers in hexadecimal, or the node's value
    orders: Mapping[str, float] = {}  # scaled; NaN for no number
    status_words: Mapping[str, str] = {}  # by wire address


class Driver(ABC):
    def __init__(self, tags: Iterable[str], utc_s: float) -> None:
        self._unread = missing(utc_s, Status.WAITING, "not read yet")  # shown while not connected
        self._readings = dict.fromkeys(tags, self._unread)
        self._offline: str | None = None  # why the device is not connected
        self._answered_utc_s: float | None = None
        self._errors = 0
        self._receipts: deque[Receipt] = deque(maxlen=_MOST_RECEIPTS)

    def readings(self) -> Mapping[str, Reading]:
        """The latest reading of every tag, aged out if the device is silent.

        A tag keeps the same `Reading` object until there is news of it.
        """
        return self._readings

    def health(self) -> Health:
        why = self._offline
        return Health(why is None, why or "", self._answered_utc_s, self._errors, why == CONNECTING)

    @abstractmethod
    def same(self, tag: str, reading: Reading, value: float) -> bool:
        """Whether this reading of the tag is Good and is `value`, as far as its type can tell."""

    @abstractmethod
    def submit(self, command: Command) -> None:
        """Queue a command. Each gets one receipt, unless it is replaced or withdrawn."""

    @abstractmethod
    def withdraw(self, key: str) -> None:
        """Drop this key's command. One that has begun to be written is finished."""

    def receipts(self) -> list[Receipt]:
        """Take the receipts that have come since the last call."""
        taken = list(self._receipts)
        self._receipts.clear()
        return taken
