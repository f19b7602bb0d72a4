"""The keys that name nodes here, and OPC UA's identifiers for them."""

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from supervisor.translation import Language, translate

NAMESPACE = "urn:nitropilot"
NAMESPACE_INDEX = 2

Id = ObjectIds
Attribute = AttributeIds
Class = ua.NodeClass
Type = ua.VariantType

Key = int | str
"""A number names a standard node and a string one of ours. A point's key is its id; every other
key of ours has a `/` or a `#`, which no id has."""

NULL = ua.Variant()


def node_id(key: Key) -> ua.NodeId:
    if isinstance(key, int):
        return ua.NodeId(ua.Int32(key))
    return ua.NodeId(ua.String(key), ua.Int16(NAMESPACE_INDEX))


def key_of(given: ua.NodeId) -> Key:
    """An id of any other form gives a key that no node has."""
    name, namespace = given.Identifier, given.NamespaceIndex
    if isinstance(name, int) and namespace == 0:
        return name
    return name if isinstance(name, str) and namespace == NAMESPACE_INDEX else -1


def translated(english: str, language: Language) -> ua.Variant:
    """The product's own words, marked with the language that they come out in."""
    words = translate(english, language)
    locale = "en" if words == english else language
    return ua.Variant(ua.LocalizedText(words, locale), Type.LocalizedText)


def wrapped(value: object) -> ua.Variant:
    """The value as a Variant, of the type that goes with its Python class."""
    return value if isinstance(value, ua.Variant) else ua.Variant(value)
