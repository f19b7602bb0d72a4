"""A node's attributes, as a given user reads them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from asyncua import ua

from supervisor.model.catalog import DataType, UserRole
from supervisor.opcua.access.authenticator import NOBODY, User
from supervisor.opcua.protocol import wire
from supervisor.opcua.protocol.ids import Attribute, Class, Id, Type, node_id, translated, wrapped
from supervisor.opcua.protocol.values import TimedValue, timed_value
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.space.live import PublishedPlant
from supervisor.opcua.space.nodes import AddressSpace, Node
from supervisor.translation import Language, translate

_READ, _WRITE, _HISTORY = 1, 2, 4
# Anyone may call these, on a subscription of their own (Part 9, 5.5.7 and Part 5, 9).
SUBSCRIPTION_METHODS = ("ConditionRefresh", "ConditionRefresh2", "GetMonitoredItems", "ResendData")
_SHELVING = ("TimedShelve", "OneShotShelve", "Unshelve")
_METHODS_FOR_OPERATORS = ("Acknowledge", "AddComment", *_SHELVING, "EnterResult", "WithdrawResult")
_FALSE = ua.Variant(False)
_NONE = ua.Variant(0, Type.UInt32)
_COMMON: dict[int, ua.Variant] = {Attribute.WriteMask: _NONE, Attribute.UserWriteMask: _NONE}
_ANY_TYPE = _COMMON | {Attribute.IsAbstract: _FALSE}
_SHAPE = {
    Attribute.ValueRank: ua.Variant(-1, Type.Int32),
    Attribute.ArrayDimensions: ua.Variant(None, Type.UInt32, is_array=True),
}

# The stored attributes of each class of node, with the values that most nodes have.
USUAL: dict[ua.NodeClass, dict[int, ua.Variant]] = {
    Class.Object: _COMMON | {Attribute.EventNotifier: ua.Variant(0, Type.Byte)},
    Class.Variable: _COMMON | _SHAPE | {Attribute.MinimumSamplingInterval: ua.Variant(0.0)},
    Class.Method: _COMMON,
    Class.ObjectType: _ANY_TYPE,
    Class.VariableType: _ANY_TYPE | _SHAPE,
    Class.ReferenceType: _ANY_TYPE
    | {Attribute.Symmetric: _FALSE, Attribute.InverseName: ua.Variant(ua.LocalizedText())},
    Class.DataType: _ANY_TYPE,
}


def _may_act(node: Node, user_role: UserRole) -> bool:
    """Whether the user may write the variable, or call the method."""
    if node.point:
        return node.point.writer is not None and user_role >= node.point.writer
    by_role = node.name in _METHODS_FOR_OPERATORS and user_role >= UserRole.operator
    return node.node_class is Class.Method and (by_role or node.name in SUBSCRIPTION_METHODS)


def _access(node: Node, user_role: UserRole) -> ua.Byte:
    return ua.Byte(_READ + _WRITE * _may_act(node, user_role) + _HISTORY * node.has_history)


_ANY, _VALUED = tuple(USUAL), (Class.Variable, Class.VariableType)
# The attributes that are worked out: the classes of node that have each, and how.
_DERIVED: dict[int, tuple[tuple[ua.NodeClass, ...], Callable[[Node, UserRole], object]]] = {
    Attribute.NodeId: (_ANY, lambda node, _: node_id(node.key)),
    Attribute.NodeClass: (_ANY, lambda node, _: ua.Int32(node.node_class)),
    Attribute.BrowseName: (_ANY, lambda node, _: node.browse_name),
    Attribute.DisplayName: (_ANY, lambda node, _: node.display_name),
    Attribute.DataType: (_VALUED, lambda node, _: node_id(node.data_type)),
    Attribute.AccessLevel: ((Class.Variable,), lambda node, _: _access(node, max(UserRole))),
    Attribute.UserAccessLevel: ((Class.Variable,), _access),
    Attribute.Historizing: ((Class.Variable,), lambda node, _: node.has_history),
    Attribute.Executable: ((Class.Method,), lambda node, _: _may_act(node, max(UserRole))),
    Attribute.UserExecutable: ((Class.Method,), _may_act),
}


def attribute_of(node: Node, attribute: int, user_role: UserRole) -> ua.Variant | None:
    """Any attribute except Value and Description, or None if the node does not have it."""
    classes, derive = _DERIVED.get(attribute, ((), None))
    if derive and node.node_class in classes:
        return ua.Variant(derive(node, user_role))
    return (node.unusual or {}).get(attribute) or USUAL[node.node_class].get(attribute)


@dataclass(slots=True)
class View:
    """The plant as one session sees it. Its monitored items share this, so they follow a login."""

    space: AddressSpace
    live: PublishedPlant
    language: Language
    user: User = NOBODY

    def read(self, node: Node, asked: ua.ReadValueId) -> TimedValue:
        if asked.DataEncoding.Name not in (None, "", "Default Binary"):
            raise Fault(Code.BadDataEncodingUnsupported)
        live, language, point, utc_s = self.live, self.language, node.point, 0.0
        variant: ua.Variant | None
        if asked.AttributeId == Attribute.Description:
            variant = translated(node.description, language if isinstance(node.key, str) else "en")
        elif asked.AttributeId != Attribute.Value or node.node_class not in _VALUED:
            variant = attribute_of(node, asked.AttributeId, self.user.user_role)
            if variant is None:
                raise Fault(Code.BadAttributeIdInvalid)
        elif point and point.type is DataType.TEXT:
            words, by_a_user = live.plant_state.texts[point.id], point.writer is not None
            variant = ua.Variant(words if by_a_user else translate(words, language), Type.String)
            utc_s = live.text_utc_s[point.id]
        elif point and asked.IndexRange:
            raise Fault(Code.BadIndexRangeNoData)
        elif point:
            return timed_value(point.type, live.plant_state.values[point.id])
        elif not isinstance(node.value, ua.Variant):
            variant, utc_s = wrapped(node.value(live, node, language)), live.plant_state.utc_s
        elif node.data_type == Id.Argument and isinstance(node.key, str):
            variant = ua.Variant([_described_in(language, each) for each in node.value.Value])
        else:
            variant, utc_s = node.value, live.started_utc_s
        if asked.IndexRange:
            variant = part_of(variant, index_range(asked.IndexRange))
        return TimedValue(wire.encode(variant), utc_s=utc_s)


def _described_in(language: Language, argument: ua.Argument) -> ua.Argument:
    words = translated(argument.Description.Text or "", language)
    return replace(argument, Description=words.Value)


def index_range(given: str) -> slice:
    found = re.fullmatch(r"([0-9]{1,10})(?::([0-9]{1,10}))?", given)
    if not found or (found[2] and int(found[2]) <= int(found[1])):
        raise Fault(Code.BadIndexRangeInvalid)
    return slice(int(found[1]), int(found[2] or found[1]) + 1)


def part_of(variant: ua.Variant, part: slice) -> ua.Variant:
    if not isinstance(variant.Value, list | str | bytes) or part.start >= len(variant.Value):
        raise Fault(Code.BadIndexRangeNoData)
    return ua.Variant(variant.Value[part], variant.VariantType)
