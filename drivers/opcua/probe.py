"""Reads each node once. Never writes."""

import time
from collections.abc import Mapping

from asyncua import ua

from drivers.address import TagAddress
from drivers.conversion import Conversion
from drivers.devices import OpcUaDevice
from drivers.opcua import nodes
from drivers.opcua.credentials import load_credentials
from drivers.opcua.session import explain, open_session
from drivers.probing import Sample
from drivers.reading import Status, missing


async def probe(device: OpcUaDevice, tags: Mapping[str, TagAddress]) -> dict[str, Sample]:
    """A missing secret or certificate is a ValueError."""
    credentials = load_credentials(device)

    def unread(name: str, status: Status, reason: str) -> Sample:
        return Sample(tags[name].node or "", missing(time.time(), status, reason))

    try:
        async with open_session(device, credentials) as session:
            found, lacking = nodes.resolve_all(tags, device.namespace, await session.namespaces())
            values = dict(zip(found, await session.read(list(found.values())), strict=True))
    except Exception as error:  # whatever the server sent, the other devices are still probed
        return {name: unread(name, Status.NO_COMMUNICATION, explain(error)) for name in tags}
    return {
        name: _sample(tag, found[name], values[name])
        if name in found
        else unread(name, Status.CONFIGURATION, lacking[name])
        for name, tag in tags.items()
    }


def _sample(tag: TagAddress, node: ua.NodeId, value: ua.DataValue) -> Sample:
    raw_type, raw = nodes.type_of(value), nodes.content(value)
    conversion = Conversion(tag, raw_type) if raw_type else None
    reading = nodes.to_reading(value, tag.bit, conversion, time.time())
    return Sample(node.to_string(), reading, raw_type or "", "" if raw is None else f"{raw!r:.40}")
