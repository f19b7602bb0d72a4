"""One OPC UA session, from connection to its first failure.

asyncua's own watchdog, reconnection and publish loop are left out. They would hold a write back
for up to a minute, and restore subscriptions by namespace indexes that may have moved.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from time import monotonic
from typing import Any, cast

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_from_binary
from asyncua.ua.uaerrors import UaError, UaStatusCodeError
from cryptography import x509

from drivers.base import DeviceError
from drivers.devices import OpcUaDevice
from drivers.network import describe, reset
from drivers.opcua.credentials import Credentials, fingerprint
from drivers.opcua.nodes import content

# At debug level the library prints whole requests, a login's included; above that, it repeats
# on every attempt what the device's health says once.
logging.getLogger("asyncua.client").setLevel(logging.CRITICAL + 1)

_HANDSHAKE_S = 5.0  # small PLCs take seconds over RSA
_SESSION_MS = 30_000  # PLCs have few sessions, and an abandoned one should free its place soon
_RENEW_AT = 0.5  # of the lifetime of the channel's keys
_MOST_NODES = 500
_ENCRYPTED = ua.MessageSecurityMode.SignAndEncrypt
_STATE = ua.NodeId(ua.Int32(ObjectIds.Server_ServerStatus_State))
_NAMESPACES = ua.NodeId(ua.Int32(ObjectIds.Server_NamespaceArray))
_LOGIN_REFUSALS = (
    StatusCodes.BadUserAccessDenied,
    StatusCodes.BadIdentityTokenRejected,
    StatusCodes.BadIdentityTokenInvalid,
)


class LoginRefused(DeviceError):
    pass


class Session:
    def __init__(self, client: Client, device: OpcUaDevice) -> None:
        self._client, self._device = client, device
        self._protocol = client.uaclient.protocol
        self.most_nodes = _MOST_NODES  # in one request

    async def call(self, request: Any, *, patient: bool = False) -> Any:
        """A refusal of the whole request is a UaStatusCodeError; silence ends the session."""
        assert self._protocol is not None
        timeout_s = self._device.timeout_s
        try:
            data = await self._protocol.send_request(request, 0 if patient else timeout_s)
        except TimeoutError:
            self.abort()
            raise DeviceError(f"no reply from {self._device.link} in {timeout_s:g} s") from None
        except OSError:
            raise DeviceError(f"{self._device.link} closed the connection") from None
        kind = getattr(ua, type(request).__name__.replace("Request", "Response"))
        response = struct_from_binary(kind, data)
        response.ResponseHeader.ServiceResult.check()
        return response

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: AttributeIds = AttributeIds.Value
    ) -> list[ua.DataValue]:
        values: list[ua.DataValue] = []
        for start in range(0, len(nodes), self.most_nodes):
            request = ua.ReadRequest()
            request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Neither
            request.Parameters.NodesToRead = [
                ua.ReadValueId(node, ua.UInt32(attribute))
                for node in nodes[start : start + self.most_nodes]
            ]
            values += (await self.call(request)).Results
        return values

    async def write(self, node: ua.NodeId, value: ua.Variant) -> ua.StatusCode:
        """The value alone: an S7 refuses a write that carries a status or a time."""
        request = ua.WriteRequest()
        request.Parameters.NodesToWrite = [
            ua.WriteValue(
                node, ua.UInt32(AttributeIds.Value), Value=ua.DataValue(value, StatusCode=None)
            )
        ]
        return cast(ua.StatusCode, (await self.call(request)).Results[0])

    async def namespaces(self) -> list[str]:
        """The server's namespace URIs, by index. A server that is not running is an error."""
        state, uris = map(content, await self.read([_STATE, _NAMESPACES]))
        if state:
            raise DeviceError(f"{self._device.link} is in state {ua.ServerState(state).name}")
        return list(uris)

    async def learn_limits(self) -> None:
        for limit in ("MaxNodesPerRead", "MaxMonitoredItemsPerCall"):
            node = getattr(ObjectIds, f"Server_ServerCapabilities_OperationLimits_{limit}")
            [found] = await self.read([ua.NodeId(node)])
            if isinstance(most := content(found), int) and most > 0:
                self.most_nodes = min(self.most_nodes, most)

    async def keep_alive(self) -> None:
        """Renew the channel's keys, and keep the session from expiring between slow polls."""
        client, renewed = self._client, monotonic()
        while True:
            renew_s = _RENEW_AT * client.secure_channel_timeout / 1000
            await asyncio.sleep(min(client.session_timeout / 3000, renew_s / 2))
            await self.read([_STATE])
            if monotonic() - renewed > renew_s:
                # asyncua takes what is still on its way under the old keys only while these are
                # young, and would judge that by the server's date, which may be years out.
                assert self._protocol is not None
                self._protocol._connection.security_token.CreatedAt = ua.DateTime.now(UTC)
                await client.open_secure_channel(renew=True)
                client.uaclient.revolve_security_token()
                renewed = monotonic()

    def abort(self) -> None:
        if self._protocol and self._protocol.transport:
            reset(self._protocol.transport)


