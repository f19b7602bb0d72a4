"""The real service, running an anammox line on the soft PLC over Modbus."""

from contextlib import asynccontextmanager

from simulators.plant import Plant, PlantConfig
from simulators.plc.soft_plc import SoftPlc
from supervisor.config.load import config_from
from supervisor.service.service import Service
from tests.support import free_port, until

ROLES = (
    "Inflow",
    "AdjustmentNH4",
    "AdjustmentNO2",
    "BypassFlow",
    "NitritationFeed",
    "BypassFlowSetpoint",
    "NitritationFeedSetpoint",
    "SplitCommit",
)


def soft_plc(speed):
    line = {"design_nh4": 360, "influent": {"nh4": 360}}
    return SoftPlc(Plant(PlantConfig(warm_up_d=1, anammox={"PNA1": line})), speed, 0, None)


def has_readings(service):
    return all(service.plant_state.values[f"PNA1.{role}"].good for role in ROLES)


def cycle_by_hand(service):
    service._cycle()
    return has_readings(service)


@asynccontextmanager
async def running(plc, data_dir, by_hand=False):
    """By hand, the period is so long that only `cycle_by_hand` moves the plant."""

    def tag(name):
        signal = plc.plant.registers[name]
        table = "holding" if signal.writable else "input"
        kind = "uint16" if signal.is_word else "float32"
        return {"device": "plc", "table": table, "address": signal.address, "type": kind}

    roles = {role: f"PNA1.{role}" for role in ROLES}
    tags = {name: tag(name) for name in (*roles.values(), "PNA1.HeartbeatSetpoint")}
    device = {"protocol": "modbus-tcp", "host": "127.0.0.1", "port": plc.modbus_port}
    if by_hand:
        device["poll_s"] = 0.1
    unit = {"kind": "anammox", "mode": "Auto", "split": {}, "roles": roles}
    data = {
        "plant": {"name": "Line", "data_dir": str(data_dir), "period_s": 300 if by_hand else 1},
        "opcua": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"},
        "devices": {"plc": device | {"heartbeat": "PNA1.HeartbeatSetpoint", "timeout_s": 20}},
        "tags": tags | {"Ramp": tag("PLC.Heartbeat")},
        "units": {"PNA1": unit | {"line": {"flow_m3_d": 100, "nh4": 360, "nitritation_m3": 14}}},
    }
    async with Service(config_from(data, data_dir / "line.toml"), plc.speed) as service:
        await until(lambda: cycle_by_hand(service) if by_hand else has_readings(service))
        yield service
