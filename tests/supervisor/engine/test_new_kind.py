import re
from pathlib import Path

from drivers.memory import MemoryDriver
from supervisor.config.bindings import check_bindings
from supervisor.config.load import config_from
from supervisor.control.controller import Outcome, Snapshot
from supervisor.engine.engine import Engine

MANUAL = Path(__file__).parents[3] / "docs" / "architecture.md"


def test_the_manuals_example_of_a_new_kind_runs():
    module = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.S)[1], module)
    tags = {
        name: {"device": "plc", "register": register, "type": "float32"}
        for name, register in (("Nitrate", 30001), ("Pump", 40001))
    }
    data = {
        "plant": {"name": "Example"},
        "devices": {"plc": {"protocol": "modbus-tcp", "host": "127.0.0.1"}},
        "tags": tags,
    }
    roles = {"NO3": "Nitrate", "DoseSetpoint": "Pump"}
    unit = module["CarbonConfig"](kind="carbon", mode="Auto", roles=roles)
    config = config_from(data, Path("plant.toml")).model_copy(update={"units": {"C1": unit}})
    check_bindings(config)
    plc = MemoryDriver(tags)
    engine = Engine(config, {"plc": plc})
    plc.update({"Nitrate": 3, "Pump": 0}, 0)
    engine.step(0, 0)
    assert plc.readings()["Pump"].value == 1.5
    assert {"C1.Mode", "C1.Gain", "C1.Dose.Manual", "C1.Fallback"} <= engine.catalog.points.keys()


def test_a_snapshot_and_an_outcome_still_serve_as_named_tuples():
    t_s, dt_s, *_ = snapshot = Snapshot(60.0, 1.0, {})
    assert (t_s, dt_s) == snapshot[:2] == (60.0, 1.0)
    assert Outcome(None)._replace(reason="Why.")._asdict()["reason"] == "Why."
