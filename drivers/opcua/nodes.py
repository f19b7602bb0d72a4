"""Converts between tags and a server's nodes, status codes and variants. It does no I/O.

Structures are decoded here. asyncua can load a server's, but as classes of the whole process.
Those would not follow a changed program, and two PLCs' type ids would collide.
"""

import base64
import re
import uuid
from contextlib import suppress
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, unpack_uatype

from drivers.address import NODE, RAW_RANGES, TagAddress
from drivers.conversion import Conversion
from drivers.reading import Reading, Status, missing

_Type = ua.VariantType
_RAW_TYPES = {
    _Type.Boolean: "bool",
    _Type.SByte: "int8",
    _Type.Byte: "uint8",
    **{kind: kind.name.lower() for kind in _Type if "Int" in kind.name},  # Int16 to UInt64
    _Type.Float: "float32",
    _Type.Double: "float64",
}
_VARIANT_TYPES = {name: variant_type for variant_type, name in _RAW_TYPES.items()}
# By a node's DataType. An enumeration or a maker's type is not here: learn those from a value.
DECLARED_TYPES = {ua.NodeId(ua.Int32(kind.value)): name for kind, name in _RAW_TYPES.items()}
_IDENTIFIERS: dict[str, Any] = {"s": str, "i": int, "g": uuid.UUID, "b": base64.b64decode}
_PLAIN = {bool: _Type.Boolean, int: _Type.Int64, float: _Type.Double, str: _Type.String}
_TEXTS = (_Type.String, _Type.LocalizedText, _Type.ByteString)
_MENDS = dict.fromkeys(_TEXTS, "the node is a text: give the tag its `texts`") | {
    _Type.ExtensionObject: "the node is a structure: give the tag a `member`"
}
_BAD, _UNCERTAIN = 1 << 31, 1 << 30  # the bits of a status code that give its severity
# When the server has lost its own source, the tag is STALE. NO_COMMUNICATION would leave the alarm
# to the device, which is still connected and so would raise none.
_STATUSES = {
    "UncertainLastUsableValue": Status.HELD,
    "UncertainNoCommunicationLastUsableValue": Status.HELD,
    "BadNoCommunication": Status.STALE,
    "BadNotConnected": Status.STALE,
    "BadCommunicationError": Status.STALE,
    "BadWaitingForInitialData": Status.STALE,
    "BadOutOfService": Status.MAINTENANCE,
    "BadOutOfRange": Status.OUT_OF_RANGE,
    "BadNodeIdUnknown": Status.CONFIGURATION,
    "BadNodeIdInvalid": Status.CONFIGURATION,
    "BadAttributeIdInvalid": Status.CONFIGURATION,
    "BadNotReadable": Status.CONFIGURATION,
    "BadUserAccessDenied": Status.CONFIGURATION,
    "BadConfigurationError": Status.CONFIGURATION,
}


class Member(NamedTuple):
    """One field of a structure, as the server's DataTypeDefinition describes it."""

    name: str
    form: "ua.VariantType | Layout"
    rank: int  # -1 for a single value, 1 for an array
    optional: bool


Layout = tuple[Member, ...]
_Typed = tuple[Any, ua.VariantType]


def configured_node(tag: TagAddress, usual_uri: str | None, uris: list[str]) -> ua.NodeId | str:
    """The tag's node on a server with these namespaces, or why it has none."""
    parts = NODE.fullmatch(tag.node or "")
    assert parts is not None
    if parts["index"] is not None:
        index = int(parts["index"])
    elif (uri := parts["uri"] or usual_uri) in uris:
        index = uris.index(uri)
    else:
        return f"the server has no namespace {uri}, only {', '.join(uris[1:])}"
    kind, _, text = parts["identifier"].partition("=")
    return ua.NodeId(_IDENTIFIERS[kind](text), ua.Int16(index))


def content(value: ua.DataValue) -> Any:
    return value.Value.Value if value.Value else None


def variant(raw: float, raw_type: str) -> ua.Variant:
    return ua.Variant(bool(raw) if raw_type == "bool" else raw, _VARIANT_TYPES[raw_type])


