"""State is saved by name, and what release 0.1.0 saved by position is still read."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pytest

from supervisor.model.point_table import PointTable
from supervisor.model.saved_state import SavedState
from supervisor.studies.rig import EPOCH_UTC_S
from tests.supervisor.control.demand.small_tank import Bench

# What release 0.1.0 had saved and was showing after 61 hours on `SmallTank`, with "air off" asked.
FIRST_RELEASE = json.loads(Path(__file__).with_name("saved_by_0_1_0.json").read_text())


class Pair(NamedTuple):
    low: float = 0.0
    high: float = 0.0


class Reordered(NamedTuple):
    added: int = 7
    high: float = 0.0


@dataclass(frozen=True)
class Before:
    one: Pair | None = None
    many: tuple[Pair, ...] = ()
    named: dict[str, Pair] | None = None
    dropped: Pair = Pair()  # noqa: RUF009


@dataclass(frozen=True)
class After:
    named: dict[str, Reordered] | None = None
    many: tuple[Reordered, ...] = ()
    one: Reordered | None = None


def restored(stored, first):
    saved, found = SavedState(PointTable(60)), [first]
    saved.keep(next(iter(stored)), lambda: first, found.append)
    saved.restore(stored)
    return found[-1]


def test_fields_can_be_added_dropped_and_moved_between_releases():
    saved, state = SavedState(PointTable(60)), Before(Pair(1, 2), (Pair(3, 4),), {"a": Pair(5, 6)})
    saved.keep("part", lambda: state, print)
    stored = saved.take_unsaved()
    assert restored(stored, Before()) == state
    assert restored(stored, After()) == After({"a": (7, 6)}, ((7, 4),), (7, 2))


def test_the_first_releases_lists_are_read_by_its_own_order_of_fields():
    class Switch(NamedTuple):
        started_s: float = 0.0
        on: bool = True

    @dataclass
    class Later:
        wish: Switch = Switch()  # noqa: RUF009

    key = "controller:T.Demand"
    text = FIRST_RELEASE["ditch"]["saved"][key]
    on, _, started_s = json.loads(text)["wish"]
    assert restored({key: text}, Later()).wish == (started_s, on)


@pytest.mark.parametrize("kind", FIRST_RELEASE)
def test_demand_resumes_with_what_the_first_release_had_learned(kind):
    bench, old = Bench(batch=kind == "sbr"), FIRST_RELEASE[kind]
    bench.unit.time_s = old["t_s"]
    bench.engine.restore(old["saved"], EPOCH_UTC_S + old["t_s"])
    bench.hours(1 / 60)
    assert {name: bench[name] for name in old["shown"]} == pytest.approx(old["shown"], rel=0.02)
    assert not [event for event in bench.events if "afresh" in event.message]
