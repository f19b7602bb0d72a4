"""Nodes and the references between them, kept small: a plant may have ten thousand tags."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

from asyncua import ua

from supervisor.model.catalog import DataType, Point
from supervisor.opcua.protocol.ids import NAMESPACE_INDEX, NULL, Attribute, Class, Id, Key, key_of
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.space.live import PublishedPlant
from supervisor.translation import Language

Source = Callable[[PublishedPlant, "Node", Language], object]
"""Gives the present value of a variable that is not a point."""


class Reference(NamedTuple):
    """A link from the node that holds it."""

    type: int
    target: Key
    forward: bool = True


@dataclass(slots=True, eq=False)
class Node:
    """A node of any class. Attributes that have their usual value are not stored."""

    key: Key
    node_class: ua.NodeClass
    name: str
    type: Key = 0  # of an object or a variable
    description: str = ""
    data_type: Key = 0
    value: ua.Variant | Source = field(default_factory=lambda: NULL)
    point: Point | None = None  # the point that a variable shows, or that a method writes
    standard_name: bool = False  # its browse name is in namespace 0
    unusual: Mapping[int, ua.Variant] | None = None  # the other attributes
    references: list[Reference] = field(default_factory=list)
    properties: Sequence["Node"] = ()  # templates that many nodes share: see `_Nodes`

    @property
    def browse_name(self) -> ua.QualifiedName:
        return ua.QualifiedName(self.name, 0 if self.standard_name else NAMESPACE_INDEX)

    @property
    def display_name(self) -> ua.LocalizedText:
        given = self.unusual and self.unusual.get(Attribute.DisplayName)
        return given.Value if given else ua.LocalizedText(self.name)

    @property
    def is_notifier(self) -> bool:
        return Attribute.EventNotifier in (self.unusual or ())

    @property
    def has_history(self) -> bool:
        point = self.point if self.node_class is Class.Variable else None
        return point is not None and point.recorded and point.type is not DataType.TEXT

    def is_named(self, name: ua.QualifiedName) -> bool:
        return self.name == name.Name and self.browse_name == name  # the first test is the quicker

    def all_references(self) -> list[Reference]:
        typed = [Reference(Id.HasTypeDefinition, self.type)] if self.type else []
        owned = (Reference(Id.HasProperty, f"{self.key}#{each.name}") for each in self.properties)
        return [*typed, *self.references, *owned]


def property_node(name: str, data_type: Key, value: ua.Variant | Source, about: str = "") -> Node:
    """A template for `Node.properties`. One that is not described is a standard one."""
    node = Node(name, Class.Variable, name, Id.PropertyType, about, data_type, value)
    node.standard_name = not about
    if isinstance(value, ua.Variant) and value.is_array:
        node.unusual = {Attribute.ValueRank: ua.Variant(ua.Int32(1))}
    return node


class _Nodes(dict[Key, Node]):
    """Nodes by key. Most are properties, so to save memory those are made only when looked up."""

    def __missing__(self, key: Key) -> Node:
        owner_key, _, name = str(key).rpartition("#")
        owner = self.get(owner_key)
        for template in owner.properties if owner else ():
            if template.name == name:
                inverse = Reference(Id.HasProperty, owner_key, False)
                return replace(template, key=key, references=[inverse])
        raise KeyError(key)


class AddressSpace:
    """The address space. It is complete before a client connects, and never changes after."""

    def __init__(self, standard: Mapping[Key, Node]) -> None:
        self._standard = standard
        self.nodes = _Nodes(standard)
        self.subtypes, self.members = cache(self._subtypes), cache(self._members)

    def find(self, given: ua.NodeId) -> Node | None:
        try:
            return self.nodes[key_of(given)]
        except KeyError:
            return None

    def node(self, given: ua.NodeId) -> Node:
        """The node that a client has named. If there is none, that item of its request fails."""
        if node := self.find(given):
            return node
        raise Fault(Code.BadNodeIdUnknown)

    def own_nodes(self) -> Iterator[Node]:
        """Every node except the standard ones."""
        for key, node in self.nodes.items():
            if isinstance(key, str):
                yield node
                yield from (self.nodes[f"{key}#{each.name}"] for each in node.properties)

    def edit(self, key: Key) -> Node:
        """A node to change. The standard ones are shared within a process, so they are copied."""
        node = self.nodes[key]
        if node is self._standard.get(key):
            node = self.nodes[key] = replace(node, references=list(node.references))
        return node

    def link(self, source: Key, reference: int, target: Key) -> None:
        self.edit(source).references.append(Reference(reference, target))
        self.edit(target).references.append(Reference(reference, source, False))

    def add(self, parent: Key, reference: int, node: Node) -> Node:
        """Returns the node, or the one that has its key already."""
        if node.key not in self.nodes:
            self.nodes[node.key] = node
            self.link(parent, reference, node.key)
        return self.nodes[node.key]

    def children(self, key: Key, *references: int) -> Iterator[tuple[int, Node]]:
        for each in self.nodes[key].all_references():
            if each.forward and each.type in references:
                yield each.type, self.nodes[each.target]

    def _members(self, key: Key) -> Mapping[str, list[Node]]:
        """The objects and variables that a type, or a part of one, declares; by name."""
        members: dict[str, list[Node]] = {}
        for _, node in self.children(key, Id.HasComponent, Id.HasProperty):
            if node.node_class is not Class.Method:
                members.setdefault(node.name, []).append(node)
        return members

    def supertypes(self, key: Key) -> list[Key]:
        """The type itself, followed by each of its ancestors up to the root."""
        for each in self.nodes[key].references:
            if each.type == Id.HasSubtype and not each.forward:
                return [key, *self.supertypes(each.target)]
        return [key]

    def _subtypes(self, key: Key) -> frozenset[Key]:
        """The type itself, and every type that derives from it."""
        below = [self.subtypes(child.key) for _, child in self.children(key, Id.HasSubtype)]
        return frozenset({key}.union(*below))
