"""The types that the plant's nodes are built from."""

from dataclasses import replace

from asyncua import ua

from supervisor.model.catalog import Point
from supervisor.opcua.protocol.ids import NULL, Attribute, Class, Id, Key, Type
from supervisor.opcua.space.events import DECISION_TYPE, SETPOINT_TYPE
from supervisor.opcua.space.nodes import AddressSpace, Node, Reference, property_node

_UNIT_TYPE = "#UnitType"
_NOT_UNITS = {
    "plant": "A plant: its process units, its devices and the service itself.",
    "device": "A PLC or an instrument that the service talks to.",
}


def _add_type(space: AddressSpace, base: Key, key: str, description: str) -> Node:
    return space.add(base, Id.HasSubtype, Node(key, Class.ObjectType, key[1:], 0, description))


def add_event_types(space: AddressSpace) -> None:
    _add_type(space, Id.BaseEventType, DECISION_TYPE, "A controller has decided, and says why.")
    _add_type(space, Id.BaseEventType, SETPOINT_TYPE, "A PLC has taken new setpoints.")


def object_type(space: AddressSpace, kind: str) -> Key:
    if kind in _NOT_UNITS:
        return _add_type(space, Id.BaseObjectType, f"#{kind.title()}Type", _NOT_UNITS[kind]).key
    base = _add_type(space, Id.BaseObjectType, _UNIT_TYPE, "A process unit of any kind.")
    base.unusual = {Attribute.IsAbstract: ua.Variant(True)}
    key = f"#{kind.title()}UnitType"
    return _add_type(space, _UNIT_TYPE, key, f"A process unit of the kind {kind}.").key


def declare_members(space: AddressSpace, instance: Key, declaration: Key) -> None:
    """Give an object's type its members. They are optional, as units differ by configuration."""
    for reference, member in list(space.children(instance, Id.HasComponent, Id.HasProperty)):
        if _named_by_user(space, member) or member.name == "Conditions":
            continue
        key = f"{declaration}/{member.name}"
        value = member.value if isinstance(member.value, ua.Variant) else NULL
        copy = replace(member, key=key, value=value, point=None, properties=())
        copy.references = [Reference(Id.HasModellingRule, Id.ModellingRule_Optional)]
        declare_members(space, member.key, space.add(declaration, reference, copy).key)


def _named_by_user(space: AddressSpace, member: Node) -> bool:
    """Whether it is a tag, or an alarm that is named after one. No type can declare those."""
    if member.point is None:
        return False
    stem = space.nodes.get(member.point.id.rpartition(".")[0])
    return member.point.tag or bool(stem and stem.point and stem.point.tag)


def enumeration(space: AddressSpace, point: Point) -> Key:
    """The data type that all points with these choices share."""
    key = "#Enumeration/" + "/".join(choice.replace("/", "%2F") for choice in point.choices)
    if key not in space.nodes:
        names = [ua.LocalizedText(choice) for choice in point.choices]
        strings = ua.Variant(names, Type.LocalizedText)
        # Names must be unique, because clients generate a class for each data type.
        taken = {node.name for _, node in space.children(Id.Enumeration, Id.HasSubtype)}
        name = f"{point.id.rpartition('.')[2]}Enumeration"
        name += str(len(taken)) if name in taken else ""
        fields = [
            ua.EnumField(ua.Int64(number), each, each, ua.String(each.Text))
            for number, each in enumerate(names)
        ]
        definition = ua.Variant(ua.EnumDefinition(fields), Type.ExtensionObject)
        node = Node(key, Class.DataType, name, unusual={Attribute.DataTypeDefinition: definition})
        space.add(Id.Enumeration, Id.HasSubtype, node)
        node.properties = [property_node("EnumStrings", Id.LocalizedText, strings)]
    return key
