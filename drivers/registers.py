"""Places in a Modbus or MELSEC device: addresses, status registers and fixed requests."""

import re
import unicodedata
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from drivers.devices import Device, Keys, SlmpDevice
from drivers.reading import Status

TableName = Literal["coil", "discrete", "input", "holding"]
Bit = Annotated[int, Field(ge=0, le=31)]

_MELSEC_BITS = ("X", "Y", "M", "L", "B", "F", "SM", "SB", "TS", "TC", "CS", "CC")
_MELSEC_KINDS = ("D", "W", "R", "ZR", "SD", "SW", "TN", "CN", *_MELSEC_BITS)
# The rest are inputs, timers, counters, or special memory through which a CPU can be upset.
MELSEC_WRITABLE = ("D", "W", "R", "ZR", "Y", "M", "L", "B", "F")
_HEXADECIMAL = ("X", "Y", "B", "W", "SB", "SW")
_MEMORY = re.compile(rf"({'|'.join(_MELSEC_KINDS)})([0-9A-F]{{1,8}})(?:\.(0?\d|1[0-5]|[A-F]))?")
_LAST_NUMBER = 0xFFFFFF - 1000  # an SLMP request has three bytes for it, and a value may be long
BIT_TABLES = frozenset(("coil", "discrete", *_MELSEC_BITS))
_PREFIXES: dict[int, TableName] = {1: "discrete", 3: "input", 4: "holding"}


class Extent(NamedTuple):
    """A run of registers or coils, by wire address."""

    table: str  # a Modbus table, or a kind of MELSEC memory such as "D"
    start: int
    size: int
    notation: str = ""  # how a MELSEC PLC writes the numbers: the format "d", "X" or "o"

    @property
    def end(self) -> int:
        return self.start + self.size

    def covers(self, other: "Extent") -> bool:
        return self.table == other.table and self.start <= other.start and other.end <= self.end

    def numbered(self, device: Device | None) -> "Extent":
        """Y10 is point 16 on most MELSEC series, but point 8 on an iQ-F, which counts in octal."""
        octal = isinstance(device, SlmpDevice) and device.series == "iq-f"
        if not (octal and self.table in ("X", "Y")):
            return self
        if set(digits := f"{self.start:X}") - set("01234567"):
            raise ValueError(f"there is no {self} on an iQ-F, which numbers X and Y in octal")
        return Extent(self.table, int(digits, 8), self.size, "o")

    def __str__(self) -> str:
        ends = sorted({self.start, self.end - 1})
        if self.notation:
            return "-".join(f"{self.table}{end:{self.notation}}" for end in ends)
        return f"{self.table} {'-'.join(map(str, ends))}"


class Located(Keys):
    """The keys that give an address: in either of Modbus's two spellings, or as MELSEC's."""

    table: TableName | None = None
    """The Modbus table. A `register` with its table's leading digit needs none."""
    address: int | None = Field(None, ge=0, le=65535)
    """The Modbus address as it goes on the wire, counted from 0."""
    register_number: int | None = Field(None, alias="register", ge=1, le=465_536)
    """The Modbus address as manuals spell it, counted from 1: 40001 is holding address 0."""
    memory: str | None = None
    """A MELSEC address, as in "D100", "D100.3", "M10" or "Y1A"."""

    @property
    def located(self) -> bool:
        return (self.address, self.register_number, self.memory) != (None, None, None)

    def _extent(self, size: int, usual_table: str | None = None) -> Extent:
        if self.memory is not None:
            if (self.table, self.address, self.register_number) != (None, None, None):
                raise ValueError("`memory` takes no `table`, `address` or `register`")
            kind, number, bit = parse_memory(self.memory)
            if bit is not None:  # a tag's has become its `bit` by now
                raise ValueError("name the whole word here, and any bit in a key like `bad_bits`")
            return Extent(kind, number, size, "X" if kind in _HEXADECIMAL else "d")
        table, start = self.table, self.address
        if self.register_number is not None:
            if start is not None:
                raise ValueError("give `address` (from 0) or `register` (from 1), not both")
            table, start = _from_manual(self.register_number, table)
        if start is None:
            raise ValueError("give `address` (as on the wire) or `register` (as in a manual)")
        if (name := table or usual_table) is None:
            raise ValueError("`table` is missing: holding, input, coil or discrete")
        if start + size > 65536:
            raise ValueError(f"{size} registers from address {start} run past the last, 65535")
        return Extent(name, start, size)


