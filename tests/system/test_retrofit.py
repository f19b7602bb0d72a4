"""The batch tanks of docs/commissioning.md: its own commands and tables, as processes."""

import asyncio
import csv
import re
import shlex
import tomllib
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from pymodbus.client import AsyncModbusTcpClient

from simulators.plc.ordinary import OrdinaryPlant
from tests.support import free_port
from tests.system.opcua.rig import client_for, prepare, read, value, write
from tests.system.test_demo import started

MANUAL = Path(__file__).parents[2] / "docs" / "commissioning.md"
SPEED = 2400
AS_FOUND = {"T1": [1080, 1800], "T2": [1110, 1690]}
REGISTERS = {"T1": 100, "T2": 110}
ADVISORY, AUTO = 0, 2


def steps_of_the_manual(heading):
    """Each command as a list of arguments, and each piece of configuration as text."""
    section = MANUAL.read_text("utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL):
        if kind != "sh":
            yield block
        else:
            yield from (shlex.split(line)[1:] for line in block.splitlines())


def log_a_week(path):
    plant, start = OrdinaryPlant(), datetime(2025, 4, 1, tzinfo=UTC)
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["Time", "T1.Step", "T1.DO"])
        for minute in range(7 * 1440):
            shown = plant.read()
            rows.writerow(
                [start + timedelta(minutes=minute), shown["T1.Step"], shown["T1.DO"] / 100]
            )
            plant.advance(60)


async def eventually(probe, *arguments):
    """The time-out only ends a test that has failed."""
    async with asyncio.timeout(120):
        while not (found := await probe(*arguments)):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    return found


class Folder:
    """The PC's folder, in which the steps of one section of the manual are carried out."""

    def __init__(self, folder, cli, heading):
        self.folder, self._cli, self.steps = folder, cli, steps_of_the_manual(heading)
        self.config = folder / "plant.toml"

    def arguments(self, command):
        arguments = next(self.steps)
        assert arguments[0] == command
        return arguments

    async def command(self, name):
        finished = await asyncio.to_thread(self._cli, *self.arguments(name))
        assert finished.status == 0, finished
        return finished.out

    def edit(self, pattern, replacement):
        text, count = re.subn(pattern, replacement, self.config.read_text("utf-8"))
        assert count
        self.config.write_text(text, "utf-8")

    def replace(self, old, new):
        self.edit(re.escape(old), lambda _: new)


class Site(Folder):
    """With the operator's OPC UA client and the PLC's panel."""

    def __init__(self, folder, cli):
        super().__init__(folder, cli, "Batch tanks")
        self.ports = {usual: str(free_port()) for usual in ("4840", "5020", "8080")}
        self.panel = AsyncModbusTcpClient("127.0.0.1", port=int(self.ports["5020"]), timeout=30)
        self._certificate = prepare(folder / "data")

    def append(self):
        tables = next(self.steps)
        self.config.write_text(f"{self.config.read_text('utf-8')}\n{tables}", "utf-8")
        return tomllib.loads(tables)["units"]

    @asynccontextmanager
    async def running(self):
        url = f"opc.tcp://127.0.0.1:{self.ports['4840']}"
        async with (
            started(self.folder, *self.arguments("run"), "--speed", SPEED) as (_, self.log),
            client_for(url, self._certificate, "operator") as self.client,
        ):
            yield

    async def good(self, point):
        return (await read(self.client, point)).StatusCode.is_good()

    async def shows(self, point, wanted):
        return await value(self.client, point) == wanted

    async def set_mode(self, tank, mode):
        assert await write(self.client, (f"{tank}.Mode", mode)) == ["Good"]

    async def timers(self, tank):
        return (await self.panel.read_holding_registers(REGISTERS[tank], count=2)).registers

    async def holds(self, tank, timers):
        return await self.timers(tank) == timers

    async def has_less_air(self, tank):
        on, off = timers = await self.timers(tank)
        return timers if on < AS_FOUND[tank][0] and off > AS_FOUND[tank][1] else None

    def alarms(self):
        return set(re.findall(r" alarm (\S+):", self.log.read_text()))


@pytest.mark.slow
@pytest.mark.timeout(480)
async def test_an_ordinary_plc_goes_from_init_through_advisory_to_auto_and_back(
    tmp_path, cli, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    site = Site(tmp_path, cli)
    ports = "--modbus-port", site.ports["5020"], "--opcua-port", 0
    async with started(tmp_path, *site.arguments("sim"), *ports, "--speed", SPEED), site.panel:
        await watch(site)
        await advise(site)
        await move_the_timers(site)
    assert list(site.steps) == []


async def watch(site):
    await site.command("init")
    site.edit("|".join(site.ports), lambda usual: site.ports[usual[0]])
    assert re.search(r"T1.OnTimer.*1080", await site.command("probe"))
    async with site.running():
        await eventually(site.good, "T1.Step")
        assert await value(site.client, "T1.Step") in (10, 20, 25, 30, 40, 50)


async def advise(site):
    await asyncio.to_thread(log_a_week, site.folder / "week.csv")
    proposed = tomllib.loads(await site.command("propose"))["units"]["T1"]
    reviewed = site.append()["T1"]
    assert (proposed["phases"], proposed["react_min"]) == (reviewed["phases"], 240)
    assert proposed["aeration"]["timer"] == pytest.approx(reviewed["aeration"]["timer"], abs=2)
    assert "read-only" in await site.command("check")
    async with site.running():
        for tank, as_found in (("T1", 19), ("T2", 12)):
            await eventually(site.good, f"{tank}.Pattern.Recommended")
            assert await value(site.client, f"{tank}.Pattern") == as_found
            assert await value(site.client, f"{tank}.Pattern.Recommended") >= as_found
            assert await site.holds(tank, AS_FOUND[tank])
    assert re.search(r"decision T2: .*The PLC's own timer gave 9\d min", site.log.read_text())
    assert not [name for name in site.alarms() if re.search("Step|NotRun|Check|Watch", name)]


async def move_the_timers(site):
    site.append()
    site.edit(r"read_only.*", "")
    checked = await site.command("check")
    assert "23: 14 min on, 34 min off" in checked
    assert "Warning" not in checked
    async with site.running():
        for tank in AS_FOUND:
            await eventually(site.good, f"{tank}.Pattern")
            assert await site.holds(tank, AS_FOUND[tank])
            await site.set_mode(tank, AUTO)
        for tank in AS_FOUND:
            on_s, _ = await eventually(site.has_less_air, tank)
            assert on_s >= 14 * 60

        await site.set_mode("T1", ADVISORY)
        await eventually(site.holds, "T1", AS_FOUND["T1"])

        await site.set_mode("T1", AUTO)
        await eventually(site.has_less_air, "T1")
        await site.panel.write_registers(REGISTERS["T1"], at_the_panel := [1200, 1500])
        await eventually(site.shows, "T1.Mode", ADVISORY)
        assert await site.has_less_air("T2")
    assert await site.holds("T1", at_the_panel)
    assert await site.holds("T2", AS_FOUND["T2"])
    assert "The loop yields" in site.log.read_text()
    assert not [name for name in site.alarms() if re.search("Step|NotRun|Write|Watch", name)]
