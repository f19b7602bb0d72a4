"""Corrects an online analyser by laboratory results."""

import math
from dataclasses import dataclass, field
from functools import partial

from drivers.frozen import Frozen
from drivers.reading import GOOD, Reading
from supervisor.engine.context import Context
from supervisor.engine.lab_record import TagResults
from supervisor.engineering.numbers import DAY_S, clamp
from supervisor.model.action import Action, Refusal, Refused
from supervisor.model.catalog import Point, Severity, UserRole
from supervisor.model.results import CLOCK_SLACK_S, Result
from supervisor.model.saved_state import Plan

USUAL_BOUND = 0.25
PARTS = ("Lab", "Gain", "Offset", "ClearCorrection", "NeedsCalibration")
_SLOT_S, _SLOTS_A_DAY, _DAYS = 300, 288, 8
LIFE_S = 35 * DAY_S  # an analyser drifts on, so a result corrects it only until the next month's
_LOW_READING = 0.2  # below this share of the span, an error is taken to be in the zero
_OFFSET_SCALE = 0.4  # the largest offset is what the largest gain adds at this share of the span
_SLIP = 3.0  # an error of so many times the bound is a mistyped result, or a broken analyser


class _Fit(Frozen):
    gain: float = 1.0
    offset: float = 0.0
    error: float = 0.0  # the correction that the latest result asked for, as a share of its bound


@dataclass
class _DayOfMeans:
    number: int
    means: list[float | None] = field(default_factory=list)


