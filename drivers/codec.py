"""Between the bytes of registers and raw numbers, in any of the four orders."""

from array import array
from functools import cache
from struct import Struct
from typing import Any

from drivers.address import Order, TypeName

# Any other type of number is one unsigned register, "H".
_FORMATS = {"int16": "h", "int32": "i", "uint32": "I", "bcd32": "I", "float32": "f", "float64": "d"}


@cache
def layout(type_name: TypeName, order: Order, registers: int = 0) -> tuple[Struct, bool]:
    """Each order is big- or little-endian, once the bytes of each register are swapped or not."""
    if type_name == "string":
        return Struct(f"{2 * registers}s"), order in ("BADC", "DCBA")
    endian = ">" if order in ("ABCD", "BADC") else "<"
    return Struct(endian + _FORMATS.get(type_name, "H")), order in ("BADC", "CDAB")


def swap_bytes(data: bytes) -> bytes:
    registers = array("H", data)
    registers.byteswap()
    return registers.tobytes()


def decode(data: bytes, type_name: TypeName, order: Order) -> Any:
    form, swapped = layout(type_name, order, len(data) // 2)
    return form.unpack(swap_bytes(data) if swapped else data)[0]


def encode(raw: float, type_name: TypeName, order: Order) -> bytes:
    form, swapped = layout(type_name, order)
    return swap_bytes(form.pack(raw)) if swapped else form.pack(raw)


def single(number: float) -> float:
    """The nearest float32. That of a number too large for one is infinite."""
    return array("f", (number,))[0]


def words(data: bytes) -> list[int]:
    """The registers as they are on the wire."""
    return [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]
