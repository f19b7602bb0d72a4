"""The plant's objects, variables, methods and conditions, and their types, from its catalog."""

from dataclasses import replace
from functools import cache
from itertools import product

from asyncua import ua

from supervisor.model.catalog import PLANT, AlarmPoint, Catalog, DataType, Group, Owner, Point
from supervisor.opcua.protocol.ids import NULL, Attribute, Class, Id, Key, Type, node_id
from supervisor.opcua.space.events import EVENT_TYPES, alarm_of, condition_key, object_key
from supervisor.opcua.space.live import PublishedPlant
from supervisor.opcua.space.nodes import AddressSpace, Node, Reference, property_node
from supervisor.opcua.space.standard import standard_nodes
from supervisor.opcua.space.units import engineering_units
from supervisor.translation import Language, Verbatim, translate

_PLANT = object_key(PLANT)
ENTER_RESULT, WITHDRAW_RESULT = f"{_PLANT}/EnterResult", f"{_PLANT}/WithdrawResult"

# An object with this attribute offers both live and past events.
_NOTIFIER: dict[int, ua.Variant] = {Attribute.EventNotifier: ua.Variant(5, Type.Byte)}
_NOT_UNITS = {
    "plant": "A plant: its process units, its devices and the service itself.",
    "device": "A PLC or an instrument that the service talks to.",
}
_DATA_TYPES = {
    DataType.FLOAT: Id.Double,
    DataType.INTEGER: Id.Int32,
    DataType.BOOLEAN: Id.Boolean,
    DataType.TEXT: Id.String,
}
_GROUPS = {
    Group.MEASUREMENTS: "Readings from the field, and laboratory values entered by hand.",
    Group.CALCULATIONS: "What the controllers work out, and their reasons in words.",
    Group.SETPOINTS: "The values in force. Each has its recommendation, manual value and limits.",
    Group.SETTINGS: "Modes, targets and tuning. A change here outlasts a restart.",
    Group.ALARMS: "Each alarm as a Boolean, with variables to acknowledge and shelve it.",
    Group.DIAGNOSTICS: "Health and timing.",
}
_MANDATORY = Reference(Id.HasModellingRule, Id.ModellingRule_Mandatory)
# A condition has these as well as the mandatory members of its type.
_OPTIONAL_MEMBERS = (
    "ActiveState/TransitionTime",
    "AckedState/TransitionTime",
    "ShelvingState",
    "MaxTimeShelved",
)


def build_space(catalog: Catalog) -> AddressSpace:
    """The standard nodes, and a node for each owner, point and alarm."""
    space = AddressSpace(standard_nodes())
    for key, description in EVENT_TYPES.values():
        _add_type(space, Id.BaseEventType, key, description)
    space.edit(Id.Server).unusual = _NOTIFIER
    objects = [_add_object(space, catalog, owner) for owner in catalog.owners.values()]
    used = {(point.owner, point.group) for point in catalog.points.values()}
    for owner_id, group in product(catalog.owners, _GROUPS):
        if (owner_id, group) in used:
            _add_folder(space, object_key(owner_id), group, _GROUPS[group])
    for point in catalog.points.values():
        _add_variable(space, catalog, point)
    for owner in catalog.owners.values():
        _link_shared_tags(space, catalog, owner)
        _add_loop_methods(space, catalog, owner)
    if any(point.tag and point.writer for point in catalog.points.values()):
        _add_laboratory_methods(space)
    for alarm in catalog.alarms.values():
        _add_condition(space, catalog, alarm)
    for node in objects:
        _declare_members(space, node.key, node.type)
    return space


def _add_object(space: AddressSpace, catalog: Catalog, owner: Owner) -> Node:
    name, kind = owner.id.removeprefix("Devices."), _object_type(space, owner.kind)
    node = Node(object_key(owner.id), Class.Object, name, kind, owner.description)
    node.unusual = _NOTIFIER
    parent: Key = _PLANT
    if owner.id == PLANT:
        parent, node.description = Id.ObjectsFolder, Verbatim(owner.description)
        shown = ua.Variant(ua.LocalizedText(catalog.plant_name))
        node.unusual = _NOTIFIER | {Attribute.DisplayName: shown}
    elif owner.kind == "device":
        devices = Node("/Devices", Class.Object, "Devices", Id.FolderType, "PLCs and instruments.")
        parent = space.add(_PLANT, Id.Organizes, devices).key
    space.add(parent, Id.Organizes, node)
    space.link(Id.Server if owner.id == PLANT else _PLANT, Id.HasNotifier, node.key)
    return node


