"""What a controller declares. Its nodes, history, alarms and page follow from this alone.

Names are CamelCase and unique within a unit: `TimeRatio` of `SBR1` is published as
`SBR1.TimeRatio`. Times are plant seconds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, Any

from supervisor.control.checks import Checks
from supervisor.engineering.numbers import clamp
from supervisor.model.catalog import AlarmPoint, DataType, Family, Point, Severity, Trend, UserRole

if TYPE_CHECKING:
    from supervisor.control.timer.forms import TimerForm


class Mode(IntEnum):
    Advisory = 0
    Manual = 1
    Auto = 2


ADVISORY, MANUAL, AUTO = Mode  # for code that runs in every scan: members are slow to look up


@dataclass(frozen=True)
class Variable:
    name: str
    description: str
    units: str = ""
    span: tuple[float, float] | None = None  # the usual range, for displays
    integer: bool = False
    boolean: bool = False
    choices: tuple[str, ...] = ()  # an enumeration: the names of 0, 1, 2...

    @property
    def whole(self) -> bool:
        return self.integer or self.boolean or bool(self.choices)

    @property
    def data_type(self) -> DataType:
        if self.choices:
            return DataType.CHOICE
        if self.boolean:
            return DataType.BOOLEAN
        return DataType.INTEGER if self.integer else DataType.FLOAT

    def point(self, family: Family, name: str = "", about: str = "", **keys: Any) -> Point:
        """A point that holds such a value. By default it has the variable's name and words."""
        keys |= {"units": self.units, "span": self.span, "choices": self.choices, "recorded": True}
        return family.point(name or self.name, about or self.description, self.data_type, **keys)


@dataclass(frozen=True, kw_only=True)
class Role(Variable):
    """A reading that the configuration binds to a tag."""

    required: bool = True
    checks: Checks | None = None  # defaults, which the tag's own `checks` override key by key
    on_fault: str = ""  # what to do about a bad reading, if it does not come from a sensor
    analyser: bool = False  # laboratory results may correct it
    still_without: str = ""  # a calculation: while it is 0, an unchanging reading is no fault


# Any unit may bind either. Its loops write only while the switch is known to be in remote.
REMOTE = Role("Remote", "The PLC's switch is in remote.", boolean=True, required=False)
LOCAL = Role("Local", "The PLC's switch is in local.", boolean=True, required=False)


@dataclass(frozen=True, kw_only=True)
class Setting(Variable):
    """A number that a user may change, within `span`, while the service runs."""

    span: tuple[float, float]
    default: float
    rank: UserRole = UserRole.operator
    below: str = ""  # another setting, which this one may not exceed


OUT_OF_SERVICE = Setting(
    "OutOfService",
    "The tank is drained or shut down. Its process alarms are silent, and Manual may keep the air"
    " off.",
    boolean=True,
    span=(0, 1),
    default=0,
)


@dataclass(frozen=True)
class Rate:
    """In any stretch of time, a setpoint moves one way by at most `step` + `per_h` × hours."""

    step: float
    per_h: float


@dataclass(frozen=True, kw_only=True)
class Setpoint(Variable):
    """A quantity that a loop decides and the guard limits."""

    span: tuple[float, float]  # hard limits; an engineer can narrow them while running
    resolution: float  # a smaller change is not written
    initial: float  # taken when the PLC holds nothing that the loop can read as a setpoint
    safe: float | None  # taken once a blind loop's hold has run out; None holds for good
    rise: Rate | None  # None for no limit
    fall: Rate | None

    def nearest(self, value: float) -> float:
        # Six digits undo what a trip through a 32-bit float has added.
        near = clamp(float(f"{value:.6g}"), *self.span)
        return float(round(near)) if self.whole else near

    def spans(self, value: float) -> bool:
        return abs(clamp(value, *self.span) - value) <= self.resolution / 2


@dataclass(frozen=True, kw_only=True)
class Output(Variable):
    """A role that is written. The guard sends nothing outside `span`."""

    span: tuple[float, float]
    commit: bool = False  # written twice: as 0 before the other outputs, and in full after them
    bits: bool = False  # 16 separate bits, which a PLC may show as a signed number


@dataclass(frozen=True)
class Limit:
    """Raises an alarm while a Good role or calculation is beyond a limit that engineers can set."""

    source: str
    value: float
    high: bool
    deadband: float
    span: tuple[float, float] | None  # where the limit may be set; None for anywhere
    only_while: str = ""  # a calculation: while it is 0, the alarm stays as it is
    off_delay_s: float = 0.0  # how long all must be well before it clears


@dataclass(frozen=True)
class Alarm:
    name: str
    happened: str
    action: str
    severity: Severity = Severity.MEDIUM
    delay_s: float = 0.0
    limit: Limit | None = None  # without one, the controller raises it by name
    causes: tuple[str, ...] = ()
    """Other alarms of the unit. While one that is at least as severe is active, this one is not
    raised, but listed in the message of that one."""

    def point(self, unit: str, source: str = "") -> AlarmPoint:
        texts = self.happened, self.action
        return AlarmPoint(f"{unit}.{self.name}", unit, *texts, self.severity, self.delay_s, source)


@dataclass(frozen=True)
class AirLimits:
    """What keeps an "air off" from lasting."""

    longest_off_s: float
    kept_by_plc: bool  # the PLC has such a limit too, so it needs no heartbeat to be safe


@dataclass(frozen=True)
class Loop:
    """What makes a controller a loop: setpoints, the outputs that carry them, and a mode."""

    setpoints: tuple[Setpoint, ...]
    outputs: tuple[Output, ...]
    mode: Mode
    hold_s: float  # how long a blind loop holds before it takes its safe values
    main: bool = False  # the unit's `Mode` and `Reason` are this loop's
    air: AirLimits | None = None  # makes its one setpoint an air request, with a guard of its own
    timer: "TimerForm | None" = None  # makes its one setpoint the air of the plant's own timer


@dataclass(frozen=True)
class Declaration:
    name: str
    description: str
    roles: tuple[Role, ...] = ()
    calculations: tuple[Variable, ...] = ()
    settings: tuple[Setting, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    trends: tuple[Trend, ...] = ()
    loop: Loop | None = None  # None for a controller that only watches
    report: Mapping[str, str] = field(default_factory=dict)
    """Rows of the daily report: a key of the decisions' `record`, and "sum" or "mean"."""
    watches: Mapping[str, str] = field(default_factory=dict)
    """Points outside the unit, each under the name by which it joins the snapshot's readings."""
