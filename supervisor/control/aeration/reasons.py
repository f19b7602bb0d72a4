"""Why the share of air is what it is, in words that an operator can check."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from typing import NamedTuple

from supervisor.control.aeration.course import Course, Heeded
from supervisor.model.results import Result

_TOLD_CHANGE = 0.03  # the slow drift with the cold goes into the journal in steps of this size


class Told(NamedTuple):
    """What the operator has been told so far."""

    share: float | None = None  # in the journal
    entered_utc_s: float = 0.0  # of the newest result that the journal has mentioned
    shown: float | None = None  # the share as last published


def tell(
    told: Told, course: Course, heeded: Sequence[Heeded], most: float, new_day: bool, zone: tzinfo
) -> tuple[Told, str, bool]:
    """What has now been told, the reason (empty to leave the last), and whether to journal it."""
    share = course.share
    up_to_date = Told(share, told.entered_utc_s, share)
    newest = _newest([each for each in heeded if each.given])
    if newest and share and newest.sample.newest.entered_utc_s > told.entered_utc_s:
        reason = _by_result(newest, told.shown or course.found or share, share, most, zone)
        return Told(share, newest.sample.newest.entered_utc_s, share), reason, True
    if course.analysed_days:
        return up_to_date, "The NH4 analyser decides the air.", False
    if reason := _by_drift(course, told.share, new_day):
        return up_to_date, reason, True
    if (newest := _newest(heeded)) and not newest.given:
        amount, date = _amount_and_date(newest.sample.nh4, zone)
        reason = f"NH4 was {amount} on {date}, but the air of that time has not been measured."
    elif share is None:
        reason = "With no recent test result, the air is not steered."
    elif course.by_stand_in:
        reason = "Until the next test result, the air follows what the NH4 analyser last gave."
    return told._replace(shown=share), reason, False


def _newest(heeded: Sequence[Heeded]) -> Heeded | None:
    """Of several that were entered together, the latest sample."""
    return max(reversed(heeded), key=lambda each: each.sample.newest.entered_utc_s, default=None)


def _amount_and_date(result: Result, zone: tzinfo) -> tuple[str, str]:
    day = datetime.fromtimestamp(result.sampled_utc_s, zone)
    return result._replace(value=round(result.value, 2)).amount(), f"{day.day} {day:%B}"


def _by_result(heeded: Heeded, before: float, after: float, most: float, zone: tzinfo) -> str:
    name, (amount, date) = heeded.sample.newest_name, _amount_and_date(heeded.sample.newest, zone)
    change, then = _more_or_less(before, after), (heeded.given or after) / after
    if before == after == most:
        return f"{name} was {amount} on {date}, and the tank has all the air that it can have."
    if before == after and then < 1 - _TOLD_CHANGE:
        return f"{name} was {amount} on {date}, but the tank had less air then, so {change}."
    if before == after and then > 1 + _TOLD_CHANGE:
        return f"{name} was {amount} on {date}, but the tank had more air then, so {change}."
    return f"{name} was {amount} on {date}, so {change}."


def _more_or_less(before: float, after: float) -> str:
    percent = round(100 * (after / before - 1))
    if percent > 0:
        return f"{percent:d}% more air"
    return f"{-percent:d}% less air" if percent else "the air stays as it is"


def _by_drift(course: Course, before: float | None, new_day: bool) -> str:
    """Why the share has moved with no new result, once it has moved enough to tell."""
    if not before:
        return ""
    if course.share is None:
        return "No test result stands, so the air goes back to how it was found."
    if abs(course.share / before - 1) < _TOLD_CHANGE:
        return ""
    change, rose = _more_or_less(before, course.share), course.share > before
    if not new_day:
        return f"A result was withdrawn or a target has changed, so {change}."
    if rose and course.is_going_back:
        return f"There has been no test result for {course.quiet_days:d} days, so {change}."
    if rose and course.cooled:
        return f"The water has cooled, so {change}."
    return f"The results were weighed again with another day's readings, so {change}."
