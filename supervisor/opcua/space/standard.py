"""The standard nodes of namespace 0, taken from asyncua's generated code.

asyncua's own address space takes 50 MB for them, and its cache is a pickle. Running the generated
modules one at a time into our own nodes needs a fraction of that, and no cache.
"""

import importlib.util
from collections.abc import Mapping
from functools import cache
from importlib.machinery import PathFinder
from itertools import count
from pathlib import Path
from typing import Any

import asyncua
from asyncua import ua

from supervisor.opcua.protocol.ids import Attribute, Id, Key, key_of, wrapped
from supervisor.opcua.space.attributes import USUAL
from supervisor.opcua.space.nodes import Node, Reference

_TAKEN = (Attribute.ValueRank, Attribute.IsAbstract, Attribute.Symmetric, Attribute.InverseName)
# Whatever else the standard hangs on these is not implemented, and would only mislead.
_OFFERED: dict[Key, set[str]] = {
    Id.ObjectsFolder: {"Server"},
    Id.Server: {
        "ServerArray",
        "NamespaceArray",
        "ServerStatus",
        "ServiceLevel",
        "Auditing",
        "ServerCapabilities",
        "ServerDiagnostics",
        "VendorServerInfo",
        "ServerRedundancy",
        "GetMonitoredItems",
        "ResendData",
    },
    Id.Server_ServerRedundancy: {"RedundancySupport"},
    Id.Server_ServerCapabilities_RoleSet: set(),
}


class _Collector:
    """Stands in for the server that the generated code expects."""

    def __init__(self) -> None:
        self.nodes: dict[Key, Node] = {}
        self.links: dict[tuple[Key, int, Key], None] = {}
        self._unusual: dict[str, dict[int, ua.Variant]] = {}  # one copy of each set

    def add_nodes(self, items: list[Any]) -> None:
        for item in items:
            given, key = item.NodeAttributes, key_of(item.RequestedNewNodeId)
            node = Node(key, item.NodeClass, item.BrowseName.Name, key_of(item.TypeDefinition))
            node.standard_name, node.description = True, given.Description.Text or ""
            if hasattr(given, "DataType"):
                node.data_type = key_of(given.DataType) or Id.BaseDataType
                if (value := wrapped(given.Value)).Value is not None:
                    node.value = value
            if unusual := _unusual(node, given):
                node.unusual = self._unusual.setdefault(repr(unusual), unusual)
            self.nodes[key] = node
            if parent := key_of(item.ParentNodeId):
                self.links[parent, item.ReferenceTypeId.Identifier, key] = None

    def add_references(self, items: list[Any]) -> None:
        for item in items:
            source, target = key_of(item.SourceNodeId), key_of(item.TargetNodeId)
            if not item.IsForward:
                source, target = target, source
            self.links[source, item.ReferenceTypeId.Identifier, target] = None


def _unusual(node: Node, given: Any) -> dict[int, ua.Variant]:
    usual = USUAL[node.node_class]
    found: dict[int, ua.Variant] = {}
    for attribute in _TAKEN:
        value = getattr(given, attribute.name, None)
        if attribute in usual and value != usual[attribute].Value:
            found[attribute] = ua.Variant(value, usual[attribute].VariantType)
    if given.DisplayName.Text != node.name:
        found[Attribute.DisplayName] = ua.Variant(ua.LocalizedText(given.DisplayName.Text))
    return found


@cache
def standard_nodes() -> Mapping[Key, Node]:
    collector = _Collector()
    # Not imported: the package would load all its modules at once, and keep them.
    folder = [str(Path(asyncua.__file__).parent / "server" / "standard_address_space")]
    for number in count(1):
        spec = PathFinder.find_spec(f"standard_address_space_services_{number}", folder)
        if spec is None or spec.loader is None:
            break
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        vars(module)[f"create_standard_address_space_Services_{number}"](collector)
        vars(module).clear()
    nodes, shared = collector.nodes, cache(Reference)  # half of the references are alike
    for source, reference, target in collector.links:
        if reference == Id.HasTypeDefinition:
            nodes[source].type = target
        elif source not in _OFFERED or nodes[target].name in _OFFERED[source]:
            nodes[source].references.append(shared(reference, target))
            if reference != Id.HasModellingRule:
                nodes[target].references.append(shared(reference, source, False))
    return nodes
