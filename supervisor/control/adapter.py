"""Lets a controller work in its own terms while the PLC's tags stay as they are."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

from drivers.reading import Reading
from supervisor.control.controller import NOTHING, Controller, Outcome, Snapshot, State
from supervisor.control.declare import Alarm, Declaration, Output, Role
from supervisor.engineering.units import UnitConversion
from supervisor.model.catalog import Trend
from supervisor.model.results import Result

Reader = Callable[[Snapshot], Reading]
"""Makes a role's reading from the snapshot of the tags."""

_Bound = TypeVar("_Bound", Role, Output)


class Adapted(Controller[State]):
    """A controller as the engine runs it.

    The declaration, and so the checks, the guard and the displays, are in the tags' units. The
    controller inside sees its roles' units. `converted` gives a role's tag units and the way from
    them; `readers` stand in for other readings.
    """

    def __init__(
        self,
        inner: Controller[State],
        declaration: Declaration,
        converted: Mapping[str, tuple[str, UnitConversion]],
        readers: Mapping[str, Reader],
    ) -> None:
        self._inner, self._readers = inner, readers
        self._units = {role: units for role, (units, _) in converted.items()}
        self._conversions = {role: conversion for role, (_, conversion) in converted.items()}
        # The latest laboratory results, in the tags' units and in the roles'.
        self._given: Mapping[str, tuple[Result, ...]] = NOTHING
        self._results = self._given
        loop = declaration.loop
        if loop and loop.timer:
            loop = replace(loop, timer=loop.timer.in_tag_units(self._conversions))
        self.declaration = replace(
            declaration,
            roles=tuple(map(self._role, declaration.roles)),
            alarms=tuple(map(self._alarm, declaration.alarms)),
            trends=tuple(part for each in declaration.trends for part in self._by_units(each)),
            loop=loop and replace(loop, outputs=tuple(map(self._variable, loop.outputs))),
        )

    def start(self) -> State:
        return self._inner.start()

    def step(self, snapshot: Snapshot, state: State) -> Outcome[State]:
        readings = dict(snapshot.readings)
        for role, conversion in self._conversions.items():
            readings[role] = readings[role]._replace(value=conversion.forward(readings[role].value))
        for role, read in self._readers.items():
            readings[role] = read(snapshot)
        if snapshot.results is not self._given:
            results = {role: self._converted(role, own) for role, own in snapshot.results.items()}
            self._given, self._results = snapshot.results, results
        return self._inner.step(snapshot._replace(readings=readings, results=self._results), state)

    def _converted(self, role: str, results: tuple[Result, ...]) -> tuple[Result, ...]:
        if role not in self._conversions:
            return results
        if results is self._given.get(role):
            return self._results[role]
        forward = self._conversions[role].forward
        return tuple(result._replace(value=forward(result.value)) for result in results)

    def encode(self, setpoints: Mapping[str, float]) -> Mapping[str, float]:
        return {
            role: self._conversions[role].back(value) if role in self._conversions else value
            for role, value in self._inner.encode(setpoints).items()
        }

    def decode(self, outputs: Mapping[str, float]) -> Mapping[str, float] | None:
        return self._inner.decode(self._from_tags(outputs))

    def write_order(self, held: Mapping[str, float], outputs: Mapping[str, float]) -> Iterable[str]:
        return self._inner.write_order(self._from_tags(held), self._from_tags(outputs))

    def _from_tags(self, values: Mapping[str, float]) -> dict[str, float]:
        return {
            role: self._conversions[role].forward(value) if role in self._conversions else value
            for role, value in values.items()
        }

    def _variable(self, variable: _Bound) -> _Bound:
        conversion = self._conversions.get(variable.name)
        if conversion and variable.span:
            variable = replace(variable, span=_span(variable.span, conversion))
        return replace(variable, units=self._units.get(variable.name, variable.units))

    def _role(self, role: Role) -> Role:
        if role.checks and (conversion := self._conversions.get(role.name)):
            role = replace(role, checks=role.checks.converted_back(conversion))
        return self._variable(role)

    def _alarm(self, alarm: Alarm) -> Alarm:
        limit = alarm.limit
        if not (limit and (conversion := self._conversions.get(limit.source))):
            return alarm
        value, deadband = conversion.back(limit.value), limit.deadband / conversion.factor
        span = limit.span and _span(limit.span, conversion)
        return replace(alarm, limit=replace(limit, value=value, deadband=deadband, span=span))

    def _by_units(self, trend: Trend) -> Iterator[Trend]:
        """A plot has one scale, so series in other units get a plot of their own."""
        groups: dict[str, list[str]] = {}
        for name in trend.series:
            groups.setdefault(self._units.get(name, ""), []).append(name)
        # An end of the band may be a limit alarm, which has the units of what it watches.
        alarms = self._inner.declaration.alarms
        sources = {each.name: each.limit.source for each in alarms if each.limit}
        band_units = {self._units.get(sources.get(end, end), "") for end in trend.band or ()}
        for units, series in groups.items():
            band = trend.band if band_units == {units} else None
            yield replace(trend, series=tuple(series), band=band)


def _span(span: tuple[float, float], conversion: UnitConversion) -> tuple[float, float]:
    return conversion.back(span[0]), conversion.back(span[1])
