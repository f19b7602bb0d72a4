"""Everything that a plant publishes, as the OPC UA server, historian and page see it."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum, StrEnum
from typing import Any, NamedTuple


class UserRole(IntEnum):
    """What a user may do. Each role may do all that those below it may."""

    viewer = 0
    operator = 1
    engineer = 2


class Severity(IntEnum):
    """On OPC UA's scale of 1 to 1000."""

    INFO = 100
    LOW = 300
    MEDIUM = 500
    HIGH = 700
    URGENT = 900


@dataclass(frozen=True)
class Trend:
    """A chart for the status page. Names are the unit's roles, calculations, setpoints."""

    title: str
    series: tuple[str, ...]
    band: tuple[str, str] | None = None  # two settings, or limit alarms, that bound the normal
    shade: str = ""  # an enumeration whose stretches are shaded behind the series
    stepped: bool = False


class Group(StrEnum):
    MEASUREMENTS = "Measurements"
    CALCULATIONS = "Calculations"
    SETPOINTS = "Setpoints"
    SETTINGS = "Settings"
    ALARMS = "Alarms"
    DIAGNOSTICS = "Diagnostics"


class DataType(Enum):
    FLOAT = "float"
    INTEGER = "integer"
    BOOLEAN = "boolean"
    CHOICE = "choice"  # an index into `choices`
    TEXT = "text"  # found in `PlantState.texts`; all others are in `PlantState.values`


@dataclass(frozen=True, slots=True)
class Point:
    id: str
    owner: str  # a key of `Catalog.owners`
    group: Group
    description: str
    type: DataType = DataType.FLOAT
    units: str = ""
    span: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    writer: UserRole | None = None  # the lowest rank that may write it
    button: bool = False  # reads False; writing True does the thing
    tag: bool = False  # read from a device, or entered by hand
    recorded: bool = True  # kept in history
    parent: str = ""  # the point or alarm that this one belongs to, as `X.Manual` does to `X`

    @property
    def parts(self) -> "Family":
        return Family(self.id, self.owner, self.group, parent=self.id)


@dataclass(frozen=True, slots=True)
class AlarmPoint:
    """Its id is also a Boolean point, True while active, with these beside it:

    `.Unacknowledged`, `.Acknowledge` (a button), `.ShelveMinutes` (0 unshelves; reads as the time
    left), `.ShelveUntilClear` (a button), `.Comment` and, for a limit alarm, `.Limit`.
    """

    id: str
    owner: str
    happened: str
    action: str
    severity: Severity
    delay_s: float = 0.0
    source: str = ""  # the point that it watches, if there is one


ALARM_PARTS = ("Unacknowledged", "Acknowledge", "ShelveMinutes", "ShelveUntilClear", "Comment")


def free_id(usual: str, tags: Container[str], parts: Iterable[str] = ()) -> str:
    """The service's id gains a `_` if a user's tag has it, or has that of one of its `parts`.

    So a release can add points and alarms, and still take every file that the last one took.
    """
    taken = usual in tags or any(f"{usual}.{part}" in tags for part in parts)
    return free_id(f"{usual}_", tags, parts) if taken else usual


class Family(NamedTuple):
    """Makes the points and alarms whose ids start with one id, such as a loop's or a device's."""

    id: str
    owner: str
    group: Group = Group.DIAGNOSTICS
    parent: str = ""  # the point that its points belong to, and that its alarms watch

    def point(self, name: str, about: str, kind: DataType = DataType.FLOAT, **keys: Any) -> Point:
        """Unless `keys` say so, it is not kept in history."""
        keys = {"recorded": False, "parent": self.parent, **keys}
        return Point(f"{self.id}.{name}", self.owner, self.group, about, kind, **keys)

    def button(self, name: str, about: str, **keys: Any) -> Point:
        keys |= {"writer": UserRole.operator, "button": True}
        return self.point(name, about, DataType.BOOLEAN, **keys)

    def alarm(
        self, name: str, happened: str, action: str, severity: Severity, delay_s: float = 0.0
    ) -> AlarmPoint:
        alarm_id = f"{self.id}.{name}"
        return AlarmPoint(alarm_id, self.owner, happened, action, severity, delay_s, self.parent)


@dataclass(frozen=True, slots=True)
class LoopPoints:
    """A loop has `<id>.Mode`, `.Reason`, `.Accept` (a button) and `.ManualMinutes` (0: no expiry).

    `.CanAccept` is False while `.Accept` would be refused whatever the advice.
    A unit's main loop has the unit's id. Each setpoint `X` is the value in force, and has
    `X.Recommended`, `X.Manual`, `X.Low` and `X.High`.
    """

    id: str
    description: str
    setpoints: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Owner:
    """The plant (`Plant`), a device (`Devices.<name>`) or a unit (its name)."""

    id: str
    kind: str  # "plant", "device" or the unit's kind
    description: str
    loops: tuple[LoopPoints, ...] = ()
    roles: Mapping[str, str] = field(default_factory=dict)  # role, tag
    trends: tuple[Trend, ...] = ()  # with point ids for names
    report: Mapping[str, str] = field(default_factory=dict)  # see `Declaration.report`


PLANT = "Plant"


@dataclass(frozen=True, slots=True)
class Catalog:
    plant_name: str
    owners: Mapping[str, Owner]
    points: Mapping[str, Point]
    alarms: Mapping[str, AlarmPoint]
    renamed: Mapping[str, str] = field(default_factory=dict)  # by usual id; see `free_id`

    def own_id(self, usual: str) -> str:
        return self.renamed.get(usual, usual)
