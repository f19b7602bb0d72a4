"""The keys of a `[tags.NAME]` table that say where a value is and how it is encoded."""

import math
import re
import sys
import unicodedata
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import AllowInfNan, Field, field_validator, model_validator

from drivers.devices import PollPeriod
from drivers.registers import BIT_TABLES, Bit, Block, Extent, Located, StatusRegister, parse_memory

TypeName = Literal[
    "bool", "int16", "uint16", "int32", "uint32", "float32", "float64", "bcd16", "bcd32", "string"
]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]

_REGISTERS = {"int32": 2, "uint32": 2, "float32": 2, "bcd32": 2, "float64": 4}
RAW_RANGES: dict[str, tuple[float, float]] = {
    "bool": (0, 1),
    **{f"int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"uint{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
    "float32": (-3.4028234663852886e38, 3.4028234663852886e38),
    "float64": (-sys.float_info.max, sys.float_info.max),
    "bcd16": (0, 9999),
    "bcd32": (0, 99_999_999),
    "string": (0, math.inf),
}
NODE = re.compile(
    r"(?:nsu=(?P<uri>[^;]+);|ns=(?P<index>\d{1,4});)?"
    r"(?P<identifier>s=.+|i=(?P<number>\d{1,10})|g=[0-9A-Fa-f]{8}(?:-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}"
    r"|b=(?=.)(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=)?)"
)
_WORDS = (None, "bool", "uint16", "int16")
_MEMBER = r"^[^.\[\]]+(\[\d{1,9}\])?(\.[^.\[\]]+(\[\d{1,9}\])?)*$"
_OneOrSeveral = tuple[StatusRegister, ...] | StatusRegister
_Position = Annotated[int, Field(ge=0, lt=2**31)]


class _Place(Located):
    """Where a value is, and its form there."""

    node: str | None = None
    """The OPC UA node: "nsu=URI;s=Name", or "s=Name" in the device's `namespace`."""
    index: _Position | tuple[_Position, ...] | None = None
    """An element of an OPC UA array, counted from 0. A matrix takes a list, as in [1, 2]."""
    member: str | None = Field(None, pattern=_MEMBER)
    """A member of an OPC UA structure, as in "DO" or "Probes[1].Value"."""
    type: TypeName | None = None
    """The value's type in registers. The default is uint16, and bool for a single bit."""
    order: Order = "ABCD"
    """The order of a value's bytes, A being the most significant. With `memory` it is CDAB."""
    bit: Bit | None = None
    """One bit of a register or an integer node. Bit 0 is the lowest."""

    @model_validator(mode="before")
    @classmethod
    def _bit_of_word(cls, keys: Any) -> Any:
        """memory = "D100.3" is short for memory = "D100" with bit = 3."""
        if not (isinstance(keys, dict) and isinstance(memory := keys.get("memory"), str)):
            return keys
        if (bit := parse_memory(memory)[2]) is None:
            return keys
        if keys.get("bit") not in (None, bit):
            raise ValueError(f'"{memory}" names its bit already; remove `bit`')
        return keys | {"memory": plain_text(memory).partition(".")[0].upper(), "bit": bit}


class ReadBack(_Place):
    """Where the PLC shows a value that is written elsewhere. Keys left out are the tag's."""


class TagAddress(_Place):
    """Where a tag is on its device, and how a raw value there becomes a reading."""

    device: str
    """The name of a `[devices.NAME]` table."""
    scale: float = 1.0
    """The value is raw × scale + offset."""
    offset: float = 0.0
    """Added after scaling."""
    step: float | None = Field(None, gt=0)
    """For an output that the PLC rounds: the step that it keeps, after scaling, as in 0.1."""
    invalid: tuple[Annotated[float, AllowInfNan()], ...] = ()
    """Raw values that mean "no reading", such as 0x8000. NaN and infinities always do."""
    length: int | None = Field(None, ge=1, le=125)
    """The number of registers of a string, each holding two bytes."""
    texts: tuple[str, ...] = ()
    """For a value that is a text: those that read as 0, 1, 2... Any other is the next number."""
    read_back: ReadBack | None = None
    """For a written tag: another place to read it from, as in { address = 200 }."""
    status: tuple[StatusRegister, ...] = ()
    """One or more registers that decide the reading's quality. The worst wins."""
    block: Block | None = None
    """The exact Modbus request to read this tag with, for devices that accept no other."""
    poll_s: PollPeriod | None = None
    """Seconds between reads. The default is the device's."""
    profile: str | None = None
    """An instrument profile, which fills in the Modbus keys: its name, or a .toml file."""
    measurement: str | None = None
    """Which of the profile's measurements this tag is."""
    channel: int | None = Field(None, ge=0)
    """The sensor's or channel's number, for a profile of an instrument that has several."""

    @model_validator(mode="before")
    @classmethod
    def _melsec_order(cls, keys: Any) -> Any:
        """MELSEC keeps a number's low word first, and a text's first character in the low byte."""
        if isinstance(keys, dict) and keys.get("memory") is not None:
            return {"order": "DCBA" if keys.get("type") == "string" else "CDAB"} | keys
        return keys

    @field_validator("status", mode="wrap", json_schema_input_type=_OneOrSeveral)
    @classmethod
    def _one_or_several(cls, given: Any, _inner: Any) -> tuple[StatusRegister, ...]:
        """A union of the two forms would report every mistake twice."""
        entries = given if isinstance(given, list | tuple) else [given]
        return tuple(StatusRegister.model_validate(entry) for entry in entries)

    @field_validator("scale")
    @classmethod
    def _exact_time_scale(cls, scale: float) -> float:
        """0.0166667 is how people type 1/60. Taken at its word, 1080 s would not be 18 minutes."""
        typed = Decimal(repr(scale))
        _, digits, last_place = typed.as_tuple()
        for divisor in (6, 36) if len(digits) >= 4 else ():
            exact = Decimal(10) ** (typed.adjusted() + len(str(divisor))) / divisor
            if abs(exact - typed) < Decimal(10) ** int(last_place):
                return float(exact)
        return scale

    def check_keys(self) -> None:
        if self.scale == 0:
            raise ValueError("`scale` cannot be 0")
        node = NODE.fullmatch(self.node or "")
        if self.node is not None and (not node or int(node["number"] or 0) >= 2**32):
            raise ValueError('`node` must have the form "nsu=URI;s=Name", "s=Name" or "i=123"')
        if self.located:
            self._check_extent(self.extent)
        if self.raw_type == "bool" and (self.scale, self.offset) not in ((1, 0), (-1, 1)):
            raise ValueError("a bool takes no scaling, except scale = -1, offset = 1 to invert it")
        if self.raw_type == "bool" and self.invalid:
            raise ValueError("a bool has no `invalid` values; use a `status` register")
        if self.step and (self.raw_type == "bool" or self.texts):
            raise ValueError("`step` is for a number; remove it")
        if (self.type == "string") != (self.length is not None) and self.node is None:
            raise ValueError('give type = "string" together with its `length` in registers')
        numeric_keys = (self.scale, self.offset, self.bit) != (1, 0, None) or self.invalid
        if numeric_keys and (self.texts or self.type == "string"):
            raise ValueError("a text takes no `scale`, `offset`, `bit` or `invalid`")
        if len({plain_text(text) for text in self.texts}) < len(self.texts):
            raise ValueError("`texts` lists a text twice; case and outer spaces do not count")

    def _check_extent(self, extent: Extent) -> None:
        if extent.table in BIT_TABLES:
            if self.type not in (None, "bool") or self.bit is not None or self.block:
                point = self.memory or f"a {extent.table}"
                raise ValueError(f"{point} is a bool; it takes no other type or `bit`")
        elif self.bit is not None and (self.bit > 15 or self.type not in _WORDS):
            raise ValueError('`bit` is 0 to 15, of one register, with type = "bool"')
        if self.block and not self.block.extent(extent.table).covers(extent):
            raise ValueError(f"`block` does not cover the tag's {extent}")
        kind, half = self.raw_type, 2 ** (16 * extent.size - 1)
        for marker in filter(math.isfinite, self.invalid):
            if "int" in kind and (marker % 1 or not -half <= marker < 2 * half):
                raise ValueError(
                    f"no {kind} can be {marker:g}; `invalid` lists raw values, before scaling"
                )

    @property
    def extent(self) -> Extent:
        """Where the value is, for a tag that is no OPC UA node."""
        return self._extent(self.length or _REGISTERS.get(self.type or "", 1))

    @property
    def source(self) -> "TagAddress":
        """The tag as it is read: from its `read_back` place, if it has one."""
        if (other := self.read_back) is None:
            return self
        inherited = {"device", "scale", "offset", "invalid", "poll_s", "order", "type", "bit"}
        if not (other.located or other.node):
            inherited |= {"node", "index", "member"}
        keys = self.model_dump(include=inherited, by_alias=True, exclude_unset=True)
        if self.located and not (other.located or other.node):
            here = {"address": self.extent.start, "table": self.extent.table}
            keys |= {"memory": self.memory} if self.memory else here
        keys |= other.model_dump(by_alias=True, exclude_unset=True)
        table = keys.get("table")
        if other.located and self.located:
            table = other._extent(1, self.extent.table).table
            keys |= {} if other.memory or self.memory else {"table": table}
        if table in BIT_TABLES:
            keys |= {"type": other.type, "bit": other.bit}
        return TagAddress.model_validate(keys)

    @property
    def raw_type(self) -> TypeName:
        """Only its server knows a node's type, so a node counts as one that can carry anything."""
        if self.bit is not None:
            return "bool"
        if self.type is None and self.located:
            return "bool" if self.extent.table in BIT_TABLES else "uint16"
        return self.type or "float64"

    @property
    def carried_range(self) -> tuple[float, float]:
        """The lowest and highest values that the type and scale can carry."""
        low, high = RAW_RANGES[self.raw_type]
        ends = low * self.scale + self.offset, high * self.scale + self.offset
        return min(ends), max(ends)

    @property
    def carried_step(self) -> float:
        """The distance between neighbouring values; 0 for a float or node without a `step`."""
        return max(self.step or 0.0, 0.0 if "float" in self.raw_type else abs(self.scale))


def plain_text(text: str) -> str:
    """A PLC's text as it is compared: without padding, case or full-width forms."""
    return unicodedata.normalize("NFKC", text.partition("\0")[0]).strip().casefold()
