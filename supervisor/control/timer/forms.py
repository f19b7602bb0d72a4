"""The two forms of timer, as a PLC holds them and as an operator writes them down."""

import math
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from copy import copy
from functools import lru_cache
from typing import Self

from supervisor.control.aeration.config import DemandConfig
from supervisor.control.aeration.timer import Pins, PinTimer, Timer, periods, pins_of
from supervisor.control.declare import Output
from supervisor.control.role_lists import listed
from supervisor.control.timer.pins import Spells, leaned, nearby, resized
from supervisor.engineering.numbers import clamp
from supervisor.engineering.units import SAME_UNITS, UnitConversion

Held = Mapping[str, float]

_WORD_BITS = 16
# An on/off timer must be able to give this multiple of the as-found air, up to this share of the
# time. Its on-time gets no wider a range than that, since some PLCs' timers stop at 55 minutes.
_HEADROOM, _MOST_SHARE = 1.5, 0.96
# Whole minutes cannot give every share. A smaller error than this counts as none.
_NEAR_ENOUGH = 0.02
# A shorter period means more starts, so halving it is as bad as 7% too much air, or 2% too little.
_PERIOD_WEIGHT, _SHORTFALL_WEIGHT = 0.1, 3
# Even an hour that was found with no air is meant to get this share of the mean air.
_LEAST_OF_MEAN = 0.25


