import pytest

from benchmarks.simulator import nitrogen_held_kg
from simulators.ditch import Ditch, DitchConfig

LOOP = {"tanks": 8, "aerators": [2], "mlss": 3000, "kla_per_h": 3, "on_min": 30, "off_min": 90}


def do_by_minute(minutes, **keys):
    ditch, seen = Ditch(DitchConfig(**LOOP | keys), "T"), []
    for _ in range(minutes):
        ditch.run_fixed(60)
        seen.append(ditch.truth()["do"])
    return seen


@pytest.mark.parametrize("keys", [{}, {"mixer": False}, {"do_setpoint": 1, "aerators": [1, 5]}])
def test_a_loop_keeps_its_volume_and_its_nitrogen_balance(keys):
    ditch = Ditch(DitchConfig(**LOOP | keys, clarifier_m3=60), "T")
    held = nitrogen_held_kg(ditch)
    ditch.run_fixed(2.2 * 3600)
    sums = ditch.totals()
    assert ditch.truth()["volume_m3"] == pytest.approx(300)
    assert sums["n_gas_kg"] > 0
    gained = nitrogen_held_kg(ditch) - held
    assert sums["n_in_kg"] - sums["n_out_kg"] - sums["n_gas_kg"] == pytest.approx(gained, abs=1e-6)


def test_oxygen_is_used_up_on_its_way_round():
    beside, far = (do_by_minute(8, probe=probe)[-1] for probe in (2, 1))
    assert beside > 2
    assert far < 0.2


def test_do_lingers_above_sludge_that_has_sunk():
    mixed, unmixed = (do_by_minute(80, probe=2, mixer=mixer)[-1] for mixer in (True, False))
    assert mixed < 0.01
    assert unmixed > 0.2


def test_the_plc_throttles_to_its_setpoint():
    keys = {"probe": 2, "kla_per_h": 4, "on_min": 90}
    assert do_by_minute(60, **keys)[-1] > 4
    assert do_by_minute(60, **keys, do_setpoint=3)[-1] == pytest.approx(3, abs=0.2)


def test_pins_are_taken_with_no_heartbeat_and_the_rotors_take_turns():
    ditch, shown = Ditch(DitchConfig(pins="#." + "." * 94), "T"), []
    ditch.write("T.Pins1Setpoint", 0b1101)
    ditch.power_cycle()
    for _ in range(5):
        ditch.advance(900)
        signals = ditch.read()
        shown.append((signals["T.Rotor1"], signals["T.Rotor2"], signals["T.RotorSpeed"]))
    assert shown == [(1, 0, 50), (0, 0, 15), (0, 1, 50), (0, 1, 50), (0, 0, 15)]
