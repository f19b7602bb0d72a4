"""The plant over Modbus TCP: float32 with the high word first, and uint16."""

import asyncio
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from simulators.plant import Plant
from simulators.plc.registers import Registers
from simulators.signals import BLOCK

_READ_INPUT = 4
_REGISTER_FUNCTIONS = (3, _READ_INPUT, 6, 16, 22, 23)


class ModbusFace:
    """Spare registers in a unit's block read as zero. Nothing exists outside the blocks."""

    def __init__(self, plant: Plant) -> None:
        self._registers = Registers(plant, low_word_first=False)

    async def start(self, host: str, port: int) -> int:
        """Listen, and return the port."""
        bases = self._registers.blocks
        blocks = [SimData(base, count=BLOCK, datatype=DataType.REGISTERS) for base in bases]
        bit = SimData(0, count=16, values=False, datatype=DataType.BITS)
        device = SimDevice(0, simdata=([bit], [bit], blocks, blocks), action=self._access)
        self._server = ModbusTcpServer(device, address=(host, port))
        await self._server.serve_forever(background=True)
        return int(cast(asyncio.Server, self._server.transport).sockets[0].getsockname()[1])

    async def stop(self) -> None:
        await self._server.shutdown()  # type: ignore[no-untyped-call]

    async def _access(
        self, function: int, first: int, address: int, count: int, memory: list[int], written: Any
    ) -> ExcCodes | None:
        if function not in _REGISTER_FUNCTIONS:
            return ExcCodes.ILLEGAL_FUNCTION
        if written:
            return None if self._registers.write(address, written) else ExcCodes.ILLEGAL_ADDRESS
        words = self._registers.read(address, count, writable=function != _READ_INPUT)
        memory[address - first : address - first + count] = words
        return None
