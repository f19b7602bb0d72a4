"""A Modbus TCP device in a process of its own. Every value is new on every read."""

import asyncio
import struct

import numpy as np

_REQUEST = struct.Struct(">HHHBBHH")
LEVELS = (2.0, 80.0)
NOISE = 0.05


def serve(listener, served):
    """`served` counts the float32 values that have been read."""
    random = np.random.default_rng(0)
    levels = random.uniform(*LEVELS, 32768)

    async def answer(reader, writer):
        try:
            while True:
                request = _REQUEST.unpack(await reader.readexactly(_REQUEST.size))
                number, _, _, unit, function, address, words = request
                usual = levels[address // 2 : (address + words) // 2]
                data = (usual + random.normal(0, NOISE, len(usual))).astype(">f4").tobytes()
                head = struct.pack(">HHHBBB", number, 0, len(data) + 3, unit, function, len(data))
                writer.write(head + data)
                served.value += len(usual)
        except (asyncio.IncompleteReadError, ConnectionError):
            writer.close()

    async def forever():
        await (await asyncio.start_server(answer, sock=listener)).serve_forever()

    asyncio.run(forever())
