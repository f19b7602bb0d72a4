"""The operators of a where clause, with its conversions and its nulls (Part 4, 7.7.3).

Operands are plain Python values. None is null, and types that convert implicitly to String are str.
"""

import fnmatch
import math
import re
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from operator import and_, eq, ge, gt, le, lt, or_
from typing import Any

from asyncua import ua

from supervisor.opcua.protocol.ids import Id

Op = ua.FilterOperator
LONGEST_PATTERN = 128

_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_LIKE_PARTS = re.compile(r"\\(.)|\[(\^?)([^]]+)]|(.)", re.DOTALL)


def plain(variant: ua.Variant) -> Any:
    value = variant.Value
    if isinstance(value, ua.LocalizedText):
        return value.Text
    if isinstance(value, ua.QualifiedName):
        return value.to_string() if value.NamespaceIndex else value.Name
    if isinstance(value, ua.NodeId):
        return None if value.is_null() else value.to_string()
    return value.value if isinstance(value, ua.StatusCode) else value


def truth(value: object) -> bool | None:
    if isinstance(value, str):
        return _BOOLEANS.get(value.lower())
    return bool(value) if isinstance(value, int | float) else None


def _converted(value: Any, other: object) -> Any:
    """Convert a String that is compared with a Boolean or a number, as Part 4 requires."""
    if not isinstance(value, str) or not isinstance(other, int | float):
        return value
    return _BOOLEANS[value.lower()] if isinstance(other, bool) else float(value)


def _compared(compare: Callable[[Any, Any], bool], left: Any, right: Any) -> bool | None:
    if left is None or right is None:
        return None
    try:
        return compare(_converted(left, right), _converted(right, left))
    except (KeyError, TypeError, ValueError):  # they have no type in common
        return False


def _logical(deciding: bool, *values: object) -> bool | None:
    """One False decides an And, and one True an Or. Short of that, a null makes the result null."""
    truths = set(map(truth, values))
    return deciding if deciding in truths else None if None in truths else not deciding


def _as_glob(part: re.Match[str]) -> str:
    escaped, negated, listed, single = part.groups()
    if listed:
        return f"[{'!' if negated else ''}{listed}]"
    if single in ("%", "_"):
        return "*" if single == "%" else "?"
    literal = escaped or single
    return f"[{literal}]" if literal in "*?[" else literal


def _like(words: object, pattern: object) -> bool | None:
    if words is None or pattern is None:
        return None
    if not (isinstance(words, str) and isinstance(pattern, str)):
        return False
    # Match as a glob: a client's regular expression could take for ever to run.
    return fnmatch.fnmatchcase(words, _LIKE_PARTS.sub(_as_glob, pattern[:LONGEST_PATTERN]))


def _bitwise(combine: Callable[[int, int], int], left: Any, right: Any) -> int | None:
    if isinstance(left, float) or isinstance(right, float):
        return None
    try:
        return combine(int(left), int(right))
    except (TypeError, ValueError):
        return None


def _integer(low: int, high: int, value: Any) -> int | None:
    number = math.floor(value + 0.5) if isinstance(value, float) else int(value)
    return number if low <= number < high else None


def _string(value: object) -> str | None:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    return str(value) if isinstance(value, str | int | float) else None


def _time(value: Any) -> datetime:
    time = value if isinstance(value, datetime) else datetime.fromisoformat(value)
    return time if time.tzinfo else time.replace(tzinfo=UTC)


_SIGNED_BITS = {Id.SByte: 8, Id.Int16: 16, Id.Int32: 32, Id.Int64: 64}
_UNSIGNED_BITS = {Id.Byte: 8, Id.UInt16: 16, Id.UInt32: 32, Id.UInt64: 64, Id.StatusCode: 32}
_CASTS: dict[int, Callable[[Any], object]] = {
    Id.Boolean: truth,
    **{key: partial(_integer, -(2**n) // 2, 2**n // 2) for key, n in _SIGNED_BITS.items()},
    **{key: partial(_integer, 0, 2**n) for key, n in _UNSIGNED_BITS.items()},
    **dict.fromkeys((Id.Float, Id.Double), float),
    **dict.fromkeys((Id.String, Id.LocalizedText, Id.QualifiedName), _string),
    **dict.fromkeys((Id.NodeId, Id.ExpandedNodeId), _string),
    **dict.fromkeys((Id.DateTime, Id.UtcTime), _time),
}
CASTS = {f"i={number}": convert for number, convert in _CASTS.items()}


def _cast(value: object, data_type: object) -> object:
    try:
        return CASTS[str(data_type)](value)
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


_equals, _at_least, _at_most = (partial(_compared, each) for each in (eq, ge, le))
_and, _or = partial(_logical, False), partial(_logical, True)

# How many operands each takes (0 for two or more), and what it does with them.
OPERATORS: dict[ua.FilterOperator, tuple[int, Callable[..., object]]] = {
    Op.Equals: (2, _equals),
    Op.IsNull: (1, lambda value: value is None),
    Op.GreaterThan: (2, partial(_compared, gt)),
    Op.LessThan: (2, partial(_compared, lt)),
    Op.GreaterThanOrEqual: (2, _at_least),
    Op.LessThanOrEqual: (2, _at_most),
    Op.Like: (2, _like),
    Op.Not: (1, lambda value: None if truth(value) is None else not truth(value)),
    Op.Between: (3, lambda value, low, high: _and(_at_least(value, low), _at_most(value, high))),
    Op.InList: (0, lambda value, *choices: _or(*(_equals(value, each) for each in choices))),
    Op.And: (2, _and),
    Op.Or: (2, _or),
    Op.Cast: (2, _cast),
    Op.BitwiseAnd: (2, partial(_bitwise, and_)),
    Op.BitwiseOr: (2, partial(_bitwise, or_)),
    Op.OfType: (1, bool),  # its operand already gives whether the event is of the type
}
