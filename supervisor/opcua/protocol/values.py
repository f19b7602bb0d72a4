"""Readings as OPC UA values, and what clients send as plain ones."""

import math
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

from asyncua import ua

from drivers.pki.certificates import printable
from drivers.reading import Quality, Reading, Status
from supervisor.model.action import LONGEST_COMMENT
from supervisor.model.catalog import DataType
from supervisor.model.history import Sample
from supervisor.opcua.protocol.ids import Type
from supervisor.opcua.protocol.wire import Code, Fault

_CODES = {
    Status.GOOD: Code.Good,
    Status.SUSPECT: Code.UncertainSensorNotAccurate,
    Status.HELD: Code.UncertainLastUsableValue,
    Status.WAITING: Code.BadWaitingForInitialData,
    Status.NO_COMMUNICATION: Code.BadNoCommunication,
    Status.STALE: Code.BadTimeout,
    Status.SENSOR_FAILURE: Code.BadSensorFailure,
    Status.OUT_OF_RANGE: Code.BadOutOfRange,
    Status.MAINTENANCE: Code.BadOutOfService,
    Status.CONFIGURATION: Code.BadConfigurationError,
    Status.UNDEFINED: Code.BadDataUnavailable,
}

Stamps = ua.TimestampsToReturn

_SECONDS_FROM_1601 = 11_644_473_600
# Packing a value here is ten times as fast as the general codec.
_DOUBLE, _INT32 = struct.Struct("<Bd").pack, struct.Struct("<Bi").pack
_NO_STAMP, _ONE_STAMP, _TWO_STAMPS = (struct.Struct(each).pack for each in ("<I", "<Iq", "<Iqq"))
_PACK: dict[DataType, Callable[[float], bytes]] = {
    DataType.FLOAT: lambda value: _DOUBLE(11, value),
    DataType.INTEGER: lambda value: _INT32(6, round(value)),
    DataType.CHOICE: lambda value: _INT32(6, round(value)),
    DataType.BOOLEAN: lambda value: b"\x01\x01" if value else b"\x01\x00",
}


class TimedValue(NamedTuple):
    """A value with its status code and source time, ready to be sent."""

    variant: bytes = b"\x00"  # encoded
    code: int = Code.Good
    utc_s: float = 0.0  # 0 if it has no time of its own
    number: float = math.nan  # for deadbands


def timed_value(data_type: DataType, reading: Reading | Sample) -> TimedValue:
    """A Bad reading has no value (Part 4, 7.11.1), so that no screen can show it as one."""
    value, utc_s, status = reading.value, reading.utc_s, reading.status
    if status is not Status.GOOD and status.quality is Quality.BAD:
        return TimedValue(code=_CODES[status], utc_s=utc_s)
    try:
        return TimedValue(_PACK[data_type](value), _CODES[status], utc_s, value)
    except (struct.error, ValueError, OverflowError):
        return TimedValue(code=Code.BadOutOfRange, utc_s=utc_s)


def checked(stamps: Stamps) -> Stamps:
    if stamps is Stamps.Invalid:
        raise Fault(Code.BadTimestampsToReturnInvalid)
    return stamps


def _ticks(utc_s: float) -> int:
    return (round(utc_s * 1e6) + _SECONDS_FROM_1601 * 10**6) * 10


def data_value(datum: TimedValue, stamps: Stamps, now_s: float) -> bytes:
    """An encoded DataValue (Part 6, 5.2.2.17)."""
    variant, code, utc_s, _ = datum
    if utc_s and stamps is Stamps.Both:
        return b"\x0f" + variant + _TWO_STAMPS(code, _ticks(utc_s), _ticks(now_s))
    if utc_s and stamps is Stamps.Source:
        return b"\x07" + variant + _ONE_STAMP(code, _ticks(utc_s))
    if stamps is Stamps.Both or stamps is Stamps.Server:
        return b"\x0b" + variant + _ONE_STAMP(code, _ticks(now_s))
    return b"\x03" + variant + _NO_STAMP(code)


def plain_value(variant: ua.Variant) -> object:
    """A Float of 0.1 means 0.1, not 0.10000000149, which a limit of 0.1 would refuse."""
    value = variant.Value
    if variant.VariantType is Type.Float and isinstance(value, float) and math.isfinite(value):
        short = float(f"{value:.7g}")
        if abs(short) < 1e38 and struct.pack("f", short) == struct.pack("f", value):
            return short
    return value[:LONGEST_COMMENT] if isinstance(value, list | str | bytes) else value


def arguments(asked: ua.CallMethodRequest, *kinds: Any) -> list[Any]:
    """A call's arguments. It is refused unless there is one of each of these types, in order."""
    values = [plain_value(each) for each in asked.InputArguments or ()]
    if len(values) != len(kinds):
        short = len(values) < len(kinds)
        raise Fault(Code.BadArgumentsMissing if short else Code.BadTooManyArguments)
    if not all(map(isinstance, values, kinds)):
        raise Fault(Code.BadInvalidArgument)
    return values


def remark(words: str | None) -> str:
    return printable(words or "", LONGEST_COMMENT)
