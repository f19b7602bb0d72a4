"""The live service against the soft PLC, in one process, over loopback sockets."""

import asyncio
import math
import threading
import time

import pytest

from supervisor.cli.demo_plant import config_for, soft_plc
from supervisor.control.anammox.split import Split
from supervisor.control.declare import Mode
from supervisor.errors import RunError
from supervisor.model.action import Action, Refusal, Refused
from supervisor.model.catalog import UserRole
from supervisor.model.plant_state import EventKind
from supervisor.service.service import Service
from supervisor.store.state.journal import Journal
from supervisor.store.store import Store
from tests.support import free_port, until

SPEED = 60


@pytest.fixture
async def plc():
    async with soft_plc(SPEED, 0) as plc:
        yield plc


@pytest.fixture
def config(plc, tmp_path):
    config = config_for(plc, tmp_path, free_port(), free_port())
    return config.model_copy(update={"opcua": None, "web": None})


def operate(service, point, value):
    return service.act(Action(point, value, "shift", UserRole.operator))


def in_control(service):
    return all(
        service.plant_state.values[name].good for name in ("SBR1.Pattern", "PNA1.BypassFraction")
    )


async def test_it_starts_with_its_plcs_down_and_picks_them_up(plc, config):
    await plc.stop()
    async with Service(config, SPEED) as service:
        await until(
            lambda: all(
                service.plant_state.values[f"Devices.{d}.Lost"].value for d in config.devices
            )
        )
        active = {name for name, alarm in service.plant_state.alarms.items() if alarm.active}
        assert active - {"Plant.Overload"} == {"Devices.sbr_plc.Lost", "Devices.anammox_plc.Lost"}
        await plc.start()
        await until(lambda: in_control(service))
        await until(lambda: not plc.plant.read()["SBR1.PlcFallback"])
    await until(lambda: plc.plant.read()["SBR1.PlcFallback"])


async def test_a_manual_value_is_sent_by_the_next_cycle_and_outlasts_a_restart(plc, config):
    async with Service(config, SPEED) as service:
        # Auto's first write must be over, or the next would have to wait for it.
        await until(lambda: service.plant_state.values["SBR1.PatternCommit"].value == 3)
        await operate(service, "SBR1.Mode", Mode.Manual)
        await operate(service, "SBR1.Pattern.Manual", 1)
        cycle = service.plant_state.values["Plant.Cycles"].value
        await until(lambda: service.plant_state.values["Plant.Cycles"].value > cycle)
        # No later cycle runs, so whatever reaches the PLC was sent by that one.
        service._engine.step = lambda *_: None
        await until(lambda: plc.plant.read()["SBR1.PatternCommit"] == 1)
        assert plc.plant.read()["SBR1.OnSetpoint"] == 20
    plc.plant.power_cycle()
    async with Service(config, SPEED) as service:
        assert service.plant_state.values["SBR1.Mode"].value == Mode.Manual
        await until(lambda: plc.plant.read()["SBR1.OnSetpoint"] == 20)
        audit, _ = await service.history.events(0, math.inf, 10, kinds=[EventKind.AUDIT])
        assert [(e.source, e.user) for e in audit] == [
            ("SBR1.Mode", "shift"),
            ("SBR1.Pattern.Manual", "shift"),
        ]


async def test_a_pattern_that_the_plc_has_taken_outlasts_a_kill(config, monkeypatch):
    def die_once_it_is_shown(plant_state):
        if plant_state.values["SBR1.Pattern"].value == 1:
            service._store.save = lambda *_: None

    monkeypatch.setattr("supervisor.service.service._CHECKPOINT_S", math.inf)
    async with Service(config, SPEED) as service:
        await until(lambda: in_control(service))
        service.listen(die_once_it_is_shown)
        await operate(service, "SBR1.Mode", Mode.Manual)
        await operate(service, "SBR1.Pattern.Manual", 1)
        await until(lambda: service.plant_state.values["SBR1.Pattern"].value == 1)
    async with Service(config, SPEED) as again:
        assert again.plant_state.values["SBR1.Pattern"].value == 1


async def test_an_action_that_cannot_be_saved_has_no_effect(config, monkeypatch):
    async def full(*_):
        raise OSError("disk full")

    monkeypatch.setattr(Store, "commit", full)
    async with Service(config, SPEED) as service:
        with pytest.raises(Refused, match="disk full") as refused:
            await operate(service, "SBR1.TargetRatio", 2)
        await until(lambda: in_control(service))
        assert refused.value.refusal is Refusal.NOT_SAVED
        assert service.plant_state.values["SBR1.TargetRatio"].value == 1


