"""The share of air that a tank should have, worked out from a diary and the results that stand.

A result moves the share from what the tank really had in the days before its sample, not from what
was last asked for. So one that is late, or from a time when nobody followed the advice, counts only
once. The diary is gone through again at every change, so a correction leaves no trace of the error.
"""

import math
from collections.abc import Callable, Sequence
from statistics import fmean, median, quantiles
from typing import NamedTuple

from supervisor.control.aeration.samples import EffluentSample, Response
from supervisor.control.aeration.targets import Targets
from supervisor.control.controller import Snapshot
from supervisor.engineering.numbers import DAY_S, HOUR_S, clamp

DAYS_BEFORE_SAMPLE = 4  # the effluent follows a change of air within about this time
_TOO_LONG_BEFORE_S = 7 * DAY_S  # air from longer before a sample has had no effect on it
QUIET_DAYS = 22  # fortnightly results that come a week late are still in time

# Steps are natural logarithms. Too little air washes the nitrifiers out, and too much only costs
# nitrate, so air is added at once and removed week by week.
_MOST_RAISE, _MOST_CUT_A_WEEK = 0.35, 0.12
_MOST_CUT_IF_REPEATED = 0.22  # two low results in a row are unlikely both to be mistakes
_MOST_COOLING_A_DAY = 1.0  # °C; a tank cools no faster, though a failing thermometer does
_RAISE_A_QUIET_DAY = 0.01  # once results stop, this undoes three weeks of cuts in five weeks
_FORGOTTEN_DAYS = 56  # after so long with no evidence, only the plant's timer is known to be safe
# While an analyser decides the air, the share follows that air, so that it can take over if the
# analyser fails. It follows slowly, since a drifting analyser takes days to be found out. It adds a
# margin, since a fixed share cannot give the air at just the hours when there is NH4.
_FADE_A_DAY, _GROW_A_DAY, _STAND_IN_MARGIN = 0.97, 1.05, 1.1
_DAYS_TO_STAND_IN = 3  # an analyser that was faulty from the start is found out sooner
# A sample is one moment and the analyser's figure is a day's mean, so they may differ this much.
_LIE_FACTOR, _LIE_MG_L = 2.0, 1.5
# A test kit and a sound analyser differ by up to the first figure. An analyser that is out by the
# second figure more than that needs service.
KIT_ERROR_MG_L, MOST_OFFSET_MG_L = 0.3, 1.0


class AirMeasure(NamedTuple):
    """How a strategy measures the air that it controls, as a share of the time."""

    given: Callable[[Snapshot], float | None]  # the share that the tank has now, if it is known
    as_found: float | None = None  # the share that is wanted while there is no evidence
    most: float = 1.0  # the share with the air always on; a cut from above it would change nothing
    batch: bool = False  # the tank has phases
    through_gaps: bool = False  # what is given now was also given while the service was off
    measured_by: str = ""  # what was learned is dropped when this changes, as with another probe
    by_analyser: Callable[[Snapshot], bool] = lambda _: False  # an NH4 analyser decides the air
    # Whether a given share is as near to a wanted one as the strategy can come.
    settles_for: Callable[[float, float], bool] = lambda given, wanted: False


class Day(NamedTuple):
    """One line of the diary. A figure is None if too little of the day was seen."""

    ended_utc_s: float = 0.0
    given: float | None = None  # the share of air that the tank had
    celsius: float | None = None
    nh4: float | None = None  # by the analyser
    by_analyser: bool = False  # it decided the air


class Comparison(NamedTuple):
    """A result beside what the NH4 analyser read."""

    sampled_utc_s: float = 0.0
    tested_mg_l: float = 0.0
    read_mg_l: float = 0.0

    @property
    def reads_low(self) -> bool:
        return self.tested_mg_l > _LIE_FACTOR * self.read_mg_l + _LIE_MG_L

    @property
    def error_mg_l(self) -> float:
        return self.tested_mg_l - self.read_mg_l

    def after(self, earlier: tuple["Comparison", ...]) -> tuple["Comparison", ...]:
        """The last three comparisons, with this one. An analyser that reads zero may be any amount
        too low, so a smaller error at zero is left out: it does not show a recovery."""
        at_zero = self.read_mg_l < KIT_ERROR_MG_L < self.error_mg_l and not self.reads_low
        if at_zero and earlier and earlier[-1].error_mg_l > KIT_ERROR_MG_L + MOST_OFFSET_MG_L:
            return earlier
        return (*earlier[-2:], self)