def _add_folder(space: AddressSpace, parent: str, name: str, description: str) -> Key:
    node = Node(f"{parent}/{name}", Class.Object, str(name), Id.FolderType, description)
    return space.add(parent, Id.HasComponent, node).key


def _browse_name(catalog: Catalog, point: str, parent: str) -> str:
    """The point's id without its parent's prefix, unless another point has that short name."""
    short = point.removeprefix(f"{parent}.")
    return short if short and short not in catalog.points else point


def _add_variable(space: AddressSpace, catalog: Catalog, point: Point) -> None:
    if point.id in space.nodes:
        return
    if point.parent:
        _add_variable(space, catalog, catalog.points[point.parent])
    name = _browse_name(catalog, point.id, point.parent or point.owner)
    node = Node(point.id, Class.Variable, name, Id.DataItemType, point.description, point=point)
    space.add(point.parent or f"{object_key(point.owner)}/{point.group}", Id.HasComponent, node)
    if point.type is DataType.CHOICE:
        node.data_type = _enumeration(space, point)
        node.properties = space.nodes[node.data_type].properties
    else:
        node.data_type = _DATA_TYPES[point.type]
    if point.type in (DataType.FLOAT, DataType.INTEGER):
        node.type = Id.AnalogItemType if point.span else Id.BaseAnalogType
        node.properties = _analog_properties(point.span, point.units)
    if point.tag:
        of_tag = (_QUALITY_REASON, _QUALIFIER) if point.writer else (_QUALITY_REASON,)
        node.properties = (*node.properties, *of_tag)


@cache
def _analog_properties(span: tuple[float, float] | None, units: str) -> tuple[Node, ...]:
    found = []
    if span:
        bounds = ua.Range(*map(ua.Double, span))
        found.append(property_node("EURange", Id.Range, ua.Variant(bounds)))
    if units:
        found.append(property_node("EngineeringUnits", Id.EUInformation, engineering_units(units)))
    return tuple(found)


def _reason(live: PublishedPlant, node: Node, language: Language) -> str:
    return translate(live.plant_state.values[str(node.key).partition("#")[0]].reason, language)


def _qualifier(live: PublishedPlant, node: Node, _: Language) -> str:
    result = live.plant_state.results.get(str(node.key).partition("#")[0])
    return result.qualifier if result else ""


_QUALIFIER = property_node("Qualifier", Id.String, _qualifier, "Empty, < or >.")
_QUALITY_REASON = property_node(
    "QualityReason", Id.String, _reason, "In words, why the value is not Good."
)


def _link_shared_tags(space: AddressSpace, catalog: Catalog, owner: Owner) -> None:
    """A tag that serves several units belongs to the first, and shows under each."""
    for tag in dict.fromkeys(owner.roles.values()):
        point = catalog.points[tag]
        if point.owner != owner.id:
            folder = _add_folder(space, object_key(owner.id), point.group, _GROUPS[point.group])
            space.link(folder, Id.Organizes, tag)


def _add_method(
    space: AddressSpace, parent: str, name: str, about: str, *arguments: tuple[str, Key, str]
) -> Node:
    """Each argument is a name, a data type and a description."""
    method = Node(f"{parent}/{name}", Class.Method, name, description=about)
    if declared := [
        ua.Argument(ua.String(argument), node_id(kind), ua.Int32(-1), [], ua.LocalizedText(words))
        for argument, kind, words in arguments
    ]:
        method.properties = [property_node("InputArguments", Id.Argument, ua.Variant(declared))]
    return space.add(parent, Id.HasComponent, method)


def _add_loop_methods(space: AddressSpace, catalog: Catalog, owner: Owner) -> None:
    """Each of these methods writes to a point: its argument, or True to press a button."""
    for loop in owner.loops:
        parent, prefix = object_key(owner.id), f"{loop.id}.".removeprefix(f"{owner.id}.")
        mode, accept = catalog.points[f"{loop.id}.Mode"], catalog.points[f"{loop.id}.Accept"]
        argument = "Mode", space.nodes[mode.id].data_type, mode.description
        about = f"Change the mode of: {loop.description}"
        _add_method(space, parent, f"{prefix}SetMode", about, argument).point = mode
        about = f"Accept the Advisory recommendation of: {loop.description}"
        _add_method(space, parent, f"{prefix}Accept", about).point = accept