def parse_memory(memory: str) -> tuple[str, int, int | None]:
    """A MELSEC address's kind of memory, number and any bit. X and Y are read as hexadecimal."""
    if name := _MEMORY.fullmatch(unicodedata.normalize("NFKC", memory).strip().upper()):
        kind, digits, bit = name.groups()
        if (kind in _HEXADECIMAL or digits.isdigit()) and not (bit and kind in _MELSEC_BITS):
            number = int(digits, 16 if kind in _HEXADECIMAL else 10)
            if number <= _LAST_NUMBER:
                return kind, number, int(bit, 10 if bit.isdigit() else 16) if bit else None
    raise ValueError(
        f'"{memory}" is no MELSEC address; write it as in "D100", "D100.3", "M10" or "Y1A". '
        f"The kinds are {', '.join(_MELSEC_KINDS)}"
    )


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


class StatusRegister(Located):
    """A register, in the tag's table unless stated, that decides the quality of its reading."""

    type: Literal["uint16", "uint32", "float32"] = "uint16"
    """The status word's width. Its bytes are in the tag's `order`."""
    mask: int | None = Field(None, ge=1, le=2**32 - 1)
    """The bits that hold the code, which is shifted down: 0x00F0 gives codes 0 to 15."""
    good: tuple[int, ...] = ()
    """Codes that mean Good. A code in no list means Bad."""
    uncertain: tuple[int, ...] = ()
    """Codes that mean Uncertain."""
    maintenance: tuple[int, ...] = ()
    """Codes that mean calibration, cleaning or service."""
    bad_bits: tuple[Bit, ...] = ()
    """For a word of flags, in place of codes: bits that mean Bad. Bit 0 is the lowest."""
    uncertain_bits: tuple[Bit, ...] = ()
    """Bits that mean Uncertain."""
    maintenance_bits: tuple[Bit, ...] = ()
    """Bits that mean calibration, cleaning or service."""
    good_range: tuple[float, float] | None = None
    """For another measurement, in place of codes: the reading is Bad while that is outside."""
    only_at_zero: bool = False
    """Heed this register only while the tag's own value is exactly 0."""
    meaning: str = ""
    """Words for a value outside `good_range`, shown as the reading's reason."""
    meanings: dict[int, str] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Words for codes or bits, shown as the reading's reason."""

    def check_keys(self) -> None:
        self.extent("holding")
        codes = self.good + self.uncertain + self.maintenance
        bits = self.bad_bits + self.uncertain_bits + self.maintenance_bits
        if self.good_range and not (codes or bits or self.mask):
            return
        if self.good_range or self.type == "float32":
            raise ValueError("a float32 status takes a `good_range`, and that goes with no codes")
        if bool(codes) == bool(bits) or (codes and not self.good):
            raise ValueError("give the `good` codes, or else flags such as `bad_bits`")
        if len(set(codes + bits)) < len(codes + bits):
            raise ValueError("a code or bit is listed twice")
        word = 2**32 - 1 if self.type == "uint32" else 2**16 - 1
        mask = self.mask or word
        if mask > word or any(not (1 << bit) & mask for bit in bits):
            raise ValueError(f"a bit lies outside the {self.type} or its `mask`")
        if any(code * (mask & -mask) & ~mask for code in codes):
            raise ValueError(f"a code cannot occur under mask {mask:#x}; codes are shifted down")

    def extent(self, tag_table: str) -> Extent:
        return self._extent(1 if self.type == "uint16" else 2, tag_table)

    def judge(self, word: int) -> tuple[Status, str]:
        """What the register says of its reading while it holds `word`, and why."""
        if self.good_range and not self.good_range[0] <= word <= self.good_range[1]:
            return Status.SENSOR_FAILURE, self.meaning or f"the instrument reports status {word:g}"
        code = (word & self.mask) // (self.mask & -self.mask) if self.mask else word
        if self.good and code not in self.good:
            status = Status.SUSPECT if code in self.uncertain else Status.SENSOR_FAILURE
            reason = self._reason("status", code)
            return Status.MAINTENANCE if code in self.maintenance else status, reason
        for status, bits in (
            (Status.MAINTENANCE, self.maintenance_bits),
            (Status.SENSOR_FAILURE, self.bad_bits),
            (Status.SUSPECT, self.uncertain_bits),
        ):
            for bit in bits:
                if word >> bit & 1:
                    return status, self._reason("status bit", bit)
        return Status.GOOD, ""

    def _reason(self, kind: str, number: int) -> str:
        meaning = f": {self.meanings[number]}" if number in self.meanings else ""
        return f"the instrument reports {kind} {number}{meaning}"


class Block(Located):
    """A request that the device accepts only exactly so."""

    count: int = Field(ge=1, le=125)
    """The number of registers."""

    def extent(self, tag_table: str) -> Extent:
        return self._extent(self.count, tag_table)
