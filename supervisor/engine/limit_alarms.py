"""Alarms on a value that is beyond a limit: those that units declare, and a tag's `limits`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from itertools import product

from drivers.reading import GOOD
from supervisor.config.limits import TagLimits, is_beyond
from supervisor.control.declare import Limit
from supervisor.engine.context import Context
from supervisor.model.catalog import AlarmPoint, Point, Severity, UserRole
from supervisor.model.results import Result


class LimitAlarm:
    """Watches one point against a limit. Engineers can set the limit, unless it is `fixed`."""

    def __init__(self, point: AlarmPoint, limit: Limit, context: Context, fixed: bool) -> None:
        self.limit, self.source = limit, point.source
        self._alarm, self._table = context.alarms.add(point, "Limit"), context.table
        self._units = self._table.points[point.source].units
        self._seen_s, self._well_s = math.inf, 0.0
        side = "above" if limit.high else "below"
        about = f"The alarm is raised while {point.source} is {side} this."
        shown = self._alarm.parts.point("Limit", about, units=self._units, span=limit.span)
        shown = replace(shown, recorded=True, writer=None if fixed else UserRole.engineer)
        self._limit_id = self._table.declare(shown) if fixed else shown.id
        self.setting = None if fixed else context.saved.setting(shown, limit.value)

    def update(self, paused: bool = False) -> None:
        table, alarm = self._table, self._alarm
        dt_s, self._seen_s = table.t_s - self._seen_s, table.t_s
        reading = table.values[self.source]
        if paused or reading.status is not GOOD:
            alarm.freeze()
            return
        limit = self.setting.value if self.setting else table.values[self._limit_id].value
        high, margin = self.limit.high, self.limit.deadband if alarm.active else 0.0
        if is_beyond(reading.value, limit - margin if high else limit + margin, high):
            alarm.update(self._particulars(reading.value, limit))
            self._well_s = 0.0
        elif alarm.active and self._well_s < self.limit.off_delay_s:
            self._well_s += max(dt_s, 0.0)
        else:
            alarm.update(None)

    def _particulars(self, value: float, limit: float, qualifier: str = "") -> str:
        amount = f"{qualifier}{value:.4g} {self._units}".rstrip()
        return f"{amount}, against a limit of {limit:g}"


class TagLimitAlarm(LimitAlarm):
    """One side of a tag's limits. A laboratory result is judged by its sampling day's limit."""

    def __init__(self, tag: Point, limits: TagLimits, high: bool, context: Context) -> None:
        self._limits, self._high, self._zone = limits, high, context.config.plant.zone
        self._results = context.record.of.get(tag.id)
        if self._results:
            self._results.judges.append(self._judge)
        side = "above" if high else "below"
        happened = f"{tag.id} is {side} its limit."
        action = "Check the instrument or the sample, then look for the cause."
        if limits.discharge:
            happened = f"{tag.id} is {side} its discharge limit."
            action = "Test a new sample, check the aeration and the load, and tell the manager."
        name, severity = "AboveLimit" if high else "BelowLimit", Severity[limits.severity.upper()]
        delay_s = 0.0 if self._results else limits.delay_min * 60
        point = tag.parts.alarm(name, happened, limits.action or action, severity, delay_s)
        limit = Limit(tag.id, self._on(date.min), high, limits.deadband, span=None)
        super().__init__(point, limit, context, fixed=limits.discharge or bool(limits.seasons))

    def _on(self, day: date) -> float:
        limit = self._limits.on(day)[self._high]
        assert limit is not None
        return limit

    def _at(self, utc_s: float) -> float:
        if self._limits.seasons:
            return self._on(datetime.fromtimestamp(utc_s, self._zone).date())
        return self.setting.value if self.setting else self.limit.value

    def update(self, paused: bool = False) -> None:
        self._table.show(self._limit_id, self._at(self._table.utc_s))
        if self._results:
            # An outside laboratory may take weeks, so a result that is out of date counts too.
            result = self._results.in_force()
            self._alarm.update(result and self._exceedance(result))
        else:
            super().update(paused)

    def _judge(self, result: Result) -> None:
        """Each result that is beyond the limit rings once, even if a later sample is within it."""
        if said := self._exceedance(result):
            self._alarm.update(None)
            self._alarm.update(said)
        self.update()

    def _exceedance(self, result: Result) -> str | None:
        limit = self._at(result.sampled_utc_s)
        if not is_beyond(result.value, limit, self._high, result.qualifier):
            return None
        said = self._particulars(result.value, limit, result.qualifier)
        day = datetime.fromtimestamp(result.sampled_utc_s, self._zone).date()
        return ". ".join([said, f"The sample was taken on {day}."])


def keep_ordered(alarms: Sequence[LimitAlarm], context: Context) -> None:
    """Nobody may set a point's low limit above its high one."""
    for low, high in product(alarms, repeat=2):
        is_pair = low.source == high.source and high.limit.high and not low.limit.high
        if is_pair and low.setting and high.setting:
            context.saved.keep_ordered(low.setting, high.setting)


def limit_alarms(tag: Point, limits: TagLimits, context: Context) -> list[TagLimitAlarm]:
    sides = ((False, limits.low), (True, limits.high))
    alarms = [TagLimitAlarm(tag, limits, high, context) for high, at in sides if at is not None]
    keep_ordered(alarms, context)
    return alarms
