"""The plausibility checks that a tag can have. Each is off unless set."""

from typing import Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from supervisor.schema import Table

CheckName = Literal["range", "spike", "rate", "stale", "flat", "hold"]


class Checks(Table):
    min: float | None = None
    """A reading below this is Bad."""
    max: float | None = None
    """A reading above this is Bad."""
    spike: PositiveFloat | None = None
    """A jump of more than this from the last accepted reading is Uncertain."""
    spike_min: PositiveFloat = 2
    """A jump that lasts this long is real. For an analyser, allow more than one sample."""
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

    @model_validator(mode="after")
    def _range_is_open(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        return self
