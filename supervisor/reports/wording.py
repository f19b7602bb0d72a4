"""The sentences that the HTML report and the workbook share, in the plant's language."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

from supervisor.model.catalog import PLANT, Point, Severity
from supervisor.model.names import Names
from supervisor.model.reports import Benefit
from supervisor.reports.columns import mean, number, percent
from supervisor.reports.effluent import Compliance, EffluentFigures, value_of
from supervisor.reports.happenings import Episode
from supervisor.reports.period import Records, ReportPeriod
from supervisor.store.access.users import ANONYMOUS
from supervisor.translation import Language, Verbatim, translate, translate_units
from supervisor.translation.phrasebook import in_words

_LONGEST_HEADING = 40


def _band(low: float | None, high: float | None) -> str:
    if low is None:
        return f"The limit is {high:g} or less."
    if high is None:
        return f"The limit is {low:g} or more."
    return f"The limits are {low:g} to {high:g}."


class ReportWording:
    """Puts a period's figures into words, in one language."""

    def __init__(self, records: Records, period: ReportPeriod, language: Language) -> None:
        self.catalog, self.period, self.language = records.catalog, period, language
        self.t = partial(translate, language=language)
        self.units = partial(translate_units, language=language)
        self._names, reports = Names(self.catalog, self.t), records.config.reports
        t, first = self.t, period.days[0]
        self.title, self.dated = {
            "daily": (t("Daily report"), t(f"For the day {first:%Y-%m-%d}")),
            "monthly": (t("Monthly report"), t(f"For the month {first:%Y-%m}")),
            "annual": (t("Annual report"), t(f"For the year that begins in {first:%Y-%m}")),
        }[period.kind]
        self.closing_labels = t("Maximum"), t("Minimum"), t("Mean"), t("Total")
        usual = t("Approved by"), t("Checked by"), t("Prepared by")
        self.seals = usual if reports.seals is None else reports.seals
        self.currency = reports.currency

    def remarks(self) -> Iterator[str]:
        period = self.period
        yield self.t(f"Times are in the zone {period.zone}.")
        if period.now_s < period.span[1]:
            yield self.t(f"It is not complete, and runs to {self.time(period.now_s)}.")

    def time(self, utc_s: float) -> str:
        return f"{self.period.local(utc_s):%Y-%m-%d %H:%M}"

    def clock(self, utc_s: float) -> str:
        """A report of one day need not repeat the date."""
        local = self.period.local(utc_s)
        return f"{local:%H:%M:%S}" if [local.date()] == self.period.days else self.time(utc_s)

    def user(self, name: str) -> str:
        return self.t("Not logged in") if name == ANONYMOUS else name

    def unit(self, name: str) -> str:
        return self.t("Whole plant") if name == PLANT else self._names.of(name)

    def heading(self, point: Point) -> str:
        """A few words: the user's own, or else the point's role, as "DO" is."""
        owner = self.catalog.owners.get(point.owner)
        roles = owner.roles.items() if owner else ()
        role = next((role for role, tag in roles if tag == point.id), "")
        own_words = isinstance(point.description, Verbatim) or not role
        if own_words and 0 < len(point.description) <= _LONGEST_HEADING:
            return self.t(point.description)
        return self.t(in_words(role)) if role else point.id.removeprefix(f"{point.owner}.")

    def label(self, english: str) -> str:
        """A description as a column's heading, which has no full stop."""
        said = self.t(english)
        return said if isinstance(english, Verbatim) else said.rstrip(".。")

    def non_detects(self) -> str:
        return self.t(
            "A result such as <1 counts as 1, and a mean or a load that includes it is marked <."
        )

    def verdict(self, each: Compliance) -> str:
        if each.earlier and each.abnormal:
            return self.t("The last result was beyond the limit.")
        if each.earlier:
            return self.t("No sample was taken in this period.")
        if not each.verdicts:
            return self.t("No value is on record.")
        beyond, judged = each.verdicts.count(False), len(each.verdicts)
        if beyond and each.by_hand:
            return self.t(f"Beyond the limit in {beyond:d} of {judged:d} results.")
        if beyond:
            return self.t(f"Beyond the limit in {beyond:d} of {judged:d} hours.")
        return self.t("Within the limit." if each.covered else "Too little is known for a verdict.")

    def particulars(self, each: Compliance, before: Mapping[str, list[float]]) -> Iterator[str]:
        t = self.t
        for first, low, high in each.bands:
            said = t(_band(low, high))
            yield f"{first}– {said}" if len(each.bands) > 1 else said
        if each.values:
            top, bottom, average, _ = map(number, each.column.closing)
            lowest, highest = number(min(each.values)), number(max(each.values))
            yield t(f"The mean was {average}, the lowest {lowest} and the highest {highest}.")
            if (top, bottom) != (highest, lowest):
                yield t(
                    f"The table's maximum {top} and minimum {bottom} are of its rows' means, not"
                    " of single values."
                )
            yield t(f"Values cover {percent(each.coverage):d}% of the period.")
        if each.earlier:
            when, value = each.earlier.sampled(self.period.zone), number(value_of(each.earlier))
            yield t(f"The last result was {value}, sampled at {when}.")
        if not math.isnan(each.load_kg):
            yield t(f"The load was {number(each.load_kg)} kg.")
            yield from self.partial_load(each)
        if earlier := before.get(each.point.id):
            average, count = number(mean(earlier)), len(earlier)
            yield t(f"Before nitropilot, {count:d} results of the same months averaged {average}.")

    def partial_load(self, each: Compliance) -> Iterator[str]:
        if 0 < (share := percent(each.load_coverage)) < 100:
            yield self.t(f"The load is known for only {share:d}% of the period.")

    def benefit(self, each: Benefit) -> Iterator[str]:
        """The unit's name, all that its table would show, and how that was reckoned."""
        yield f"{self.unit(each.unit)}:"
        t, used, saved = self.t, each.used, each.saved
        air, timer = number(used.air_h or 0), number(each.timer.air_h or 0)
        yield t(f"The air ran for {air} h, against {timer} h on the as-found timer.")
        if used.kwh is not None:
            yield t(f"The energy used was {number(used.kwh)} kWh.")
        if saved.kwh is not None:
            yield t(f"The energy saved was {number(saved.kwh)} kWh.")
        if saved.cost is not None:
            cost = f"{number(saved.cost)} {self.currency}".rstrip()
            yield t(f"The cost saved was {cost}.")
        yield from self.basis(each)

    def basis(self, each: Benefit) -> Iterator[str]:
        yield from map(self.t, each.notes)
        if each.baseline:
            stated = self.t("This is a comparison with a stated baseline, not a metered saving.")
            yield f"{stated} {self.t(each.baseline)}"

    def notes(self, effluent: EffluentFigures) -> Iterator[str]:
        """How to read the table."""
        yield self.t(
            "A row holds the mean of its Good samples, or an amount. The closing rows are those of"
            " the rows above, but a ratio's mean is the ratio of its sums."
        )
        if effluent.compliance:
            yield self.t(
                "Red marks a row in which the limit was passed, however briefly. A laboratory"
                " result is shown where its sample was taken, and counts toward the load until"
                " the next one. An hour without a concentration or a flow adds no load."
            )
        if any(effluent.results.values()):
            yield self.non_detects()

    def severity(self, episode: Episode) -> str:
        reached = (each for each in Severity if each <= episode.raised.severity)
        return self.t(max(reached, default=Severity.INFO).name.capitalize())

    def happened(self, episode: Episode) -> str:
        alarm = self.catalog.alarms.get(episode.raised.source)
        return self.t(episode.raised.message.removesuffix(alarm.action if alarm else "").rstrip())
