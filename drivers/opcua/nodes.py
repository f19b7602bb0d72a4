"""Between tags and a server's nodes, status codes and variants. No I/O."""

import base64
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

from asyncua import ua

from drivers.address import NODE, TagAddress
from drivers.conversion import Conversion
from drivers.reading import Reading, Status, missing

_Type = ua.VariantType
RAW_TYPES = {
    _Type.Boolean: "bool",
    _Type.SByte: "int8",
    _Type.Byte: "uint8",
    _Type.Int16: "int16",
    _Type.UInt16: "uint16",
    _Type.Int32: "int32",
    _Type.UInt32: "uint32",
    _Type.Int64: "int64",
    _Type.UInt64: "uint64",
    _Type.Float: "float32",
    _Type.Double: "float64",
}
_VARIANT_TYPES = {name: variant_type for variant_type, name in RAW_TYPES.items()}
_DECLARED = {ua.NodeId(ua.Int32(kind.value)): name for kind, name in RAW_TYPES.items()}
_IDENTIFIERS: dict[str, Any] = {"s": str, "i": int, "g": uuid.UUID, "b": base64.b64decode}
# A server's own trouble with a source is not NO_COMMUNICATION: no device alarm would cover it.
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


def resolve_all(
    tags: Mapping[str, TagAddress], usual_namespace: str | None, namespaces: Sequence[str]
) -> tuple[dict[str, ua.NodeId], dict[str, str]]:
    """Each tag's node on a server with these namespaces, and why the other tags have none."""
    found, lacking = {}, {}
    for name, tag in tags.items():
        parts = NODE.fullmatch(tag.node or "")
        assert parts is not None
        if parts["index"] is not None:
            index = int(parts["index"])
        elif (uri := parts["uri"] or usual_namespace) in namespaces:
            index = namespaces.index(uri)
        else:
            lacking[name] = f"the server has no namespace {uri}, only {', '.join(namespaces[1:])}"
            continue
        kind, _, text = parts["identifier"].partition("=")
        found[name] = ua.NodeId(_IDENTIFIERS[kind](text), ua.Int16(index))
    return found, lacking


def content(value: ua.DataValue) -> Any:
    return value.Value.Value if value.Value else None


def declared_type(data_type: ua.DataValue) -> str | None:
    """None for an enumeration or a maker's own type, whose values show what they are made of."""
    return _DECLARED.get(content(data_type))


def type_of(value: ua.DataValue) -> str | None:
    return RAW_TYPES.get(value.Value.VariantType) if value.Value else None


def variant(value: float, conversion: Conversion) -> ua.Variant:
    raw = conversion.raw(value)
    kind = _VARIANT_TYPES[conversion.raw_type]
    return ua.Variant(bool(raw) if kind is _Type.Boolean else raw, kind)


def to_reading(
    value: ua.DataValue, bit: int | None, conversion: Conversion | None, utc_s: float
) -> Reading:
    """Stamped with this computer's time: a PLC's clock is often far out."""
    code = value.StatusCode.value & 0xFFFF0000 if value.StatusCode else 0
    bad, uncertain = code >> 31, code >> 30 == 1
    name = ua.StatusCode(ua.UInt32(code)).name if bad or uncertain else ""
    if bad:
        return missing(utc_s, _STATUSES.get(name, Status.SENSOR_FAILURE), f"the server says {name}")
    raw = content(value)
    if raw is None:
        return missing(utc_s, Status.SENSOR_FAILURE, "the node has no value")
    if conversion is None or not isinstance(raw, int | float):
        return missing(utc_s, Status.CONFIGURATION, "the node is not a single number or Boolean")
    if bit is not None and not isinstance(raw, int):
        return missing(utc_s, Status.CONFIGURATION, "`bit` needs a node of an integer type")
    reading = conversion.reading(raw if bit is None else int(raw) >> bit & 1, utc_s)
    if uncertain and reading.good:
        status = _STATUSES.get(name, Status.SUSPECT)
        return reading._replace(status=status, reason=f"the server says {name}")
    return reading
