from pathlib import Path

import pytest

from simulators.plant import Plant, PlantConfig
from simulators.signals import BLOCK, FIRST_WORD, LINE_SIGNALS, SBR_SIGNALS
from supervisor.config.toml import load_toml
from supervisor.shipped import SHIPPED


@pytest.fixture
def plant():
    return Plant(PlantConfig(warm_up_d=0, sbr={"A": {}, "B": {}}, anammox={"C": {}}))


def test_no_two_signals_share_a_register(plant):
    taken = []
    for signal in (*SBR_SIGNALS, *LINE_SIGNALS):
        assert signal.address < BLOCK if signal.is_word else signal.address + 1 < FIRST_WORD
    for signal in plant.registers.values():
        address = signal.address
        taken += [(signal.writable, address + word) for word in range(1 if signal.is_word else 2)]
    assert len(taken) == len(set(taken))
    assert plant.read().keys() == plant.registers.keys()
    assert [plant.registers[name].address for name in ("A.DO", "B.DO", "C.Inflow")] == [
        0,
        200,
        1000,
    ]


def test_the_manual_has_the_register_map():
    manual = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text(encoding="utf-8")
    for signal in (*SBR_SIGNALS, *LINE_SIGNALS):
        table = "holding" if signal.writable else "input"
        assert f"| {table} {signal.address} | `{signal.name}` | {signal.units} |" in manual


def test_one_heartbeat_can_serve_a_unit_or_the_whole_plant(plant):
    def fallen_back():
        return [plant.read()[f"{name}.PlcFallback"] for name in "ABC"]

    assert fallen_back() == [1, 1, 1]
    plant.write("B.HeartbeatSetpoint", 5)
    assert fallen_back() == [1, 0, 1]
    plant.write("PLC.HeartbeatSetpoint", 1)
    assert fallen_back() == [0, 0, 0]


@pytest.mark.parametrize(
    "path", sorted((SHIPPED / "simulators").glob("*.toml")), ids=lambda p: p.name
)
def test_the_shipped_plants_load(path):
    config = load_toml(path, PlantConfig)
    assert config.ditch if path.stem == "ditch" else config.sbr


def test_the_demo_plant_starts_off_target():
    plant = Plant(load_toml(SHIPPED / "simulators" / "demo.toml", PlantConfig))
    assert plant.units["PNA1"].truth()["nitrite_ratio"] < 1
    tank = plant.units["SBR1"]
    tank.run_fixed(60 * tank.config.cycle_min)
    assert tank.totals()["aerobic_min"] > 10 * tank.totals()["anoxic_min"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there is no unit"),
        ("[sbr.A]\n[anammox.A]", "the name A is taken"),
        ("[sbr.PLC]", "the name PLC is taken"),
        ("[sbr.A]\nkla = 3", "sbr.A.kla: unknown key"),
        ("[sbr.A]\nreact_min = 300", "pattern 1 takes 450 min"),
        ("[sbr.A]\nfill_min = 60", "raise `cycle_min`"),
        ("[sbr.A]\ndefault_pattern = 5", "a rank from 1 to 4"),
        ("[sbr.A.sensors.Oxygen]", "no sensor 'Oxygen'"),
        ("[sbr.A.influent]\ntemperature = 68", "`temperature` reaches 68"),
        ("[sbr.A.influent]\nbod = -1", "sbr.A.influent.bod"),
        ("[sbr.A.influent]\nbod = true", "sbr.A.influent.bod"),
        ("[anammox.A.influent]\nnh4 = {waves = []}", "either `mean` or `points`"),
        ("[anammox.A.influent]\nnh4 = {points = [[2, 1], [1, 1]]}", "the days must rise"),
    ],
)
def test_a_mistake_in_the_file_gets_one_message(cli, tmp_path, text, message):
    path = tmp_path / "plant.toml"
    path.write_text(text)
    finished = cli("sim", path, "--modbus-port=0", "--opcua-port=0")
    assert finished.status == 2
    assert message in finished.err
    assert finished.err.count("\n") == 1


@pytest.mark.parametrize("options", ["--speed 0", "--speed nan", "--modbus-port 4841"])
def test_impossible_options_are_refused(cli, options):
    finished = cli("sim", *options.split())
    assert finished.status == 2
    assert options.split()[0] in finished.err
