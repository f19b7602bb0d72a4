"""The ditch of docs/commissioning.md, from no wiring to `demand`: its own commands, over SLMP."""

import re
from contextlib import asynccontextmanager, suppress

import httpx
import pytest

from simulators.plant import Plant, PlantConfig
from simulators.plc.soft_plc import SoftPlc
from supervisor.config.toml import load_toml
from supervisor.shipped import SHIPPED
from tests.support import free_port, until
from tests.system.test_demo import started
from tests.system.test_retrofit import Folder, eventually

SPEED, DEMAND_SPEED = 600, 2400
ADVISORY, AUTO = 0, 2


class KilledError(Exception):
    """The service has not stopped in order."""


class WatchedPlant(Plant):
    """Keeps the pins as they were after every write, and can kill the writer at the next."""

    def __init__(self):
        super().__init__(load_toml(SHIPPED / "simulators" / "ditch.toml", PlantConfig))
        self.tables, self.victim = [self.pins()], None

    def pins(self):
        shown = self.read()
        return sum(int(shown[f"OD1.Pins{n + 1}Setpoint"]) << 16 * n for n in range(6))

    def write(self, name, value):
        super().write(name, value)
        if "Pins" in name:
            self.tables.append(self.pins())
            if victim := self.victim:
                self.victim = None
                victim.kill()


class Office(Folder):
    """With the operator's browser."""

    def __init__(self, folder, cli):
        super().__init__(folder, cli, "A ditch")
        self.port, self.password = free_port(), ""

    @asynccontextmanager
    async def running(self, arguments):
        url = f"http://127.0.0.1:{self.port}"
        options = {"base_url": f"{url}/page/", "headers": {"Origin": url}, "trust_env": False}
        async with (
            started(self.folder, *arguments) as (self.process, self.log),
            httpx.AsyncClient(**options, timeout=60) as self.http,
        ):
            login = {"name": "hanako", "password": self.password}
            session = (await self.http.post("login", json=login)).json()
            self.http.headers["X-CSRF-Token"] = session["token"]
            yield

    async def act(self, point, value):
        answer = await self.http.post("act", json={"point": point, "value": value})
        assert answer.status_code == 200, answer.text

    async def state(self):
        return (await self.http.get("state")).json()

    async def shows(self, point, wanted):
        return (await self.state())["values"][point]["value"] == wanted

    async def advice(self):
        texts = (await self.state())["texts"]
        return (
            texts["OD1.Timer"] != texts["OD1.Timer.Recommended"] and texts["OD1.Timer.Recommended"]
        )


@pytest.mark.slow
@pytest.mark.timeout(480)
async def test_a_ditch_goes_from_no_wiring_through_auto_and_a_kill_to_demand(
    tmp_path, cli, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    office, plant = Office(tmp_path, cli), WatchedPlant()
    await advise_with_no_wiring(office)
    # The rest needs a PLC that can be watched, so the manual's command is only seen to start.
    ports = "--modbus-port", 0, "--opcua-port", 0, "--slmp-port", 0
    async with started(tmp_path, *office.arguments("sim"), *ports) as (_, log):
        assert re.search("Ready: OD1 .* SLMP", log.read_text())
    async with SoftPlc(plant, SPEED, None, None, slmp_port=0) as plc:
        await move_the_pins(office, plant, plc.slmp_port)
    async with SoftPlc(plant, DEMAND_SPEED, None, None, plc.slmp_port):
        await switch_by_demand(office, plant, plc.slmp_port)
    assert list(office.steps) == []


async def advise_with_no_wiring(office):
    await office.command("init")
    office.replace("8080", str(office.port))
    assert "Warning" not in await office.command("check")
    office.password = (await office.command("user")).split()[-1]
    async with office.running(office.arguments("run")):
        await office.act("NO3", 6)
        await office.act("NH4", 0.1)
        await eventually(office.advice)


async def move_the_pins(office, plant, port):
    office.replace('LabNO3 = "NO3"\n', 'LabNO3 = "NO3"\n' + next(office.steps))
    office.replace("5021", str(port))
    assert "Warning" not in await office.command("check")
    assert re.search("Pins1.*61503", await office.command("probe"))
    run, found = [*office.arguments("run"), "--speed", SPEED], plant.pins()
    with suppress(KilledError):
        async with office.running(run):
            await eventually(office.advice)
            assert plant.tables == [found]
            await office.act("OD1.Mode", AUTO)
            await eventually(office.shows, "OD1.DailyAir", 11)
            assert plant.pins().bit_count() == 44
            least = plant.pins()

            plant.victim = office.process
            with suppress(httpx.HTTPError):
                await office.act("OD1.Mode", ADVISORY)
            await office.process.wait()
            raise KilledError
    assert least != plant.pins() != found
    assert plant.pins() & least == least
    assert " alarm " not in office.log.read_text()

    office.replace('["Rotor1", "Rotor2"]', '"Speed"')
    async with office.running(run):
        await until(lambda: plant.pins() == found, 120)
        await eventually(office.shows, "OD1.DailyAir", 12)
        await office.act("OD1.Mode", AUTO)
        await until(lambda: plant.pins() != found, 120)
    assert plant.pins() == found
    assert all(table & found == table and table.bit_count() >= 42 for table in plant.tables)
    assert " alarm " not in office.log.read_text()


async def switch_by_demand(office, plant, port):
    for old, new in re.findall(r"(?m)^-(.*\n)((?:\+.*\n)*)", next(office.steps)):
        new = re.sub(r"(?m)^\+", "", new)
        office.replace(old.replace("5021", str(port)), new.replace("5021", str(port)))
    await office.command("check")
    async with office.running([*office.arguments("run"), "--speed", DEMAND_SPEED]):
        await office.act("OD1.Mode", AUTO)
        await office.act("NH4", 4)
        for request, speed_hz in ((2, 50), (1, 15)):
            await until(lambda request=request: plant.read()["OD1.AirRequest"] == request, 120)
            await until(
                lambda hz=speed_hz: plant.read()["OD1.RotorSpeed"] == pytest.approx(hz, abs=2), 120
            )
    assert plant.read()["OD1.AirRequest"] == 0
