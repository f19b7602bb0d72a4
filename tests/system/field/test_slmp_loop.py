"""The soft PLC over SLMP: to another client, and under the service's control."""

import pytest
from slmp import AsyncSlmpClient, SlmpError, SlmpTarget

from simulators.plant import Plant, PlantConfig
from simulators.plc.soft_plc import HOST, SoftPlc
from supervisor.config.load import config_from
from supervisor.service.service import Service
from tests.support import until

SPEED = 600
TIMER = {"on_min": 45, "off_min": 45}
LEAST = {"least_on_min": 4, "least_off_min": 10}
AIR_OFF, AIR_ON = 1, 2


def soft_ditch(speed=1):
    plant = Plant(PlantConfig(warm_up_d=0, ditch={"OD1": TIMER | LEAST}))
    return SoftPlc(plant, speed, modbus_port=None, opcua_port=None, slmp_port=0)


def tag_of(register):
    memory = f"{'D' if register.writable else 'R'}{register.address}"
    return {"memory": memory, "type": "uint16" if register.is_word else "float32"}


async def test_the_librarys_own_client_reads_and_writes_the_soft_plc():
    async with soft_ditch() as plc:
        plc.running = False
        target, registers = SlmpTarget(0, 0xFF, 0x3FF, 0), plc.plant.registers
        options = {"transport": "tcp", "default_target": target, "plc_profile": "melsec:qnudv"}
        async with AsyncSlmpClient(HOST, plc.slmp_port, timeout=30, **options) as client:
            await client.write_float32(tag_of(registers["OD1.OnSetpoint"])["memory"], 12.5)
            assert plc.plant.read()["OD1.OnSetpoint"] == 12.5
            for name, value in plc.plant.read().items():
                tag = tag_of(registers[name])
                if tag["type"] == "float32":
                    assert await client.read_float32(tag["memory"]) == pytest.approx(value)
                else:
                    assert await client.read_devices(tag["memory"], 1, bit_unit=False) == [value]
            with pytest.raises(SlmpError, match="C056"):
                await client.write_devices("D9999", [1], bit_unit=False)
            with pytest.raises(SlmpError, match="C059"):
                await client.self_test_loopback("AB")


@pytest.mark.slow
async def test_demand_closes_its_loop_and_the_plc_falls_back_without_it(tmp_path):
    async with soft_ditch(SPEED) as plc:
        roles = {r: f"OD1.{r}" for r in ("DO", "NH4", "NO3", "Temperature", "Blower", "AirRequest")}
        beats = {"heartbeat": "PLC.HeartbeatSetpoint", "plc_heartbeat": "PLC.Heartbeat"}
        link = {"protocol": "slmp", "host": HOST, "port": plc.slmp_port, "series": "iq-r"}
        aeration = {"strategy": "demand", "timer": TIMER} | LEAST
        unit = {"kind": "intermittent", "mode": "Auto", "roles": roles, "aeration": aeration}
        data = {
            "plant": {"name": "Ditch"},
            "devices": {"plc": link | beats},
            "tags": {
                name: {"device": "plc"} | tag_of(plc.plant.registers[name])
                for name in (*roles.values(), *beats.values())
            },
            "units": {"OD1": unit},
        }

        def plc_shows(**values):
            shown = plc.plant.read()
            return all(shown[f"OD1.{name}"] == value for name, value in values.items())

        async with Service(config_from(data, tmp_path / "plant.toml"), SPEED) as service:
            for request in (AIR_ON, AIR_OFF, AIR_ON, AIR_OFF):
                wanted = {"AirRequest": request, "Blower": request == AIR_ON, "PlcFallback": 0}
                await until(lambda wanted=wanted: plc_shows(**wanted), timeout_s=90)
            assert service.plant_state.values["Devices.plc.Connected"].value
        await until(lambda: plc_shows(Blower=1, AirRequest=0))
