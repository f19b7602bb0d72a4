"""Each case runs twice: laid out from the samples, and summed up by the historian."""

import math

import pytest

from supervisor.web import series
from supervisor.web.series import COLUMNS, ChartGrid, read_series

STEP_S = 10


@pytest.fixture(params=[3000, 2], ids=["samples", "buckets"])
def chart(request, desk, monkeypatch):
    monkeypatch.setattr(series, "_MOST_SAMPLES", request.param)

    async def read(point, start_s=1_700_000_000):
        grid = ChartGrid(start_s, STEP_S, hold_s=125)
        return await read_series(desk.history, desk.catalog.points[point], grid)

    return read


def run(desk, seconds, every_s=5, **field):
    desk.field |= {f"SBR1.{name}": value for name, value in field.items()}
    for _ in range(seconds // every_s):
        desk.cycle(every_s)


async def test_a_column_has_the_mean_and_the_extremes(desk, chart):
    for value in (1.5, 1.0, 2.0):
        run(desk, 5, DO=value)
    shown = await chart("SBR1.DO")
    assert len(shown.value) == COLUMNS
    assert (shown.low[1], shown.value[1], shown.high[1]) == (1.0, 1.5, 2.0)


async def test_bad_data_is_a_marked_gap(desk, chart):
    run(desk, 25)
    run(desk, 30, DO=math.nan)
    run(desk, 30, DO=2.0)
    shown = await chart("SBR1.DO")
    assert shown.value[:8] == [1.5, 1.5, 1.5, None, None, None, 2.0, 2.0]
    assert shown.faulty == [3, 4, 5]


async def test_an_unchanged_value_holds_but_not_across_an_outage(desk, chart):
    run(desk, 300)
    desk.cycle(900)
    shown = await chart("SBR1.TargetRatio", 1_700_000_015)
    assert set(shown.value[:28]) == {1.0}
    assert set(shown.value[45:118]) == {None}
    assert shown.value[118] == 1.0
    assert not shown.faulty


async def test_two_states_in_a_column_make_no_third(desk, chart):
    run(desk, 10, Phase=2)
    run(desk, 10, Phase=4)
    assert set((await chart("SBR1.Phase")).value[:3]) == {2, 4}


async def test_an_undefined_calculation_is_no_fault(desk, chart):
    run(desk, 300)
    shown = await chart("SBR1.TimeRatio")
    assert (set(shown.value), shown.faulty) == ({None}, [])


def test_the_grid_slides_by_whole_columns():
    early, late = (ChartGrid.ending(now_s, COLUMNS * 10, 1) for now_s in (10_001, 10_019))
    assert [each.start_s + COLUMNS * each.step_s for each in (early, late)] == [10_010, 10_020]
