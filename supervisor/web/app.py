"""The routes. Only /, /healthz and /metrics are public names; /page/ is the page's own."""

import ipaddress
from collections.abc import Awaitable, Callable
from email.utils import formatdate
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from supervisor.config.web import WebConfig
from supervisor.model.action import Refusal, Refused
from supervisor.model.live_plant import LivePlant
from supervisor.translation import translate
from supervisor.web.views import Views, language_of

if TYPE_CHECKING:
    from supervisor.web.sessions import PageSessions

_STATIC = Path(__file__).with_name("static")
_MEDIA = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HTTP_STATUS = {Refusal.DENIED: 403, Refusal.WRONG_STATE: 409, Refusal.NOT_SAVED: 503}
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
        " connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",  # with no-referrer, browsers may withhold the Origin too
    "cache-control": "no-store",
}


def build_app(config: WebConfig, live_plant: LivePlant, sessions: "PageSessions | None") -> ASGIApp:
    """Without `sessions`, nobody can log in, and the page only shows."""
    views = Views(live_plant, sessions.find if sessions else None)

    async def for_readers(view: Callable[..., Awaitable[Response]], request: Request) -> Response:
        if sessions and not config.anonymous_read and not sessions.find(request):
            raise HTTPException(401, "Log in first.")
        return await view(request)

    routes = [Route("/healthz", views.health), Route("/page/words", views.words)]
    routes.append(Route("/metrics", partial(for_readers, views.metrics)))
    for name in ("layout", "state", "series", "events", "values", "overview", "report", "results"):
        routes.append(Route(f"/page/{name}", partial(for_readers, getattr(views, name))))
    for path in _STATIC.rglob("*"):
        if path.suffix in _MEDIA:
            name = path.relative_to(_STATIC).as_posix()
            file = Response(path.read_bytes(), media_type=_MEDIA[path.suffix])
            address = "/" if name == "index.html" else f"/page/{name}"
            routes.append(Route(address, file, methods=["GET"]))
    if sessions:
        from supervisor.web.operating import act, enter_sample  # imported late, like `sessions`

        routes += [
            Route("/page/session", sessions.describe),
            Route("/page/login", sessions.login, methods=["POST"]),
            Route("/page/logout", sessions.logout, methods=["POST"]),
            Route("/page/act", partial(act, live_plant, sessions), methods=["POST"]),
            Route("/page/results", partial(enter_sample, live_plant, sessions), methods=["POST"]),
        ]

    async def explain(request: Request, error: Exception) -> Response:
        if isinstance(error, Refused):
            status = _HTTP_STATUS.get(error.refusal, 422)
            error = HTTPException(status, f"Nothing was changed: {error}.")
        elif not isinstance(error, HTTPException):
            error = HTTPException(503, "The history cannot be read.")
        said = translate(error.detail, language_of(request, live_plant))
        return PlainTextResponse(said, error.status_code, error.headers)

    app = Starlette(
        routes=routes,
        middleware=[sessions.middleware] if sessions else [],
        exception_handlers={OSError: explain, Refused: explain, HTTPException: explain},
    )
    return _guarded(app, config)


def _guarded(app: ASGIApp, config: WebConfig) -> ASGIApp:
    # Any web site can point a name of its own at 127.0.0.1 and have the browser read from it, so
    # on loopback unknown host names are refused. Under TLS the certificate already stops that.
    any_name = not config.loopback or config.certificate
    proxy = _name((config.proxy_url or "").removeprefix("https://"))
    refusal = PlainTextResponse("Open this page as 127.0.0.1 or localhost.", 421)

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for header, value in (_HEADERS | {"date": formatdate(usegmt=True)}).items():
                    headers.setdefault(header, value)
            await send(message)

        name = _name(Headers(scope=scope).get("host", "localhost"))
        known = any_name or _is_address(name) or (proxy and name == proxy)
        await (app if known else refusal)(scope, receive, send_with_headers)

    return guard


def _name(host: str) -> str:
    return (host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]).lower()


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name == "localhost"
    return True
