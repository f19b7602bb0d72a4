"""One client's connection: framing, limits and the secure channel, on asyncua's cryptography."""

import asyncio
import logging
import math
import struct
import time
from collections.abc import AsyncIterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import cast

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto import security_policies
from asyncua.ua import ua_binary
from cryptography import x509
from cryptography.exceptions import InvalidSignature

from drivers.pki.certificates import Identity, der, printable
from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.wire import Code, Fault

log = logging.getLogger(__name__)

_POLICIES = (
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyAes256Sha256RsaPss,
)
SECURE_POLICIES: tuple[str, ...] = tuple(policy.URI for policy in _POLICIES)
OPEN_POLICY: str = security_policies.SecurityPolicyNone.URI

_SMALLEST_CHUNK = 8192
_CHUNK_OVERHEAD = 128
_MOST_RSA_BYTES = 2048  # decrypting is slow, and a client can ask for it before it is trusted
_TOKEN_LIFETIME_MS = (10_000, 3_600_000)
_channel_ids = wire.unrepeated_ids()

NO_HEADER = ua.RequestHeader()
current_header = ContextVar("current_header", default=NO_HEADER)  # of the running task's request


def audit_entry() -> str:
    """The id under which the client has logged the present request in its own audit trail."""
    return printable(current_header.get().AuditEntryId or "")


