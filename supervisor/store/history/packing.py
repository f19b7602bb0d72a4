"""The stored form of a block of columns. It is part of the file format: never change it.

The first column is time, stored as differences. Each column is split into byte planes, least
significant first, and all planes together are compressed with zlib. Neighbouring values share
their high bytes, so most planes shrink to almost nothing.
"""

import struct
import sys
import zlib
from array import array
from collections.abc import Iterable, Sequence
from itertools import accumulate
from operator import sub
from typing import Any, TypeAlias

Column: TypeAlias = "array[Any]"
_LEAST_FIRST = slice(None, None, 1 if sys.byteorder == "little" else -1)


class Unreadable(ValueError):
    """The block's checksum or length is wrong."""


def column_of(typecode: str, numbers: Iterable[float]) -> Column:
    """Twice as fast as letting the array convert the numbers itself."""
    listed = tuple(numbers)
    return array(typecode, struct.pack(f"{len(listed)}{typecode}", *listed))


def pack(columns: Sequence[Column]) -> bytes:
    times = columns[0].tolist()
    planes = []
    for column in (column_of("q", map(sub, times, [0, *times])), *columns[1:]):
        whole, size = column.tobytes(), column.itemsize
        planes += [whole[plane::size] for plane in range(size)[_LEAST_FIRST]]
    return zlib.compress(b"".join(planes), 1)


def unpack(block: bytes, typecodes: str) -> list[Column]:
    columns: list[Column] = [array(code) for code in typecodes]
    try:
        planes = zlib.decompress(block)
    except (zlib.error, TypeError) as error:
        raise Unreadable(str(error)) from error
    rows, rest = divmod(len(planes), sum(column.itemsize for column in columns))
    if rest:
        raise Unreadable("wrong length")
    at = 0
    for column in columns:
        size = column.itemsize
        whole = bytearray(rows * size)
        for plane in range(size)[_LEAST_FIRST]:
            whole[plane::size] = planes[at : at + rows]
            at += rows
        column.frombytes(whole)
    columns[0] = column_of("q", accumulate(columns[0]))
    return columns
