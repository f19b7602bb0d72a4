import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from supervisor.config.load import load_config
from supervisor.control.aeration.meter import Tally
from supervisor.control.sbr.ladder import Ladder, LadderRange
from supervisor.control.sbr.unit import SbrConfig
from supervisor.shipped import SHIPPED

RANGE = {"repeats": 11, "longest_on_min": 21, "shortest_on_min": 18, "step_min": 1}
TIMER, PLAIN = {"on_min": 30, "off_min": 30}, ("OnMinutes", "OffMinutes")
CONTINUOUS = [{"on_min": 200, "off_min": 0}, {"on_min": 100, "off_min": 0}]
LONG, SHORT = ({"on_min": on, "off_min": 20, "repeats": 11} for on in (20, 10))


def test_the_range_generates_the_papers_table_which_ships_as_an_example():
    generated = LadderRange(**RANGE).patterns(450)
    assert [(each.on_min, each.off_min, each.air_min) for each in generated] == [
        (21, 21.9, 231),
        (20, 23.0, 220),
        (19, 24.1, 209),
        (18, 25.2, 198),
    ]
    shipped = load_config(SHIPPED / "plants" / "paper.toml").units["SBR1"]
    assert list(shipped.aeration.patterns) == generated


@given(st.integers(1, 20), st.integers(5, 40), st.integers(1, 30), st.integers(0, 300))
def test_a_generated_pattern_fits_and_is_found_again(repeats, longest, tenths, spare_min):
    react_min = repeats * longest + spare_min
    span = LadderRange(
        repeats=repeats,
        longest_on_min=longest,
        shortest_on_min=longest / 2 + 1,
        step_min=tenths / 10,
    )
    ladder = Ladder(span.patterns(react_min), react_min)
    for rank in ladder.ranks:
        pattern = ladder[rank]
        assert pattern.length_min <= react_min + 1e-6
        assert ladder.find(pattern.on_min, pattern.off_min, repeats) == rank


@pytest.mark.parametrize(
    ("aeration", "roles", "message"),
    [
        ({"patterns": [{**LONG, "off_min": 24}]}, (), "takes 460 min and does not fit"),
        ({"ladder": {**RANGE, "longest_on_min": 41}}, (), "does not fit the react time"),
        ({"patterns": [{"on_min": 60, "off_min": 500, "repeats": 1}]}, (), "set off_min to 0"),
        ({"patterns": [{"on_min": 450.04, "off_min": 0, "repeats": 1}]}, (), "does not fit"),
        ({"patterns": [SHORT, LONG]}, (), "from most air to least"),
        ({}, (), "give either"),
        ({"patterns": [LONG], "ladder": RANGE}, (), "give either"),
        ({"ladder": {**RANGE, "shortest_on_min": 30}}, (), "swap them"),
        ({"ladder": {**RANGE, "longest_on_min": 1e12}}, (), "more than 200 patterns"),
        ({"ladder": RANGE, "fallback_rank": 5}, (), "the ladder ends at 4"),
        ({"ladder": RANGE, "least_air_min": 300}, (), "no pattern has more than 231"),
        ({"ladder": RANGE}, ("OnMinutes", "Repeats", "Commit"), "bind OffMinutes too"),
        ({"ladder": {"longest_on_min": 30, "shortest_on_min": 9}}, (), "needs `repeats`"),
        ({"ladder": {"longest_on_min": 61, "shortest_on_min": 9}, "timer": TIMER}, (), "period"),
        ({"patterns": [{**each, "repeats": 1} for each in CONTINUOUS]}, PLAIN, "until React ends"),
        ({"ladder": RANGE}, ("OnMinutes", "PatternNumber"), "not both"),
    ],
)
def test_mistakes_are_named(aeration, roles, message):
    with pytest.raises(ValidationError, match=message):
        SbrConfig(kind="sbr", react_min=450, roles=dict.fromkeys(roles, "x"), aeration=aeration)


def test_do_at_the_threshold_is_anoxic_even_after_a_trip_through_float32():
    held = [(0.20000000298, 1), (0.21, 2), (None, 4), (float("nan"), 8), (-0.1, 16)]
    assert sum((Tally().after(do, seconds, 0.2) for do, seconds in held), Tally()) == Tally(
        2, 17, 12
    )