class RecentReadings:
    """A week of five-minute means. Each day is saved by itself, so that little is rewritten."""

    def __init__(self, tag: str, context: Context) -> None:
        self._days: dict[int, _DayOfMeans] = {}
        self._slot, self._sum, self._count, self._mean = -1.0, 0.0, 0, 0.0
        for place in range(_DAYS):
            get, put = partial(self._day, place), partial(self._days.__setitem__, place)
            context.saved.keep(f"recent:{tag}:{place}", get, put, _DayOfMeans)

    def add(self, value: float, utc_s: float) -> None:
        if (slot := utc_s // _SLOT_S) != self._slot:
            self._file_mean()
            self._slot, self._sum, self._count = slot, 0.0, 0
        self._sum, self._count = self._sum + value, self._count + 1
        if self._count & (self._count - 1) == 0:  # at the 1st, 2nd, 4th... reading of a slot
            self._mean = self._sum / self._count

    def _file_mean(self) -> None:
        """Rounding is slow, so the present slot is put in its day only when it ends or is read."""
        if self._count:
            number, place = divmod(int(self._slot), _SLOTS_A_DAY)
            day = self._days.get(number % _DAYS)
            if day is None or day.number != number:
                day = self._days[number % _DAYS] = _DayOfMeans(number)
            day.means += [None] * (place + 1 - len(day.means))
            day.means[place] = float(f"{self._mean:.4g}")

    def _day(self, place: int) -> _DayOfMeans | None:
        if self._slot // _SLOTS_A_DAY % _DAYS == place:
            self._file_mean()
        return self._days.get(place)

    def at(self, utc_s: float) -> float | None:
        """The mean of the slot of this time, or else of one next to it."""
        for step in (0, -1, 1):
            number, place = divmod(int(utc_s // _SLOT_S) + step, _SLOTS_A_DAY)
            day = self._day(number % _DAYS)
            means = day.means if day and day.number == number else []
            if place < len(means) and means[place] is not None:
                return means[place]
        return None


class LabCorrection(TagResults):
    """One analyser's gain and offset, and the points through which results are entered.

    A result is compared with what the analyser itself sent when the sample was taken. A low one
    moves the offset and any other the gain, so corrections replace one another and never add up.
    """

    def __init__(self, tag: Point, bound: float, context: Context) -> None:
        self._tag, self._bound, self._saved = tag, bound, context.saved
        self._top = max(tag.span[1], 0.0) if tag.span else 0.0
        self._recent, self._fit = RecentReadings(tag.id, context), _Fit()
        self._in: Reading | None = None
        self._out = context.table.values[tag.id]
        self._expires_utc_s = -math.inf  # so that the first scan works the correction out
        own, point = tag.parts, partial(tag.parts.point, recorded=True)
        text = "A laboratory result, with its sampling time. It corrects the analyser."
        span, operator = (0.0, 10 * self._top or 1e9), UserRole.operator
        result = point("Lab", text, units=tag.units, span=span, writer=operator, tag=True)
        super().__init__(result, context.record)
        text = "Write True to go back to the analyser's own readings."
        self._saved.action(own.button("ClearCorrection", text), self._plan_clear)
        self._table.declare(point("Gain", "What the analyser's reading is multiplied by."))
        self._table.declare(point("Offset", "What is then added to it.", units=tag.units))
        self._cleared_utc_s = self._saved.hidden(f"{tag.id}.Cleared")
        self._serviced_utc_s = self._saved.hidden(f"{tag.id}.Serviced")
        happened = f"{tag.id} is further from the laboratory than a correction may make up for."
        action = "Put it in maintenance, and calibrate it."
        alarm = own.alarm("NeedsCalibration", happened, action, Severity.MEDIUM)
        self._alarm = context.alarms.add(alarm)

    def apply(self, reading: Reading) -> Reading:
        """Call every scan. The same object in gives the same object out."""
        if (now_s := self._table.utc_s) >= self._expires_utc_s:
            self.refresh(because="its laboratory result is too old")
        if reading.status is GOOD:
            self._recent.add(reading.value, now_s)
        fit = self._fit
        if fit.error > 1.0 or self._alarm.active:
            self._alarm.update("" if fit.error > 1.0 else None)
        if fit.gain == 1.0 and fit.offset == 0.0:
            return reading
        if reading is not self._in:
            value = max(reading.value * fit.gain + fit.offset, min(reading.value, 0.0))
            self._in, self._out = reading, reading._replace(value=value)
        return self._out

    def serviced(self) -> None:
        """After maintenance, what was found of the analyser before no longer holds."""
        self._saved.set(self._serviced_utc_s, self._table.utc_s)
        self._saved.urgent = True
        self.refresh(because="it has been serviced")

    def _plan_clear(self, *_: object) -> Plan:
        return Plan({self._cleared_utc_s: round(self._table.utc_s, 3)}, self.refresh, "pressed")

    def _review(self, result: Result, action: Action) -> tuple[Result, str]:
        """Every result is recorded. One that can be set beside a reading corrects the analyser."""
        if result.day_only or result.qualifier:
            return result, "Without a sampling time and an exact value, it corrects nothing"
        if result.sampled_utc_s < self._serviced_utc_s.value <= self._table.utc_s:
            return result, "It corrects nothing: the analyser has been serviced since the sample"
        if (shown := self._recent.at(result.sampled_utc_s)) is None:
            return result, "It corrects nothing: no Good reading of that time is at hand"
        result = result._replace(analyser_read=shown)
        replaced = (result.sampled_utc_s, action.lab.replaces_utc_s)
        usable = sorted([result, *(r for r in self._usable() if r.sampled_utc_s not in replaced)])
        if self._fitted(usable[: usable.index(result) + 1]).error <= _SLIP:
            gain, offset, _ = self._fitted(usable)
            return result, (
                f"It is {result.value:.4g} where the analyser read {shown:.4g}: its gain is now"
                f" {gain:.3f} and its offset {offset:.3g}"
            )
        if action.lab.confirmed:
            return result, f"It corrects nothing: the analyser read {shown:.4g} then"
        raise Refused(
            Refusal.OUT_OF_RANGE,
            f"the analyser read {shown:.4g} then, which is too far from it to correct:"
            " check the result and its time, or calibrate the analyser",
        )

    def _usable(self) -> list[Result]:
        now_s = self._table.utc_s
        # A time that a wrong clock left in the future must not bar every result until then.
        serviced_s, cleared_s = (
            each.value if each.value <= now_s + CLOCK_SLACK_S else 0.0
            for each in (self._serviced_utc_s, self._cleared_utc_s)
        )
        return [
            result
            for result in self.standing
            if result.analyser_read is not None
            and now_s - LIFE_S < result.sampled_utc_s <= now_s + CLOCK_SLACK_S
            and result.sampled_utc_s >= serviced_s
            and result.entered_utc_s > cleared_s
        ]

    def _fitted(self, results: list[Result]) -> _Fit:
        fit, most_offset = _Fit(), self._bound * _OFFSET_SCALE * self._top
        for result in results:
            shown = result.analyser_read or 0.0
            if shown < _LOW_READING * self._top:
                wanted, most = result.value - fit.gain * shown, most_offset
                moved = fit._replace(offset=clamp(wanted, -most, most))
            else:
                wanted, most = (result.value - fit.offset) / max(shown, 1e-9) - 1, self._bound
                moved = fit._replace(gain=1 + clamp(wanted, -most, most))
            error = abs(wanted) / max(most, 1e-9)
            fit = (moved if error <= _SLIP else fit)._replace(error=error)
        return fit

    def refresh(self, because: str = "") -> None:
        """The correction follows from the results that stand, whatever order they came in."""
        table, tag, usable = self._table, self._tag, self._usable()
        if because and not usable and (self._fit.gain, self._fit.offset) != (1, 0):
            message = f"The correction of {tag.id} is cleared, since {because}"
            table.tell(tag.owner, tag.id, message, Severity.INFO)
        fit = self._fit = self._fitted(usable)
        self._expires_utc_s = usable[0].sampled_utc_s + LIFE_S if usable else math.inf
        self._in = None
        table.show(f"{tag.id}.Gain", fit.gain)
        table.show(f"{tag.id}.Offset", fit.offset)
        self._publish()
