"""Who gets in: a trusted certificate, then a name and a password."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from asyncua import ua

from drivers.pki import certificates
from drivers.pki.certificates import printable
from supervisor.model.catalog import UserRole
from supervisor.opcua.access.trust import TrustList
from supervisor.opcua.protocol.channel import Channel
from supervisor.opcua.protocol.wire import Code, Fault, is_absent
from supervisor.store.access import logins
from supervisor.store.access.audit import FAILED_LOGINS, STRANGERS, Allowance
from supervisor.store.access.users import ANONYMOUS, Account


class User(NamedTuple):
    """Who is logged in on a session."""

    name: str
    account: Account | None = None  # None for an anonymous reader

    @property
    def user_role(self) -> UserRole:
        return self.account.user_role if self.account else UserRole.viewer


NOBODY = User(ANONYMOUS)


@dataclass(eq=False)
class AuditedFault(Fault):
    """A refusal that goes in the audit trail before the client hears of it."""

    message: str
    user: str = ""  # before a login, only what the client claims
    allowance: Allowance = STRANGERS
    pause_s: float = 0.0  # before the client is answered


class Authenticator:
    """Checks a client's certificate, and its user's name and password."""

    def __init__(self, data_dir: Path, anonymous_read: bool) -> None:
        self._anonymous_read = anonymous_read
        self.logins, self.trust = logins.Logins(data_dir), TrustList(data_dir)
        self._filing = asyncio.Lock()

    async def admit(self, channel: Channel, asked: ua.CreateSessionParameters) -> None:
        """Check the client application, by the certificate that secures its channel."""
        certificate = channel.certificate
        if certificate is None:
            if self._anonymous_read:
                return
            message = f"A client at {channel.address} was refused: it must use Sign & Encrypt"
            raise AuditedFault(Code.BadSecurityPolicyRejected, message)
        refused = f"{certificates.name_of(certificate)} at {channel.address} was refused:"
        if not (asked.ClientCertificate or b"").startswith(certificates.der(certificate)):
            message = f"{refused} its session lacks its channel's certificate"
            raise AuditedFault(Code.BadCertificateInvalid, message)
        if not certificates.has_fit_key(certificate):
            message = f"{refused} its key is not 2048 to 4096 bits"
            raise AuditedFault(Code.BadCertificatePolicyCheckFailed, message)
        if certificate not in await asyncio.to_thread(self.trust.trusted.certificates):
            async with self._filing:
                with suppress(OSError):
                    await asyncio.to_thread(self.trust.set_aside, certificate)
            raise AuditedFault(
                Code.BadCertificateUntrusted,
                f"{refused} its certificate {certificates.thumbprint(certificate)} is not trusted."
                " If it is yours, run `nitropilot cert trust`",
            )
        if not certificates.in_date(certificate):
            dates = certificates.dates_of(certificate)
            message = f"{refused} its certificate is valid from {dates}"
            raise AuditedFault(Code.BadCertificateTimeInvalid, message)
        uri, claimed = certificates.uri_of(certificate), asked.ClientDescription.ApplicationUri
        if uri != claimed:
            raise AuditedFault(
                Code.BadCertificateUriInvalid,
                f'{refused} its application URI is "{printable(claimed or "")}", but its'
                f' certificate is for "{printable(uri)}"',
            )

    async def identify(self, channel: Channel, token: object, nonce: bytes) -> User:
        """Check the person who is logging in."""
        refused = f"A login from {channel.address} was refused:"
        anonymous = is_absent(token) or isinstance(token, ua.AnonymousIdentityToken)
        if anonymous and self._anonymous_read:
            return NOBODY
        if not isinstance(token, ua.UserNameIdentityToken):
            message = f"{refused} it takes a name and a password"
            raise AuditedFault(Code.BadIdentityTokenRejected, message)
        name = printable(token.UserName or "")
        if channel.certificate is None:
            message = f"{refused} its channel is not encrypted"
            raise AuditedFault(Code.BadIdentityTokenRejected, message, name)
        try:
            password = channel.password(token, nonce)
        except ValueError as error:
            message = f"{refused} {error}"
            raise AuditedFault(Code.BadIdentityTokenInvalid, message, name, FAILED_LOGINS) from None
        if account := await self.logins.check(channel.certificate, name, password):
            return User(name, account)
        code, message = Code.BadUserAccessDenied, f"{refused} wrong name or password"
        raise AuditedFault(code, message, name, FAILED_LOGINS, pause_s=logins.FIRST_WAIT_S)