@asynccontextmanager
async def open_session(
    device: OpcUaDevice, credentials: Credentials | None
) -> AsyncIterator[Session]:
    client = _client(device)
    try:
        await _log_in(client, device, credentials)
        session = Session(client, device)
        await session.learn_limits()
        yield session
    finally:
        protocol = client.uaclient.protocol
        try:
            with suppress(Exception):  # a courtesy, which frees the session's place at once
                async with asyncio.timeout(min(device.timeout_s, 1.0)):
                    await client.uaclient.close_session(True)
        finally:
            if protocol and protocol.transport:
                reset(protocol.transport)


def _client(device: OpcUaDevice) -> Client:
    client = Client(device.endpoint, timeout=max(device.timeout_s, _HANDSHAKE_S))
    client.name = client.description = "nitropilot"
    client.application_uri, client.product_uri = device.application_uri, "urn:nitropilot"
    client.session_timeout = _SESSION_MS
    return client


async def _log_in(client: Client, device: OpcUaDevice, credentials: Credentials | None) -> None:
    if credentials:
        own = credentials.application
        client.security_policy = SecurityPolicyBasic256Sha256(  # type: ignore[assignment]
            credentials.server_certificate, own.certificate, own.key, _ENCRYPTED
        )
        client.uaclient.set_security(client.security_policy)
    user = credentials.user if credentials else None
    client.user_private_key = user.key if user else None
    try:
        await client.connect_socket()
    except OSError as error:
        raise DeviceError(f"cannot connect to {device.link}: {describe(error)}") from None
    finally:
        _heed_cancellation()
    greeted = False
    try:
        await client.send_hello()
        greeted = True
        await client.open_secure_channel()
        await client.create_session()
        await client.activate_session(
            device.username,
            credentials.password if credentials else None,
            user.certificate if user else None,
        )
    except Exception as error:  # a bad signature and a garbled reply have no common type
        if isinstance(error, UaStatusCodeError) and error.code in _LOGIN_REFUSALS:
            raise LoginRefused(f"{device.link} refused the login ({explain(error)})") from None
        cause = await _diagnose(device, credentials) if greeted else ""
        _heed_cancellation()
        raise DeviceError(f"no session with {device.link} ({explain(error)}){cause}") from None


def _heed_cancellation() -> None:
    """asyncua connects through `asyncio.wait_for`, which before Python 3.12 can swallow one."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


def explain(error: Exception) -> str:
    if isinstance(error, UaStatusCodeError):
        return str(ua.StatusCode(error.code).name)
    return str(error) if isinstance(error, DeviceError) else describe(error)


async def offered_security(device: OpcUaDevice) -> tuple[bool, x509.Certificate | None]:
    """Whether the server has an open endpoint, and the certificate of its encrypted one."""
    client = _client(device)
    try:
        endpoints = await client.connect_and_get_server_endpoints()
        certificates = [
            # A chain may follow the server's own certificate, whose length is in its header.
            x509.load_der_x509_certificate(chain[: 4 + int.from_bytes(chain[2:4])])
            for endpoint in endpoints
            if endpoint.SecurityMode == _ENCRYPTED
            and endpoint.SecurityPolicyUri == SecurityPolicyBasic256Sha256.URI
            and (chain := endpoint.ServerCertificate)
        ]
    except (OSError, ValueError, UaError) as error:
        raise DeviceError(f"cannot ask {device.link} for its endpoints: {explain(error)}") from None
    plain = any(endpoint.SecurityMode == ua.MessageSecurityMode.None_ for endpoint in endpoints)
    return plain, certificates[0] if certificates else None


async def _diagnose(device: OpcUaDevice, credentials: Credentials | None) -> str:
    """A server that dislikes a handshake seldom says why."""
    try:
        plain, offered = await offered_security(device)
    except DeviceError:
        return ""
    if credentials is None:
        return "" if plain else ': it has no endpoint for security = "None"'
    if offered is None:
        return ": it does not offer Basic256Sha256 with SignAndEncrypt"
    if offered != credentials.server_certificate:
        return (
            f": its certificate is {fingerprint(offered)}, but `server_certificate` is "
            f"{fingerprint(credentials.server_certificate)}"
        )
    own = credentials.application.certificate
    if not own.not_valid_before_utc <= datetime.now(UTC) <= own.not_valid_after_utc:
        return ": by this computer's clock, `certificate` has expired or is not yet valid"
    return f": does it trust this client's certificate, {fingerprint(own)}?"
