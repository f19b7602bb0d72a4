import pytest

from supervisor.errors import InputError
from tests.supervisor.control.lab_plant import LabPlant

# The disc paper's newer machine, which held 70 m3/d for 150.6 minutes.
RBC = {"kind": "rbc", "disc_area_m2": 1680, "g_l_m2": 4.36}


@pytest.fixture
def plant():
    made = LabPlant(RBC, {"Inflow": 70, "Temperature": 18}, InfluentBOD=140)
    made.run(1)
    return made


def test_it_predicts_bod_by_stage(plant):
    assert plant["HydraulicLoad"] == pytest.approx(41.67, abs=0.01)
    assert plant["Retention"] * 60 == pytest.approx(150.6, abs=0.1)
    assert plant["LoadIndex"] == pytest.approx(24 / plant["Retention"])
    stages = [plant[f"Stage{n}BOD"] for n in range(1, 5)]
    assert stages == pytest.approx([46.6, 24.3, 19.0, 15.7], abs=0.1)
    assert plant["PredictedBOD"] == stages[-1]
    assert not plant.alarm("Overload")


def test_a_lasting_flow_overloads_it_and_a_pump_stroke_does_not(plant):
    for _ in range(12):
        plant.run(1 / 12, Inflow=280)
        plant.run(3 / 12, Inflow=0)
        assert not plant.alarm("Overload")
    plant.run(4, Inflow=140)
    assert "takes BOD from 140 to" in plant.alarm("Overload")
    assert plant["PredictedBOD"] == pytest.approx(24.3, abs=0.2)
    plant.run(4, Inflow=70)
    assert not plant.alarm("Overload")


def test_an_old_bod_is_no_prediction_but_still_warns(plant):
    plant.run(48, Inflow=140)
    assert (plant["PredictedBOD"], plant["Retention"]) == (None, pytest.approx(1.256, abs=0.01))
    assert "InfluentBOD is out of date" in plant.reason("Discs")
    assert plant.alarm("Overload")


def test_no_flow_has_no_retention(plant):
    plant.run(12, Inflow=0)
    assert (plant["Retention"], plant.reason("Discs")) == (None, "There is no flow.")


def test_cold_water_is_outside_the_papers_rates(plant):
    plant.run(1, Temperature=9)
    assert "9 °C is outside the 15 to 20 °C" in plant.reason("Discs")


def test_a_target_under_the_equilibrium_is_refused():
    with pytest.raises(InputError, match="above equilibrium_bod"):
        LabPlant(RBC | {"target_bod": 8}, {"Inflow": 70}, InfluentBOD=140)
