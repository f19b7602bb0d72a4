"""A plant's own timer for its air: an on-time and an off-time, or the pins of a 24-hour dial."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, tzinfo
from functools import cached_property
from itertools import groupby
from statistics import median_low
from typing import Annotated, Any, Literal

from pydantic import Discriminator, NonNegativeFloat, PositiveFloat, Tag

from supervisor.engineering.numbers import DAY_MIN, DAY_S, HOUR_S
from supervisor.schema import Table

Pins = tuple[bool, ...]
"""For each slot of the day, from midnight, whether the air is on."""

# With Japanese input on, the hyphen key gives a long-vowel mark or a minus sign.
_PERIOD = re.compile(r"(\d\d?):([0-5]\d) *[-~〜ー\u2212] *(\d\d?):([0-5]\d)")


class Timer(Table):
    """An on/off timer that repeats for as long as the tank reacts, starting with air."""

    on_min: PositiveFloat
    """The length of each period with the air on."""
    off_min: NonNegativeFloat
    """The length of each pause between them."""

    @property
    def share(self) -> float:
        """The share of the day with air, in a tank that always reacts."""
        return self.on_min / (self.on_min + self.off_min)

    @property
    def starts_per_day(self) -> float:
        return DAY_MIN / (self.on_min + self.off_min) if self.off_min else 0.0

    @property
    def longest_off_min(self) -> float:
        return self.off_min

    def is_on(self, seconds: float) -> bool:
        """Whether it gives air this long after it started."""
        return seconds / 60 % (self.on_min + self.off_min) < self.on_min

    def air_within(self, react_min: float) -> float:
        """The minutes of air that it gives in a react phase."""
        periods, rest_min = divmod(react_min, self.on_min + self.off_min)
        return periods * self.on_min + min(rest_min, self.on_min)

    def __str__(self) -> str:
        return f"{self.on_min:g} min on, {self.off_min:g} min off"


class PinTimer(Table):
    """A 24-hour timer, with a pin for each slot of the day."""

    slot_min: Literal[10, 15, 30, 60]
    """The time that one pin stands for."""
    on: tuple[str, ...]
    """The periods with air, such as "03:00-04:15". One may run past midnight."""

    def check_keys(self) -> None:
        if not any(self.pins):
            raise ValueError('`on` needs the periods with air, as in on = ["00:00-01:00"]')

    @cached_property
    def pins(self) -> Pins:
        return pins_of(self.on, self.slot_min)

    @property
    def share(self) -> float:
        return sum(self.pins) / len(self.pins)

    @property
    def starts_per_day(self) -> float:
        return 0.0 if all(self.pins) else len(runs(self.pins))

    @property
    def longest_off_min(self) -> float:
        return self.slot_min * max((length for _, length in runs(self.pins, False)), default=0)

    @property
    def usual_off_min(self) -> float:
        return self.slot_min * median_low([length for _, length in runs(self.pins, False)] or [0])

    def is_on(self, seconds: float) -> bool:
        """Whether it gives air this long after local midnight."""
        return self.pins[int(seconds % DAY_S // (60 * self.slot_min))]

    def __str__(self) -> str:
        return f"{24 * self.share:.4g} h a day in {len(runs(self.pins))} runs"


def _form(given: Any) -> str:
    keys = given if isinstance(given, dict) else getattr(given, "model_fields_set", ())
    return "by pins" if "slot_min" in keys or "on" in keys else "by times"


AnyTimer = Annotated[
    Annotated[Timer, Tag("by times")] | Annotated[PinTimer, Tag("by pins")], Discriminator(_form)
]


def time_of_day_s(utc_s: float, zone: tzinfo) -> float:
    """The seconds that the plant's clock shows since midnight."""
    now = datetime.fromtimestamp(utc_s, zone)
    return HOUR_S * now.hour + 60 * now.minute + now.second


def runs(pins: Pins, on: bool = True) -> list[tuple[int, int]]:
    """The first slot and the length of each run of air, or of each pause. Midnight ends none."""
    found, slot = [], 0
    for pin, alike in groupby(pins):
        length = len(list(alike))
        if pin == on:
            found.append((slot, length))
        slot += length
    if len(found) > 1 and pins[0] == pins[-1] == on:
        return [*found[1:-1], (found[-1][0], found[-1][1] + found[0][1])]
    return found


def periods(pins: Pins) -> list[str]:
    """The runs of air, as a configuration writes them."""
    slot_min = DAY_MIN // len(pins)

    def clock(slot: int) -> str:
        return "{:02}:{:02}".format(*divmod(slot * slot_min, 60))

    ends = ((first, (first + length - 1) % len(pins) + 1) for first, length in runs(pins))
    return [f"{clock(first)}-{clock(end)}" for first, end in ends]


def pins_of(on: Sequence[str], slot_min: int) -> Pins:
    """The pins for these periods. Raises ValueError for one that the dial cannot be set to."""
    pins = [False] * (DAY_MIN // slot_min)
    for period in on:
        match = _PERIOD.fullmatch(unicodedata.normalize("NFKC", period).strip())
        start, end = (60 * int(match[n]) + int(match[n + 1]) if match else 0 for n in (1, 3))
        if start == end or start >= DAY_MIN or end > DAY_MIN:
            raise ValueError(f'"{period:.20}" is no period; write it as "03:00-04:15"')
        if start % slot_min or end % slot_min:
            raise ValueError(f'"{period}" does not begin and end with a slot of {slot_min} min')
        for slot in range(start // slot_min, (end + DAY_MIN * (end < start)) // slot_min):
            if pins[slot % len(pins)]:
                raise ValueError(f'"{period}" overlaps another period')
            pins[slot % len(pins)] = True
    return tuple(pins)
