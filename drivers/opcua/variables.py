"""Finds each tag's variable on the server as it is now, and never takes another for it.

A download can give a node id to another variable. So a node's browse name is remembered when it is
first seen. A name alone cannot tell one tank's DO from the next one's, so for an id that is not
itself a name the whole path is remembered, and the variable is followed by that.
"""

import json
import logging
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaStatusCodeError

from drivers.address import TagAddress
from drivers.atomic_files import replace_file
from drivers.devices import OpcUaDevice
from drivers.opcua.nodes import Layout, Member, configured_node, content
from drivers.opcua.session import ROOT, Session, local

log = logging.getLogger("nitropilot")

_DEEPEST = 24  # the most steps in a browse path
_HAS_SUBTYPE = ua.NodeId(ua.Int32(ObjectIds.HasSubtype))
_ABSENT = ("BadNodeIdUnknown", "BadNodeIdInvalid")

BrowsePath = tuple[tuple[str, str], ...]
"""The namespace URI and browse name of each step from the root, or of the node alone."""
_Form = ua.VariantType | Layout | None  # how a type is encoded; None if the server does not say
_Forms = dict[ua.NodeId, _Form]  # of the types that have been asked about already
_Called = Mapping[ua.NodeId, ua.DataValue]  # the server's answers for these nodes' browse names
_Tags = Mapping[str, TagAddress]
_Nodes = Mapping[str, ua.NodeId]  # by tag


class Variable(NamedTuple):
    """Where a tag's variable is at present."""

    node: ua.NodeId
    layout: Layout | None = None  # of the structure, for a tag that is a member


class KnownNames:
    """One device's file in the data folder. A tag whose `node` is changed starts afresh."""

    def __init__(self, data_dir: Path | None, device: str) -> None:
        self._file = data_dir / f"nodes-{quote(device, safe='')}.json" if data_dir else None
        self._paths: dict[tuple[str, str], BrowsePath] = {}  # by tag and node
        self._stamp: tuple[int, int] | None = None
        self._unsaved = False
        self._load_if_changed()

    def get(self, tag: str, node: str) -> BrowsePath:
        return self._paths.get((tag, node), ())

    def learn(self, tag: str, node: str, path: BrowsePath) -> None:
        self._paths[tag, node], self._unsaved = path, True

    def keep_only(self, wanted: Collection[tuple[str, str]]) -> None:
        self._paths = {key: path for key, path in self._paths.items() if key in wanted}

    def forget(self, tags: Collection[str]) -> None:
        if forgotten := {key for key in self._paths if key[0] in tags}:
            self.keep_only(self._paths.keys() - forgotten)
            self._save()

    def synchronise(self) -> None:
        """Take up what `probe --accept` has changed, and save what was learnt. It may block."""
        self._load_if_changed()
        if self._unsaved:
            try:
                self._save()
            except OSError as error:
                self._unsaved = True
                log.warning("Cannot save %s: %s", self._file, error.strerror)

    def _load_if_changed(self) -> None:
        try:
            if self._file and self._file.exists() and self._stamp != (stamp := _stamp(self._file)):
                self._stamp = stamp
                self._paths = {
                    (tag, node): tuple((str(uri), str(name)) for uri, name in path)
                    for tag, node, path in json.loads(self._file.read_bytes())
                    if path
                }
        except (OSError, ValueError, TypeError) as error:
            log.warning("Cannot read %s, so nodes are taken as found: %s", self._file, error)

    def _save(self) -> None:
        if self._file:
            self._unsaved = False
            rows = [[*key, path] for key, path in self._paths.copy().items()]
            replace_file(self._file, json.dumps(rows).encode(), 0o644)
            self._stamp = _stamp(self._file)


class Finder:
    def __init__(self, device: OpcUaDevice, names: KnownNames) -> None:
        self._device, self._names = device, names

    def key(self, tag: TagAddress) -> str:
        """The configured node with its namespace, so that changing either counts as a new node."""
        node = tag.node or ""
        return node if node.startswith("ns") else f"nsu={self._device.namespace};{node}"

    def may_shift(self, name: str, tag: TagAddress, variable: Variable) -> bool:
        """Whether a download could put another value in this one's place, without a sign."""
        known = self._names.get(name, self.key(tag))
        return bool(tag.member or (known and not _is_named(variable.node, known[-1][1])))

    async def find(self, session: Session, tags: _Tags) -> dict[str, Variable | str]:
        """Each tag's variable, or the reason why it has none."""
        found: dict[str, Variable | str] = {}
        given, known = {}, {}
        for name, tag in tags.items():
            node = configured_node(tag, self._device.namespace, session.namespaces)
            if isinstance(node, str):
                found[name] = node
                continue
            path = known[name] = self._names.get(name, self.key(tag))
            if len(path) == 1 and path[0][0] in session.namespaces:  # an `ns=` index may have moved
                node = ua.NodeId(node.Identifier, ua.Int16(session.namespaces.index(path[0][0])))
            given[name] = node
        by_path = await _follow(session, {n: path for n, path in known.items() if len(path) > 1})
        asked = list({*given.values(), *(node for each in by_path.values() for node in each)})
        items = [ua.ReadValueId(node, ua.UInt32(AttributeIds.BrowseName)) for node in asked]
        called = dict(zip(asked, await session.read_if_unchanged(items), strict=True))
        for name, node in given.items():
            found[name] = _identify(node, known[name], by_path.get(name, [node]), called)
        new = {n: node for n, node in given.items() if not known[n] and _name(called[node])}
        for name, path in (await _paths(session, new, called)).items():
            self._names.learn(name, self.key(tags[name]), path)
        forms: _Forms = {}
        members = {n: v.node for n, v in found.items() if tags[n].member and not isinstance(v, str)}
        data_types = await session.read(list(members.values()), AttributeIds.DataType)
        for (name, node), data_type in zip(members.items(), data_types, strict=True):
            form = await _form(session, content(data_type), forms)
            found[name] = Variable(node, form if isinstance(form, tuple) else None)
        return found


