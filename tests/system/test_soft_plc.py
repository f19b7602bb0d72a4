import asyncio
import contextlib
import math
import re
import signal
import socket
import sys

import pytest
from asyncua import Client, ua
from pymodbus.client import AsyncModbusTcpClient

from simulators.plant import Plant, PlantConfig
from simulators.plc.opcua import NAMESPACE
from simulators.plc.soft_plc import HOST, PortError, SoftPlc
from simulators.sensors import Fault
from tests.support import until

FLOAT32 = AsyncModbusTcpClient.DATATYPE.FLOAT32
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS = 1, 2


def soft_plc(speed=1, opcua_port=None, timeout_s=600):
    unit = {"heartbeat_timeout_s": timeout_s}
    plant = Plant(PlantConfig(warm_up_d=0, sbr={"SBR1": unit}, anammox={"PNA1": unit}))
    return SoftPlc(plant, speed, modbus_port=0, opcua_port=opcua_port)


@contextlib.asynccontextmanager
async def modbus(port):
    async with AsyncModbusTcpClient(HOST, port=port, retries=0, timeout=30) as client:
        yield client


async def modbus_value(client, register):
    read = client.read_holding_registers if register.writable else client.read_input_registers
    words = (await read(register.address, count=1 if register.is_word else 2)).registers
    return words[0] if register.is_word else client.convert_from_registers(words, FLOAT32)


async def test_modbus_shows_every_signal():
    async with soft_plc() as plc, modbus(plc.modbus_port) as client:
        plc.plant.units["SBR1"].inject(Fault(sensor="NH4", kind="lost"))
        plc.running = False
        seen = {name: await modbus_value(client, at) for name, at in plc.plant.registers.items()}
        assert seen == pytest.approx(plc.plant.read(), nan_ok=True)
        assert math.isnan(seen["SBR1.NH4"])


async def test_modbus_writes_reach_the_process():
    async with soft_plc() as plc, modbus(plc.modbus_port) as client:
        await client.write_register(2100, 1)
        await client.write_registers(1000, client.convert_to_registers([20.0, 60.0], FLOAT32))
        await client.write_register(1101, 1)
        await until(
            lambda: plc.plant.units["PNA1"].truth()["bypass_fraction"] == pytest.approx(0.25)
        )
        high, low = client.convert_to_registers(12.3, FLOAT32)
        await client.write_register(0, high)
        await client.write_register(1, low)
        assert plc.plant.read()["SBR1.OnSetpoint"] == pytest.approx(12.3)


async def test_modbus_refuses_what_does_not_exist():
    async with soft_plc() as plc, modbus(plc.modbus_port) as client:
        assert len((await client.read_input_registers(0, count=125)).registers) == 125
        assert (await client.read_input_registers(199, count=2)).exception_code == ILLEGAL_ADDRESS
        assert (await client.write_registers(6, [0, 0, 0])).exception_code == ILLEGAL_ADDRESS
        assert (await client.read_coils(0)).exception_code == ILLEGAL_FUNCTION
        assert plc.plant.read()["SBR1.WasteSetpoint"] > 0


async def test_stop_freezes_the_plcs_heartbeat():
    async with soft_plc() as plc, soft_plc() as witness:

        async def beats_with(other):
            before, seen = plc.plant.read()["PLC.Heartbeat"], other.plant.read()["PLC.Heartbeat"]
            await until(lambda: other.plant.read()["PLC.Heartbeat"] > seen + 3)
            return plc.plant.read()["PLC.Heartbeat"] != before

        assert await beats_with(witness)
        plc.running = False
        assert not await beats_with(witness)


async def test_at_speed_the_plc_still_waits_three_real_seconds_before_it_falls_back():
    async with soft_plc(speed=1200, timeout_s=60) as plc:
        sbr = plc.plant.units["SBR1"]
        plc.plant.write("PLC.HeartbeatSetpoint", 1)
        heard_s = sbr.time_s
        await until(lambda: plc.plant.read()["SBR1.PlcFallback"])
        assert sbr.time_s - heard_s >= 3 * 1200


