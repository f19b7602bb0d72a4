"""`nitropilot probe`, and an independent Modbus master beside it."""

import asyncio
import json
import re
import shutil
import subprocess

import pytest

from simulators.plant import Plant, PlantConfig
from simulators.plc.soft_plc import SoftPlc
from tests.support import free_port, need
from tests.system.field.ua_plc import double
from tests.system.field.waits import MODBUS


@pytest.mark.parametrize("protocol", MODBUS)
async def test_wire_address_raw_words_and_every_order_are_shown(slave, probe):
    slave.put("holding", 0, 0xE979, 0x42F6, 0)
    tags = {
        "Level": {"register": 40001, "type": "float32", "status": {"address": 2, "good": [0]}},
        "Mistake": {"table": "holding", "address": 40001},
        "Beat": {"register": 40003},
    }
    finished = await probe({"plc": slave.keys(heartbeat="Beat", timeout_s=30)}, tags)
    assert re.search(r"Level +holding 0-1 +float32 ABCD +E979 42F6 .* CDAB 123\.456", finished.out)
    assert "in the order CDAB it would be 123.456" in finished.out
    assert "status at holding 2: 0000" in finished.out
    assert "write register = 40001" in finished.out
    assert (finished.status, finished.err) == (1, "nitropilot: Bad readings: 2 of 3\n")
    assert not slave.writes


async def test_one_absent_device_hides_no_other(plc, probe):
    await plc.start({"DO": double(1.5)})
    away = {"protocol": "modbus-tcp", "host": "127.0.0.1", "port": free_port()}
    tags = {"X": {"device": "away", "profile": "scan", "channel": 1}, "DO": {"node": "s=DO"}}
    devices = {"away": away, "plc": plc.keys()}
    finished = await probe(devices, tags)
    assert "connection refused" in finished.out
    assert re.search(rf"DO +ns={plc.index};s=DO +float64 +1\.5 +1\.5 +Good", finished.out)
    assert "untried on hardware" in finished.err
    chosen = await probe(devices, tags, "--tag", "D*", "--json")
    assert (chosen.status, list(json.loads(chosen.out)["tags"])) == (0, ["DO"])
    assert (await probe(devices, tags, "--tag", "nothing")).status == 2


async def test_mbpoll_reads_and_writes_the_soft_plc_and_agrees_with_probe(probe):
    mbpoll = need(shutil.which("mbpoll"), "mbpoll")
    plant = Plant(PlantConfig(warm_up_d=0, sbr={"SBR1": {}}))
    plant.advance(1800)
    tags = {
        name: {
            "table": "holding" if signal.writable else "input",
            "address": signal.address,
            "type": "uint16" if signal.is_word else "float32",
        }
        for name, signal in plant.registers.items()
    }

    async def poll(tag, kind, *values, count=1):
        table = 4 if tag["table"] == "holding" else 3
        options = f"-1 -0 -B -o 10 -p {plc.modbus_port} -t {table}{kind} -r {tag['address']}"
        counted = [] if values else ["-c", str(count)]
        command = [mbpoll, *options.split(), *counted, "127.0.0.1", *values]
        shown = await asyncio.to_thread(subprocess.check_output, command, text=True)
        return re.findall(r"^\[\d+\]:\s+(\S+)", shown, re.MULTILINE)

    async with SoftPlc(plant, modbus_port=0, opcua_port=None) as plc:
        plc.running = False
        await poll(tags["SBR1.OnSetpoint"], ":float", "13.5")
        await poll(tags["SBR1.RepeatsSetpoint"], "", "7")
        device = {"protocol": "modbus-tcp", "host": "127.0.0.1", "port": plc.modbus_port}
        probed = json.loads((await probe({"plc": device | {"timeout_s": 30}}, tags, "--json")).out)[
            "tags"
        ]
        assert probed["SBR1.OnSetpoint"]["value"] == plant.read()["SBR1.OnSetpoint"] == 13.5
        assert probed["SBR1.RepeatsSetpoint"]["value"] == 7

        async def compare(name, tag):
            floating = tag["type"] == "float32"
            words = await poll(tag, ":hex", count=1 + floating)
            assert " ".join(word[2:] for word in words) == probed[name]["raw"]
            if probed[name]["value"] is not None:
                [value] = await poll(tag, ":float" if floating else "")
                assert float(value) == pytest.approx(probed[name]["value"], rel=1e-5, abs=1e-6)

        await asyncio.gather(*(compare(name, tag) for name, tag in tags.items()))
        assert probed["SBR1.Temperature"]["value"] > 5
