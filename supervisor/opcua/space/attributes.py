"""A node's attributes, as a given user reads them."""

import re
from collections.abc import Callable
from dataclasses import replace

from asyncua import ua

from supervisor.model.catalog import DataType, UserRole
from supervisor.opcua.access.authenticator import UaCaller
from supervisor.opcua.protocol import wire
from supervisor.opcua.protocol.ids import Attribute, Class, Id, Type, node_id, translated
from supervisor.opcua.protocol.values import TimedValue, timed_value
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.space.live import PublishedPlant
from supervisor.opcua.space.nodes import Node
from supervisor.translation import Language, translate

_READ, _WRITE, _HISTORY = 1, 2, 4
_METHOD_ROLES = {
    **dict.fromkeys(("ConditionRefresh", "ConditionRefresh2"), UserRole.viewer),
    **dict.fromkeys(("GetMonitoredItems", "ResendData"), UserRole.viewer),
    **dict.fromkeys(("Acknowledge", "AddComment"), UserRole.operator),
    **dict.fromkeys(("EnterResult", "WithdrawResult"), UserRole.operator),
    **dict.fromkeys(("TimedShelve", "OneShotShelve", "Unshelve"), UserRole.operator),
}
_FALSE = ua.Variant(False)
_COMMON = dict.fromkeys((Attribute.WriteMask, Attribute.UserWriteMask), ua.Variant(0, Type.UInt32))
_ANY_TYPE = _COMMON | {Attribute.IsAbstract: _FALSE}
_SHAPE = {
    Attribute.ValueRank: ua.Variant(-1, Type.Int32),
    Attribute.ArrayDimensions: ua.Variant(None, Type.UInt32, is_array=True),
}

USUAL: dict[ua.NodeClass, dict[Attribute, ua.Variant]] = {
    Class.Object: _COMMON | {Attribute.EventNotifier: ua.Variant(0, Type.Byte)},
    Class.Variable: _COMMON | _SHAPE | {Attribute.MinimumSamplingInterval: ua.Variant(0.0)},
    Class.Method: _COMMON,
    Class.ObjectType: _ANY_TYPE,
    Class.VariableType: _ANY_TYPE | _SHAPE,
    Class.ReferenceType: _ANY_TYPE
    | {Attribute.Symmetric: _FALSE, Attribute.InverseName: ua.Variant(ua.LocalizedText())},
    Class.DataType: _ANY_TYPE,
}


def _may_write(node: Node, user_role: UserRole) -> bool:
    return (
        node.point is not None and node.point.writer is not None and user_role >= node.point.writer
    )


def has_history(node: Node) -> bool:
    point = node.point if node.node_class is Class.Variable else None
    return point is not None and point.recorded and point.type is not DataType.TEXT


def _access(node: Node, user_role: UserRole) -> ua.Variant:
    level = _READ + _WRITE * _may_write(node, user_role) + _HISTORY * has_history(node)
    return ua.Variant(level, Type.Byte)


def _executable(node: Node, user_role: UserRole) -> ua.Variant:
    if node.point:
        return ua.Variant(_may_write(node, user_role))
    needs = _METHOD_ROLES.get(node.name)
    return ua.Variant(needs is not None and user_role >= needs)


_ANY, _VALUED = tuple(USUAL), (Class.Variable, Class.VariableType)
_DERIVED: dict[int, tuple[tuple[ua.NodeClass, ...], Callable[[Node, UserRole], ua.Variant]]] = {
    Attribute.NodeId: (_ANY, lambda node, _: ua.Variant(node_id(node.key), Type.NodeId)),
    Attribute.NodeClass: (_ANY, lambda node, _: ua.Variant(node.node_class, Type.Int32)),
    Attribute.BrowseName: (_ANY, lambda node, _: ua.Variant(node.browse_name)),
    Attribute.DisplayName: (_ANY, lambda node, _: ua.Variant(node.display_name)),
    Attribute.DataType: (_VALUED, lambda node, _: ua.Variant(node_id(node.data_type), Type.NodeId)),
    Attribute.AccessLevel: ((Class.Variable,), lambda node, _: _access(node, max(UserRole))),
    Attribute.UserAccessLevel: ((Class.Variable,), _access),
    Attribute.Historizing: ((Class.Variable,), lambda node, _: ua.Variant(has_history(node))),
    Attribute.Executable: ((Class.Method,), lambda node, _: _executable(node, max(UserRole))),
    Attribute.UserExecutable: ((Class.Method,), _executable),
}


