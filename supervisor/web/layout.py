"""What the page shows and where, worked out once from the catalog."""

import re
from collections.abc import Callable
from typing import Any

from supervisor.model.catalog import PLANT, Catalog, DataType, Group, Owner, Point
from supervisor.model.names import LONGEST_NAME, Names
from supervisor.translation import Units
from supervisor.translation.phrasebook import in_words

Json = dict[str, Any]
Translator = Callable[[str], str]

_MOST_READINGS = 40
# The roles, in any kind of unit, that tell whether a machine runs.
_MACHINE = re.compile(r"Blower\d*|\w+Running")


def describe(point: Point, label: str, t: Translator) -> Json:
    return {
        "id": point.id,
        "label": label,
        "description": t(point.description),
        "type": point.type.value,
        "units": t(Units(point.units)),
        "span": point.span,
        "choices": [t(choice) for choice in point.choices],
        "tag": point.tag,
        "recorded": point.recorded,
    }


class PageLayout:
    """The units' cards, and the points that they show, in one language."""

    def __init__(self, catalog: Catalog, t: Translator) -> None:
        self._catalog, self.t = catalog, t
        self.names = Names(catalog, t)
        self.points: dict[str, Json] = {}  # those whose values the page follows
        owners = catalog.owners.values()
        self.devices = [owner.id for owner in owners if owner.kind == "device"]
        parts = (each for each in catalog.points.values() if each.parent)
        self.maintenance_flags = [each for each in parts if each.id.endswith(".Maintenance")]
        listed = [
            point
            for point in catalog.points.values()
            if point.group not in (Group.ALARMS, Group.DIAGNOSTICS)
            and point.type is not DataType.TEXT
            and not (point.parent or point.button)
        ]
        self.listed = sorted(listed, key=lambda point: not point.tag)  # in "All values"
        self.units = [self._unit(each) for each in owners if each.kind not in ("plant", "device")]
        self.laboratory = [
            {
                "id": self._follow(catalog.owners[point.owner], point.id),
                "unit": "" if point.owner == PLANT else point.owner,
                "analyser": point.parent,
            }
            for point in catalog.points.values()
            if point.tag and point.writer is not None
        ]

    def _follow(self, owner: Owner, point_id: str) -> str:
        roles = {tag: role for role, tag in owner.roles.items()}
        point = self._catalog.points[point_id]
        label = in_words(roles.get(point_id) or point_id.removeprefix(f"{owner.id}."))
        if point.tag and point.parent:  # a laboratory result that corrects an analyser
            label = self.points[self._follow(owner, point.parent)]["label"]
        elif point.tag and point_id not in roles:
            if 0 < len(point.description) <= LONGEST_NAME:
                label = point.description  # unlike a tag's name, it is in the operator's language
        else:
            label = self.t(label)
        described = describe(point, label, self.t)
        if _MACHINE.fullmatch(roles.get(point_id, "")):
            machine = self.t(in_words(roles[point_id].removesuffix("Running")))
            described["label"] = self.names.own.get(point_id, machine)
            if point.type is DataType.BOOLEAN:
                described["choices"] = [self.t("Stopped"), self.t("Running")]
        self.points.setdefault(point_id, described)
        return point_id

    def _follow_part(self, point_id: str) -> str:
        """A value that is only shown under another's label."""
        self.points[point_id] = describe(self._catalog.points[point_id], "", self.t)
        return point_id

    def _glance(self, owner: Owner) -> list[str]:
        """The few values in a unit's line on the first screen: its phase, its air and its DO.

        Where no machine reports, the main setpoints stand in. Without DO, the first trend does.
        """
        roles = owner.roles
        machines = [tag for role, tag in roles.items() if _MACHINE.fullmatch(role)]
        setpoints = [id for loop in owner.loops if loop.id == owner.id for id in loop.setpoints]
        leading = owner.trends[0].series[0] if owner.trends else None
        shown = dict.fromkeys(
            [roles.get("Phase"), *(machines or setpoints), roles.get("DO", leading)]
        )
        return [self._follow(owner, each) for each in shown if each]

    def _controller(self, owner: Owner, reason: str) -> Json:
        """A controller is known by the point that holds its reason. Not all have a loop."""
        name, points, own_id = reason.rpartition(".")[0], self._catalog.points, self._catalog.own_id
        loop = next((each for each in owner.loops if each.id == name), None)
        resting_id = own_id(f"{name}.OutOfService")
        # A user's tag may have either of these names.
        resting, timer = points.get(resting_id), points.get(f"{name}.Timer")
        main = name == owner.id
        return {
            "id": name,
            "label": name if main else self.t(in_words(name.removeprefix(f"{owner.id}."))),
            "description": self.t(loop.description) if loop else "",
            "main": main,
            "mode": loop and self._follow_part(f"{name}.Mode"),
            "minutes_left": loop and self._follow_part(f"{name}.ManualMinutesLeft"),
            "minutes": loop and self._follow_part(f"{name}.ManualMinutes"),
            "acceptable": loop and self._follow_part(own_id(f"{name}.CanAccept")),
            "out_of_service": bool(resting and not resting.tag) and self._follow_part(resting_id),
            "timer": timer and not timer.tag and {"id": timer.id, "by_hand": bool(timer.writer)},
            "reason": reason,
            "setpoints": [
                {
                    "in_force": self._follow(owner, each),
                    "recommended": self._follow_part(f"{each}.Recommended"),
                }
                for each in (loop.setpoints if loop else ())
            ],
        }

    def _unit(self, owner: Owner) -> Json:
        points, t = self._catalog.points, self.t
        own = [point for point in points.values() if point.owner == owner.id]
        controllers = [
            self._controller(owner, each.id)
            for each in own
            if each.type is DataType.TEXT and each.id.rstrip("_").endswith(".Reason")
        ]
        # A tag with neither a role nor units is only in "All values".
        quantities = [each.id for each in own if each.tag and each.units and not each.parent]
        measured = dict.fromkeys([*owner.roles.values(), *quantities])
        readings = [each for each in measured if points[each].group is Group.MEASUREMENTS]
        return {
            "id": owner.id,
            "name": self.names.of(owner.id),
            "description": t(owner.description),
            "glance": self._glance(owner),
            "controllers": controllers,
            "readings": [self._follow(owner, each) for each in readings[:_MOST_READINGS]],
            "trends": [
                {
                    "title": t(trend.title),
                    "series": [self._follow(owner, each) for each in trend.series],
                    "band": trend.band and [self._follow(owner, each) for each in trend.band],
                    "shade": trend.shade and self._follow(owner, trend.shade),
                    "stepped": trend.stepped,
                }
                for trend in owner.trends
            ],
        }
