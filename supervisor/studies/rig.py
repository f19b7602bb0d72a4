"""A simulated unit under the production engine, in virtual time."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, Protocol, Self, TypeVar

from drivers.memory import MemoryDriver
from supervisor.config.bindings import check_bindings
from supervisor.config.model import Config
from supervisor.config.toml import suggestion
from supervisor.config.wiring import with_kit_ages
from supervisor.control.controller import NOTHING, UnitConfig
from supervisor.control.role_lists import numbered
from supervisor.engine.engine import Engine
from supervisor.engineering.numbers import DAY_S
from supervisor.errors import InputError
from supervisor.model.action import Action, Refused
from supervisor.model.catalog import UserRole
from supervisor.model.plant_state import Event, EventKind

# Day 0 of every study is Monday 1 January 2024, 00:00 UTC.
EPOCH_UTC_S = 1_704_067_200.0


class SimulatedUnit(Protocol):
    """A model of a tank and its PLC. `read` gives every signal, the written ones included."""

    @property
    def name(self) -> str: ...
    @property
    def time_s(self) -> float: ...
    def advance(self, seconds: float, /) -> None: ...
    def read(self) -> Mapping[str, float]: ...
    def write(self, name: str, value: float, /) -> None: ...


Unit = TypeVar("Unit", bound=SimulatedUnit)
UnitTable = UnitConfig | dict[str, Any]


def config_for(
    unit: SimulatedUnit, table: UnitTable, period_s: float, units: Mapping[str, str] = NOTHING
) -> Config:
    """A plant of one unit whose tags are the simulator's signals, and manual ones for `Lab...`."""
    roles = table.roles if isinstance(table, UnitConfig) else numbered(table["roles"])
    signals, heartbeat = unit.read(), f"{unit.name}.HeartbeatSetpoint"
    by_hand = {tag for role, tag in roles.items() if role.startswith("Lab")}
    for role, tag in roles.items():
        if tag not in signals and tag not in by_hand:
            hint = suggestion(tag, signals)
            raise InputError(f'roles.{role}: the simulator has no signal "{tag}"; {hint}')
    tags: dict[str, dict[str, object]] = {
        tag: {"device": "plc", "node": f"s={tag}", "units": units.get(tag, "")}
        for tag in (*roles.values(), heartbeat)
    }
    tags |= {tag: {"manual": True, "units": units.get(tag, "mg/L")} for tag in by_hand}
    # The device is never opened: a MemoryDriver stands in for it.
    device = {"protocol": "opcua", "endpoint": "opc.tcp://127.0.0.1:4840", "security": "None"}
    device |= {"namespace": "urn:study", "heartbeat": heartbeat}
    plant = {"plant": {"name": "Study", "period_s": period_s}, "devices": {"plc": device}}
    config = Config.model_validate({**plant, "tags": tags, "units": {unit.name: table}})
    try:
        check_bindings(config)
    except ValueError as error:
        raise InputError(str(error).replace(f"units.{unit.name}.", "")) from None
    return with_kit_ages(config)


class Rig(Generic[Unit]):
    """The controllers see only what the simulated PLC publishes."""

    def __init__(
        self, unit: Unit, table: UnitTable, period_s: float = 60, units: Mapping[str, str] = NOTHING
    ) -> None:
        """`units` names those of any signal that is not in its role's, as in {"T1.On": "s"}."""
        self.unit, self._period_s = unit, period_s
        config = config_for(unit, table, period_s, units)
        self._driver = MemoryDriver(config.polled_tags, unit.write)
        self.engine = Engine(config, {"plc": self._driver})
        self._roles = config.units[unit.name].roles
        self.events: list[Event] = []

    @property
    def day(self) -> float:
        return self.unit.time_s / DAY_S

    @property
    def raised(self) -> dict[str, float]:
        """The day on which each alarm was first raised."""
        first: dict[str, float] = {}
        for event in self.events:
            if event.kind is EventKind.ALARM and event.data.get("change") == "raised":
                first.setdefault(event.source, day_of(event))
        return first

    def lab(self, role: str, value: float, day: float | None = None) -> None:
        """Enter a laboratory result, sampled now or on `day`. A second for a sample corrects it."""
        if role not in self._roles:
            raise InputError(f"{role} is bound to no tag; {suggestion(role, self._roles)}")
        tag, now_s = self._roles[role], EPOCH_UTC_S + self.unit.time_s
        point = tag if role.startswith("Lab") else f"{tag}.Lab"  # the latter corrects an analyser
        sampled_s = now_s if day is None else EPOCH_UTC_S + day * DAY_S
        # A model of a test kit's error may go below zero, where a real kit reads zero.
        action = Action(point, max(float(value), 0.0), "study", UserRole.operator, utc_s=sampled_s)
        try:
            self.engine.apply(self.engine.prepare(action, now_s))
        except Refused as refused:
            raise InputError(f"the result {value:g} for {role} is refused: {refused}") from None

    def run(self, days: float, each: Callable[[Self], Any] | None = None, stride: int = 1) -> None:
        """`each` is called after every step. A `stride` of 2 skips every other period."""
        period_s = stride * self._period_s
        unit, update, step = self.unit, self._driver.update, self.engine.step
        for _ in range(round(days * DAY_S / period_s)):
            t_s = unit.time_s
            update(unit.read(), EPOCH_UTC_S + t_s)
            step(t_s, EPOCH_UTC_S + t_s)
            unit.advance(period_s)
            if each:
                each(self)
        for event in self.engine.plant_state().events:
            self.events.append(event)
            if event.source.endswith(".ControllerFailed"):
                raise RuntimeError(event.message)


def day_of(event: Event) -> float:
    return (event.utc_s - EPOCH_UTC_S) / DAY_S
