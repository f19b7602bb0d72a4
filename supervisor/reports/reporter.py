"""Makes reports for the page, the command and the nightly job. Its libraries load on first use."""

import asyncio
import math
import time
from collections.abc import Callable
from datetime import date, datetime, timedelta

from drivers.atomic_files import replacing
from supervisor.config.model import Config
from supervisor.control.air_meter import AIR_HOURS
from supervisor.engineering.numbers import DAY_S
from supervisor.model.catalog import Catalog
from supervisor.model.plant_state import PlantState
from supervisor.model.reports import Benefit, Format, Overview, Period, ReportFile
from supervisor.reports import effluent
from supervisor.reports.benefit import AirFigures, metered_units
from supervisor.reports.period import Records, ReportPeriod
from supervisor.store import files
from supervisor.store.archive import Archive
from supervisor.translation import Language

OVERVIEW_DAYS = 30
_FRESH_S = 30.0  # the totals move in hundredths of an hour
_CATCH_UP_DAYS = 7
_MEDIA_TYPES = {
    "html": "text/html; charset=utf-8",  # not translated
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def make_report(
    records: Records,
    period: Period,
    day: date,
    form: Format,
    *,
    language: Language | None = None,
    public: bool = False,
    tests: bool = False,
) -> ReportFile | None:
    """Blocks. None if nothing is on record for the period. A public one names nobody.

    With `tests`, it is the period's record of effluent tests.
    """
    if period == "tests":
        period, tests = "annual", True
    archive, config, _ = records
    span = ReportPeriod(period, day, config.plant.zone, time.time(), config.reports.first_month)
    recorded = tests or archive.events(*span.span, 1)[0] or archive.has_samples(*span.span)
    if not (recorded or any(archive.standing(None, *span.span).values())):
        return None  # before the imports, so that a plant with no records never loads them
    from supervisor.reports.figures import ReportFigures
    from supervisor.reports.forms import period_forms
    from supervisor.reports.record_of_tests import RecordOfTests
    from supervisor.reports.wording import ReportWording

    if form == "xlsx":
        from supervisor.reports.workbook import render
    else:
        from supervisor.reports.page import render

    words, figures = ReportWording(records, span, language or config.plant.language), None
    if tests:
        forms = list(RecordOfTests(records, words, named=not public).forms())
    else:
        figures = ReportFigures(records, span)
        if public:
            figures.happenings.withhold_users()
        forms = [] if span.daily and form == "html" else period_forms(figures, words)
    if not (forms or figures):
        return None
    name = f"{'tests' if tests else 'report'}-{span.name}.{form}"
    return ReportFile(name, _MEDIA_TYPES[form], render(forms, words, figures))


class Reporter:
    """The `Reports` protocol, for the running service."""

    def __init__(
        self, archive: Archive, config: Config, catalog: Catalog, state: Callable[[], PlantState]
    ) -> None:
        self._records, self._config, self._state = Records(archive, config, catalog), config, state
        self._metered = metered_units(catalog)
        self._days = OVERVIEW_DAYS
        self._benefits: tuple[Benefit, ...] = ()
        self._fresh_until_s = 0.0
        # However many ask, no more than two threads compete with the cycle.
        self._reading, self._reporting = asyncio.Lock(), asyncio.Lock()

    def keep_daily(self, now: datetime) -> None:
        """The nightly job. It makes up for the nights on which the computer was off."""
        config = self._config
        kept, folder = config.history.report_days, config.plant.data_dir / files.REPORTS
        if not kept:
            return
        for back in range(1, min(_CATCH_UP_DAYS, kept) + 1):
            day = now.date() - timedelta(days=back)
            path = folder / f"{day}.html"
            if not path.exists() and (made := make_report(self._records, "daily", day, "html")):
                folder.mkdir(exist_ok=True)
                with replacing(path) as draft:
                    draft.write_bytes(made.content)
        for path in files.surplus(folder.glob(f"{files.DATE}.html"), kept, now.date()):
            path.unlink()

    async def overview(self) -> Overview:
        async with self._reading:
            if self._metered and time.monotonic() >= self._fresh_until_s:
                await asyncio.to_thread(self._read_benefits, math.floor(self._state().utc_s) + 1)
                self._fresh_until_s = time.monotonic() + _FRESH_S
        latest = effluent.latest(self._records, self._state())
        return Overview(tuple(latest), self._benefits, self._days, self._config.reports.currency)

    def _read_benefits(self, end_s: float) -> None:
        totals = (self._records.catalog.own_id(f"{unit}.{AIR_HOURS}") for unit in self._metered)
        # A new plant is judged on the days that it has had, not on a month.
        first_s = math.floor(min(self._records.first_s(totals), end_s - 1))
        start_s = max(end_s - OVERVIEW_DAYS * DAY_S, first_s)
        days = math.ceil((end_s - start_s) / DAY_S)
        edges_s = [start_s, *(end_s - back * DAY_S for back in reversed(range(days)))]
        figures = [AirFigures(self._records, unit, edges_s, end_s) for unit in self._metered]
        self._benefits, self._days = tuple(each.benefit() for each in figures), days

    async def report(
        self,
        period: Period,
        day: date,
        form: Format,
        language: Language | None = None,
        named: bool = False,
    ) -> ReportFile | None:
        if not 1971 <= day.year <= 9000:
            return None
        async with self._reporting:
            return await asyncio.to_thread(
                make_report, self._records, period, day, form, language=language, public=not named
            )
