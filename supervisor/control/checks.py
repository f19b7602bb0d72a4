"""The plausibility checks that a tag can have. Each is off unless set."""

from pydantic import PositiveFloat

from supervisor.schema import Table


class Checks(Table):
    min: float | None = None
    """A reading below this is Bad."""
    max: float | None = None
    """A reading above this is Bad."""
    stale_min: PositiveFloat | None = None
    """A reading that is not renewed for this long is Bad."""