class TimerForm(ABC):
    """Many timers give the same share of air, so each change starts from the one that is held."""

    outputs: tuple[Output, ...]
    as_found: Held
    step: float  # the least change in the share that is worth a write
    slot_min = 0  # the time that a pin stands for; an on/off timer has no pins

    @abstractmethod
    def share(self, held: Held) -> float:
        """The share of the time with air."""

    def legible(self, held: Held) -> bool:
        """Whether these values can be taken for a timer at all."""
        return True

    @abstractmethod
    def amended(self, held: Held, share: float, profile: tuple[float, ...] = ()) -> Held:
        """The timer nearest to `share` within the blower's limits. See `Outcome.profile`."""

    @abstractmethod
    def on_the_way(self, held: Held, new: Held) -> Held:
        """A timer to pass through, with all the air of both."""

    @abstractmethod
    def spelt(self, held: Held) -> str: ...

    @abstractmethod
    def parsed(self, text: str) -> Held:
        """The reverse of `spelt`. Raises ValueError, in words for the operator."""

    def next_moves(self, held: Held, profile: tuple[float, ...]) -> Iterator[Held]:
        """The tables that one move of Auto, of up to an hour of air, can make of this one. An
        on/off timer has none, since its next minutes are just what a person might choose."""
        for pins in range(1, 60 // self.slot_min + 1) if self.slot_min else ():
            for change in (pins * self.step, -pins * self.step):
                yield self.amended(held, self.share(held) + change, profile)

    def in_tag_units(self, conversions: Mapping[str, UnitConversion]) -> Self:
        return self


class Dial(TimerForm):
    """Pins from midnight: one to a tag, or 16 to a word with the lowest bit first."""

    def __init__(self, timer: PinTimer, config: DemandConfig, bound: Collection[str]) -> None:
        self.slot_min, self._size = timer.slot_min, len(timer.pins)
        words = math.ceil(self._size / _WORD_BITS)
        names = listed(bound, "Slots") or [f"Slots{number + 1}" for number in range(words)]
        if len(names) not in (words, self._size):
            raise ValueError(
                f"with slot_min = {timer.slot_min}, Slots takes {words} words of 16 pins, or"
                f" {self._size} tags of one pin each, but it has {len(names)}"
            )
        self._bits = _WORD_BITS if len(names) == words else 1
        about, span = "Pins of the 24-hour timer.", (0, 2**self._bits - 1)
        self.outputs = tuple(
            Output(name, about, span=span, integer=True, bits=self._bits > 1) for name in names
        )
        self.as_found = self._set(dict.fromkeys(names, 0.0), timer.pins)
        self.step = 1 / self._size
        least_min = config.least_on_min, config.least_off_min, 60 / config.most_starts_per_h
        on, off, cycle = (max(math.ceil(each / self.slot_min), 1) for each in least_min)
        # One long pause, as in the night, is no proof that the tank could bear it at any hour.
        longest_off = int(max(config.longest_off_min, timer.usual_off_min) // self.slot_min)
        self._spells = Spells(on, off, longest_off, cycle)
        # Until a probe shows the hours of the load, the day keeps the shape that it was given.
        self._profile = tuple(max(air, _LEAST_OF_MEAN * timer.share) for air in nearby(timer.pins))

    def _pins(self, held: Held) -> Pins:
        return _unpacked(tuple(held[each.name] for each in self.outputs), self._bits)[: self._size]

    def _set(self, held: Held, pins: Pins) -> Held:
        """Bits beyond the last pin are left alone: the PLC may use them for something else."""
        new = dict(held)
        for slot, (before, after) in enumerate(zip(self._pins(held), pins, strict=True)):
            if before != after:
                name, bit = self.outputs[slot // self._bits].name, 1 << slot % self._bits
                new[name] = float(int(new[name]) ^ bit)
        return new

    def legible(self, held: Held) -> bool:
        """A slot that holds anything but 0 or 1, such as a speed, is not a pin."""
        return self._bits > 1 or set(held.values()) <= {0, 1}

    def share(self, held: Held) -> float:
        return sum(self._pins(held)) / self._size

    def amended(self, held: Held, share: float, profile: tuple[float, ...] = ()) -> Held:
        before = self._pins(held)
        by_slot = tuple(hour for hour in profile for _ in range(self._size // 24))
        # Part of a pin counts as a whole one, unless it is only a rounding error.
        count = math.ceil(share * self._size - 0.01)
        pins = resized(before, count, self._spells, by_slot or self._profile)
        if profile and pins != before:
            pins = leaned(pins, self._spells, by_slot)
        return self._set(held, pins)

    def on_the_way(self, held: Held, new: Held) -> Held:
        return self._set(held, tuple(map(bool.__or__, self._pins(held), self._pins(new))))

    def spelt(self, held: Held) -> str:
        return ", ".join(periods(self._pins(held)))

    def parsed(self, text: str) -> Held:
        on = re.split(r"[,、\n]", unicodedata.normalize("NFKC", text))
        return self._set(self.as_found, pins_of([*filter(str.strip, on)], self.slot_min))


@lru_cache(maxsize=64)
def _unpacked(values: tuple[float, ...], bits: int) -> Pins:
    return tuple(bool(int(word) >> bit & 1) for word in values for bit in range(bits))


class OnOff(TimerForm):
    """An on-time and an off-time, in whole minutes. In a batch tank they repeat through React."""

    step = 1 / 240

    def __init__(self, timer: Timer, config: DemandConfig, react_min: float | None) -> None:
        self._react_min, self._conversions = react_min, (SAME_UNITS, SAME_UNITS)
        least_off = max(math.ceil(config.least_off_min), 1)
        most = min(_HEADROOM * timer.share, _MOST_SHARE)
        longest_on = math.ceil(max(timer.on_min + timer.off_min, least_off * most / (1 - most)))
        longest_off = max(config.longest_off_min, timer.off_min)
        self._ons = range(min(max(math.ceil(config.least_on_min), 1), longest_on), longest_on + 1)
        self._offs = least_off, int(longest_off)
        self._least_period_min = 60 / config.most_starts_per_h
        self.outputs = (
            Output("OnMinutes", "The length of each on-period.", "min", span=(0, longest_on)),
            Output("OffMinutes", "The length of each pause.", "min", span=(0, longest_off)),
        )
        self._found = timer.on_min, timer.off_min
        self.as_found = self._held(*self._found)

    def in_tag_units(self, conversions: Mapping[str, UnitConversion]) -> Self:
        form = copy(self)
        on, off = (conversions.get(each.name, SAME_UNITS) for each in self.outputs)
        form._conversions = on, off
        form.as_found = form._held(*self._found)
        return form

    def _held(self, on_min: float, off_min: float) -> Held:
        on, off = self._conversions
        return {"OnMinutes": on.back(on_min), "OffMinutes": off.back(off_min)}

    def _minutes(self, held: Held) -> tuple[float, float]:
        on, off = self._conversions
        return on.forward(held["OnMinutes"]), off.forward(held["OffMinutes"])

    def _share(self, on_min: float, off_min: float) -> float:
        if on_min <= 0 or off_min < 0:
            return 0.0
        if self._react_min:
            timer = Timer.model_construct(on_min=on_min, off_min=off_min)
            return timer.air_within(self._react_min) / self._react_min
        return on_min / (on_min + off_min)

    def share(self, held: Held) -> float:
        return self._share(*self._minutes(held))

    def amended(self, held: Held, share: float, profile: tuple[float, ...] = ()) -> Held:
        before, period = self._minutes(held), sum(self._found)

        def error(timer: tuple[float, float]) -> float:
            return max(abs(self._share(*timer) / share - 1), _NEAR_ENOUGH)

        def cost(timer: tuple[float, float]) -> tuple[float, float]:
            stretch, over = abs(math.log(sum(timer) / period)), self._share(*timer) - share
            missed = (error(timer) - _NEAR_ENOUGH) * (_SHORTFALL_WEIGHT if over < 0 else 1)
            return missed + _PERIOD_WEIGHT * stretch, abs(over)

        if error(before) == _NEAR_ENOUGH:
            return held
        timers = (
            (on, clamp(max(round(off), math.ceil(self._least_period_min - on)), *self._offs))
            for on in self._ons
            for off in (on / share - on, *(period - on - less for less in range(4)))
        )
        nearer = [timer for timer in timers if error(timer) < error(before)]
        return self._held(*min(nearer, key=cost)) if nearer else held

    def on_the_way(self, held: Held, new: Held) -> Held:
        return {
            "OnMinutes": max(held["OnMinutes"], new["OnMinutes"]),
            "OffMinutes": min(held["OffMinutes"], new["OffMinutes"]),
        }

    def spelt(self, held: Held) -> str:
        return "{:.4g}/{:.4g}".format(*self._minutes(held))

    def parsed(self, text: str) -> Held:
        minutes = r"\s*(\d{1,4}(?:\.\d+)?)\s*"
        if match := re.fullmatch(f"{minutes}/{minutes}", unicodedata.normalize("NFKC", text)):
            return self._held(float(match[1]), float(match[2]))
        raise ValueError("give the minutes on and the minutes off, as in 30/60")
