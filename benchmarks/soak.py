"""Runs the demo plant through sockets, with random faults, and watches memory and tasks.

    python -m benchmarks.soak [--days 30] [--speed 1200] [--seed 1]

The plant and its faults are in a child process. This one holds the service, and a little traffic
from an operator, an OPC UA client and a browser.
"""

import argparse
import asyncio
import contextlib
import logging
import multiprocessing
import random
import statistics
import sys
import tempfile
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
from asyncua import Client

from simulators.sensors import Fault
from supervisor.cli.commands.serving import settle_memory
from supervisor.cli.demo_plant import config_for, soft_plc
from supervisor.model.action import Action, Refused
from supervisor.model.catalog import UserRole
from supervisor.service.service import Service
from tests.support import free_port

SENSORS = {
    "SBR1": ("DO", "NH4", "NO3"),
    "PNA1": ("AdjustmentNH4", "AdjustmentNO2", "DistributionNH4", "NitritationNH4", "Inflow"),
}
SENSOR_FAULTS = ("out-of-range", "spike", "stuck", "drift", "lost")
PARTS = 6
FLAT_MB = 3.0


async def upset(plc, chance):
    kind = chance.choice(["unplugged", "power cut", "STOP", "sensor", "sensor"])
    seconds = chance.uniform(0.5, 12)
    if kind == "sensor":
        name = chance.choice(list(SENSORS))
        unit = plc.plant.units[name]
        fault = Fault(
            sensor=chance.choice(SENSORS[name]),
            kind=chance.choice(SENSOR_FAULTS),
            start_d=unit.time_s / 86400,
            days=chance.uniform(0.05, 0.5),
        )
        unit.inject(fault)
    elif kind == "STOP":
        plc.running = False
        await asyncio.sleep(seconds)
        plc.running = True
    else:
        await plc.stop()
        if kind == "power cut":
            plc.plant.power_cycle()
        await asyncio.sleep(seconds)
        await plc.start()
    return kind


def plant_process(speed, seed, days, pipe):
    async def run():
        chance, plc = random.Random(seed), soft_plc(speed, 0)
        async with plc:
            pipe.send((plc.modbus_port, plc.opcua_url))
            faults, sbr = Counter(), plc.plant.units["SBR1"]
            began_s = sbr.time_s
            while sbr.time_s - began_s < days * 86400:
                await asyncio.sleep(chance.uniform(10, 30))
                faults[await upset(plc, chance)] += 1
            pipe.send((dict(faults), (sbr.time_s - began_s) / 86400))
            await asyncio.Event().wait()

    logging.disable()
    asyncio.run(run())


class Ignore:
    def datachange_notification(self, *_):
        pass


async def visit(service, chance):
    """What people do to a running plant, each visit leaving nothing behind."""
    async with Client(service.config.opcua.endpoint) as client:
        index = await client.get_namespace_index("urn:nitropilot")
        nodes = [client.get_node(f"ns={index};s={name}") for name in ("SBR1.DO", "PNA1.Mode")]
        await (await client.create_subscription(100, Ignore())).subscribe_data_change(nodes)
        await nodes[0].read_raw_history(numvalues=200)
        await asyncio.sleep(1)
    async with httpx.AsyncClient(base_url=service.config.web.url, trust_env=False) as browser:
        for route in ("/", "/healthz", "/metrics"):
            await browser.get(route)
    writes = [("SBR1.TargetRatio", chance.uniform(0.9, 1.3))]
    writes += [
        (f"{name}.Acknowledge", True)
        for name, alarm in service.plant_state.alarms.items()
        if not alarm.acknowledged
    ]
    for point, value in writes:
        with contextlib.suppress(Refused):
            await service.act(Action(point, value, "soak", UserRole.operator))


async def soak(service, pipe, seed):
    process, chance, samples, failures = psutil.Process(), random.Random(seed), [], set()
    service.listen(
        lambda plant_state: failures.update(
            e.source for e in plant_state.events if "ControllerF" in e.source
        )
    )
    async with service:
        settle_memory()
        while not pipe.poll():
            await visit(service, chance)
            await asyncio.sleep(4)
            memory_mb = process.memory_info().rss / 1e6
            tasks = len(asyncio.all_tasks())
            samples.append((memory_mb, tasks, process.num_fds(), sys.getallocatedblocks()))
        faults, days = pipe.recv()
        await asyncio.sleep(10)
        values = service.plant_state.values
        back = all(values[f"Devices.{name}.Connected"].value for name in service.config.devices)
        cycles = values["Plant.Cycles"].value
    print(f"{days:.1f} days simulated, {cycles:.0f} cycles, faults: {faults}")
    print("part  median MB  most tasks  most files  fewest Python objects")
    parts = []
    for n in range(PARTS):
        memory, tasks, files, objects = zip(
            *samples[n * len(samples) // PARTS : (n + 1) * len(samples) // PARTS], strict=True
        )
        parts.append((statistics.median(memory), max(tasks)))
        print(
            f"{n + 1:4}  {parts[-1][0]:9.1f}  {max(tasks):10}  {max(files):10}  {min(objects):21}"
        )
    # Caches fill during the first half.
    middle, last = parts[PARTS // 2 - 1], parts[-1]
    flat = last[0] - middle[0] < FLAT_MB and last[1] <= max(part[1] for part in parts[:-1]) + 2
    print(f"flat: {flat}; devices back: {back}; failed controllers: {sorted(failures) or 'none'}")
    return flat and back and not failures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=30)
    parser.add_argument("--speed", type=float, default=1200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    context = multiprocessing.get_context("spawn")
    pipe, theirs = context.Pipe()
    plant = context.Process(
        target=plant_process, args=(options.speed, options.seed, options.days, theirs)
    )
    plant.start()
    theirs.close()  # or the plant's death would go unheard
    try:
        modbus_port, opcua_url = pipe.recv()
        plc = SimpleNamespace(modbus_port=modbus_port, opcua_url=opcua_url)
        with tempfile.TemporaryDirectory() as folder:
            service = Service(
                config_for(plc, Path(folder), free_port(), free_port()), options.speed
            )
            return not asyncio.run(soak(service, pipe, options.seed))
    finally:
        plant.terminate()


if __name__ == "__main__":
    sys.exit(main())