class Decoder:
    """Makes one tag's readings from its node's values, whatever type those have at the time."""

    __slots__ = ("_conversion", "_path", "raw", "raw_type", "tag")

    def __init__(self, tag: TagAddress) -> None:
        indexes = (tag.index,) if isinstance(tag.index, int) else tag.index or ()
        steps = re.findall(r"\[(\d+)\]|([^.\[\]]+)", tag.member or "")
        self.tag, self._path = tag, (*indexes, *(name or int(number) for number, name in steps))
        self._conversion = Conversion(tag, "float64")
        self.raw: Any = None  # the last value picked out of the node, and its type
        self.raw_type: str | None = None

    def reading(self, value: ua.DataValue, layout: Layout | None, utc_s: float) -> Reading:
        """The reading gets this computer's time, because a PLC's clock is often far out."""
        code, given = value.StatusCode.value if value.StatusCode else 0, value.Value
        if code & _BAD:
            return _objection(code, utc_s)
        # Some servers send an empty string as a null one.
        is_text = given and given.VariantType is _Type.String and self.tag.texts
        if given is None or (given.Value is None and not is_text):
            return missing(utc_s, Status.SENSOR_FAILURE, "the node has no value")
        try:
            reading = self._convert(*self._pick(given, layout), utc_s)
        except ValueError as error:
            return missing(utc_s, Status.CONFIGURATION, str(error))
        doubted = code & _UNCERTAIN and reading.good
        return _objection(code, utc_s)._replace(value=reading.value) if doubted else reading

    def _pick(self, value: ua.Variant, layout: Layout | None) -> _Typed:
        """The element or member that the tag names. A ValueError says what to mend."""
        found, kind = value.Value, value.VariantType
        for step in self._path:
            if isinstance(step, str):
                found, kind = _member(found, step, layout)
            elif not isinstance(found, list | bytes):
                raise ValueError(f"the node is no array, so it has no element {step}")
            elif step >= len(found):
                raise ValueError(f"the array has {len(found)} elements, counted from 0, not {step}")
            else:
                found, kind = found[step], _Type.Byte if isinstance(found, bytes) else kind
            if isinstance(found, ua.Variant):
                found, kind = found.Value, found.VariantType
        return found, kind

    def _convert(self, raw: Any, kind: ua.VariantType, utc_s: float) -> Reading:
        tag, self.raw = self.tag, raw
        if isinstance(raw, list):
            raise ValueError(f"the node is an array of {len(raw)}: give the tag an `index`")
        if tag.texts:
            if kind not in _TEXTS:
                raise ValueError("the node is no text: remove `texts`")
            text = (raw.Text if isinstance(raw, ua.LocalizedText) else raw) or ""
            return self._conversion.text_reading(text, utc_s)
        if (raw_type := _RAW_TYPES.get(kind)) is None:
            raise ValueError(_MENDS.get(kind, "the node is not a single number or Boolean"))
        if raw_type != self.raw_type:
            self._conversion, self.raw_type = Conversion(tag, raw_type), raw_type
        if (tag.bit is not None or tag.type) and not isinstance(raw, int):
            raise ValueError("`bit` and BCD need a node of an integer type")
        low, high = RAW_RANGES[raw_type]
        if tag.bit is not None and 1 << tag.bit > high - low:
            raise ValueError(f"its {raw_type} node has no bit {tag.bit}")
        return self._conversion.reading(raw if tag.bit is None else raw >> tag.bit & 1, utc_s)


def _objection(code: int, utc_s: float) -> Reading:
    """The reading for a status code that is not Good."""
    name = ua.StatusCode(ua.UInt32(code & 0xFFFF0000)).name
    usual = Status.SENSOR_FAILURE if code & _BAD else Status.SUSPECT
    return missing(utc_s, _STATUSES.get(name, usual), f"the server says {name}")


def _member(structure: Any, name: str, layout: Layout | None) -> _Typed:
    if isinstance(structure, ua.ExtensionObject):
        members = _decode_whole(Buffer(structure.Body or b""), layout)
    elif isinstance(structure, dict):
        members = structure
    elif names := getattr(structure, "__dataclass_fields__", None):  # a standard structure
        members = {each: _typed(getattr(structure, each)) for each in names}
    else:
        raise ValueError(f"the node is no structure, so it has no member {name}")
    if name not in members:
        raise ValueError(f"the structure has no member {name}, only {', '.join(members)}")
    return members[name]


def _typed(value: Any) -> _Typed:
    sample = value[0] if isinstance(value, list) and value else value
    kinds = (kind for python_type, kind in _PLAIN.items() if isinstance(sample, python_type))
    return value, next(kinds, _Type.ExtensionObject)


def _decode_whole(data: Buffer, layout: Layout | None) -> dict[str, _Typed]:
    if layout is None:
        raise ValueError("the server does not describe this structure: use the member's own node")
    with suppress(Exception):  # the decoders have no error of their own
        members = _decode(data, layout)
        if not len(data):
            return members
    raise ValueError("the structure does not match the server's description of it")


def _decode(data: Buffer, layout: Layout) -> dict[str, _Typed]:
    """The binary encoding of OPC UA Part 6, 5.2.6 and 5.2.7."""
    present = Primitives.UInt32.unpack(data) if any(each.optional for each in layout) else 0
    members = {}
    for name, form, rank, optional in layout:
        if optional:
            present, given = divmod(present, 2)
            if not given:
                continue
        kind = form if isinstance(form, _Type) else _Type.ExtensionObject
        count = Primitives.Int32.unpack(data) if rank > 0 else 1
        if count > len(data):
            raise ValueError
        values = [
            unpack_uatype(form, data) if isinstance(form, _Type) else _decode(data, form)
            for _ in range(count)
        ]
        members[name] = values if rank > 0 else values[0], kind
    return members
