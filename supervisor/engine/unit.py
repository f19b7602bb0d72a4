"""A running unit: its controllers in order, its settings and its limit alarms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from drivers.reading import Reading, Status
from supervisor.control.controller import NOTHING, Controller, Snapshot
from supervisor.control.declare import ADVISORY, LOCAL, REMOTE, Alarm, Setting
from supervisor.engine.context import Context
from supervisor.engine.limit_alarms import LimitAlarm, keep_ordered
from supervisor.engine.runner import Runner
from supervisor.engine.tags import marked
from supervisor.guard.writer import OUT_OF_REACH
from supervisor.model.catalog import Family, Group, Owner, Trend
from supervisor.model.saved_state import Parameter


class LiveUnit:
    """Gives each controller a read-only snapshot, with what the earlier ones have found in it."""

    def __init__(self, name: str, controllers: Sequence[Controller[Any]], context: Context) -> None:
        config = context.config.units[name]
        self._name, self._roles, self._zone = name, config.roles, context.config.plant.zone
        self._context, self._table = context, context.table
        self._readings: dict[str, Reading] = {}
        self._settings = self._results = NOTHING
        self._record_changes = -1
        switches = {REMOTE.name: True, LOCAL.name: False}
        self._in_remote = {role: on for role, on in switches.items() if role in config.roles}
        declarations = [controller.declaration for controller in controllers]
        self._watches = {key: point for d in declarations for key, point in d.watches.items()}
        self._declare_settings([each for d in declarations for each in d.settings])
        self._runners = [Runner(name, each, context) for each in controllers]
        self.statuses = [runner.status for runner in self._runners if runner.status]
        self._with_loops = [(runner, runner.loop) for runner in self._runners if runner.loop]
        self._limit_alarms: list[LimitAlarm] = []
        self._declare_alarms([each for d in declarations for each in d.alarms])
        self.owner = Owner(
            name,
            config.kind,
            config.description or config.title,
            tuple(status.points for status in self.statuses),
            config.roles,
            tuple(filter(None, (self._trend(each) for d in declarations for each in d.trends))),
            {key: how for d in declarations for key, how in d.report.items()},
        )

    def _declare_settings(self, settings: Sequence[Setting]) -> None:
        unit, saved = self._name, self._context.saved
        made: dict[str, Parameter] = {}
        for each in settings:
            point = each.point(Family(unit, unit, Group.SETTINGS), writer=each.rank)
            made[each.name] = saved.setting(self._table.give_way(point), float(each.default))

        def copy() -> None:
            self._settings = MappingProxyType({name: each.value for name, each in made.items()})

        copy()
        for setting in settings:
            made[setting.name].on_change = copy
            if setting.below:
                saved.keep_ordered(made[setting.name], made[setting.below])

    def _declare_alarms(self, declared: Sequence[Alarm]) -> None:
        """Make the limit alarms, and link each alarm to those that may explain it."""
        context, live = self._context, self._context.alarms.all
        for alarm in declared:
            if alarm.limit and (source := self._point_of(alarm.limit.source)):
                point = alarm.point(self._name, source)
                self._limit_alarms.append(LimitAlarm(point, alarm.limit, context, fixed=False))
        keep_ordered(self._limit_alarms, context)
        for alarm in declared:
            if effect := live.get(self._id_of(alarm.name)):
                causes = filter(None, (live.get(self._id_of(name)) for name in alarm.causes))
                effect.causes = [each for each in causes if each.point.severity >= alarm.severity]

    def _id_of(self, name: str) -> str:
        usual = f"{self._name}.{name}"
        return self._table.renamed.get(usual, usual)

    def _point_of(self, name: str) -> str:
        """The point that a controller's name stands for; empty for an unbound role."""
        if name in self._roles:
            return self._roles[name]
        for point_id in (f"{self._id_of(name)}.Limit", self._id_of(name)):
            if (point := self._table.points.get(point_id)) and not point.tag:
                return point_id
        return ""

    def _trend(self, trend: Trend) -> Trend | None:
        series = tuple(filter(None, map(self._point_of, trend.series)))
        low, high = map(self._point_of, trend.band or ("", ""))
        band = (low, high) if low and high else None
        shade = self._point_of(trend.shade)
        return replace(trend, series=series, band=band, shade=shade) if series else None

    def step(
        self, tags: Mapping[str, Reading], dt_s: float, gap: bool, starting: bool
    ) -> dict[str, str]:
        """Returns the tags that the controllers find faulty, and why."""
        table, faulty = self._table, {}
        readings = self._readings = self._readings.copy()
        for role, tag in self._roles.items():
            readings[role] = tags[tag]
        for key, point in self._watches.items():
            readings[key] = tags.get(point) or table.values[point]
        local = self._local(readings) if self._in_remote else False
        in_force: dict[str, float] = {}
        limits: dict[str, tuple[float, float]] = {}
        for runner, loop in self._with_loops:
            runner.observe(dt_s, local)
            in_force |= loop.guard.in_force
            limits |= loop.guard.limits
        if (record := self._context.record).changes != self._record_changes:
            by_hand = {role: tag for role, tag in self._roles.items() if tag in record.of}
            results = {role: record.of[tag].standing for role, tag in by_hand.items()}
            self._results, self._record_changes = MappingProxyType(results), record.changes
        # The controllers share this, and its readings are brought up to date after each.
        snapshot = Snapshot(
            table.t_s,
            dt_s,
            MappingProxyType(readings),
            self._settings,
            MappingProxyType(in_force),
            MappingProxyType(limits),
            ADVISORY,
            gap,
            table.utc_s,
            self._zone,
            self._results,
        )
        for runner in self._runners:
            own = snapshot._replace(mode=runner.loop.station.mode) if runner.loop else snapshot
            distrusted = runner.step(own, starting)
            readings |= runner.calculated
            if distrusted:
                for role, reason in distrusted.items():
                    faulty[self._roles[role]] = reason
                    readings[role] = marked(readings[role], Status.SENSOR_FAILURE, reason)
        return faulty

    def _local(self, readings: Mapping[str, Reading]) -> bool | None:
        """None while the switch is out of reach. One that is faulty counts as local."""
        for role, on in self._in_remote.items():
            if readings[role].status in OUT_OF_REACH:
                return None
            if not readings[role].good or bool(readings[role].value) is not on:
                return True
        return False

    def raise_alarms(self) -> None:
        for alarm in self._limit_alarms:
            gate = self._readings.get(alarm.limit.only_while)
            alarm.update(paused=gate is not None and gate.value == 0)
