import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.simulator import nitrogen_held_kg
from simulators.anammox.config import AnammoxConfig
from simulators.anammox.unit import AnammoxLine
from simulators.sbr.config import SbrConfig
from simulators.sbr.unit import Sbr

HOUR = 3600
KINDS = pytest.mark.parametrize(
    ("kind", "config"), [(Sbr, SbrConfig), (AnammoxLine, AnammoxConfig)], ids=["sbr", "anammox"]
)


@KINDS
def test_compiled_and_plain_agree(kind, config):
    plain, compiled = (kind(config(), seed=3, compiled=flag) for flag in (False, True))
    for _ in range(13):
        plain.run_fixed(HOUR)
        compiled.run_fixed(HOUR)
        assert compiled.read() == pytest.approx(plain.read(), rel=1e-9)
    assert compiled.totals() == pytest.approx(plain.totals(), rel=1e-9)


@KINDS
def test_a_unit_shows_exactly_its_signals(kind, config):
    unit = kind(config(), name="X")
    assert sorted(unit.read()) == sorted(f"X.{signal.name}" for signal in unit.signals)
    with pytest.raises(KeyError):
        unit.write("X.PlcFallback", 0)


@KINDS
@pytest.mark.parametrize("clone", [lambda u: u.copy(), lambda u: pickle.loads(pickle.dumps(u))])
def test_a_copy_goes_its_own_way_and_gets_the_same(kind, config, clone):
    unit = kind(config(), compiled=True)
    unit.run_fixed(HOUR)
    before, other = unit.read(), clone(unit)
    other.run_fixed(HOUR)
    assert unit.read() == before != other.read()
    unit.run_fixed(HOUR)
    assert unit.read() == other.read()


@KINDS
def test_the_plant_depends_little_on_how_time_is_cut(kind, config):
    whole, pieces = (kind(config(), compiled=True) for _ in range(2))
    whole.run_fixed(24 * HOUR)
    for _ in range(24 * HOUR // 7):
        pieces.run_fixed(7)
    assert pieces.totals()["n_gas_kg"] == pytest.approx(whole.totals()["n_gas_kg"], rel=0.02)


@KINDS
@settings(max_examples=25)
@given(data=st.data())
def test_no_setpoints_break_the_model(kind, config, data):
    unit = kind(config(), compiled=True)
    held = nitrogen_held_kg(unit)
    names = st.sampled_from([f"{unit.name}.{s.name}" for s in unit.signals if s.writable])
    writes = st.lists(st.tuples(names, st.floats() | st.floats(0, 40)), max_size=8)
    for batch in data.draw(st.lists(writes, min_size=1, max_size=4)):
        for name, value in batch:
            unit.write(name, value)
        unit.run_fixed(18 * HOUR)
        shown = unit.read()
        assert all(
            math.isfinite(shown[f"{unit.name}.{s.name}"]) for s in unit.signals if not s.writable
        )
        assert not any(value < 0 for value in unit.truth().values())
    totals = unit.totals()
    accounted = totals["n_out_kg"] + totals["n_gas_kg"] + nitrogen_held_kg(unit) - held
    assert accounted == pytest.approx(totals["n_in_kg"], rel=1e-6)


class TestWatchdog:
    @pytest.fixture
    def line(self):
        return AnammoxLine(AnammoxConfig(heartbeat_timeout_s=100))

    def state(self, line):
        shown = line.read()
        bypass = round(100 * line.truth()["bypass_fraction"])
        return shown["PNA1.PlcFallback"], shown["PNA1.BypassFlowSetpoint"], bypass

    def take_over(self, line):
        line.write("PNA1.HeartbeatSetpoint", 1)
        line.write("PNA1.BypassFlowSetpoint", 7)
        line.write("PNA1.SplitCommit", 1)

    def test_registers_count_only_once_the_heartbeat_moves(self, line):
        line.write("PNA1.BypassFlowSetpoint", 7)
        line.write("PNA1.SplitCommit", 1)
        line.advance(30)
        assert self.state(line) == (1, 7, 37)
        line.write("PNA1.HeartbeatSetpoint", 1)
        line.advance(30)
        assert self.state(line) == (0, 7, 10)

    def test_the_same_number_again_is_no_heartbeat(self, line):
        self.take_over(line)
        line.advance(99)
        assert self.state(line) == (0, 7, 10)
        line.write("PNA1.HeartbeatSetpoint", 1)
        line.advance(2)
        assert self.state(line) == (1, 37, 37)

    def test_after_a_fallback_half_a_split_waits_for_its_commit(self, line):
        self.take_over(line)
        line.advance(200)
        line.write("PNA1.HeartbeatSetpoint", 2)
        line.write("PNA1.BypassFlowSetpoint", 7)
        line.advance(30)
        assert self.state(line) == (0, 7, 37)

    def test_the_defaults_are_copied_only_once(self, line):
        self.take_over(line)
        line.advance(200)
        line.write("PNA1.BypassFlowSetpoint", 9)
        line.advance(200)
        assert self.state(line) == (1, 9, 37)

    def test_a_power_cycle_forgets_the_setpoints(self, line):
        self.take_over(line)
        line.power_cycle()
        line.advance(1)
        assert self.state(line) == (1, 37, 37)

    def test_a_reactor_finishes_its_cycle_and_then_runs_the_default(self):
        sbr = Sbr(SbrConfig(), compiled=True)
        for name, value in {"HeartbeatSetpoint": 1, "OnSetpoint": 9, "PatternCommit": 30}.items():
            sbr.write(f"SBR1.{name}", value)
        sbr.advance(11 * HOUR)
        assert (sbr.read()["SBR1.PlcFallback"], sbr.read()["SBR1.RunningOn"]) == (1, 9)
        sbr.advance(2 * HOUR)
        assert (sbr.read()["SBR1.RunningPattern"], sbr.read()["SBR1.RunningOn"]) == (2, 20)
