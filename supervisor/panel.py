"""The running plant as the OPC UA server and the status page see it."""

from collections.abc import Callable
from typing import Protocol
from zoneinfo import ZoneInfo

from supervisor.action import Action
from supervisor.catalog import Catalog
from supervisor.frame import Event, Frame
from supervisor.history import History


class Panel(Protocol):
    @property
    def catalog(self) -> Catalog: ...

    @property
    def frame(self) -> Frame:
        """The latest."""

    @property
    def history(self) -> History: ...

    @property
    def speed(self) -> float:
        """Plant seconds per real second. Records keep real UTC at any speed."""

    @property
    def period_s(self) -> float:
        """Real seconds from one cycle to the next."""

    @property
    def zone(self) -> ZoneInfo: ...

    @property
    def cycling(self) -> bool:
        """Whether the control cycle has run lately."""

    def listen(self, listener: Callable[[Frame], None]) -> None:
        """Call `listener` with every new frame. It runs in the cycle, so it only takes note."""

    async def act(self, action: Action) -> None:
        """Check, save, apply and audit. On return `frame` shows it. Raises `Refused`."""

    def note(self, event: Event) -> None:
        """Journal and publish something that happened outside the cycle, such as a login."""
