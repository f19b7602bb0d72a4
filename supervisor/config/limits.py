"""A tag's `limits`: where it raises an alarm, and what may be discharged."""

from datetime import date
from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from supervisor.schema import LEAP_YEAR, MonthAndDay, Table, UserText, in_season

SeverityName = Literal["Info", "Low", "Medium", "High", "Urgent"]


def is_beyond(value: float, limit: float | None, high: bool, qualifier: str = "") -> bool:
    """A result such as "<5" is beyond a limit only if every value that it allows would be."""
    if limit is None:
        return False
    if qualifier:
        return qualifier == (">" if high else "<") and not is_beyond(value, limit, not high)
    # Allow for rounding: in a 32-bit float, a value at the limit may come out just beyond it.
    return (value - limit if high else limit - value) > 1e-7 * abs(limit)


class _Band(Table):
    low: float | None = None
    """The alarm is raised below this."""
    high: float | None = None
    """The alarm is raised above this."""

    def check_keys(self) -> None:
        if self.low is None and self.high is None:
            raise ValueError("give `low`, `high` or both")


class LimitSeason(_Band):
    """Other limits for a part of each year. One that is left out stays as usual."""

    first: MonthAndDay = Field(alias="from")
    """Its first day, as in "12-01"."""
    last: MonthAndDay = Field(alias="to")
    """Its last day, which may be in the next year."""


class TagLimits(_Band):
    """Alarm limits, in the tag's own units."""

    seasons: tuple[LimitSeason, ...] = Field((), max_length=12)
    """Parts of the year with other limits, by the plant's calendar."""
    discharge: bool = False
    """These are the effluent's limits: the page and the reports lead with them."""
    flow: str | PositiveFloat | None = None
    """For the load in kg: the tag of the effluent's flow, or a steady flow in m3/d."""
    deadband: NonNegativeFloat = 0
    """How far back inside the limit the value must come for the alarm to clear."""
    delay_min: NonNegativeFloat = 0
    """How long a polled value must be beyond the limit. A laboratory result rings at once."""
    severity: SeverityName = "High"
    """High and Urgent alarms are called out by default."""
    action: UserText = ""
    """What the operator should do."""

    def check_keys(self) -> None:
        super().check_keys()
        if self.flow is not None and not self.discharge:
            raise ValueError("`flow` is for a discharge limit; add discharge = true")
        for season in self.seasons:
            for side in ("low", "high"):
                if getattr(season, side) is not None and getattr(self, side) is None:
                    raise ValueError(f"a season has `{side}`, so give it for the other days too")
        first = date(LEAP_YEAR, 1, 1).toordinal()
        for day in map(date.fromordinal, range(first, first + (366 if self.seasons else 1))):
            if sum(in_season(day, each.first, each.last) for each in self.seasons) > 1:
                raise ValueError(f"two seasons both hold {day:%m-%d}")
            low, high = self.on(day)
            if low is not None and high is not None and low + self.deadband >= high:
                raise ValueError("`low` must be below `high`, by more than the deadband")

    def on(self, day: date) -> tuple[float | None, float | None]:
        """The low and the high limit."""
        current = (each for each in self.seasons if in_season(day, each.first, each.last))
        season = next(current, self)
        return (
            self.low if season.low is None else season.low,
            self.high if season.high is None else season.high,
        )

    def allows(self, value: float, day: date, qualifier: str = "") -> bool:
        low, high = self.on(day)
        below = is_beyond(value, low, high=False, qualifier=qualifier)
        return not (below or is_beyond(value, high, high=True, qualifier=qualifier))