class Channel:
    """A client's connection. An unsecured one always opens, as discovery needs it."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, identity: Identity
    ) -> None:
        self._reader, self._writer = reader, writer
        self.address = str((writer.get_extra_info("peername") or ["?"])[0])
        self.local_address: tuple[str, int] = writer.get_extra_info("sockname")[:2]
        self.certificate: x509.Certificate | None = None  # the client's, on a secure channel
        self.refusal: tuple[int, str] | None = None  # a code and why, if the client was cut off
        self.logged_in = False
        self.in_use_at_s = time.monotonic()
        self.largest_response = limits.RESPONSE_BYTES
        self._token_ends_s = self._renewed_token_due_s = 0.0
        most_chunks = math.ceil(limits.REQUEST_BYTES / (_SMALLEST_CHUNK - _CHUNK_OVERHEAD))
        self._limits = TransportLimits(limits.CHUNK_BYTES, limits.CHUNK_BYTES, most_chunks)
        self._secure = SecureConnection(security_policies.SecurityPolicyNone(), self._limits)
        mode = ua.MessageSecurityMode.SignAndEncrypt
        self._secure.set_policy_factories(
            [security_policies.SecurityPolicyFactory(each, mode, *identity) for each in _POLICIES]
        )

    @property
    def closed(self) -> bool:
        return self._writer.is_closing()

    def close(self) -> None:
        self._writer.transport.abort()

    async def requests(self) -> AsyncIterator[tuple[int, bytes]]:
        """Each request's number and body, until the client leaves or breaks the protocol."""
        try:
            await self._greet()
            while True:
                await self._writer.drain()  # read no more from a client that ignores its answers
                kind, message = await self._message()
                if kind == b"CLO":
                    return
                number, body = message.SequenceHeader().RequestId, bytes(message.body())
                if kind == b"OPN":
                    await self._open(number, body)
                else:
                    yield number, body
                await asyncio.sleep(0)  # the next request may be in the buffer already
        except (OSError, EOFError):
            return
        except Exception as error:  # malformed bytes can make the library raise anything
            log.debug("Dropping the connection from %s: %r", self.address, error)
            code = wire.status(getattr(error, "code", Code.BadSecurityChecksFailed))
            why = f"A client at {self.address} was disconnected: {code.name}"
            if not self._secure.is_open():
                why = (
                    f"A client at {self.address} was refused a channel ({code.name}): it must use a"
                    " policy that is offered, Sign & Encrypt, and the server's present certificate"
                )
            self.refusal = code.value, why
            self._send_plain(b"ERR", ua.ErrorMessage(code, ua.String(code.doc)))

    async def _chunk(self, *expected: bytes) -> tuple[bytes, ua.Header, Buffer]:
        start = await self._reader.readexactly(8)
        kind, part, size = struct.unpack("<3scI", start)
        if kind not in expected or size < 12 or (kind != b"MSG" and part != b"F"):
            raise Fault(Code.BadTcpMessageTypeInvalid)
        if size > self._limits.max_recv_buffer:
            raise Fault(Code.BadTcpMessageTooLarge)
        buffer = Buffer(start + await self._reader.readexactly(size - 8))
        return kind, ua_binary.header_from_binary(buffer), buffer

    async def _greet(self) -> None:
        _, _, buffer = await self._chunk(b"HEL")
        hello = await wire.decode(ua.Hello, bytes(buffer))
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < _SMALLEST_CHUNK:
            raise Fault(Code.BadTcpNotEnoughResources)
        mine = self._limits
        mine.max_send_buffer = min(hello.ReceiveBufferSize, limits.CHUNK_BYTES)
        mine.max_recv_buffer = min(hello.SendBufferSize, limits.CHUNK_BYTES)
        in_chunks = hello.MaxChunkCount * (mine.max_send_buffer - _CHUNK_OVERHEAD)
        stated = filter(None, (hello.MaxMessageSize, in_chunks))  # 0 sets no limit
        self.largest_response = min([limits.RESPONSE_BYTES, *stated])
        sizes = mine.max_recv_buffer, mine.max_send_buffer, limits.REQUEST_BYTES
        answer = (0, *sizes, mine.max_chunk_count)
        self._send_plain(b"ACK", ua.Acknowledge(*map(ua.UInt32, answer)))

    async def _message(self) -> tuple[bytes, ua.Message]:
        expected = (b"OPN", b"MSG", b"CLO") if self._secure.is_open() else (b"OPN",)
        while True:
            kind, header, buffer = await self._chunk(*expected)
            self._limits.max_message_size = (
                limits.REQUEST_BYTES if self.logged_in else limits.REQUEST_BYTES_BEFORE_LOGIN
            )
            if kind == b"OPN":
                rest = buffer.copy()
                ua_binary.struct_from_binary(ua.AsymmetricAlgorithmHeader, rest)
                if len(rest) > _MOST_RSA_BYTES:
                    raise Fault(Code.BadRequestTooLarge)
            if message := self._secure.receive_from_header_and_body(header, buffer):
                return kind, message

    async def _open(self, number: int, body: bytes) -> None:
        request = await wire.decode(ua.OpenSecureChannelRequest, body)
        asked, policy = request.Parameters, self._secure.security_policy
        renewing = asked.RequestType == ua.SecurityTokenRequestType.Renew
        if renewing != self._secure.is_open():
            raise Fault(Code.BadRequestTypeInvalid)
        if asked.SecurityMode != policy.Mode:
            raise Fault(Code.BadSecurityModeRejected)
        if policy.URI in SECURE_POLICIES:
            if len(asked.ClientNonce or b"") != policy.secure_channel_nonce_length:
                raise Fault(Code.BadNonceInvalid)
            self.certificate = x509.load_der_x509_certificate(policy.peer_certificate or b"")
        lifetime_ms = asked.RequestedLifetime or _TOKEN_LIFETIME_MS[1]
        asked.RequestedLifetime = ua.UInt32(int(limits.within(lifetime_ms, _TOKEN_LIFETIME_MS)))
        self._renewed_token_due_s = self._token_ends_s
        self._token_ends_s = time.monotonic() + asked.RequestedLifetime / 1000
        response = ua.OpenSecureChannelResponse(Parameters=self._secure.open(asked, self))
        response.ResponseHeader.RequestHandle = request.RequestHeader.RequestHandle
        kind = cast(ua.MessageType, b"OPN")
        self._write(self._secure.message_to_binary(wire.encode(response), kind, number))

    def get_new_channel_id(self) -> int:
        """Called by `SecureConnection.open`."""
        return next(_channel_ids)

    def send(self, number: int, response: bytes) -> None:
        secure = self._secure
        # A renewed token applies once the client has used it, or once the old one has run out.
        if secure.next_security_token.TokenId and time.monotonic() > self._renewed_token_due_s:
            secure.revolve_tokens()
        self._write(secure.message_to_binary(response, request_id=number))

    def _send_plain(self, kind: bytes, message: object) -> None:
        self._write(ua_binary.uatcp_to_binary(cast(ua.MessageType, kind), message))

    def _write(self, data: bytes) -> None:
        if not self.closed:
            self._writer.write(data)

    def signature(self, nonce: bytes) -> ua.SignatureData:
        """Sign the client's certificate and nonce, to prove that the server holds its key."""
        if self.certificate is None:
            return ua.SignatureData()
        policy = self._secure.security_policy
        signature = policy.asymmetric_cryptography.signature(der(self.certificate) + nonce)
        return ua.SignatureData(ua.String(policy.AsymmetricSignatureURI), signature)

    def verify(self, data: bytes, signed: ua.SignatureData) -> None:
        """Check the client's proof that it holds its key."""
        try:
            self._secure.security_policy.asymmetric_cryptography.verify(
                data, signed.Signature or b""
            )
        except InvalidSignature:
            raise Fault(Code.BadApplicationSignatureInvalid) from None

    def password(self, token: ua.UserNameIdentityToken, nonce: bytes) -> str:
        """The password, decrypted if the client has encrypted it. A ValueError says why not."""
        secret: bytes = token.Password or b""
        if not token.EncryptionAlgorithm:
            return secret.decode(errors="replace")
        if len(secret) > _MOST_RSA_BYTES:
            raise ValueError("its password is too long")
        try:
            plain = self._secure.security_policy.asymmetric_cryptography.decrypt(secret)
        except ValueError:
            raise ValueError("its password cannot be decrypted with the server's key") from None
        # A length, the password and the nonce (Part 4, 7.41.2.2). Some stacks then add zeros.
        end = 4 + int.from_bytes(plain[:4], "little")
        secret = plain[4:end]
        if end > len(plain) or any(plain[end:]) or not secret.endswith(nonce):
            raise ValueError("its password has a wrong length, padding or nonce")
        return secret.removesuffix(nonce).decode(errors="replace")


@dataclass(frozen=True, slots=True)
class Request:
    """A request that awaits its answer."""

    channel: Channel
    number: int
    service: str  # as in "Read"
    header: ua.RequestHeader
    received_s: float = field(default_factory=time.monotonic)

    @property
    def abandoned(self) -> bool:
        waited_s = time.monotonic() - self.received_s
        return self.channel.closed or 0 < int(self.header.TimeoutHint) / 1000 < waited_s

    def answer(self, body: bytes) -> None:
        """`body` is what follows the response header."""
        response = self._start(f"{self.service}Response", Code.Good) + body
        if len(response) <= self.channel.largest_response:
            self.channel.send(self.number, response)
        else:
            self.fail(Code.BadResponseTooLarge)

    def fail(self, code: int) -> None:
        self.channel.send(self.number, self._start("ServiceFault", code))

    def _start(self, name: str, code: int) -> bytes:
        handle = self.header.RequestHandle
        header = ua.ResponseHeader(RequestHandle=handle, ServiceResult=wire.status(code))
        return wire.type_id(name) + wire.encode(header)
