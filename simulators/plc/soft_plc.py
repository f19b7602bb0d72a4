"""Runs a plant against the clock and serves it on loopback."""

import asyncio
import logging
import socket
import time
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from simulators.plant import Plant
from simulators.plc.modbus import ModbusFace
from simulators.plc.slmp import SlmpFace

if TYPE_CHECKING:
    from simulators.plc.opcua import OpcUaFace

HOST = "127.0.0.1"

_SCAN_S = 0.05
_SHORTEST_TIMEOUT_S = 3.0
_LONGEST_STRIDE_S = 1800.0  # of plant time, between chances for the servers to answer
_LONGEST_BACKLOG_S = 5.0

log = logging.getLogger(__name__)


class PortError(OSError):
    """A port cannot be listened on."""


async def _open(
    face: "ModbusFace | SlmpFace | OpcUaFace", protocol: str, port: int, started: AsyncExitStack
) -> int:
    """Try the port first, since pymodbus and asyncua only log why they cannot listen."""
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0].lower()
        raise PortError(f"cannot serve {protocol} on {HOST}:{port}: {reason}") from None
    port = await face.start(HOST, port)
    started.push_async_callback(face.stop)
    return port


def _report_crash(scanning: asyncio.Task[None]) -> None:
    if not scanning.cancelled():
        log.error("The simulated plant has stopped: %r", scanning.exception())


@dataclass(eq=False)
class SoftPlc:
    """A port of 0 takes a free one and keeps it over restarts; None leaves the protocol off.

    After `stop`, the plant waits as it is, and `start` takes it up again. For a power cut, call
    the plant's `power_cycle` between the two.
    """

    plant: Plant
    speed: float = 1
    modbus_port: int | None = 5020
    opcua_port: int | None = 4841
    slmp_port: int | None = None
    running: bool = True
    """False is STOP: the servers answer, but every value, the heartbeat too, stands still."""

    def __post_init__(self) -> None:
        self._opcua: OpcUaFace | None = None
        self._started = AsyncExitStack()
        for unit in self.plant.units.values():
            shortest_s = _SHORTEST_TIMEOUT_S * self.speed
            unit.heartbeat_timeout_s = max(unit.config.heartbeat_timeout_s, shortest_s)

    @property
    def opcua_url(self) -> str:
        return f"opc.tcp://{HOST}:{self.opcua_port}"

    async def start(self) -> None:
        async with AsyncExitStack() as started:
            if self.modbus_port is not None:
                modbus = ModbusFace(self.plant)
                self.modbus_port = await _open(modbus, "Modbus TCP", self.modbus_port, started)
            if self.slmp_port is not None:
                self.slmp_port = await _open(SlmpFace(self.plant), "SLMP", self.slmp_port, started)
            if self.opcua_port is not None:
                from simulators.plc.opcua import OpcUaFace  # asyncua is slow to import

                self._opcua = OpcUaFace(self.plant)
                self.opcua_port = await _open(self._opcua, "OPC UA", self.opcua_port, started)
            self._scanning = asyncio.create_task(self._scan(), name="soft PLC")
            self._scanning.add_done_callback(_report_crash)
            started.push_async_callback(self._stop_scanning)
            self._started = started.pop_all()

    async def stop(self) -> None:
        await self._started.aclose()

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.stop()

    async def _stop_scanning(self) -> None:
        self._scanning.cancel()
        await asyncio.wait([self._scanning])
        if not self._scanning.cancelled():
            self._scanning.result()

    async def _scan(self) -> None:
        reached = published = time.monotonic()
        warned = False
        while True:
            now = time.monotonic()
            if now - reached > _LONGEST_BACKLOG_S:
                reached = now - _LONGEST_BACKLOG_S
                if not warned:
                    log.warning("The simulated plant has fallen behind speed %g", self.speed)
                    warned = True
            stride_s = _LONGEST_STRIDE_S / self.speed
            behind = now - reached > stride_s
            until = reached + stride_s if behind else now
            if self.running:
                self.plant.advance((until - reached) * self.speed)
            reached = until
            if self._opcua and not (behind and now - published < _SCAN_S):
                await self._opcua.publish()
                published = now
            await asyncio.sleep(0 if behind else now + _SCAN_S - time.monotonic())
