"""Logging in to the page. The cookie only names a session, so one can be ended from here.

A change must come over TLS or loopback, from the page's own origin, with the session's cookie and
with its token. Sessions are in memory only, so a restart logs everybody out.
"""

import asyncio
import ipaddress
import secrets
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import TypeVar

from pydantic import BaseModel, Field, ValidationError
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.sessions import SessionMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response

from supervisor.config.web import WebConfig
from supervisor.model.action import Refusal
from supervisor.store.access.audit import FAILED_LOGINS, STRANGERS, AuditTrail
from supervisor.store.access.logins import Logins
from supervisor.store.access.users import ANONYMOUS, Account

LONGEST_S = 12 * 3600
LONGEST_BODY = 4096
MOST_OF_ONE_USER = 8
MOST_LOGINS_WAITING = 16
MALFORMED = "The request is not in the form that the page sends."
_FOREIGN = "The request did not come from this page."
_UPKEEP_S = 2.0

Body = TypeVar("Body", bound=BaseModel)


class _Credentials(BaseModel, extra="forbid", strict=True):
    name: str = Field(max_length=64)
    password: str = Field(max_length=256)


@dataclass
class PageSession:
    """One login. `token` goes to the page's script, which sends it back with every change."""

    user: str
    account: Account
    began_s: float
    used_s: float
    id: str = field(default_factory=secrets.token_urlsafe)
    token: str = field(default_factory=secrets.token_urlsafe)


class PageSessions:
    """The open sessions, and the routes that begin and end one."""

    def __init__(self, config: WebConfig, data_dir: Path, audit: AuditTrail) -> None:
        self._config, self._logins, self.audit = config, Logins(data_dir), audit
        self._open: dict[str, PageSession] = {}
        self._logging_in: set[str] = set()
        self.middleware = Middleware(
            SessionMiddleware,
            secret_key=secrets.token_urlsafe(),
            session_cookie=f"nitropilot_{config.port}",  # browsers share cookies between ports
            max_age=LONGEST_S,
            same_site="strict",
            https_only=config.encrypted,
        )

    async def keep_up(self) -> None:
        while True:
            await asyncio.sleep(_UPKEEP_S)
            self.audit.sum_up()
            self._end_expired()
            await self._end_changed()

    def _end(self, session: PageSession, why: str) -> None:
        del self._open[session.id]
        self.audit.record(why, session.user)

    def _end_expired(self) -> None:
        now_s, idle_s = monotonic(), self._config.session_min * 60
        for session in list(self._open.values()):
            if now_s - session.used_s > idle_s or now_s - session.began_s > LONGEST_S:
                self._end(session, "Logged out: the session has expired")

    async def _end_changed(self) -> None:
        """A new password or role, like a removal, takes effect at once."""
        if self._open:
            accounts = await asyncio.to_thread(self._logins.accounts)
            for session in list(self._open.values()):
                if accounts.get(session.user) != session.account:
                    self._end(session, "Logged out: the user was changed or removed")

    def find(self, request: Request) -> PageSession | None:
        self._end_expired()
        return self._open.get(request.session.get("id", ""))

    async def describe(self, request: Request) -> Response:
        if session := self.find(request):
            role = session.account.role
            return JSONResponse({"user": session.user, "role": role, "token": session.token})
        return JSONResponse({})

    async def login(self, request: Request) -> Response:
        given, client = await self._read(request, _Credentials), _client(request)
        # Each login waits out its back-off, so without a bound they would pile up.
        if client in self._logging_in or len(self._logging_in) >= MOST_LOGINS_WAITING:
            raise HTTPException(429, "Another login is being checked. Wait, and try again.")
        self._logging_in.add(client)
        try:
            account = await self._logins.check(client, given.name, given.password)
        finally:
            self._logging_in.discard(client)
        if account is None:
            # An unknown name is not recorded: it may be a password in the wrong field.
            known = given.name in await asyncio.to_thread(self._logins.accounts)
            message = f"A login to the page from {client} was refused: wrong name or password"
            user = given.name if known else ANONYMOUS
            self.audit.record_refusal(FAILED_LOGINS, Refusal.DENIED.name, message, user)
            raise HTTPException(401, "The name or the password is wrong.")
        if earlier := self.find(request):
            self._end(earlier, "Logged out for another user")
        own = [each for each in self._open.values() if each.user == given.name]
        if len(own) >= MOST_OF_ONE_USER:
            self._end(own[0], "Logged out to make room for another session")
        session = PageSession(given.name, account, monotonic(), monotonic())
        self._open[session.id], request.session["id"] = session, session.id
        self.audit.record(f"Logged in to the page as {account.role} from {client}", given.name)
        return await self.describe(request)

    async def logout(self, request: Request) -> Response:
        self._check_origin(request)
        self._end(self._sender(request), "Logged out")
        request.session.clear()
        return JSONResponse({})

    async def authorised(self, request: Request, shape: type[Body]) -> tuple[PageSession, Body]:
        """Who asks for a change, and what they have sent. Asking keeps the session alive."""
        body = await self._read(request, shape)
        await self._end_changed()
        session = self._sender(request)
        session.used_s = monotonic()
        return session, body

    async def _read(self, request: Request, shape: type[Body]) -> Body:
        self._check_origin(request)
        body = b""
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > LONGEST_BODY:
                    raise HTTPException(413, "The request is too long.")
            return shape.model_validate_json(body)
        except (ValidationError, ClientDisconnect):
            raise HTTPException(400, MALFORMED) from None

    def _sender(self, request: Request) -> PageSession:
        session = self.find(request)
        if session is None:
            raise self._refuse(request, 401, "Nobody is logged in, or the session has expired.")
        token = request.headers.get("x-csrf-token", "")
        if not secrets.compare_digest(token.encode(), session.token.encode()):
            raise self._refuse(request, 403, _FOREIGN)
        return session

    def _check_origin(self, request: Request) -> None:
        scheme, headers = request.scope["scheme"], request.headers
        if scheme != "https" and not _is_loopback(_client(request)):
            raise self._refuse(request, 403, "The connection is not encrypted. Use HTTPS.")
        # Browsers set both headers themselves, and no script can.
        own = (f"{scheme}://{headers.get('host')}", self._config.proxy_url)
        site = headers.get("sec-fetch-site", "same-origin")
        if headers.get("origin", "") not in own or site != "same-origin":
            raise self._refuse(request, 403, _FOREIGN)

    def _refuse(self, request: Request, status: int, why: str) -> HTTPException:
        message = f"A request to the page from {_client(request)} was refused. {why}"
        self.audit.record_refusal(STRANGERS, Refusal.DENIED.name, message, ANONYMOUS)
        return HTTPException(status, why)


def _client(request: Request) -> str:
    return request.client.host[:64] if request.client else ""


def _is_loopback(address: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(address).is_loopback
    return False
