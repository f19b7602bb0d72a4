"""Reads each node once. Never writes."""

import time
from collections.abc import Mapping
from pathlib import Path

from asyncua import ua
from asyncua.ua.uaerrors import UaError

from drivers.address import TagAddress
from drivers.devices import OpcUaDevice
from drivers.driver import ProbedTag
from drivers.opcua import nodes
from drivers.opcua.connection import Connector
from drivers.opcua.names import KnownNames
from drivers.opcua.session import NoAnswer, Session, explain
from drivers.opcua.variables import Finder, Variable
from drivers.reading import Status, missing

_MOST_SESSIONS = 4


async def probe(
    name: str, device: OpcUaDevice, tags: Mapping[str, TagAddress], data_dir: Path
) -> dict[str, ProbedTag]:
    """It finds the nodes as the service would. A missing secret or certificate is a ValueError."""
    connector, finder = Connector(device), Finder(device, KnownNames(data_dir, name))
    tags = {name: tag.source for name, tag in tags.items()}
    probed: dict[str, ProbedTag] = {}

    def unread(name: str, status: Status, reason: str) -> ProbedTag:
        return ProbedTag(tags[name].node or "", missing(time.time(), status, reason))

    async def read_the_rest(session: Session) -> None:
        """Read one node at a time, with a long time-out, so that a slow node hides no other."""
        rest = {name: tag for name, tag in tags.items() if name not in probed}
        for name, found in (await finder.find(session, rest)).items():
            if isinstance(found, str):
                probed[name] = unread(name, Status.CONFIGURATION, found)
                continue
            try:
                [value] = await session.read([found.node], timeout_s=session.patience_s)
            except (NoAnswer, UaError) as error:
                probed[name] = unread(name, Status.STALE, explain(error))
                return  # the session may be stuck behind it
            probed[name] = _probed(tags[name], found, value)

    reason = "not read, since too many nodes before it could not be"
    try:
        for _ in range(_MOST_SESSIONS):
            if len(probed) < len(tags):
                async with connector.session() as session:
                    await read_the_rest(session)
    except Exception as error:  # whatever the server sent, the other devices are still probed
        reason = explain(error)
    return {n: probed.get(n) or unread(n, Status.NO_COMMUNICATION, reason) for n in tags}


def _probed(tag: TagAddress, variable: Variable, value: ua.DataValue) -> ProbedTag:
    decoder = nodes.Decoder(tag)
    reading = decoder.reading(value, variable.layout, time.time())
    raw = nodes.content(value) if decoder.raw is None else decoder.raw
    shown = "" if raw is None else f"{raw!r:.40}"
    return ProbedTag(variable.node.to_string(), reading, decoder.raw_type or "", shown)
