"""The `probe` command on an OPC UA server: pairs with it, and reads each node once."""

import stat
import time
from collections.abc import AsyncIterator, Mapping
from pathlib import Path

from asyncua.ua.uaerrors import UaError
from cryptography.hazmat.primitives.serialization import Encoding

from drivers.address import TagAddress
from drivers.atomic_files import create_file
from drivers.base import DeviceError
from drivers.devices import OpcUaDevice
from drivers.driver import ProbedTag
from drivers.opcua.connection import NOTHING_SUITS, Connector, choose_security, discover
from drivers.opcua.nodes import Decoder, content
from drivers.opcua.session import NoAnswer, Session, explain
from drivers.opcua.variables import Finder, KnownNames
from drivers.pki.certificates import AnyCertificate, Identity, fingerprint, new_identity
from drivers.reading import Status, missing

_MOST_SESSIONS = 4  # each node that cannot be read ends one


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
            decoder = Decoder(tags[name])
            reading = decoder.reading(value, found.layout, time.time())
            raw = content(value) if decoder.raw is None else decoder.raw
            shown = "" if raw is None else f"{raw!r:.40}"
            probed[name] = ProbedTag(found.node.to_string(), reading, decoder.raw_type or "", shown)

    reason = "not read, since too many nodes before it could not be"
    try:
        for _ in range(_MOST_SESSIONS):
            if len(probed) < len(tags):
                async with connector.session() as session:
                    await read_the_rest(session)
    except Exception as error:  # whatever the server sent, the other devices are still probed
        reason = explain(error)
    return {n: probed.get(n) or unread(n, Status.NO_COMMUNICATION, reason) for n in tags}


async def pair(device: OpcUaDevice) -> AsyncIterator[str]:
    """Make the files that encryption needs, and yield a sentence for each. None is replaced."""
    certificate, key, pinned = device.certificate, device.private_key, device.server_certificate
    if not (certificate and key and pinned):
        return
    if not certificate.exists() and not key.exists():
        made = make_identity(certificate, key, device.application_uri).certificate
        yield f"Made {certificate}, thumbprint {fingerprint(made)}. Have the server trust it."
    if not pinned.exists():
        security = choose_security(device, await discover(device))
        if (offered := security and security.certificate) is None:
            raise DeviceError(f"{device.link} {NOTHING_SUITS}")
        _save(pinned, offered)
        yield (
            f"Saved the server's certificate as {pinned}, thumbprint {fingerprint(offered)}. "
            "Compare that with the server's own display, and delete the file if they differ."
        )


def make_identity(certificate_path: Path, key_path: Path, uri: str) -> Identity:
    made = new_identity(uri)
    key_path.parent.mkdir(parents=True, exist_ok=True)
    # In the installer's folder, new files belong to the service's group, which must read the key.
    shared = key_path.parent.stat().st_mode & stat.S_ISGID
    create_file(key_path, made.key_bytes(_encoding(key_path)), 0o640 if shared else 0o600)
    _save(certificate_path, made.certificate)
    return made


def _encoding(path: Path) -> Encoding:
    return Encoding.DER if path.suffix.lower() == ".der" else Encoding.PEM


def _save(path: Path, certificate: AnyCertificate) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    create_file(path, certificate.public_bytes(_encoding(path)), 0o644)
