"""A TCP relay on loopback that can be listened to, and unplugged without closing anything."""

import asyncio
from contextlib import suppress


class Cable:
    def __init__(self, far_port):
        self.far_port = far_port
        self.plugged = True
        self.sent = b""  # towards the far end
        self._tasks = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    def unplug(self):
        self.plugged = False

    def plug_in(self):
        """Connections that lost bytes meanwhile cannot go on."""
        self.plugged = True
        for task in self._tasks:
            task.cancel()

    async def __aexit__(self, *_):
        self._server.close()
        self.plug_in()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _accept(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        with suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.far_port)
            await asyncio.gather(
                self._carry(reader, far_writer, outward=True), self._carry(far_reader, writer)
            )
        writer.close()

    async def _carry(self, reader, writer, outward=False):
        try:
            while data := await reader.read(65536):
                if self.plugged:
                    self.sent += data if outward else b""
                    writer.write(data)
        finally:
            writer.close()