def _add_laboratory_methods(space: AddressSpace) -> None:
    tag = "Tag", Id.String, "The tag's full name."
    sampled = "Sampled", Id.DateTime, "When the sample was taken."
    reason = "Reason", Id.String, "Why a result is corrected or withdrawn."
    finding = (
        ("DayOnly", Id.Boolean, "Only the day of the sample is known."),
        ("Qualifier", Id.String, "Empty, < or >."),
        ("Value", Id.Double, "The result, or its bound."),
        *((name, Id.String, "It may be empty.") for name in ("Sampler", "Analyst", "Note")),
    )
    about = "Enter a laboratory result. It corrects any that has the same sampling time."
    _add_method(space, _PLANT, "EnterResult", about, tag, sampled, *finding, reason)
    about = "Take a laboratory result back."
    _add_method(space, _PLANT, "WithdrawResult", about, tag, sampled, reason)


def _add_condition(space: AddressSpace, catalog: Catalog, alarm: AlarmPoint) -> None:
    """An alarm as a condition of Part 9."""
    alarms = f"{object_key(alarm.owner)}/{Group.ALARMS}"
    folder = _add_folder(space, alarms, "Conditions", "The same alarms, by OPC UA Part 9.")
    name, about = _browse_name(catalog, alarm.id, alarm.owner), f"{alarm.happened} {alarm.action}"
    node = Node(condition_key(alarm.id), Class.Object, name, Id.AlarmConditionType, about)
    space.add(folder, Id.HasComponent, node)
    space.link(object_key(alarm.owner), Id.HasCondition, node.key)
    for type_key in space.supertypes(Id.AlarmConditionType):
        _add_members(space, type_key, node)


def _add_members(space: AddressSpace, declaration: Key, instance: Node) -> None:
    for reference, member in space.children(declaration, Id.HasComponent, Id.HasProperty):
        key = f"{instance.key}/{member.name}"
        wanted = _MANDATORY in member.references or alarm_of(key)[1] in _OPTIONAL_MEMBERS
        if not wanted or key in space.nodes:
            continue
        if member.node_class is Class.Method:
            # An object may share its type's methods (Part 3, 4.8).
            instance.references.append(Reference(reference, member.key))
        else:
            copy = replace(member, key=key, value=_member_value, references=[])
            _add_members(space, member.key, space.add(instance.key, reference, copy))


def _member_value(live: PublishedPlant, node: Node, language: Language) -> object:
    alarm, path = alarm_of(node.key)
    if path == "MaxTimeShelved":
        longest_min = max(live.catalog.points[f"{alarm}.ShelveMinutes"].span or (0,))
        return longest_min / live.plant_minutes(1)
    found = live.condition(alarm).field(path, language)
    # The start of the epoch is OPC UA's null time.
    return ua.get_win_epoch() if found.Value is None and node.data_type == Id.UtcTime else found


def _add_type(space: AddressSpace, base: Key, key: str, description: str) -> Node:
    return space.add(base, Id.HasSubtype, Node(key, Class.ObjectType, key[1:], 0, description))


def _object_type(space: AddressSpace, kind: str) -> Key:
    if kind in _NOT_UNITS:
        return _add_type(space, Id.BaseObjectType, f"#{kind.title()}Type", _NOT_UNITS[kind]).key
    base = _add_type(space, Id.BaseObjectType, "#UnitType", "A process unit of any kind.")
    base.unusual = {Attribute.IsAbstract: ua.Variant(True)}
    key = f"#{kind.title()}UnitType"
    return _add_type(space, base.key, key, f"A process unit of the kind {kind}.").key


def _declare_members(space: AddressSpace, instance: Key, declaration: Key) -> None:
    """Give an object's type its members. They are optional, as units differ by configuration."""
    for reference, member in list(space.children(instance, Id.HasComponent, Id.HasProperty)):
        if _named_by_user(space, member) or member.name == "Conditions":
            continue
        key = f"{declaration}/{member.name}"
        value = member.value if isinstance(member.value, ua.Variant) else NULL
        copy = replace(member, key=key, value=value, point=None, properties=())
        copy.references = [Reference(Id.HasModellingRule, Id.ModellingRule_Optional)]
        _declare_members(space, member.key, space.add(declaration, reference, copy).key)


def _named_by_user(space: AddressSpace, member: Node) -> bool:
    """Whether it is a tag, or an alarm that is named after one. No type can declare those."""
    if member.point is None:
        return False
    stem = space.nodes.get(member.point.id.rpartition(".")[0])
    return member.point.tag or bool(stem and stem.point and stem.point.tag)


def _enumeration(space: AddressSpace, point: Point) -> Key:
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
