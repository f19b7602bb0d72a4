import math
import statistics
from itertools import groupby

import pytest

from simulators.anammox.config import AnammoxConfig
from simulators.anammox.unit import AnammoxLine
from simulators.sbr.config import SbrConfig
from simulators.sbr.unit import Sbr
from simulators.sensors import Fault

DAY_MIN = 1440


def record(name, minutes=DAY_MIN, seed=0, **config):
    unit = Sbr(SbrConfig(**config), seed=seed, compiled=True)
    seen = []
    for _ in range(minutes):
        unit.run_fixed(60)
        seen.append(unit.read()[f"SBR1.{name}"])
    return seen


def errors(name, kind, **fault):
    """Faulty less healthy readings, over the day that the fault lasts."""
    faults = [Fault(sensor=name, kind=kind, start_d=0.5, days=1, **fault)]
    healthy, faulty = (record(name, 2 * DAY_MIN, faults=f) for f in ([], faults))
    assert faulty[:719] == healthy[:719]
    assert faulty[2170:] == pytest.approx(healthy[2170:], abs=0.1)
    return [bad - good for bad, good in zip(faulty[720:2159], healthy[720:2159], strict=True)]


def test_noise_has_its_stated_size_and_follows_the_seed():
    noisy = {"sensors": {"Temperature": {"noise": 0.5}}}
    seen = record("Temperature", **noisy)
    assert statistics.mean(seen) == pytest.approx(20, abs=0.05)
    assert statistics.stdev(seen) == pytest.approx(0.5, rel=0.06)
    assert abs(statistics.correlation(seen[1:], seen[:-1])) < 0.08
    assert all(value == round(value, 1) for value in seen)
    assert seen == record("Temperature", **noisy) != record("Temperature", seed=1, **noisy)


def test_a_sensor_lags():
    sensors = {"Temperature": {"noise": 0, "lag_s": 600}}
    jump = {"temperature": {"points": [[0.01, 10], [0.011, 20]]}}  # takes effect at minute 15
    seen = record("Temperature", 60, sensors=sensors, influent=jump)
    assert (seen[14], seen[24]) == (10, pytest.approx(20 - 10 / math.e, abs=0.1))


def test_an_analyser_holds_each_sample():
    seen = record("NH4", sensors={"NH4": {"sample_min": 30, "resolution": 1e-6}})
    assert {len(list(run)) for _, run in groupby(seen[29:-1])} == {30}


def test_a_healthy_do_probe_sits_at_zero_with_the_air_off():
    assert set(record("DO", 720)[540:]) == {0}


def test_a_routine_hold_freezes_the_value_and_says_so():
    sensors = {"NH4": {"hold_every_h": 6, "hold_min": 30}}
    values, statuses = (record(name, sensors=sensors) for name in ("NH4", "NH4Status"))
    assert sum(statuses) == 4 * 30
    assert all(values[i] == values[i - 1] for i in range(1, DAY_MIN) if statuses[i])


def test_step():
    assert errors("DO", "step", size=1.5) == pytest.approx([1.5] * 1439, abs=0.011)


def test_drift_keeps_growing():
    expected = [3 * (minute + 1) / DAY_MIN for minute in range(1439)]
    assert errors("DO", "drift", size=3) == pytest.approx(expected, abs=0.011)


def test_zero_drift_creeps_up_and_stays():
    seen = errors("DO", "zero-drift")
    assert seen[360] == pytest.approx(0.25, abs=0.011)
    assert seen[720:] == pytest.approx([0.5] * 719, abs=0.011)


def test_spikes_come_now_and_then():
    seen = [round(error) for error in errors("DO", "spike", size=9)]
    assert set(seen) == {0, 9}
    assert 0.03 < seen.count(9) / len(seen) < 0.07


def test_out_of_range():
    assert min(errors("Temperature", "out-of-range")) > 40


def test_lost():
    assert all(map(math.isnan, errors("NH4", "lost")))


@pytest.mark.parametrize(("kind", "status"), [("stuck", 0), ("hold", 1), ("lost", 2)])
def test_only_some_faults_own_up(kind, status):
    faults = [Fault(sensor="NH4", kind=kind, start_d=0.25)]
    assert len({str(value) for value in record("NH4", faults=faults)[359:]}) == 1
    assert set(record("NH4Status", faults=faults)[359:]) == {status}


def test_a_fouled_probe_misses_the_blower_but_is_not_flat():
    fouled = record("DO", 450, faults=[Fault(sensor="DO", kind="no-response", start_d=0.05)])
    healthy = record("DO", 450)
    assert max(healthy[400:]) - min(healthy[400:]) > 3
    assert 0 < max(fouled[400:]) - min(fouled[400:]) < 0.7


def test_a_fault_must_name_a_sensor():
    with pytest.raises(ValueError, match=r"no sensor 'DO'; use one of .*NitritationDO"):
        AnammoxLine(AnammoxConfig()).inject(Fault(sensor="DO", kind="lost"))
