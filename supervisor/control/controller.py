"""The shape of a controller: a snapshot and a state go in; a state, demands and a reason come out.

A controller does no I/O, reads no clock and keeps nothing between steps but the state it returns.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, tzinfo
from types import MappingProxyType
from typing import Any, ClassVar, Generic, Literal, TypeVar, cast, get_args

from pydantic import Field, NonNegativeFloat

from drivers.frozen import Frozen
from drivers.reading import GOOD, Reading
from supervisor.control.declare import OUT_OF_SERVICE, Declaration, Mode
from supervisor.control.role_lists import RoleTags
from supervisor.model.results import Result
from supervisor.schema import Table, UserText

State = TypeVar("State")
ModeName = Literal["Advisory", "Manual", "Auto"]

NOTHING: Mapping[str, Any] = MappingProxyType({})


class Snapshot(Frozen):
    """One unit at one instant."""

    t_s: float  # plant seconds: never steps back, and counts on through a restart
    dt_s: float  # since the previous step
    readings: Mapping[str, Reading]  # bound roles, and the calculations of earlier controllers
    settings: Mapping[str, float] = NOTHING
    in_force: Mapping[str, float] = NOTHING  # every setpoint of the unit, as the PLC last took it
    limits: Mapping[str, tuple[float, float]] = NOTHING  # and its present limits
    mode: Mode = Mode.Auto  # this loop's
    gap: bool = False  # nothing is known of the last `dt_s`: a restart or a stall
    utc_s: float = 0.0  # for calendars only: it may step either way
    zone: tzinfo = UTC
    # For each role that is bound to a manual tag, the results that stand, oldest sample first.
    # A tuple stays the same object until its tag's results change.
    results: Mapping[str, tuple[Result, ...]] = NOTHING

    @property
    def known_s(self) -> float:
        """The time to integrate over, which is none across a gap."""
        return 0.0 if self.gap else self.dt_s

    @property
    def out_of_service(self) -> bool:
        return bool(self.settings.get(OUT_OF_SERVICE.name))

    def good(self, name: str) -> float | None:
        """The value of a role or calculation, if it is bound and Good."""
        if name in self.readings and (reading := self.readings[name]).status is GOOD:
            return reading.value
        return None


class Outcome(Frozen, Generic[State]):
    """What a controller makes of one snapshot."""

    state: State
    values: Mapping[str, float | None] = NOTHING
    """Calculations. One that is None or left out is published as undefined."""
    demand: Mapping[str, float] = NOTHING
    """Wanted setpoints. A demand stands until the next, or until the mode changes."""
    reason: str = ""
    """For the operator. Empty leaves the last one showing. With `blind`, it lasts as long."""
    record: Mapping[str, float | str | None] | None = None
    """Makes this step a decision, which is journalled with the reason and these figures."""
    alarms: Mapping[str, str] = NOTHING
    """The declared alarms whose condition holds now, each with its particulars."""
    blind: Sequence[str] = ()
    """The roles for want of which the loop cannot decide. It holds, then takes its safe values."""
    safe: Mapping[str, float] = NOTHING
    """Safe values for the present, in place of the declared ones."""
    distrust: Mapping[str, str] = NOTHING
    """Roles found faulty, and why. Later controllers and operators see them as Bad."""
    save_now: bool = False
    """A restart must not forget this step, although it is no decision."""
    bounds: Mapping[str, tuple[float, float]] = NOTHING
    """The lowest and highest that Auto may aim for, whatever was demanded before. They stand
    while the controller fails, so they bind the fallback too."""
    profile: tuple[float, ...] = ()
    """For a 24-hour timer: how much of the air each hour should get, against a mean of about 1."""


class Controller(ABC, Generic[State]):
    """One duty of a unit: a pure step, and the translation between its setpoints and outputs."""

    declaration: Declaration

    def start(self) -> State:
        """The first state: a frozen dataclass or named tuple of plain, finite values, or None.

        It is saved by field name. Give every field a default, so that older saves still load.
        Unless overridden, it is the class named in `Controller[...]`, with those defaults.
        """
        (state_class,) = get_args(self.__orig_bases__[0])  # type: ignore[attr-defined]
        return cast(State, state_class())

    @abstractmethod
    def step(self, snapshot: Snapshot, state: State) -> Outcome[State]: ...

    def encode(self, setpoints: Mapping[str, float]) -> Mapping[str, float]:
        """Every output for these setpoints. By default, setpoint `X` goes to `XSetpoint`."""
        return {f"{name}Setpoint": value for name, value in setpoints.items()}

    def decode(self, outputs: Mapping[str, float]) -> Mapping[str, float] | None:
        """The setpoints that the PLC's outputs stand for, or None if they stand for none."""
        return {name.removesuffix("Setpoint"): value for name, value in outputs.items()}

    def write_order(self, held: Mapping[str, float], outputs: Mapping[str, float]) -> Iterable[str]:
        """The order in which `outputs` replace those that the PLC holds, as far as it is known."""
        return outputs


class LoopConfig(Table):
    """The keys that every loop's table has."""

    mode: ModeName | None = None
    """The mode at the first start. The default is the unit's."""
    hold_min: NonNegativeFloat = 120
    """How long the loop holds, when its readings fail, before it takes its safe value."""


class UnitConfig(Table, ABC):
    """A kind of unit: its table in the configuration, and the controllers that follow from it."""

    title: ClassVar[str]

    kind: str
    description: UserText = ""
    mode: ModeName = "Advisory"
    """The mode of the unit's loops at the first start."""
    roles: RoleTags
    """The tag for each reading and output, or a list where a role takes several. A loop with no
    output bound can only advise."""
    on_local_change: Literal["restore", "yield"] = "restore"
    """When a setpoint is changed at the PLC's panel, its loop writes its own again, or yields
    and goes to Advisory."""
    safe_band: dict[str, tuple[float, float]] = Field(default={})
    """For a PLC with no heartbeat: the lowest and highest value of each setpoint that it could
    safely keep for weeks, as in `{ Pattern = [1, 6] }`. Nothing outside is written."""

    @abstractmethod
    def controllers(self) -> Sequence[Controller[Any]]:
        """In the order in which they run."""

    def warnings(self) -> Iterable[str]:
        """What is allowed but deserves a second look, each in a sentence."""
        return ()

    def mode_of(self, loop: LoopConfig) -> Mode:
        return Mode[loop.mode or self.mode]