def _stamp(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_ino, status.st_mtime_ns


def _is_named(node: ua.NodeId, browse_name: str) -> bool:
    """Whether the id contains the name, as `s=Tank1.DO` does. `s=Var12` can shift like a number."""
    return isinstance(node.Identifier, str) and browse_name in node.Identifier


def _name(browse_name: ua.DataValue) -> str | None:
    return getattr(content(browse_name), "Name", None)


def _identify(
    given: ua.NodeId, known: BrowsePath, candidates: list[ua.NodeId], called: _Called
) -> Variable | str:
    status = called[given].StatusCode or ua.StatusCode()
    if not known:  # a small server may give values, but no names
        return f"the server says {status.name}" if status.name in _ABSENT else Variable(given)
    same = {node for node in candidates if _name(called[node]) == known[-1][1]}
    if given in same or len(same) == 1:
        return Variable(given if given in same else same.pop())
    if not status.is_good():
        return f"the server says {status.name}"
    was = "/".join(name for _, name in known)
    return (
        f"the node was {was}, but is now another, called {_name(called[given])}: "
        "correct `node`, or run `nitropilot probe --accept`"
    )


async def _follow(session: Session, paths: Mapping[str, BrowsePath]) -> dict[str, list[ua.NodeId]]:
    index = {uri: ua.Int16(number) for number, uri in enumerate(session.namespaces)}
    spelt = {
        tag: [ua.QualifiedName(name, index[uri]) for uri, name in path]
        for tag, path in paths.items()
        if all(uri in index for uri, _ in path)
    }
    ends = dict(zip(spelt, await session.follow(list(spelt.values())), strict=True))
    return {tag: ends.get(tag, []) for tag in paths}


async def _paths(session: Session, new: _Nodes, called: _Called) -> dict[str, BrowsePath]:
    """What to remember of each new node: its name, or its whole path if its id could shift.

    A path is kept only if following it leads back to the same node.
    """

    def step(namespace: int, name: str) -> BrowsePath:
        uris = session.namespaces
        return ((uris[namespace] if namespace < len(uris) else "", name),)

    names = {tag: content(called[node]) for tag, node in new.items()}
    paths = {tag: step(node.NamespaceIndex, names[tag].Name) for tag, node in new.items()}
    tops = {tag: node for tag, node in new.items() if not _is_named(node, names[tag].Name)}
    whole = {tag: step(names[tag].NamespaceIndex, names[tag].Name) for tag in tops}
    with suppress(UaStatusCodeError):  # a server that cannot be browsed leaves the names alone
        for _ in range(_DEEPEST - 1):  # all the paths grow towards the root together
            level = list(set(tops.values()))
            parents = dict(zip(level, await session.parents(level), strict=True))
            for tag, top in list(tops.items()):
                if (parent := parents[top]) is None or local(parent.NodeId) == ROOT:
                    del tops[tag]
                else:
                    tops[tag], name = local(parent.NodeId), parent.BrowseName
                    whole[tag] = step(name.NamespaceIndex, name.Name) + whole[tag]
        ends = await _follow(session, whole)
        paths |= {tag: path for tag, path in whole.items() if new[tag] in ends[tag]}
    return paths


async def _form(session: Session, data_type: ua.NodeId | None, forms: _Forms) -> _Form:
    if data_type is None:
        return None
    number = data_type.Identifier if data_type.NamespaceIndex == 0 else None
    if number == ObjectIds.Enumeration:
        return ua.VariantType.Int32
    if isinstance(number, int) and number < ObjectIds.Enumeration:
        built_in = number <= ObjectIds.DiagnosticInfo  # the others, such as Number, are abstract
        return ua.VariantType(number) if built_in else ua.VariantType.Variant
    if data_type not in forms:
        forms[data_type] = None  # for a type that contains itself
        [described] = await session.read([data_type], AttributeIds.DataTypeDefinition)
        if isinstance(definition := content(described), ua.StructureDefinition):
            forms[data_type] = await _layout(session, definition, forms)
        elif supertype := (await session.parents([data_type], _HAS_SUBTYPE))[0]:
            form = await _form(session, local(supertype.NodeId), forms)
            undescribed = isinstance(form, tuple) or form is ua.VariantType.ExtensionObject
            forms[data_type] = None if undescribed else form
    return forms[data_type]


async def _layout(session: Session, definition: ua.StructureDefinition, forms: _Forms) -> _Form:
    with_optional = definition.StructureType == ua.StructureType.StructureWithOptionalFields
    if not (with_optional or definition.StructureType == ua.StructureType.Structure):
        return None
    members = []
    for field in definition.Fields or ():
        form, optional = await _form(session, field.DataType, forms), field.IsOptional
        if form is None or field.ValueRank > 1:
            return None
        members.append(Member(field.Name, form, field.ValueRank, with_optional and optional))
    return tuple(members)
