"""Opens sessions with one server, as securely as it allows, and closes each of them again."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from time import monotonic
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.connection import TransportLimits
from asyncua.crypto import security_policies as policies
from asyncua.ua.ua_binary import Primitives
from asyncua.ua.uaerrors import UaError

from drivers.base import DeviceError
from drivers.devices import OpcUaDevice
from drivers.network import describe, reach
from drivers.opcua.credentials import Credentials, files_changed_at, load_credentials
from drivers.opcua.session import Learnt, Session, explain
from drivers.pki.certificates import fingerprint, in_date
from drivers.pki.pinned import ServerCertificate

log = logging.getLogger("nitropilot")

NOTHING_SUITS = "offers neither Basic256Sha256 nor an Aes policy, in a mode that is allowed"
_POLICIES: dict[str, Any] = {
    "Aes256_Sha256_RsaPss": policies.SecurityPolicyAes256Sha256RsaPss,
    "Basic256Sha256": policies.SecurityPolicyBasic256Sha256,
    "Aes128_Sha256_RsaOaep": policies.SecurityPolicyAes128Sha256RsaOaep,
}
_CHUNK_HEADER_BYTES = 100  # with room for a signature and padding
_HANDSHAKE_S = 5.0  # small PLCs take seconds over RSA
_SESSION_MS = 30_000  # a PLC has few sessions, so an abandoned one must expire soon
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


class LoginRefused(DeviceError):
    """The server knows this client, but not its user or password."""


class Security(NamedTuple):
    """An endpoint's policy and mode, and the certificate that it was offered with."""

    policy: str
    mode: str
    certificate: ServerCertificate | None = None


class PlcClient(Client):
    """asyncua's client, used only for the handshake."""

    def __init__(self, device: OpcUaDevice) -> None:
        self._device, self._wait_s = device, max(device.timeout_s, _HANDSHAKE_S)
        self._login_password: str | None = None
        super().__init__(device.endpoint, timeout=self._wait_s)
        self.name = self.description = "nitropilot"
        self.application_uri, self.product_uri = device.application_uri, "urn:nitropilot"
        self.session_timeout = _SESSION_MS
        self.request_limits: list[int] = []  # in bytes, where 0 means none

    async def connect_socket(self) -> None:
        host, port = self.server_url.hostname, self.server_url.port
        assert host and port  # the configuration has been checked
        await reach(host, self._wait_s, lambda to: self.uaclient.connect_socket(to, port))

    async def send_hello(self) -> None:
        """Also note how large a request the server takes. asyncua would apply that to replies."""
        granted = await self.uaclient.send_hello(self.server_url.geturl())
        # Some servers mix the two directions up, so send by the lesser and receive by the greater.
        least, most = sorted((granted.ReceiveBufferSize, granted.SendBufferSize))
        assert self.uaclient.protocol is not None
        self.uaclient.protocol._connection._limits = TransportLimits(most, least)
        in_chunks = granted.MaxChunkCount * (least - _CHUNK_HEADER_BYTES)
        self.request_limits = [granted.MaxMessageSize, in_chunks]

    def secure(self, security: Security, credentials: Credentials) -> None:
        own, self._pinned = credentials.application, credentials.server_certificate
        mode = ua.MessageSecurityMode[security.mode]
        self.security_policy = _POLICIES[security.policy](self._pinned, *own, mode)
        self._login_password = credentials.password
        self.uaclient.set_security(self.security_policy)
        self.user_certificate, self.user_private_key = credentials.user or (None, None)

    async def take_over(self, earlier: "PlcClient") -> None:
        """Carry on with an earlier client's session, so that it can be closed."""
        await self.send_hello()
        await self.open_secure_channel()
        token = earlier.uaclient.session.authentication_token
        self.uaclient.session.restore_authentication_token(token)
        self._server_nonce, self._policy_ids = earlier._server_nonce, earlier._policy_ids
        await self.activate()

    async def activate(self) -> None:
        password = self._login_password
        if password and self.security_policy.Mode != ua.MessageSecurityMode.SignAndEncrypt:
            login_policy = self.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri
            if login_policy == policies.SecurityPolicyNone.URI:
                raise DeviceError(
                    f"{self._device.link} wants the password unencrypted; have it encrypt, "
                    "or log in by `user_certificate`"
                )
        await self.activate_session(self._device.username, password, self.user_certificate)

    def _encrypt_password(self, password: str, policy_uri: str) -> Any:
        # asyncua's own method would parse the certificate strictly, and refuse some PLCs'.
        secret = Primitives.Bytes.pack(password.encode() + (self._server_nonce or b""))
        return policies.encrypt_asymmetric(self._pinned.key, secret, policy_uri)


async def discover(device: OpcUaDevice) -> list[ua.EndpointDescription]:
    try:
        return await PlcClient(device).connect_and_get_server_endpoints()
    except (OSError, ValueError, UaError) as error:
        raise DeviceError(f"cannot ask {device.link} for its endpoints: {explain(error)}") from None


def choose_security(
    device: OpcUaDevice, endpoints: Iterable[ua.EndpointDescription]
) -> Security | None:
    """Prefer encryption to signing alone, and then the policy that `security` names."""
    offered = {(each.SecurityPolicyUri, each.SecurityMode): each for each in endpoints}
    for mode in [device.security_mode] if device.security_mode else ["SignAndEncrypt", "Sign"]:
        for policy in sorted(_POLICIES, key=device.security.__ne__):
            if endpoint := offered.get((_POLICIES[policy].URI, ua.MessageSecurityMode[mode])):
                with suppress(ValueError):
                    certificate = ServerCertificate.parse(endpoint.ServerCertificate or b"", "it")
                    return Security(policy, mode, certificate)
                return Security(policy, mode)
    return None