@pytest.mark.parametrize("fault", ["full", "hung"])
async def test_an_action_toward_safety_takes_effect_unsaved_and_is_saved_later(
    config, monkeypatch, fault
):
    mended, write = threading.Event(), Journal._write

    def failing(journal):
        if fault == "hung":
            mended.wait()
        if not mended.is_set():
            raise OSError("disk full")
        write(journal)

    monkeypatch.setattr("supervisor.store.store.COMMIT_WAIT_S", 0.1)
    async with Service(config, SPEED) as service:
        await until(lambda: in_control(service))
        monkeypatch.setattr(Journal, "_write", failing)
        try:
            with pytest.raises(Refused, match="could not be saved"):
                await operate(service, "SBR1.TargetRatio", 2)
            await until(lambda: service.plant_state.alarms["Plant.Recording"].active)
            for point, value in [
                ("SBR1.Mode", Mode.Manual),
                ("SBR1.Pattern.Manual", 1),
                ("PNA1.Mode", Mode.Advisory),
                ("SBR1.DO.Maintenance", True),
                ("Plant.Recording.Acknowledge", True),
            ]:
                assert "not saved yet" in await operate(service, point, value)
            with pytest.raises(Refused, match="could not be saved"):
                await operate(service, "PNA1.Mode", Mode.Auto)
            await until(lambda: service.plant_state.values["SBR1.Pattern"].value == 1)
        finally:
            mended.set()
    async with Service(config, SPEED) as again:
        points = ("SBR1.Mode", "PNA1.Mode", "SBR1.DO.Maintenance", "SBR1.TargetRatio")
        assert [again.plant_state.values[point].value for point in points] == [1, 0, 1, 1]
        assert again.plant_state.alarms["Plant.Recording"].acknowledged


async def test_an_action_whose_client_hangs_up_is_saved_and_applied_alike(config):
    async with Service(config, SPEED) as service:
        client = asyncio.create_task(operate(service, "SBR1.TargetRatio", 2))
        await asyncio.sleep(0)
        client.cancel()
    async with Service(config, SPEED) as again:
        assert again.plant_state.values["SBR1.TargetRatio"].value == 2
    assert service.plant_state.values["SBR1.TargetRatio"].value == 2


async def test_a_second_instance_on_the_same_folder_refuses_to_start(config):
    async with Service(config, SPEED) as first:
        with pytest.raises(RunError, match=str(config.plant.data_dir)):
            await Service(config, SPEED).__aenter__()
        await until(lambda: in_control(first))


async def test_control_goes_on_with_corrupt_databases(config):
    for name in ("state.db", "history.db"):
        (config.plant.data_dir / name).write_bytes(b"not a database" * 999)
    async with Service(config, SPEED) as service:
        await until(lambda: in_control(service))
        assert service.plant_state.alarms["Plant.DatabaseSetAside"].active
    kept = [path for path in (config.plant.data_dir / "damaged").rglob("*") if path.is_file()]
    assert [path.read_bytes() for path in kept].count(b"not a database" * 999) == 2


async def test_a_failing_controller_or_listener_stops_nothing_else(plc, config, monkeypatch):
    monkeypatch.setattr(Split, "step", lambda *_: 1 / 0)
    async with Service(config, SPEED) as service:
        service.listen(lambda _: 1 / 0)
        await until(lambda: in_control(service))
        await operate(service, "SBR1.Mode", Mode.Manual)
        await operate(service, "SBR1.Pattern.Manual", 1)
        await until(lambda: plc.plant.read()["SBR1.OnSetpoint"] == 20)
        assert service.plant_state.alarms["PNA1.ControllerFailed"].active


async def test_setting_the_clock_back_does_not_touch_control(config):
    shift_s = 0
    async with Service(config, SPEED, utc=lambda: time.time() + shift_s) as service:
        await until(lambda: in_control(service))
        await operate(service, "SBR1.ManualMinutes", 600)
        await operate(service, "SBR1.Mode", Mode.Manual)
        for shift_s in (-86400, 86400):  # noqa: B007
            cycle = service.plant_state.values["Plant.Cycles"].value
            await until(lambda n=cycle: service.plant_state.values["Plant.Cycles"].value > n + 5)
            assert in_control(service)
            assert 500 < service.plant_state.values["SBR1.ManualMinutesLeft"].value <= 600


async def test_it_leaves_no_task_behind(plc, config):
    async with Service(config, SPEED) as service:
        await until(lambda: in_control(service))
    await plc.stop()
    await until(lambda: len(asyncio.all_tasks()) == 1)