async def test_a_restart_keeps_the_port_and_a_power_cycle_loses_the_setpoints():
    async with soft_plc() as plc:
        port, number = plc.modbus_port, plc.plant.registers["SBR1.PatternNumberSetpoint"]
        async with modbus(port) as client:
            await client.write_register(number.address, 4)
            assert await modbus_value(client, number) == 4
            await plc.stop()
            await until(lambda: not client.connected)
        plc.plant.power_cycle()
        await plc.start()
        async with modbus(port) as client:
            assert await modbus_value(client, number) == 2


async def test_a_busy_port_is_named_and_nothing_stays_open():
    with socket.create_server((HOST, 0)) as busy:
        port = busy.getsockname()[1]
        plc = soft_plc(opcua_port=port)
        with pytest.raises(PortError, match=f"OPC UA on {HOST}:{port}: address already in use"):
            await plc.start()
    socket.create_server((HOST, plc.modbus_port)).close()


async def test_opcua():
    plc = soft_plc(opcua_port=0)
    plc.plant.units["SBR1"].inject(Fault(sensor="NH4", kind="lost"))
    plc.running = False
    async with plc, Client(plc.opcua_url, timeout=30) as client:
        namespace = await client.get_namespace_index(NAMESPACE)
        nodes = {name: client.get_node(ua.NodeId(name, namespace)) for name in plc.plant.registers}
        seen = dict(zip(nodes, await client.read_attributes(nodes.values()), strict=True))
        assert seen.pop("SBR1.NH4").StatusCode.name == "BadSensorFailure"
        shown = plc.plant.read()
        assert {name: value.Value.Value for name, value in seen.items()} == {
            n: shown[n] for n in seen
        }

        on = nodes["SBR1.OnSetpoint"]
        await on.write_value(9.5)
        await nodes["SBR1.PatternCommit"].write_value(3, ua.VariantType.UInt16)
        for node, value, refusal in (
            (nodes["SBR1.DO"], 1.0, "BadUserAccessDenied"),
            (on, "ten", "BadTypeMismatch"),
            (on, [1.0, 2.0], "BadTypeMismatch"),
            (nodes["SBR1.PatternCommit"], 1.5, "BadTypeMismatch"),
        ):
            with pytest.raises(ua.UaStatusCodeError, match=refusal):
                await node.write_value(value)
        shown = plc.plant.read()
        assert (shown["SBR1.OnSetpoint"], shown["SBR1.PatternCommit"]) == (9.5, 3)

        changes = []

        class Handler:
            def datachange_notification(self, node, value, data):
                changes.append(value)

        await (await client.create_subscription(20, Handler())).subscribe_data_change(on)
        await until(lambda: changes == [9.5])
        plc.plant.power_cycle()
        await until(lambda: changes == [9.5, 20])

        with pytest.raises(ua.UaStatusCodeError, match="BadUserAccessDenied"):
            await client.nodes.objects.add_folder(namespace, "Intruder")
        admin = Client(plc.opcua_url, timeout=30)
        admin.set_user("admin")
        with pytest.raises(ua.UaStatusCodeError, match="BadIdentityToken"):
            await admin.connect()


async def test_the_command_serves_until_it_is_told_to_stop(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text("warm_up_d = 0\n[sbr.North.influent]\ntemperature = 12\n")
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "supervisor", "sim", path, "--modbus-port=0", "--opcua-port=0"),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        ready = (await process.stdout.readline()).decode()
        port = int(re.match(r"Ready: North at speed 1; Modbus TCP [\d.]+:(\d+);", ready)[1])
        async with modbus(port) as client:
            words = (await client.read_input_registers(8, count=2)).registers
            assert client.convert_from_registers(words, FLOAT32) == pytest.approx(12, abs=0.3)
    finally:
        process.send_signal(signal.SIGTERM)
        rest = await process.communicate()
    assert (process.returncode, *rest) == (0, b"", b"")


async def test_it_stops_although_a_client_reconnects_at_once():
    async def reconnect(port):
        with contextlib.suppress(OSError):
            while True:
                reader, writer = await asyncio.open_connection(HOST, port)
                with contextlib.closing(writer):
                    await reader.read()

    plc = soft_plc(opcua_port=0)
    await plc.start()
    client = asyncio.create_task(reconnect(plc.opcua_port))
    await asyncio.sleep(0.1)
    # As slow a goodbye as a real session's, in which the client has time to come back.
    plc._opcua._server.bserver.closing_tasks.append(asyncio.create_task(asyncio.sleep(0.3)))
    async with asyncio.timeout(20):
        await plc.stop()
        await client
