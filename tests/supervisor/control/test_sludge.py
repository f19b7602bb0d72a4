import pytest

from benchmarks.cycle_and_sludge import weekly_ages
from supervisor.errors import InputError
from tests.supervisor.control.lab_plant import SBR, LabPlant

SLUDGE = {"volume_m3": 1000, "target_age_d": 20}
REGISTERS = {"DO": 1, "Phase": 2, "PatternNumber": 1, "Inflow": 2000, "WasteSetpoint": 20}
LAB = {"MLSS": 3000, "WasteSS": 8000, "EffluentSS": 15, "InfluentBOD": 150}


def plant(sludge=(), registers=(), **lab):
    unit = SBR | {"sludge": SLUDGE | dict(sludge)}
    made = LabPlant(unit, REGISTERS | dict(registers), **(LAB | lab))
    made.run(1)
    return made


def waste(made):
    return made.registers["WasteSetpoint"]


def test_wasting_balances_the_solids_once_a_day():
    made = plant(registers={"WasteSetpoint": 15})
    made.run(46)
    assert waste(made) == pytest.approx((3e6 / 20 - 2000 * 15) / (8000 - 15), abs=0.1)
    assert made["SludgeAge"] == pytest.approx(20, rel=0.01)
    assert made["FoodToMass"] == pytest.approx(0.1)
    assert len(made.decisions("Sludge")) == 2


def test_a_new_target_is_acted_on_at_once_and_within_the_limits():
    made = plant({"max_waste_m3_d": 40})
    made.enter("U.TargetAge", 5)
    made.run(1)
    assert 30 < waste(made) < 37  # half of the most, at once
    made.run(24)
    assert waste(made) == 40
    assert "but the limit is 40" in made.reason("Sludge")
    assert made.alarm("WastingAtLimit")


@pytest.mark.parametrize("held_m3", [1000, 600])
def test_mixed_liquor_below_the_top_level_is_thicker(held_m3):
    made = LabPlant(SBR | {"sludge": SLUDGE | {"mixed_liquor_m3": held_m3}}, REGISTERS, MLSS=3000)
    made.run(1)
    assert waste(made) == held_m3 / 20


def test_solids_lost_in_the_effluent_stop_the_wasting_and_warn_of_washout():
    made = plant(EffluentSS=800)
    made.run(30)
    assert waste(made) == 0
    assert "out of reach" in made.reason("Sludge")
    assert made.alarm("Washout")


def test_cold_water_and_little_air_bring_the_washout_warning():
    for temperature, warned in ((20, False), (8, True)):
        made = plant(registers={"Temperature": temperature})
        for _ in range(14):
            made.run(1, DO=1)
            made.run(2, DO=0)
        share = (1 / 0.6) ** ((temperature - 15) / 5)
        assert made["WashoutAge"] == pytest.approx(1 / (share * (0.5 / 3 - 0.05)), rel=0.1)
        assert bool(made.alarm("Washout")) == warned


def test_an_old_value_holds_the_wasting_and_then_falls_back():
    made = plant({"fallback_waste_m3_d": 5})
    made.run(48)
    held = waste(made)
    made.run(70, Inflow=100)
    assert (waste(made), made["SludgeAge"]) == (held, None)
    assert "MLSS is out of date" in made.reason("Sludge")
    made.run(3)
    assert waste(made) == 5
    for name, value in LAB.items():
        made.enter(name, value)
    made.run(1)
    assert waste(made) > held


@pytest.mark.parametrize(("name", "slip"), [("WasteSS", 800), ("WasteSS", 3000), ("MLSS", 9300)])
def test_a_mistyped_value_does_not_multiply_the_wasting(name, slip):
    made = plant(registers={"WasteSetpoint": 15})
    made.enter(name, slip)
    made.run(30)
    assert waste(made) == pytest.approx(15, abs=0.1)
    assert f"{name}: {slip} mg/L is far from" in made.alarm("CheckSolids")
    made.enter(name, LAB[name])
    made.run(10)
    assert (waste(made), made.alarm("CheckSolids")) == (pytest.approx(15, abs=0.1), "")


def test_waste_thinner_than_the_tank_is_never_believed():
    made = plant(WasteSS=800)
    made.enter("WasteSS", 800)
    made.run(30)
    assert waste(made) == 20
    assert "thinner than MLSS" in made.alarm("CheckSolids")


def test_a_meter_outranks_the_setpoint():
    made = plant(registers={"WasteFlow": 0})
    assert made["SludgeAge"] == pytest.approx(100)


def test_a_restart_brings_no_second_decision():
    made = plant()
    before = waste(made)
    made.restart()
    made.run(2, Inflow=4000)
    assert (waste(made), len(made.decisions("Sludge"))) == (before, 1)


def test_the_thickness_of_the_waste_is_never_assumed():
    with pytest.raises(InputError, match="bind WasteSS or"):
        LabPlant(SBR | {"sludge": SLUDGE}, REGISTERS, MLSS=3000)


def test_in_closed_loop_the_true_age_is_within_a_tenth_of_the_target():
    assert weekly_ages(15, 2) == pytest.approx([15, 15], rel=0.1)


@pytest.mark.parametrize(("celsius", "age_d"), [(22, 10), (10, 29), (None, 24)])
def test_a_ditch_keeps_the_sludge_age_that_its_nitrifiers_need(celsius, age_d):
    aeration = {"strategy": "timer", "timer": {"on_min": 30, "off_min": 60}}
    sludge = {"volume_m3": 1000, "target_age_d": 10}
    lab = {"MLSS": 3000, "WasteSS": 6000} | ({"Temperature": celsius} if celsius else {})
    made = LabPlant({"kind": "intermittent", "aeration": aeration, "sludge": sludge}, {}, **lab)
    made.run(4)
    assert made["Waste.Recommended"] == pytest.approx(500 / age_d)
    assert f"{3500 / age_d:.1f} m3 a week" in made.reason("Sludge")
    assert ("nitrifiers need more" in made.reason("Sludge")) == (age_d > 10)
    assert not made.alarm("Washout")
    made.enter("WasteSS", 7500)
    made.run(0.1)
    assert made["Waste.Recommended"] == pytest.approx(400 / age_d)


def test_a_ditch_allows_for_winter_once_its_last_temperature_is_out_of_date():
    aeration = {"strategy": "timer", "timer": {"on_min": 30, "off_min": 60}}
    sludge = {"volume_m3": 1000, "target_age_d": 10}
    unit = {"kind": "intermittent", "aeration": aeration, "sludge": sludge}
    made = LabPlant(unit, {}, MLSS=3000, WasteSS=6000, Temperature=24)
    made.run(1)
    assert made["Waste.Recommended"] == pytest.approx(500 / 10)
    made.t_s += 120 * 86400
    made.restart()
    made.run(0.1)
    made.enter("MLSS", 3000)
    made.enter("WasteSS", 6000)
    made.run(0.2)
    assert made["Waste.Recommended"] == pytest.approx(500 / 24)


def test_a_rotor_that_shows_its_speed_counts_as_running_and_no_more():
    def washout_d(running):
        aeration = {"strategy": "demand", "timer": {"on_min": 30, "off_min": 60}}
        unit = {"kind": "intermittent", "aeration": aeration, "sludge": {"volume_m3": 1000}}
        made = LabPlant(unit, {"DO": 0, "Blower": 0}, MLSS=3000, WasteSS=6000)
        for _ in range(12):
            made.run(1, Blower=running, DO=2)
            made.run(1, Blower=0, DO=0)
        return made["WashoutAge"]

    assert washout_d(50) == washout_d(1) > 5