class Connector:
    """A session outlives its connection, and a PLC has only a few.

    One that could not be closed, because the server fell silent, is taken up on a new connection
    and closed there.
    """

    def __init__(self, device: OpcUaDevice) -> None:
        """A missing secret or certificate is a ValueError."""
        self._device, self._credentials = device, load_credentials(device)
        self._files_changed_at = files_changed_at(device)
        self._security = Security(device.security, device.security_mode or "SignAndEncrypt")
        self._has_looked = False  # at the server's endpoints, to choose the security
        self._learnt = Learnt()
        self._left_open: list[tuple[PlcClient, Session, float]] = []  # and when each expires

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Session]:
        if self._credentials:
            with suppress(TimeoutError):  # a disk that hangs must not keep us from the PLC
                async with asyncio.timeout(self._device.timeout_s):
                    await asyncio.to_thread(self._reload_credentials)
            if not self._has_looked and NOTHING_SUITS in await self._look_at_endpoints():
                raise DeviceError(f"{self._device.link} {NOTHING_SUITS}")
            self._has_looked = True
        client, session = await self._connect()
        try:
            await self._log_in(client)
            await session.learn_about_server(client.request_limits)
            await self._close_left_open(session)
            yield session
        finally:
            if not await session.close() and session.server_started:
                expiry = monotonic() + client.session_timeout / 1000
                self._left_open.append((client, session, expiry))

    def _reload_credentials(self) -> None:
        """Take up a renewed certificate or password. While a file is missing, keep the old ones."""
        with suppress(OSError, ValueError):
            if (changed_at := files_changed_at(self._device)) != self._files_changed_at:
                self._credentials = load_credentials(self._device)
                self._files_changed_at = changed_at
                log.info("New certificates or a new password are used for %s", self._device.link)

    async def _look_at_endpoints(self) -> str:
        """Choose the security afresh. Servers seldom say why a handshake fails: return a guess."""
        try:
            endpoints = await discover(self._device)
        except DeviceError:
            return ""
        finally:
            _heed_cancellation()
        if (credentials := self._credentials) is None:
            plain = any(each.SecurityMode == ua.MessageSecurityMode.None_ for each in endpoints)
            return "" if plain else ': it has no endpoint for security = "None"'
        if (chosen := choose_security(self._device, endpoints)) is None:
            return f": it {NOTHING_SUITS}"
        if (self._security.mode, chosen.mode) == ("SignAndEncrypt", "Sign"):
            log.warning("%s offers no encryption, so messages are only signed", self._device.link)
        self._security = chosen
        own, pinned = credentials.application.certificate, credentials.server_certificate
        if chosen.certificate and chosen.certificate != pinned:
            return (
                f": its certificate is {fingerprint(chosen.certificate)}, but "
                f"`server_certificate` is {fingerprint(pinned)}; "
                "if it was renewed, delete that file and run `nitropilot probe --pair`"
            )
        if not in_date(own):
            return ": by this computer's clock, `certificate` has expired or is not yet valid"
        return f": does it trust this client's certificate, {fingerprint(own)}?"

    async def _connect(self) -> tuple[PlcClient, Session]:
        client = PlcClient(self._device)
        if self._credentials:
            client.secure(self._security, self._credentials)
        try:
            await client.connect_socket()
        except OSError as error:
            raise DeviceError(f"cannot connect to {self._device.link}: {describe(error)}") from None
        finally:
            _heed_cancellation()
        return client, Session(client, self._device, self._learnt)

    async def _log_in(self, client: PlcClient) -> None:
        link, greeted = self._device.link, False
        try:
            await client.send_hello()
            greeted = True
            await client.open_secure_channel()
            created = await client.create_session()
            client.request_limits.append(created.MaxRequestMessageSize)
            # The list of endpoints that we chose from could have been forged. This one is signed.
            best = choose_security(self._device, created.ServerEndpoints)
            if best and (self._security.mode, best.mode) == ("Sign", "SignAndEncrypt"):
                self._security = best
                raise DeviceError(f"{link} offers encryption after all")
            await client.activate()
        except DeviceError:
            raise
        except Exception as error:  # a bad signature and a garbled reply have no common type
            problem, cause = explain(error), ""
            if problem in _LOGIN_REFUSALS:
                raise LoginRefused(f"{link} refused the login ({problem})") from None
            if problem == "BadTooManySessions":
                await self._close_left_open(None)
            elif greeted:
                cause = await self._look_at_endpoints()
            raise DeviceError(f"no session with {link} ({problem}){cause}") from None
        finally:
            _heed_cancellation()

    async def _close_left_open(self, present: Session | None) -> None:
        while self._left_open:
            earlier, session, expiry = self._left_open.pop()
            # After a restart, the same token could belong to another client's session.
            restarted = present and present.server_started != session.server_started
            if monotonic() < expiry and not restarted:
                with suppress(Exception):  # if this fails, the session expires by itself
                    client, resumed = await self._connect()
                    try:
                        await client.take_over(earlier)
                    finally:
                        await resumed.close()
                _heed_cancellation()


def _heed_cancellation() -> None:
    """Before Python 3.12, the `asyncio.wait_for` that asyncua uses can swallow a cancellation."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
