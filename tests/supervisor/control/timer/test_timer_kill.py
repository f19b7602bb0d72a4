"""The service is killed in the middle of a write to a table of pins, before it has saved that."""

from pathlib import Path

import pytest

from drivers.memory import MemoryDriver
from supervisor.config.load import config_from
from supervisor.engine.engine import Engine
from supervisor.model.action import Action
from supervisor.model.catalog import UserRole
from tests.supervisor.control.timer.test_timer_loop import DIAL, FOUND, PERIOD_S, Plc, table_of
from tests.support import act_on_record

ADVISORY, AUTO = 0, 2


class KilledError(BaseException):
    """Nothing in the engine catches it."""


class Ditch:
    """A PLC with no heartbeat, and a service that saves at the end of each run."""

    def __init__(self):
        self.plc, self.saved, self.record, self.writes_left = Plc(), {}, [], None
        words = {
            name: {"device": "plc", "table": "holding", "address": address}
            for address, name in enumerate(self.plc.slots)
        }
        unit = {
            "kind": "intermittent",
            "mode": "Auto",
            "on_local_change": "yield",
            "safe_band": {"DailyAir": [8, 16]},
            "roles": {"LabNH4": "NH4", "Slots": self.plc.slots},
            "aeration": {"strategy": "timer", "timer": DIAL, "longest_off_min": 180},
        }
        data = {
            "plant": {"name": "Ditch", "period_s": PERIOD_S},
            "devices": {"plc": {"protocol": "modbus-tcp", "host": "127.0.0.1"}},
            "tags": words | {"NH4": {"manual": True}},
            "units": {"OD": unit},
        }
        self.config = config_from(data, Path("plant.toml"))
        self.restart()
        self.run(25)

    def restart(self):
        self.driver = MemoryDriver(self.plc.slots, self._write)
        self.engine = Engine(self.config, {"plc": self.driver})
        self.engine.restore(self.saved, self.plc.time_s, self.record)

    def _write(self, name, value):
        self.plc.write(name, value)
        if self.writes_left:
            self.writes_left -= 1
            if not self.writes_left:
                raise KilledError

    def run(self, hours):
        for _ in range(round(hours * 3600 / PERIOD_S)):
            self.plc.advance(PERIOD_S)
            self.driver.update(self.plc.read(), self.plc.time_s)
            self.engine.step(self.plc.time_s, self.plc.time_s)
        self.save()

    def save(self):
        changes = self.saved | self.engine.take_unsaved()
        self.saved = {key: text for key, text in changes.items() if text}

    def enter(self, nh4):
        action = Action("NH4", nh4, "hanako", UserRole.operator)
        self.record = act_on_record(self.engine, action, self.record)

    def set_mode(self, mode):
        """The mode itself is saved before it takes effect, and the loop's state only later."""
        prepared = self.engine.prepare(Action("OD.Mode", mode, "hanako", UserRole.operator))
        self.saved |= prepared.changes
        self.engine.apply(prepared)

    def kill_after(self, writes, down_h):
        before, self.writes_left = self.plc.table, writes
        with pytest.raises(KilledError):
            self.run(1)
        assert before != self.plc.table != table_of(FOUND)
        self.plc.advance(down_h * 3600)
        self.restart()

    @property
    def mode(self):
        return self.engine.values["OD.Mode"].value


@pytest.mark.parametrize("down_h", [0, 30])
@pytest.mark.parametrize("owing_was_saved", [True, False])
def test_a_table_that_was_half_put_back_is_put_back_after_the_restart(owing_was_saved, down_h):
    ditch = Ditch()
    ditch.enter(0.1)
    ditch.run(1)
    ditch.set_mode(ADVISORY)
    if owing_was_saved:
        ditch.save()
    ditch.kill_after(1, down_h)
    ditch.run(0.5)
    assert ditch.plc.table == table_of(FOUND)


@pytest.mark.parametrize("down_h", [0, 30])
@pytest.mark.parametrize(("nh4", "writes"), [(0.1, 1), (0.1, 3), (30, 2)])
def test_a_move_that_was_cut_short_is_not_taken_for_a_change_at_the_panel(nh4, writes, down_h):
    ditch = Ditch()
    ditch.enter(nh4)
    ditch.kill_after(writes, down_h)
    ditch.run(0.5)
    assert ditch.mode == AUTO
    ditch.set_mode(ADVISORY)
    ditch.run(0.5)
    assert ditch.plc.table == table_of(FOUND)


@pytest.mark.parametrize(
    "change", [lambda ours: table_of(FOUND), lambda ours: ours | 1 << 9], ids=["as found", "a pin"]
)
def test_a_change_at_the_panel_while_the_service_was_dead_still_has_the_last_word(change):
    ditch = Ditch()
    ditch.enter(0.1)
    ditch.run(1)
    ditch.plc.table = theirs = change(ditch.plc.table)
    ditch.restart()
    ditch.run(0.5)
    assert (ditch.plc.table, ditch.mode) == (theirs, ADVISORY)
