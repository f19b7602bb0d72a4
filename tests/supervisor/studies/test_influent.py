from statistics import fmean

import pytest

from simulators.sbr.config import Sewage
from supervisor.errors import InputError
from supervisor.studies.unit_study import InfluentFile

CLEAN = (
    "Time,Flow\n2024-04-13 06:00,1.5\n2024-04-13 12:00,4.5\n2024-04-13 18:00,1.5\n"
    "2024-04-14 00:00,1.5\n"
)
FROM_EXCEL = (
    "Works A\r\n\r\n TIME ;flow\r\n14.04.2024 00:00;1,5\r\n13.04.2024 18:00;1,5\r\n"
    "13.04.2024 12:00;4,5\r\n13.04.2024 06:00;1,5\r\n"
)


def shaped(tmp_path, text, encoding="utf-8", sewage=None):
    path = tmp_path / "influent.csv"
    path.write_bytes(text.encode(encoding))
    return InfluentFile(path=path, flow_m3_d="Flow").shape(sewage or Sewage())


def test_a_record_keeps_its_shape_and_time_of_day_and_takes_the_plants_mean(tmp_path):
    flow = shaped(tmp_path, CLEAN)[0].flow_m3_d
    assert flow.at(0.5) == flow.at(3.5) == pytest.approx(3 * flow.at(0.25))
    assert fmean(flow.at(step / 96) for step in range(96)) == pytest.approx(240)
    assert shaped(tmp_path, FROM_EXCEL, "utf-16")[0].flow_m3_d == flow


def test_empty_and_negative_cells_are_noted(tmp_path):
    notes = shaped(tmp_path, CLEAN + "2024-04-14 06:00,\n2024-04-14 12:00,-0.1\n")[1]
    assert len(notes) == 2


def test_a_column_without_values_or_a_mean_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs values above zero"):
        shaped(tmp_path, CLEAN.replace("1.5", "0").replace("4.5", "0"))
    with pytest.raises(InputError, match="give a mean"):
        shaped(tmp_path, CLEAN, sewage=Sewage(flow_m3_d={"points": [[0, 1]]}))


def test_the_benchmarks_dry_weather_file(field_data):
    record = InfluentFile(path=field_data / "bsm1/dry.csv", flow_m3_d="Q", bod="S_S", nh4="S_NH")
    sewage, _ = record.shape(Sewage())
    for curve, mean in ((sewage.flow_m3_d, 240), (sewage.bod, 100), (sewage.nh4, 20)):
        assert curve.repeat_d == 14
        assert fmean(value for _, value in curve.points) == pytest.approx(mean, rel=0.002)
