"""A PLC's own sequence, told in the five phases: by its step codes, or by the clock."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import time, tzinfo
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema

from drivers.address import plain_text
from supervisor.control.aeration.react import PHASES, REACT
from supervisor.control.aeration.timer import time_of_day_s
from supervisor.engineering.numbers import DAY_MIN, DAY_S, HOUR_S
from supervisor.schema import Table


def _code(given: Any) -> float | str:
    if isinstance(given, str) and given.strip():
        return given.strip()
    if isinstance(given, int | float) and abs(given) < 2**53:
        return float(given)
    raise ValueError('a step is a number, true, false or a text, as in [20, 25] or ["AERATE"]')


def _minute_of_day(given: Any) -> float:
    if isinstance(given, time):
        given = given.strftime("%H:%M:%S")
    found = re.fullmatch(r"([01]?\d|2[0-4]):([0-5]\d)(?::([0-5]\d))?", str(given))
    if not found:
        raise ValueError('write the time of day as in "06:30"')
    hours, minutes, seconds = (int(part) for part in found.groups(default="0"))
    return (hours * HOUR_S + minutes * 60 + seconds) % DAY_S / 60


Code = Annotated[
    float | str, BeforeValidator(_code), WithJsonSchema({"type": ["number", "boolean", "string"]})
]
MinuteOfDay = Annotated[float, BeforeValidator(_minute_of_day), WithJsonSchema({"type": "string"})]


def _by_phase(table: Table) -> Iterator[tuple[Any, int]]:
    for phase, name in enumerate(PHASES):
        yield from ((entry, phase) for entry in getattr(table, name.lower()))


def _folded(code: float | str) -> float | str:
    return plain_text(code) if isinstance(code, str) else round(code, 6)


class Phases(Table):
    """The values that the `Phase` tag takes in each phase. Any other value is Idle."""

    idle: tuple[Code, ...] = ()
    """Steps in which the tank waits. They need not be listed."""
    fill: tuple[Code, ...] = ()
    """Steps in which the tank fills."""
    react: tuple[Code, ...] = Field(min_length=1)
    """Steps in which it aerates or mixes. Those that follow each other make one react phase."""
    settle: tuple[Code, ...] = ()
    """Steps in which the sludge settles."""
    draw: tuple[Code, ...] = ()
    """Steps in which treated water is drawn off."""

    def check_keys(self) -> None:
        if self.texts and any(not isinstance(code, str) for code, _ in _by_phase(self)):
            raise ValueError("some steps are texts and some are numbers; a tag holds only one kind")
        last_listed = {_folded(code): phase for code, phase in _by_phase(self)}
        for code, phase in _by_phase(self):
            if (other := last_listed[_folded(code)]) != phase:
                shown = f'"{code}"' if isinstance(code, str) else f"{code:g}"
                raise ValueError(
                    f"{shown} is in both {PHASES[phase].lower()} and {PHASES[other].lower()};"
                    " list it once"
                )

    @property
    def texts(self) -> list[str]:
        return [code for code, _ in _by_phase(self) if isinstance(code, str)]

    def by_number(self, texts: Sequence[str]) -> dict[float, int]:
        """The phase of each number that the tag gives. A text comes as its place in `texts`."""
        numbers = {_folded(text): place for place, text in enumerate(texts)}
        phases: dict[float, int] = {}
        for code, phase in _by_phase(self):
            if isinstance(key := _folded(code), str) and key not in numbers:
                raise ValueError(f'"{code}" is not among the `texts` of the Phase tag; add it')
            phases[numbers[key] if isinstance(key, str) else key] = phase
        return phases


class Timetable(Table):
    """The times of day at which each phase starts, in the plant's time zone."""

    idle: tuple[MinuteOfDay, ...] = ()
    """When the tank starts to wait."""
    fill: tuple[MinuteOfDay, ...] = ()
    """When it starts to fill."""
    react: tuple[MinuteOfDay, ...] = Field(min_length=1)
    """When it starts to react."""
    settle: tuple[MinuteOfDay, ...] = ()
    """When it starts to settle."""
    draw: tuple[MinuteOfDay, ...] = ()
    """When the draw starts."""

    @cached_property
    def _starts(self) -> list[tuple[float, int]]:
        return sorted(_by_phase(self))

    def _spans(self) -> Iterator[tuple[tuple[float, int], tuple[float, int]]]:
        return pairwise(self._starts + self._starts[:1])

    def check_keys(self) -> None:
        for (start, phase), (end, following) in self._spans():
            clock = f"{start // 60:02.0f}:{start % 60 // 1:02.0f}"
            if phase == following == REACT:
                raise ValueError(f"the react phase from {clock} never ends; add the `settle` time")
            if start == end:
                raise ValueError(f"two phases start at {clock}; give each a time of its own")

    @property
    def react_lengths_min(self) -> list[float]:
        return [(end - start) % DAY_MIN for (start, ph), (end, _) in self._spans() if ph == REACT]

    def phase_at(self, utc_s: float, zone: tzinfo) -> int:
        minute = time_of_day_s(utc_s, zone) / 60
        # Before the day's first start, index -1 is yesterday's last.
        return self._starts[bisect_right(self._starts, (minute, len(PHASES))) - 1][1]