def attribute_of(node: Node, attribute: int, user_role: UserRole) -> ua.Variant | None:
    """Any attribute except Value and Description, or None if the node does not have it."""
    classes, derive = _DERIVED.get(attribute, ((), None))
    if derive and node.node_class in classes:
        return derive(node, user_role)
    known: dict[int, ua.Variant] = {}
    known.update(USUAL[node.node_class].items())
    known.update((node.unusual or {}).items())
    return known.get(attribute)


def read(live: PublishedPlant, node: Node, asked: ua.ReadValueId, caller: UaCaller) -> TimedValue:
    if asked.DataEncoding.Name not in (None, "", "Default Binary"):
        raise Fault(Code.BadDataEncodingUnsupported)
    utc_s, language = 0.0, caller.language
    variant: ua.Variant | None
    if asked.AttributeId == Attribute.Description:
        variant = translated(node.description, language if isinstance(node.key, str) else "en")
    elif asked.AttributeId != Attribute.Value or node.node_class not in _VALUED:
        variant = attribute_of(node, asked.AttributeId, caller.user.user_role)
        if variant is None:
            raise Fault(Code.BadAttributeIdInvalid)
    elif node.data_type == Id.Argument and isinstance(node.key, str):
        variant = _arguments_in(language, node)
    elif node.point is None:
        fixed = isinstance(node.value, ua.Variant)
        variant = (
            node.value if isinstance(node.value, ua.Variant) else node.value(live, node, language)
        )
        utc_s = live.started_utc_s if fixed else live.plant_state.utc_s
    elif node.point.type is DataType.TEXT:
        words = live.plant_state.texts[node.point.id]
        by_a_user = node.point.writer is not None
        variant = ua.Variant(words if by_a_user else translate(words, language), Type.String)
        utc_s = live.text_utc_s[node.point.id]
    elif asked.IndexRange:
        raise Fault(Code.BadIndexRangeNoData)
    else:
        reading = live.plant_state.values[node.point.id]
        return timed_value(node.point.type, reading.value, reading.utc_s, reading.status)
    if asked.IndexRange:
        variant = part_of(variant, index_range(asked.IndexRange))
    return TimedValue(wire.encode(variant), utc_s=utc_s)


def _arguments_in(language: Language, node: Node) -> ua.Variant:
    """The arguments of one of the plant's methods, with their descriptions translated."""
    declared = node.value.Value if isinstance(node.value, ua.Variant) else []
    arguments = [
        replace(each, Description=translated(each.Description.Text, language).Value)
        for each in declared
    ]
    return ua.Variant(arguments, Type.ExtensionObject)


def index_range(given: str) -> slice:
    found = re.fullmatch(r"([0-9]{1,10})(?::([0-9]{1,10}))?", given)
    if not found or (found[2] and int(found[2]) <= int(found[1])):
        raise Fault(Code.BadIndexRangeInvalid)
    return slice(int(found[1]), int(found[2] or found[1]) + 1)


def part_of(variant: ua.Variant, part: slice) -> ua.Variant:
    if not isinstance(variant.Value, list | str | bytes) or part.start >= len(variant.Value):
        raise Fault(Code.BadIndexRangeNoData)
    return ua.Variant(variant.Value[part], variant.VariantType)
