"""Runs the web application on the service's own event loop."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any

import uvicorn

from supervisor.config.web import WebConfig
from supervisor.errors import InputError, RunError
from supervisor.model.live_plant import LivePlant
from supervisor.store.access.audit import AuditTrail
from supervisor.web.app import build_app

MOST_CONNECTIONS = 64


class _Server(uvicorn.Server):
    def __init__(self, settings: uvicorn.Config) -> None:
        super().__init__(settings)
        self.stopping = asyncio.Event()

    async def main_loop(self) -> None:
        """Only wait. uvicorn's own loop wakes ten times a second, which costs CPU when idle."""
        await self.stopping.wait()

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the command that runs the service handles signals


class _BoundedListener(socket.socket):
    """Limits the connections: uvicorn keeps silent ones for ever, and control needs sockets too.

    It drops the oldest connection, so that a new visitor still gets in. They are counted here
    because uvicorn does not see a connection until its TLS handshake is over.
    """

    def __init__(self, bound: socket.socket) -> None:
        super().__init__(fileno=bound.detach())
        self._connections: list[socket.socket] = []
        self._most = MOST_CONNECTIONS

    def accept(self) -> tuple[socket.socket, Any]:
        connection, address = super().accept()
        self._connections.append(connection)
        self.allow(self._most)
        return connection, address

    def allow(self, most: int) -> None:
        self._most = most
        self._connections = [each for each in self._connections if each.fileno() >= 0]
        while len(self._connections) > most:
            with suppress(OSError):
                self._connections.pop(0).shutdown(socket.SHUT_RDWR)


def _listen(config: WebConfig) -> _BoundedListener:
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    try:
        return _BoundedListener(socket.create_server((config.host, config.port), family=family))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise RunError(
            f"the status page cannot listen on {config.host} port {config.port}: {cause};"
            " free the port, or choose another host or port"
        ) from None


@asynccontextmanager
async def serve(config: WebConfig, live_plant: LivePlant, data_dir: Path) -> AsyncIterator[None]:
    """Serve the page for as long as the context is open."""
    async with AsyncExitStack() as stack:
        sessions = None
        if config.operate:
            # Imported here: a page that only shows does not pay for passwords and cookies.
            from supervisor.web.sessions import PageSessions

            sessions = PageSessions(config, data_dir, AuditTrail(live_plant.note))
            stack.callback(sessions.audit.sum_up, closing=True)
            upkeep = asyncio.create_task(sessions.keep_up(), name="The page's sessions")
            stack.push_async_callback(asyncio.wait, [upkeep])
            stack.callback(upkeep.cancel)
        settings = uvicorn.Config(
            build_app(config, live_plant, sessions),
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=bool(config.proxy_url),
            forwarded_allow_ips=config.proxy_address,
            ssl_certfile=config.certificate,
            ssl_keyfile=config.private_key,
            ssl_keyfile_password="none",  # or OpenSSL would wait for one on the terminal
            server_header=False,
            date_header=False,  # the application adds it
            backlog=MOST_CONNECTIONS,
            timeout_graceful_shutdown=2,
        )
        try:
            settings.load()
        except OSError as error:
            raise InputError(
                f"web.certificate {config.certificate} and web.private_key {config.private_key}"
                f" cannot be used ({error.strerror}): give a PEM certificate and its key, without a"
                " password"
            ) from None
        server, listener = _Server(settings), stack.enter_context(_listen(config))
        task = asyncio.create_task(server.serve([listener]), name="The status page")
        try:
            yield
        finally:
            server.stopping.set()
            listener.allow(0)
            await task
