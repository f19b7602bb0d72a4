"""The keys of a `[tags.NAME]` table that say where a value is and how it is encoded."""

import math
import re
import sys
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AllowInfNan, Field, field_validator, model_validator

from drivers.devices import Keys, PollPeriod

TableName = Literal["coil", "discrete", "input", "holding"]
TypeName = Literal["bool", "int16", "uint16", "int32", "uint32", "float32", "float64"]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]

BIT_TABLES = ("coil", "discrete")
REGISTERS = {"int32": 2, "uint32": 2, "float32": 2, "float64": 4}  # the other types take one
RAW_RANGES: dict[str, tuple[float, float]] = {
    "bool": (0, 1),
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (0, 2**16 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (0, 2**32 - 1),
    "float32": (-3.4028234663852886e38, 3.4028234663852886e38),
    "float64": (-sys.float_info.max, sys.float_info.max),
}
NODE = re.compile(
    r"(?:nsu=(?P<uri>[^;]+);|ns=(?P<index>\d{1,4});)?"
    r"(?P<identifier>s=.+|i=(?P<number>\d{1,10})|g=[0-9A-Fa-f]{8}(?:-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}"
    r"|b=(?=.)(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=)?)"
)
_PREFIXES: dict[int, TableName] = {1: "discrete", 3: "input", 4: "holding"}
_Address = Annotated[int, Field(ge=0, le=65535)]
_Bit = Annotated[int, Field(ge=0, le=31)]


class Extent(NamedTuple):
    """A run of registers or coils, by wire address."""

    table: TableName
    start: int
    size: int

    @property
    def end(self) -> int:
        return self.start + self.size

    def covers(self, other: "Extent") -> bool:
        return self.table == other.table and self.start <= other.start and other.end <= self.end

    def __str__(self) -> str:
        last = f"-{self.end - 1}" if self.size > 1 else ""
        return f"{self.table} {self.start}{last}"


class _Located(Keys):
    table: TableName | None = None
    """The Modbus table. A `register` with its table's leading digit needs none."""
    address: _Address | None = None
    """The Modbus address as it goes on the wire, counted from 0."""
    register_number: int | None = Field(None, alias="register", ge=1, le=465_536)
    """The Modbus address as manuals spell it, counted from 1: 40001 is holding address 0."""

    @property
    def located(self) -> bool:
        return self.address is not None or self.register_number is not None

    def _extent(self, size: int, usual_table: TableName | None = None) -> Extent:
        table, start = self.table, self.address
        if self.register_number is not None:
            if start is not None:
                raise ValueError("give `address` (from 0) or `register` (from 1), not both")
            table, start = _from_manual(self.register_number, table)
        table = table or usual_table
        if start is None:
            raise ValueError("give `address` (as on the wire) or `register` (as in a manual)")
        if table is None:
            raise ValueError("`table` is missing: holding, input, coil or discrete")
        if start + size > 65536:
            raise ValueError(f"{size} registers from address {start} run past the last, 65535")
        return Extent(table, start, size)


def _from_manual(register: int, table: TableName | None) -> tuple[TableName | None, int]:
    prefix, number = divmod(register, 100_000 if register >= 100_000 else 10_000)
    implied = _PREFIXES.get(prefix)
    if implied is None and register <= 65536:
        return table, register - 1
    if implied is None or not 1 <= number <= 65536:
        raise ValueError(
            f"there is no register {register}: manuals count from 10001, 30001 or 40001. "
            "For a number counted from 0, use `address`"
        )
    if table not in (None, implied):
        raise ValueError(
            f"register {register} is in the {implied} table, not the {table} table; "
            "correct one of them, or use `address`"
        )
    return implied, number - 1


class StatusRegister(_Located):
    """A register, in the tag's table unless stated, that decides the quality of its reading."""

    type: Literal["uint16", "uint32"] = "uint16"
    """The status word's width. Its bytes are in the tag's `order`."""
    mask: int | None = Field(None, ge=1, le=2**32 - 1)
    """The bits that hold the code, which is shifted down: 0x00F0 gives codes 0 to 15."""
    good: tuple[int, ...] = ()
    """Codes that mean Good. A code in no list means Bad."""
    uncertain: tuple[int, ...] = ()
    """Codes that mean Uncertain."""
    maintenance: tuple[int, ...] = ()
    """Codes that mean calibration, cleaning or service."""
    bad_bits: tuple[_Bit, ...] = ()
    """For a word of flags, in place of codes: bits that mean Bad. Bit 0 is the lowest."""
    uncertain_bits: tuple[_Bit, ...] = ()
    """Bits that mean Uncertain."""
    maintenance_bits: tuple[_Bit, ...] = ()
    """Bits that mean calibration, cleaning or service."""
    meanings: dict[int, str] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Words for codes or bits, shown as the reading's reason."""

    @model_validator(mode="after")
    def _sound(self) -> Self:
        self.extent("holding")
        codes = self.good + self.uncertain + self.maintenance
        bits = self.bad_bits + self.uncertain_bits + self.maintenance_bits
        if bool(codes) == bool(bits) or (codes and not self.good):
            raise ValueError("give the `good` codes, or else flags such as `bad_bits`")
        if len(set(codes + bits)) < len(codes + bits):
            raise ValueError("a code or bit is listed twice")
        word = int(RAW_RANGES[self.type][1])
        mask = self.mask or word
        if mask > word or any(not (1 << bit) & mask for bit in bits):
            raise ValueError(f"a bit lies outside the {self.type} or its `mask`")
        if any(code * (mask & -mask) & ~mask for code in codes):
            raise ValueError(f"a code cannot occur under mask {mask:#x}; codes are shifted down")
        return self

    def extent(self, tag_table: TableName) -> Extent:
        return self._extent(REGISTERS.get(self.type, 1), tag_table)


class Block(_Located):
    """A request that the device accepts only exactly so."""

    count: int = Field(ge=1, le=125)
    """The number of registers."""

    def extent(self, tag_table: TableName) -> Extent:
        return self._extent(self.count, tag_table)


class TagAddress(_Located):
    device: str
    """The name of a `[devices.NAME]` table."""
    node: str | None = None
    """The OPC UA node: "nsu=URI;s=Name", or "s=Name" in the device's `namespace`."""
    type: TypeName | None = None
    """The Modbus value's type. The default is uint16, and bool for a coil, discrete or `bit`."""
    order: Order = "ABCD"
    """The order of a Modbus value's bytes on the wire, A being the most significant."""
    bit: _Bit | None = None
    """One bit of a register or an integer node. Bit 0 is the lowest."""
    scale: float = 1.0
    """The value is raw × scale + offset."""
    offset: float = 0.0
    """Added after scaling."""
    invalid: tuple[Annotated[float, AllowInfNan()], ...] = ()
    """Raw values that mean "no reading", such as 0x8000. NaN and infinities always do."""
    status: tuple[StatusRegister, ...] | StatusRegister = ()
    """One or more Modbus registers that decide the reading's quality. The worst wins."""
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

    @field_validator("status", mode="wrap")
    @classmethod
    def _one_or_several(cls, given: Any, _union: Any) -> tuple[StatusRegister, ...]:
        # Past the union, which would report every mistake once for each of its forms.
        entries = given if isinstance(given, list | tuple) else [given]
        return tuple(StatusRegister.model_validate(entry) for entry in entries)

    @model_validator(mode="after")
    def _sound_address(self) -> Self:
        if self.scale == 0:
            raise ValueError("`scale` cannot be 0")
        node = NODE.fullmatch(self.node or "")
        if self.node is not None and (not node or int(node["number"] or 0) >= 2**32):
            raise ValueError('`node` must have the form "nsu=URI;s=Name", "s=Name" or "i=123"')
        if self.located:
            self._check_modbus(self.extent)
        if self.raw_type == "bool" and (self.scale, self.offset) not in ((1, 0), (-1, 1)):
            raise ValueError("a bool takes no scaling, except scale = -1, offset = 1 to invert it")
        if self.raw_type == "bool" and self.invalid:
            raise ValueError("a bool has no `invalid` values; use a `status` register")
        return self

    def _check_modbus(self, extent: Extent) -> None:
        if extent.table in BIT_TABLES:
            if self.type not in (None, "bool") or self.bit is not None or self.block:
                raise ValueError(f"a {extent.table} is a bool; it takes no other type or `bit`")
        elif self.bit is not None and (self.bit > 15 or self.type not in (None, "bool", "uint16")):
            raise ValueError('`bit` is 0 to 15, of one register, with type = "bool"')
        if self.block and not self.block.extent(extent.table).covers(extent):
            raise ValueError(f"`block` does not cover the tag's {extent}")
        if "int" in (self.raw_type or ""):
            half = 2 ** (16 * extent.size - 1)
            for marker in filter(math.isfinite, self.invalid):
                if marker % 1 or not -half <= marker < 2 * half:
                    raise ValueError(
                        f"no {self.raw_type} can be {marker:g}; `invalid` lists raw values, "
                        "before scaling"
                    )

    @property
    def extent(self) -> Extent:
        """Where a Modbus tag's value is."""
        return self._extent(REGISTERS.get(self.type or "", 1))

    @property
    def status_registers(self) -> tuple[StatusRegister, ...]:
        return self.status if isinstance(self.status, tuple) else (self.status,)

    @property
    def raw_type(self) -> TypeName | None:
        """None for a node, whose type only its server knows."""
        if self.bit is not None:
            return "bool"
        if self.type is None and self.located:
            return "bool" if self.extent.table in BIT_TABLES else "uint16"
        return self.type

    @property
    def carried_range(self) -> tuple[float, float]:
        """The lowest and highest values that the type and scale can carry."""
        low, high = RAW_RANGES[self.raw_type or "float64"]
        ends = low * self.scale + self.offset, high * self.scale + self.offset
        return min(ends), max(ends)

    @property
    def carried_step(self) -> float:
        """The distance between neighbouring values; 0 for a float or a node."""
        return 0.0 if self.raw_type in (None, "float32", "float64") else abs(self.scale)
