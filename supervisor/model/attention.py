"""What needs a person. The page's header and the daily message both say this, and nothing else."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from supervisor.model.catalog import Catalog, LoopPoints
from supervisor.model.names import Names
from supervisor.model.plant_state import ASSUMED, PlantState

# In the order in which they are shown.
CONCERN_LABELS = {
    "alarm": "Active alarm",
    "shelved": "Shelved but active",
    "fallback": "On fallback",
    "manual": "In Manual",
    "held": "Held in Advisory",
    "out_of_service": "Out of service",
    "maintenance": "In maintenance",
    "overdue": "Result overdue",
    "advice": "Advice to carry out",
}
# Each of these Booleans marks the tag, loop or unit that its name starts with.
_MARKS = {
    "OnFallback": "fallback",
    "HeldInAdvisory": "held",
    "OutOfService": "out_of_service",
    "Maintenance": "maintenance",
}


class Concern(NamedTuple):
    kind: str  # a key of CONCERN_LABELS
    id: str  # an alarm, a tag, a loop or a unit
    name: str  # in the reader's words


def concerns(catalog: Catalog, plant: PlantState, names: Names) -> list[Concern]:
    """Grouped by kind, with the gravest alarm first."""
    found = dict.fromkeys([*_of_alarms(catalog, plant, names), *_of_marks(catalog, plant, names)])
    return sorted(found, key=lambda each: [*CONCERN_LABELS].index(each.kind))


def verdict(found: Sequence[Concern]) -> str:
    if len(found) > 1:
        return f"{len(found)} things need attention"
    return "1 thing needs attention" if found else "Nothing needs attention"


def _of_alarms(catalog: Catalog, plant: PlantState, names: Names) -> Iterator[Concern]:
    active = [catalog.alarms[id] for id, status in plant.alarms.items() if status.active]
    for alarm in sorted(active, key=lambda alarm: -alarm.severity):
        thing, _, name = alarm.id.rpartition(".")
        # A result that is due is a chore, which is kept apart from the plant's troubles.
        if overdue := name == "Overdue":
            yield Concern("overdue", thing, names.of(thing))
        if plant.alarms[alarm.id].shelved:
            yield Concern("shelved", alarm.id, names.headline(alarm))
        elif not overdue:
            yield Concern("alarm", alarm.id, names.headline(alarm))


def _of_marks(catalog: Catalog, plant: PlantState, names: Names) -> Iterator[Concern]:
    endings = tuple(f".{mark}" for mark in _MARKS)
    for id in [id for id in catalog.points if id.rstrip("_").endswith(endings)]:
        thing, _, mark = id.rstrip("_").rpartition(".")
        if not catalog.points[id].tag and id not in catalog.alarms and plant.values[id].value == 1:
            yield Concern(_MARKS[mark], thing, names.of(thing))
    for owner in catalog.owners.values():
        for loop in owner.loops:
            point = catalog.points[f"{loop.id}.Mode"]
            mode = point.choices[int(plant.values[point.id].value)]
            if mode == "Manual":
                yield Concern("manual", loop.id, names.of(loop.id))
            elif mode == "Advisory" and loop.id == owner.id and _needs_hands(loop, catalog, plant):
                yield Concern("advice", loop.id, names.of(loop.id))


def _needs_hands(loop: LoopPoints, catalog: Catalog, plant: PlantState) -> bool:
    """A loop without outputs can only assume its setpoints: somebody must go and set them."""
    pairs = ((plant.values[id], plant.values[f"{id}.Recommended"]) for id in loop.setpoints)
    return plant.values[catalog.own_id(f"{loop.id}.CanAccept")].value == 1 and any(
        now.reason == ASSUMED and advice.good and advice.value != now.value for now, advice in pairs
    )
