"""The tables of the configuration file."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Discriminator, Field
from pydantic import Tag as UnionLabel

from drivers.config import DeviceConfig, TagAddress
from drivers.devices import FilePath, ModbusSerialDevice, OpcUaDevice
from supervisor.config.callout import CalloutConfig
from supervisor.config.history import HistoryConfig
from supervisor.config.limits import TagLimits
from supervisor.config.opcua import OpcUaConfig
from supervisor.config.reports import ReportsConfig
from supervisor.config.web import WebConfig
from supervisor.control.checks import Checks, shared
from supervisor.control.declare import Role, Variable
from supervisor.control.kinds import AnyUnit
from supervisor.schema import Table, UserText
from supervisor.translation import Language


def _tag_name(name: str) -> str:
    if not name.isprintable() or not re.fullmatch(r"(?! )[^/#]{1,128}(?<! )", name):
        raise ValueError("a name has 1 to 128 characters, no / or #, and no space at either end")
    return name


def _owner_name(name: str) -> str:
    if "." in _tag_name(name):
        raise ValueError("the name of a unit or a device cannot contain a dot")
    return name


def _unit_name(name: str) -> str:
    if _owner_name(name) in ("Plant", "Devices"):
        raise ValueError("this name is reserved; choose another")
    return name


def _rising(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("give the low end first, then a higher one")
    return span


def _known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        raise ValueError(f'"{name}" is no time zone; write it as in "Asia/Tokyo"') from None


def host_of(device: DeviceConfig) -> str:
    """The machine or serial port that a device is on."""
    if isinstance(device, ModbusSerialDevice):
        return str(device.serial_port)
    if isinstance(device, OpcUaDevice):
        return urlsplit(device.endpoint).hostname or ""
    return device.host.lower()


class PlantConfig(Table):
    name: UserText = Field(min_length=1, max_length=128)
    """The plant's name, as operators see it."""
    data_dir: FilePath = Field(Path("data"), validate_default=True)
    """The folder for state, history, users and certificates."""
    period_s: float = Field(1.0, ge=0.05, le=300)
    """Seconds from one control cycle to the next."""
    read_only: bool = False
    """Write nothing to any device, not even the heartbeat."""
    timezone: Annotated[str, AfterValidator(_known_zone)] = "UTC"
    """The plant's time zone, such as "Asia/Tokyo", for reports and calendars."""
    language: Language = "en"
    """The language of the page, reports, messages and OPC UA texts: "en" or "ja"."""

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


class _Described(Table):
    description: UserText = ""
    """What the tag is, for operators."""
    units: str = ""
    """The units of the value, after any scaling."""
    span: Annotated[tuple[float, float], AfterValidator(_rising)] | None = None
    """The usual range, low and high, for displays. It limits what may be entered by hand."""
    limits: TagLimits | None = None
    """Alarm limits, which may be the effluent's discharge limits."""


class Tag(TagAddress, _Described):
    """A value that is read from a device, and perhaps written to it."""

    choices: tuple[UserText, ...] = ()
    """For a state number: the names of 0, 1, 2 and so on."""
    checks: Annotated[Checks, AfterValidator(shared)] | None = None
    """Plausibility checks. They override those of the tag's role, key by key."""
    lab_correction: float | None = Field(default=None, ge=0, le=0.5)
    """The share by which laboratory results may correct it. An analyser's default is 0.25."""
    air_above: float | None = Field(default=None, ge=0)
    """For a `Blower` that is a speed, a current or a power: it gives air above this."""
    manual: Literal[False] = False
    """True makes it a tag that is entered by hand, and has no device."""

    def checks_as(self, role: Variable | None) -> Checks | None:
        usual, own = role.checks if isinstance(role, Role) else None, self.checks
        if usual and own:
            return usual.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})
        return own or usual


class ManualTag(_Described):
    """A value that is entered by hand, such as a laboratory result."""

    manual: Literal[True]
    """Marks the tag as entered by hand."""
    uncertain_after_h: float = Field(8 * 24, gt=0)
    """The age at which the value turns Uncertain."""


def _tag_form(given: Any) -> str:
    if isinstance(given, dict):
        return "by hand" if given.get("manual", False) is not False else "polled"
    return "by hand" if isinstance(given, ManualTag) else "polled"


AnyTag = Annotated[
    Annotated[Tag, UnionLabel("polled")] | Annotated[ManualTag, UnionLabel("by hand")],
    Discriminator(_tag_form),
]


class Config(Table):
    """The configuration of one plant."""

    plant: PlantConfig
    devices: dict[Annotated[str, AfterValidator(_owner_name)], DeviceConfig] = Field(default={})
    tags: dict[Annotated[str, AfterValidator(_tag_name)], AnyTag] = Field(default={})
    units: dict[Annotated[str, AfterValidator(_unit_name)], AnyUnit] = Field(default={})
    opcua: OpcUaConfig | None = None
    web: WebConfig | None = None
    history: HistoryConfig = Field(default={}, validate_default=True)
    reports: ReportsConfig = ReportsConfig()
    callout: CalloutConfig | None = None

    def check_keys(self) -> None:
        if self.opcua and self.web and self.opcua.port == self.web.port:
            raise ValueError(f"opcua.endpoint and web.port both use {self.web.port}; change one")

    @property
    def polled_tags(self) -> dict[str, Tag]:
        return {name: tag for name, tag in self.tags.items() if isinstance(tag, Tag)}
