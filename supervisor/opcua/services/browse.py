"""Read, Browse, and the other services that only look at the nodes (Part 4, 5.9 and 5.11)."""

import time
from itertools import count

from asyncua import ua

from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.ids import Class, node_id
from supervisor.opcua.protocol.values import Stamps, TimedValue, checked, data_value
from supervisor.opcua.protocol.wire import GOOD, Code, Fault
from supervisor.opcua.services.sessions import Session
from supervisor.opcua.space.nodes import AddressSpace, Node, Reference

_Direction = ua.BrowseDirection
_NO_REFERENCES = wire.byte_string(None) + wire.NOTHING  # and no continuation point
_WHOLE_PATH = wire.uint32(2**32 - 1)
_LONGEST_PATH = 32


async def read(session: Session, asked: ua.ReadParameters) -> bytes:
    view, stamps, utc_s = session.view, checked(asked.TimestampsToReturn), time.time()
    if asked.MaxAge < 0:
        raise Fault(Code.BadMaxAgeInvalid)

    def one(item: ua.ReadValueId) -> bytes:
        try:
            return data_value(view.read(view.space.node(item.NodeId), item), stamps, utc_s)
        except Fault as fault:
            return data_value(TimedValue(code=fault.code), Stamps.Neither, utc_s)

    return await wire.results(asked.NodesToRead, one)


def _references(
    space: AddressSpace, node: Node, asked: ua.BrowseDescription | ua.RelativePathElement
) -> list[Reference]:
    """The node's references of the type that is asked for."""
    if asked.ReferenceTypeId.is_null():
        return node.all_references()
    kind = space.find(asked.ReferenceTypeId)
    if kind is None or kind.node_class is not Class.ReferenceType:
        raise Fault(Code.BadReferenceTypeIdInvalid)
    kinds = space.subtypes(kind.key) if asked.IncludeSubtypes else {kind.key}
    return [each for each in node.all_references() if each.type in kinds]


async def browse(session: Session, asked: ua.BrowseParameters) -> bytes:
    if not asked.View.ViewId.is_null():
        raise Fault(Code.BadViewIdUnknown)
    space, paused = session.view.space, count(1)
    page = limits.at_most(asked.RequestedMaxReferencesPerNode, limits.REFERENCES_PER_PAGE)

    async def one(item: ua.BrowseDescription) -> bytes:
        direction, classes = item.BrowseDirection, item.NodeClassMask
        if direction is _Direction.Invalid:
            raise Fault(Code.BadBrowseDirectionInvalid)
        found = [
            each
            for each in _references(space, space.node(item.NodeId), item)
            if direction is not (_Direction.Inverse if each.forward else _Direction.Forward)
            and (not classes or classes & space.nodes[each.target].node_class)
        ]
        # A further continuation point would push out one that is in this same answer.
        if len(found) > page and next(paused) > limits.CONTINUATION_POINTS:
            raise Fault(Code.BadNoContinuationPoints)
        return await _page(session, found, page)

    return await wire.results(asked.NodesToBrowse, one, _NO_REFERENCES)


async def browse_next(session: Session, asked: ua.BrowseNextParameters) -> bytes:
    async def one(point: bytes) -> bytes:
        references, page = session.resume("Browse", point)
        if asked.ReleaseContinuationPoints:
            return GOOD + _NO_REFERENCES
        return await _page(session, references, page)

    return await wire.results(asked.ContinuationPoints, one, _NO_REFERENCES)


async def _page(session: Session, references: list[Reference], page: int) -> bytes:
    nodes, now, later = session.view.space.nodes, references[:page], references[page:]
    described = [_describe(each, nodes[each.target]) async for each in limits.in_slices(now)]
    point = session.keep_continuation("Browse", (later, page)) if later else None
    return GOOD + wire.byte_string(point) + wire.array(described)


def _describe(reference: Reference, node: Node) -> bytes:
    link = wire.encode(node_id(reference.type)) + bytes([reference.forward])
    names = map(wire.encode, (node_id(node.key), node.browse_name, node.display_name))
    kind = wire.uint32(node.node_class) + wire.encode(node_id(node.type))
    return link + b"".join(names) + kind


async def translate_paths(
    session: Session, asked: ua.TranslateBrowsePathsToNodeIdsParameters
) -> bytes:
    space = session.view.space

    async def follow(path: ua.BrowsePath) -> bytes:
        reached, steps = [space.node(path.StartingNode)], path.RelativePath.Elements
        if not steps:
            raise Fault(Code.BadNothingToDo)
        if len(steps) > _LONGEST_PATH:
            raise Fault(Code.BadQueryTooComplex)
        async for step in limits.in_slices(steps):
            if not step.TargetName.Name:
                raise Fault(Code.BadBrowseNameInvalid)
            links = (each for start in reached for each in _references(space, start, step))
            keys = dict.fromkeys(each.target for each in links if each.forward != step.IsInverse)
            reached = [node for key in keys if (node := space.nodes[key]).is_named(step.TargetName)]
        if not reached:
            raise Fault(Code.BadNoMatch)
        return GOOD + wire.array([wire.encode(node_id(each.key)) + _WHOLE_PATH for each in reached])

    return await wire.results(asked.BrowsePaths, follow, wire.NOTHING)


async def register(_: Session, asked: ua.RegisterNodesParameters) -> bytes:
    """Return the same ids: there is no quicker kind of id to offer."""
    answer = await wire.results(asked.NodesToRegister, wire.encode)
    return answer.removesuffix(wire.NOTHING)


async def unregister(_session: Session, _asked: ua.UnregisterNodesParameters) -> bytes:
    return b""
