"""The plausibility checks that a tag can have. Each is off unless set."""

from typing import Literal, Self
from weakref import WeakValueDictionary

from pydantic import NonNegativeFloat, PositiveFloat

from supervisor.engineering.units import UnitConversion
from supervisor.schema import Table

CheckName = Literal["range", "spike", "rate", "stale", "flat", "hold"]


class Checks(Table):
    """What makes a reading implausible, in its tag's units."""

    min: float | None = None
    """A reading below this is Bad."""
    max: float | None = None
    """A reading above this is Bad."""
    spike: PositiveFloat | None = None
    """A jump of more than this from the last accepted reading is Uncertain."""
    spike_min: PositiveFloat = 2
    """A jump that lasts this long is real. For an analyser, allow more than one sample."""
    spike_is_hold: bool = False
    """A jump is taken for a calibration or a real step, and raises no alarm unless it recurs."""
    rate_per_min: PositiveFloat | None = None
    """A reading that changes faster than this, over a minute or more, is Uncertain."""
    stale_min: PositiveFloat | None = None
    """A reading that is not renewed for this long is Bad."""
    flat_min: PositiveFloat | None = None
    """A reading that stays within `flat_band` for this long is Bad."""
    flat_band: NonNegativeFloat = 0
    """A change of no more than this does not end a flat line."""
    hold_min: PositiveFloat | None = None
    """An analyser that repeats one value for this long is on hold, and Uncertain."""
    rest_below: float | None = None
    """At or below this a constant reading is healthy, as DO is with the air off."""
    skip: tuple[CheckName, ...] = ()
    """Checks to leave out, although the tag's role has them by default."""

    def check_keys(self) -> None:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")

    def at_rest(self, value: float) -> bool:
        """Whether a healthy reading may stay at this value for any length of time."""
        return self.rest_below is not None and value <= self.rest_below

    def converted_back(self, conversion: UnitConversion) -> Self:
        """The same checks, for a reading that has not yet been through `conversion`."""
        keys = self.model_dump(exclude_none=True)
        levels = keys.keys() & {"min", "max", "rest_below"}
        changes = keys.keys() & {"spike", "rate_per_min", "flat_band"}
        return self.model_copy(
            update={key: conversion.back(keys[key]) for key in levels}
            | {key: keys[key] / conversion.factor for key in changes}
        )


_in_use: WeakValueDictionary[str, Checks] = WeakValueDictionary()


def shared(checks: Checks) -> Checks:
    """One object for all tags that were given the same checks: each would take over a kilobyte."""
    return _in_use.setdefault(checks.model_dump_json(exclude_unset=True), checks)


class StepChecks(Checks):
    """For a PLC's own step number, which may rest at any step but the `busy` ones."""

    busy: tuple[float, ...] = ()

    def at_rest(self, value: float) -> bool:
        return value not in self.busy
