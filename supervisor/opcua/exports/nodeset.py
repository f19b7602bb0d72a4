"""The address space as files for a SCADA package: NodeSet2 XML (Part 6, annex F), or a tag list."""

import re
from collections.abc import Iterator
from dataclasses import fields
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from asyncua import ua

from supervisor.model.catalog import Catalog, DataType, UserRole
from supervisor.opcua.protocol.ids import NAMESPACE, Attribute, Class, Id, Key, key_of, node_id
from supervisor.opcua.space.attributes import attribute_of
from supervisor.opcua.space.nodes import AddressSpace, Node
from supervisor.opcua.space.plant_nodes import build_space

_SCHEMAS = {
    "xmlns": "http://opcfoundation.org/UA/2011/03/UANodeSet.xsd",
    "xmlns:uax": "http://opcfoundation.org/UA/2008/02/Types.xsd",
}
_STANDARD = {
    "ModelUri": "http://opcfoundation.org/UA/",
    "Version": "1.04.7",
    "PublicationDate": "2020-07-15T00:00:00Z",
}
_ATTRIBUTES = (
    Attribute.EventNotifier,
    Attribute.IsAbstract,
    Attribute.ValueRank,
    Attribute.AccessLevel,
    Attribute.UserAccessLevel,
    Attribute.Historizing,
)
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def _id(key: Key) -> str:
    """In the file our namespace has the index 1, whatever it has on the server."""
    return f"i={key}" if isinstance(key, int) else f"ns=1;s={key}"


def nodeset(catalog: Catalog) -> bytes:
    """The NodeSet2 XML of the plant's nodes. It has no live values."""
    space, root = build_space(catalog), Element("UANodeSet", _SCHEMAS)
    SubElement(SubElement(root, "NamespaceUris"), "Uri").text = NAMESPACE
    model = SubElement(SubElement(root, "Models"), "Model", ModelUri=NAMESPACE)
    SubElement(model, "RequiredModel", _STANDARD)
    SubElement(root, "Aliases")
    root.extend(_element(space, node) for node in space.own_nodes())
    indent(root)
    xml = _NOT_IN_XML.sub(" ", tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{xml}\n'.encode()


def _element(space: AddressSpace, node: Node) -> Element:
    name = node.name if node.standard_name else f"1:{node.name}"
    element = Element(f"UA{node.node_class.name}", NodeId=_id(node.key), BrowseName=name)
    for each in node.references:
        if not each.forward and each.type in space.subtypes(Id.Aggregates):
            element.set("ParentNodeId", _id(each.target))
    if node.node_class is Class.Variable:
        element.set("DataType", _id(node.data_type))
    for attribute in _ATTRIBUTES:
        if (variant := attribute_of(node, attribute, max(UserRole))) and variant.Value:
            element.set(attribute.name, str(variant.Value).lower())
    SubElement(element, "DisplayName").text = node.display_name.Text
    if node.description:
        SubElement(element, "Description").text = node.description
    references = SubElement(element, "References")
    for each in node.all_references():
        if isinstance(each.target, int) and each.type == Id.HasComponent:
            continue  # a standard method, which an importer would take for a child of this node
        reference = SubElement(references, "Reference", ReferenceType=_id(each.type))
        reference.text = _id(each.target)
        if not each.forward:
            reference.set("IsForward", "false")
    if isinstance(node.value, ua.Variant) and node.value.Value is not None:
        _value(SubElement(element, "Value"), node.value)
    if variant := attribute_of(node, Attribute.DataTypeDefinition, max(UserRole)):
        definition = SubElement(element, "Definition", Name=name)
        for choice in variant.Value.Fields:
            SubElement(definition, "Field", Name=choice.Name, Value=str(choice.Value))
    return element


def _value(parent: Element, variant: ua.Variant) -> None:
    kind = variant.VariantType.name
    if variant.is_array:
        parent = SubElement(parent, f"uax:ListOf{kind}")
    for value in variant.Value if variant.is_array else [variant.Value]:
        if variant.VariantType is ua.VariantType.ExtensionObject:
            holder, name = SubElement(parent, "uax:ExtensionObject"), type(value).__name__
            _field(holder, "TypeId", ua.NodeId(getattr(Id, f"{name}_Encoding_DefaultXml")))
            structure = SubElement(SubElement(holder, "uax:Body"), f"uax:{name}")
            for each in fields(value):
                _field(structure, each.name, getattr(value, each.name))
        else:
            _field(parent, kind, value)


def _field(parent: Element, name: str, value: object) -> None:
    element = SubElement(parent, f"uax:{name}")
    if isinstance(value, ua.LocalizedText):
        SubElement(element, "uax:Text").text = value.Text
    elif isinstance(value, ua.NodeId):
        SubElement(element, "uax:Identifier").text = _id(key_of(value))
    elif value != []:
        element.text = str(value)


def tag_list(catalog: Catalog) -> Iterator[list[str | float]]:
    """A header, then a row for each point."""
    space = build_space(catalog)
    header = "Name NodeId Folder DataType Units Low High Choices WrittenBy History Description"
    yield list(header.split())
    for point in catalog.points.values():
        node = space.nodes[point.id]
        yield [
            point.id,
            node_id(point.id).to_string(),
            f"{point.owner}/{point.group}",
            "Int32" if point.type is DataType.CHOICE else space.nodes[node.data_type].name,
            point.units,
            *(point.span or ("", "")),
            "; ".join(f"{number} {choice}" for number, choice in enumerate(point.choices)),
            "" if point.writer is None else point.writer.name,
            "yes" if node.has_history else "no",
            point.description,
        ]
