"""The service's OPC UA server: it listens, and keeps the connections in order.

asyncua supplies the types, the codec, the secure channel and the standard nodes; only
`protocol.wire`, `protocol.channel` and `space.standard` use its internals. The services, listed in
`services.dispatch`, are our own, because asyncua's hold a copy of every value, trust their clients
and stall the event loop. Ours read the plant's latest state, so a value that nobody watches costs
nothing. They pause every 2 ms, so that the control cycle, which shares their thread, is on time.
"""

import asyncio
import logging
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from supervisor.config.opcua import OpcUaConfig
from supervisor.errors import RunError
from supervisor.model.live_plant import LivePlant
from supervisor.opcua.protocol import limits
from supervisor.opcua.protocol.channel import Channel
from supervisor.opcua.services.dispatch import serve_connection
from supervisor.opcua.services.sessions import Server

log = logging.getLogger(__name__)

SWEEP_S = 1.0


class _Connections:
    """The open connections. Those without a login are limited in number, and closed in time."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._open: dict[Channel, asyncio.Task[None]] = {}

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        idle = self._idle()
        if len(idle) >= limits.PENDING_LOGINS:
            self._drop(min(idle, key=lambda channel: channel.certificate is not None))
        channel = Channel(reader, writer, self._server.identity)
        serving = serve_connection(self._server, channel)
        self._open[channel] = asyncio.create_task(serving, name="An OPC UA connection")
        self._open[channel].add_done_callback(lambda _: self._open.pop(channel))

    def _idle(self) -> list[Channel]:
        """The connections on which nobody is logged in, oldest first."""
        busy = {each.channel for each in self._server.sessions.values() if each.active}
        for channel in self._open:
            channel.logged_in = channel in busy
            if channel.logged_in:
                channel.in_use_at_s = time.monotonic()
        return [each for each in self._open if not each.logged_in and not each.closed]

    def _drop(self, channel: Channel) -> None:
        channel.close()
        self._open[channel].cancel()

    async def housekeeping(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_S)
            try:
                await self._server.sweep()
            except Exception:
                log.exception("The OPC UA server's housekeeping has failed")
            for channel in self._idle():
                if time.monotonic() - channel.in_use_at_s > limits.LOGIN_WITHIN_S:
                    self._drop(channel)

    async def close(self) -> None:
        for channel in self._open:
            self._drop(channel)
        for session in list(self._server.sessions.values()):
            session.close()
        await asyncio.gather(*self._open.values(), return_exceptions=True)
        self._server.audit.sum_up(closing=True)


@asynccontextmanager
async def serve(config: OpcUaConfig, data_dir: Path, live_plant: LivePlant) -> AsyncIterator[None]:
    """Serve clients for as long as the context is open."""
    connections = _Connections(Server(config, data_dir, live_plant))
    try:
        listener = await asyncio.start_server(connections.accept, config.host, config.port)
    except OSError as error:
        number = error.errno or 0  # negative for a host name that is not found
        cause = os.strerror(number) if number > 0 else error.strerror or error
        raise RunError(
            f"the OPC UA server cannot listen on {config.endpoint}: {cause};"
            " stop what uses the port, or change opcua.endpoint"
        ) from None
    housekeeping = asyncio.create_task(connections.housekeeping(), name="OPC UA housekeeping")
    try:
        yield
    finally:
        listener.close()
        housekeeping.cancel()
        await connections.close()
        await asyncio.wait([housekeeping])
