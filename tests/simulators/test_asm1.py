import csv

import pytest

from simulators.sbr import asm1

NAMES = ["S_I", "S_S", "X_I", "X_S", "X_BH", "X_BA", "X_P"]
NAMES += ["S_O", "S_NO", "S_NH", "S_ND", "X_ND", "S_ALK"]
FLOW_M3_D = 92_230
TANKS = {2: (1000, 0), 3: (1333, 240), 4: (1333, 240), 5: (1333, 84)}  # m3, KLa per day


def rates_at(celsius):
    rates = asm1.Rates()
    asm1.set_rates(rates, celsius, asm1.Rates(*[1] * len(rates._fields_)))
    return rates


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_parameters_are_the_benchmarks(field_data):
    rates = rates_at(15)
    for row in rows_of(field_data / "bsm1" / "asm1_parameters.csv"):
        name = row["name"]
        ours = getattr(rates, name.lower(), None) or getattr(asm1, name.upper())
        assert ours == float(row["value_15C"]), name


@pytest.mark.parametrize("tank", TANKS)
def test_each_benchmark_tank_settles_on_its_steady_state(field_data, tank):
    rows = rows_of(field_data / "bsm1" / "steady_state_open_loop.csv")
    feed, expected = ([float(row[name]) for name in NAMES] for row in rows[tank - 2 : tank])
    m3, kla = TANKS[tank]
    rates, days = rates_at(15), 1 / 86400
    c = list(feed)
    for _ in range(20_000):
        c = [now + (fed - now) * FLOW_M3_D / m3 * days for now, fed in zip(c, feed, strict=True)]
        asm1.react(c, rates, kla, 8.0, days)
    assert c == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("kla", [0, 2000])
@pytest.mark.parametrize("celsius", [0, 40])
def test_a_thick_starving_sludge_drives_nothing_negative(celsius, kla):
    c = [30, 500, 5000, 2000, 15_000, 2000, 3000, 0.1, 0.3, 0.05, 0.01, 0.1, 2]
    held = asm1.nitrogen(c)
    for _ in range(1000):
        held -= asm1.react(c, rates_at(celsius), kla, 8.0, 10 / 86400)
        assert min(c) >= 0
    assert asm1.nitrogen(c) == pytest.approx(held)