class Course(NamedTuple):
    """Where the steering stands after some day of the diary."""

    until_utc_s: float = 0.0
    share: float | None = None  # None while there is no evidence, and the plant's timer stands
    found: float | None = None  # what that timer gave
    celsius: float | None = None  # the share allows for water as cold as this
    quiet_days: int = _FORGOTTEN_DAYS  # since the last evidence
    cutting: bool = False  # the last result called for a full cut
    compared: tuple[Comparison, ...] = ()  # the last three
    analysed_days: int = 0  # days in a row on which the analyser decided the air
    by_stand_in: bool = False  # the share comes from those days, and from no later result
    cooled: bool = False  # the water cooled on the last day

    @property
    def is_going_back(self) -> bool:
        """Results have stopped, so a share that was cut is returning to the plant's own timer."""
        return self.quiet_days > QUIET_DAYS and (self.share or 0.0) <= (self.found or math.inf)

    def after_day(self, day: Day, per_degree: float) -> "Course":
        share, celsius, cooling = self.share, self.celsius, 0.0
        today = self._replace(until_utc_s=day.ended_utc_s, quiet_days=self.quiet_days + 1)
        if day.by_analyser and day.given:
            today = today._replace(analysed_days=self.analysed_days + 1)
            if share is None and today.analysed_days < _DAYS_TO_STAND_IN:
                return today
            wanted = _STAND_IN_MARGIN * day.given
            share = clamp(wanted, _FADE_A_DAY * share, _GROW_A_DAY * share) if share else wanted
            return today._replace(share=share, celsius=None, quiet_days=0, by_stand_in=True)
        if day.celsius is not None:
            before = day.celsius if celsius is None else celsius
            celsius = clamp(day.celsius, before - _MOST_COOLING_A_DAY, before)
            cooling = before - celsius
        if today.is_going_back and today.quiet_days > _FORGOTTEN_DAYS:
            share = None
        elif share is not None:
            most = self.found if self.found and share <= self.found else math.inf
            step = per_degree * cooling + _RAISE_A_QUIET_DAY * today.is_going_back
            share = min(share * math.exp(step), most)
        return today._replace(share=share, celsius=celsius, analysed_days=0, cooled=cooling > 0)

    def after_result(self, step: float, given: float, usual: float) -> "Course":
        """`usual` is what the plant's timer gives, in case the days before the sample had less."""
        share = self.share or max(given, usual)
        found = share if self.share is None else self.found
        if step > 0:
            share = max(share, given * math.exp(min(step, _MOST_RAISE)))
        else:
            most = _MOST_CUT_IF_REPEATED if self.cutting else _MOST_CUT_A_WEEK
            least = share * math.exp(-most * min(self.quiet_days / 7, 1.0))
            share = clamp(max(given, share) * math.exp(max(step, -most)), least, share)
        return self._replace(
            share=share,
            found=found,
            celsius=None,
            quiet_days=0,
            cutting=step < -_MOST_CUT_A_WEEK,
            analysed_days=0,
            by_stand_in=False,
        )


class Heeded(NamedTuple):
    """A sample that was taken into account, and the air that the tank had had before it."""

    sample: EffluentSample
    given: float | None  # without it, the sample has moved nothing


def follow(
    course: Course,
    diary: Sequence[Day],
    samples: Sequence[EffluentSample],
    targets: Targets,
    response: Response,
    measure: AirMeasure,
    until_utc_s: float,
) -> tuple[Course, list[Heeded]]:
    """Take `course` on through the diary's later days, and through the samples taken in them."""

    def capped(course: Course) -> Course:
        return course._replace(share=course.share and min(course.share, measure.most))

    heeded = []
    days = [day for day in diary if course.until_utc_s < day.ended_utc_s <= until_utc_s]
    for sample in samples:
        sampled_s = sample.nh4.sampled_utc_s
        if sampled_s > until_utc_s:
            break
        while days and days[0].ended_utc_s < sampled_s:
            course = capped(course.after_day(days.pop(0), response.per_degree))
        # The day that ended just after the sample was taken still counts as before it.
        before = [day for day in diary if day.ended_utc_s <= sampled_s + HOUR_S]
        around = diary[max(len(before) - 1, 0) : len(before) + 1] if before else ()
        reads_low = False
        if read := [day.nh4 for day in around if day.nh4 is not None]:
            compared = Comparison(sampled_s, sample.nh4.value, max(read))
            if sample.nh4.qualifier != "<":
                course = course._replace(compared=compared.after(course.compared))
                reads_low = compared.reads_low
        if before and before[-1].by_analyser and not reads_low:
            continue
        step = sample.step(targets, response)
        if given := _given_before(sampled_s, diary, measure.as_found, cutting=step <= 0):
            # Steps that are each too small to move a timer must add up until they do.
            if course.share and measure.settles_for(given, course.share):
                given = course.share
            course = capped(course.after_result(step, given, _usual(before, step > 0) or given))
        heeded.append(Heeded(sample, given))
    for day in days:
        course = capped(course.after_day(day, response.per_degree))
    return course, heeded


def _usual(days: Sequence[Day], short_of_air: bool) -> float | None:
    """The timer's usual air. With NH4 high the best days count, as a rotor may have tripped."""
    given = [day.given for day in days if day.given]
    if len(given) < 2:
        return max(given, default=None)
    return quantiles(given, n=10, method="inclusive")[-1] if short_of_air else median(given)


def _given_before(
    sampled_s: float, diary: Sequence[Day], as_found: float | None, cutting: bool
) -> float | None:
    """The air in the days before a sample. A cut needs it measured; a raise may go by a guess."""
    known = [day for day in diary if day.given and day.ended_utc_s <= sampled_s + HOUR_S]
    if recent := [
        day.given
        for day in known[-DAYS_BEFORE_SAMPLE:]
        if day.given and day.ended_utc_s > sampled_s - _TOO_LONG_BEFORE_S
    ]:
        return fmean(recent)
    if not known and as_found is not None:
        return as_found
    if cutting:
        return None
    return next((day.given for day in (*known[-1:], *diary) if day.given), None)
