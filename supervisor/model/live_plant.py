"""The running plant as the OPC UA server and the status page see it."""

from collections.abc import Callable, Sequence
from typing import Protocol
from zoneinfo import ZoneInfo

from supervisor.model.action import Action
from supervisor.model.catalog import PLANT, Catalog, Severity
from supervisor.model.history import History
from supervisor.model.plant_state import Event, EventKind, PlantState
from supervisor.model.reports import Reports
from supervisor.translation import Language


class LivePlant(Protocol):
    catalog: Catalog
    plant_state: PlantState  # the latest
    history: History
    speed: float  # plant seconds per real second; records keep real UTC at any speed
    period_s: float  # real seconds from one cycle to the next
    zone: ZoneInfo
    language: Language  # for readers who ask for none; the plant's own texts are always English

    @property
    def reports(self) -> Reports: ...

    @property
    def cycling(self) -> bool:
        """Whether the control cycle has run lately."""

    def listen(self, listener: Callable[[PlantState], None]) -> None:
        """Call `listener` with every new state. It runs in the cycle, so it only takes note."""

    async def act(self, action: Action) -> str | None:
        """Check, save, apply and audit. On return `plant_state` shows it. Raises `Refused`.

        An action toward safety takes effect even if it cannot be saved, and returns a warning.
        """

    async def enter(self, results: Sequence[Action], audited: bool = True) -> list[str]:
        """Act on several laboratory samples, all or none. Returns what was done, in words."""

    def note(self, event: Event) -> None:
        """Journal and publish something that happened outside the cycle, such as a login."""


def tell(plant: LivePlant, message: str, severity: Severity, **data: str) -> None:
    """Journal a message about the service as a whole."""
    utc_s = plant.plant_state.utc_s
    plant.note(Event(utc_s, EventKind.SYSTEM, PLANT, PLANT, message, severity, data=data))
