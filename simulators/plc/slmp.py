"""The plant over SLMP, in 3E binary frames: D is the holding registers, and R the input ones."""

import asyncio
import struct
from contextlib import suppress

from simulators.plant import Plant
from simulators.plc.registers import Registers

_READ, _WRITE = 0x0401, 0x1401
_D, _R = 0xA8, 0xAF
_MOST_WORDS = 960
# By subcommand, for words in the Q series' form and in the iQ-R's: the bytes of a number and code.
_WIDTHS = {0: (3, 1), 2: (4, 2)}
_WRONG_COUNT, _NO_SUCH_ADDRESS, _NO_SUCH_COMMAND, _WRONG_LENGTH = 0xC052, 0xC056, 0xC059, 0xC061


class SlmpFace:
    def __init__(self, plant: Plant) -> None:
        self._registers = Registers(plant, low_word_first=True)
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}

    async def start(self, host: str, port: int) -> int:
        """Listen, and return the port."""
        self._server = await asyncio.start_server(self._accept, host, port)
        return int(self._server.sockets[0].getsockname()[1])

    async def stop(self) -> None:
        self._server.close()
        for writer in self._clients:
            writer.transport.abort()
        await asyncio.gather(*self._clients.values())

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients[writer] = asyncio.create_task(self._serve(reader, writer))

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(asyncio.IncompleteReadError, OSError):
            while (header := await reader.readexactly(9)).startswith(b"\x50\0"):
                route, length = struct.unpack("<2x5sH", header)
                request = (await reader.readexactly(length))[2:]  # after the monitoring timer
                end_code, data = self._answer(request)
                data = route + request[:4] if end_code else data
                writer.write(struct.pack("<H5sHH", 0xD0, route, 2 + len(data), end_code) + data)
                await writer.drain()
        writer.close()
        del self._clients[writer]

    def _answer(self, request: bytes) -> tuple[int, bytes]:
        command, subcommand = struct.unpack("<HH", request[:4].ljust(4))
        if command not in (_READ, _WRITE) or subcommand not in _WIDTHS:
            return _NO_SUCH_COMMAND, b""
        fields, data = [], request[4:]
        for width in (*_WIDTHS[subcommand], 2):
            fields.append(int.from_bytes(data[:width], "little"))
            data = data[width:]
        address, kind, count = fields
        if not 1 <= count <= _MOST_WORDS:
            return _WRONG_COUNT, b""
        if len(data) != (2 * count if command == _WRITE else 0):
            return _WRONG_LENGTH, b""
        if command == _READ and kind in (_D, _R):
            words = self._registers.read(address, count, writable=kind == _D)
            return 0, struct.pack(f"<{count}H", *words)
        if kind == _D and self._registers.write(address, list(struct.unpack(f"<{count}H", data))):
            return 0, b""
        return _NO_SUCH_ADDRESS, b""
