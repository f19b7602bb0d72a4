"""OPC UA's binary encoding, by asyncua's codec. This module and `channel` use its internals."""

import asyncio
import secrets
import struct
from collections.abc import Awaitable, Callable, Collection, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import count
from typing import Any, TypeVar

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from supervisor.opcua.protocol import limits
from supervisor.store.pace import give_way

T = TypeVar("T")

Code = StatusCodes
GOOD = struct.pack("<I", Code.Good)
NOTHING = struct.pack("<i", 0)  # an empty array
NO_OBJECT = b"\x00\x00\x00"  # a null ExtensionObject

_DECODED_AT_ONCE_BYTES = 4096  # a larger request is decoded in a thread, to spare the control cycle


@dataclass(eq=False)
class Fault(Exception):
    """A request, or one item of it, fails with this status code."""

    code: int
    details: bytes = field(default=NO_OBJECT, kw_only=True)  # the encoded result of a filter

    def __str__(self) -> str:
        return str(status(self.code).name)


def status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


def uint32(number: int) -> bytes:
    return struct.pack("<I", number)


def unrepeated_ids() -> Iterator[int]:
    """Count from a random start, so that no id that a client held before a restart is reused."""
    return count(2**16 + secrets.randbelow(2**30))


def encode(structure: object) -> bytes:
    return ua_binary.to_binary(type(structure), structure)


def byte_string(content: bytes | None) -> bytes:
    return struct.pack("<i", -1) if content is None else uint32(len(content)) + content


def array(encoded: Collection[bytes]) -> bytes:
    return uint32(len(encoded)) + b"".join(encoded)


def uint32s(numbers: Collection[int]) -> bytes:
    return array([uint32(each) for each in numbers])


def type_id(name: str) -> bytes:
    return encode(ua.NodeId(getattr(ObjectIds, f"{name}_Encoding_DefaultBinary")))


def extension_object(kind: type, body: bytes) -> bytes:
    return type_id(kind.__name__) + b"\x01" + byte_string(body)


def is_absent(given: object) -> bool:
    """Whether a client has left an optional structure out, such as a filter or a login."""
    return isinstance(given, ua.ExtensionObject) and given.TypeId.is_null()


def utc_s(moment: datetime | None) -> float | None:
    """None for OPC UA's "unspecified", which is the start of the year 1601."""
    return None if moment is None or moment.year <= 1601 else moment.timestamp()


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


async def results(
    items: Sequence[T],
    handle: Callable[[T], bytes | Awaitable[bytes] | None],
    blank: bytes = b"",
    most: int = limits.NODES_PER_READ,
    detailed: bool = False,
) -> bytes:
    """Answer a request that lists items. Each gets its own result, even if others fail.

    A result of None is Good. That of an item that fails is its status code, followed by `blank`
    and, if `detailed`, by the fault's details.
    """
    if not items:
        raise Fault(Code.BadNothingToDo)
    if len(items) > most:
        raise Fault(Code.BadTooManyOperations)
    encoded, size = [], 0
    async for item in limits.in_slices(items):
        try:
            result = handle(item) or GOOD
            encoded.append(result if isinstance(result, bytes) else await result)
        except Fault as fault:
            encoded.append(uint32(fault.code) + blank + (fault.details if detailed else b""))
        size += len(encoded[-1])
        if size > limits.RESPONSE_BYTES:
            raise Fault(Code.BadResponseTooLarge)
    return array(encoded) + NOTHING


class _ForwardBuffer(Buffer):
    """The codec takes a negative length as a step back, and could then read for ever."""

    def read(self, size: int) -> bytes:
        if size < 0:
            raise ValueError("a negative length")
        give_way()  # a large request is decoded in a thread
        return super().read(size)

    def copy(self, size: int = -1) -> Buffer:
        part = super().copy(size)
        return _ForwardBuffer(part.read(len(part)))


# Two forms of Variant make the codec build millions of elements from a few bytes: an array of
# nulls, and a matrix with more cells than values. No service here has a use for either.
_in_request = ContextVar("in_request", default=False)
_unpack_array, _reshape = ua_binary.unpack_uatype_array, ua_binary._reshape


def _unpack_array_with_care(vtype: ua.VariantType, data: Any) -> list[Any] | None:
    if _in_request.get() and vtype is ua.VariantType.Null:
        if ua_binary.Primitives.Int32.unpack(data) > 0:
            raise ValueError("an array of nulls")
        return []
    return _unpack_array(vtype, data)


def _reshape_with_care(flat: list[Any], dims: list[int]) -> list[Any]:
    return flat if _in_request.get() else _reshape(flat, dims)


ua_binary.unpack_uatype_array, ua_binary._reshape = _unpack_array_with_care, _reshape_with_care


def _decode(kind: type[T], message: bytes) -> T:
    token = _in_request.set(True)
    try:
        return ua_binary.from_binary(kind, _ForwardBuffer(message))
    except Exception:  # malformed bytes can make the codec raise any kind of exception
        raise Fault(Code.BadDecodingError) from None
    finally:
        _in_request.reset(token)


def decode_start(message: bytes) -> tuple[bytes, ua.RequestHeader]:
    """A request's type, as `type_id` gives it, and its header."""
    # Every request starts with the two fields that make up the whole of this one.
    start = _decode(ua.CloseSecureChannelRequest, message[:_DECODED_AT_ONCE_BYTES])
    kind = ua.NodeId(start.TypeId.Identifier, start.TypeId.NamespaceIndex)
    return encode(kind), start.RequestHeader


async def decode(kind: type[T], message: bytes) -> T:
    if len(message) <= _DECODED_AT_ONCE_BYTES:
        return _decode(kind, message)
    return await asyncio.to_thread(_decode, kind, message)
