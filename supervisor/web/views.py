"""The answers to the requests that only read."""

import asyncio
import json
import math
import secrets
from collections.abc import Callable, Hashable
from datetime import date
from functools import cache, partial
from typing import Any, cast, get_args
from urllib.parse import quote

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from supervisor.model.catalog import PLANT
from supervisor.model.live_plant import LivePlant
from supervisor.model.reports import Format, Period, ReportFile
from supervisor.translation import Language, choose_language, translate
from supervisor.web import present
from supervisor.web.layout import PageLayout
from supervisor.web.present import RANGES_H
from supervisor.web.series import COLUMNS, chart
from supervisor.web.turns import Turns

MOST_SERIES = 12
# A report carries its own style and pictures, and may run nothing.
_REPORT_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; sandbox; frame-ancestors 'none'"
)


def language_of(request: Request, live_plant: LivePlant) -> Language:
    return choose_language([request.query_params.get("language")], live_plant.language)


def _whole_number(request: Request, name: str) -> int:
    text = request.query_params.get(name, "0")
    if not (text.isascii() and text.isdecimal() and len(text) < 10):
        raise HTTPException(400, f"{name} must be a whole number.")
    return int(text)


class Views:
    """Each answer is built in its turn, and shared among those who ask for the same."""

    def __init__(self, live_plant: LivePlant, login_of: Callable[[Request], object] | None) -> None:
        self._live_plant, self._operable = live_plant, login_of is not None
        self._login_of = login_of or (lambda _: None)
        self._layout = cache(
            lambda language: PageLayout(live_plant.catalog, partial(translate, language=language))
        )
        self._lateness = present.Lateness()
        live_plant.listen(self._lateness.note)
        self._run = secrets.token_hex(4)  # tells an open page that its layout is out of date
        # These queues are apart, so that a month's chart holds up no live figure and no scrape.
        self._now, self._past, self._scrapes = Turns[bytes](), Turns[bytes](), Turns[bytes]()
        self._reports: Turns[ReportFile | None] = Turns(most_kept=2)

    async def _json(
        self, turns: Turns[bytes], fresh_s: float, build: Callable[..., Any], *asked: Hashable
    ) -> Response:
        """What the coroutine function `build` makes of the plant and of `asked`."""

        async def encoded() -> bytes:
            content = await build(self._live_plant, *asked)
            return json.dumps(content, separators=(",", ":"), allow_nan=False).encode()

        body = await turns.answer((build, asked), fresh_s, encoded)
        return Response(body, media_type="application/json")

    def _layout_for(self, request: Request) -> PageLayout:
        return self._layout(language_of(request, self._live_plant))

    async def words(self, request: Request) -> Response:
        language = language_of(request, self._live_plant)
        return await self._json(self._now, math.inf, present.words, language, self._operable)

    async def health(self, _: Request) -> Response:
        """A lost device or an alarm is the plant's trouble, which no restart would mend."""
        values, cycling = self._live_plant.plant_state.values, self._live_plant.cycling
        content = {
            "status": "ok" if cycling else "stalled",
            "devices_lost": sum(
                values[f"{device}.Connected"].value != 1 for device in self._layout("en").devices
            ),
            "active_alarms": int(values[f"{PLANT}.ActiveAlarms"].value),
        }
        return JSONResponse(content, 200 if cycling else 503)

    async def metrics(self, _: Request) -> Response:
        def render() -> bytes:
            from supervisor.web.metrics import scrape  # here, since few plants are scraped

            return scrape(self._live_plant, self._lateness)

        body = await self._scrapes.answer("", 1, lambda: asyncio.to_thread(render))
        return Response(body, media_type="text/plain; version=0.0.4")

    async def layout(self, request: Request) -> Response:
        asked = self._layout_for(request), self._run, self._operable
        return await self._json(self._now, math.inf, present.outline, *asked)

    async def state(self, request: Request) -> Response:
        layout = self._layout_for(request)
        return await self._json(self._now, 0.25, present.state, layout, self._run)

    async def values(self, request: Request) -> Response:
        query, first = request.query_params, _whole_number(request, "first")
        asked = self._layout_for(request), query.get("find", "")[:128], "faulty" in query, first
        return await self._json(self._now, 0.5, present.values, *asked)

    async def events(self, request: Request) -> Response:
        return await self._json(self._past, 1, present.events, self._layout_for(request).t)

    async def results(self, request: Request) -> Response:
        tag, first = request.query_params.get("tag", "")[:140], _whole_number(request, "first")
        named = bool(self._login_of(request))
        return await self._json(self._past, 0, present.results, tag, first, named)

    async def overview(self, request: Request) -> Response:
        return await self._json(self._past, 1, present.overview, self._layout_for(request).t)

    async def report(self, request: Request) -> Response:
        query = request.query_params
        period, form = cast(Period, query.get("period")), cast(Format, query.get("form"))
        if period not in get_args(Period) or form not in get_args(Format):
            raise HTTPException(404, "There is no such report.")
        try:
            day = date.fromisoformat(query.get("day", ""))
        except ValueError:
            day = date.min
        if not 1970 < day.year < 9999:
            raise HTTPException(400, "Give the day as in 2025-04-01.")
        named = period == "tests" and bool(self._login_of(request))
        asked = period, day, form, language_of(request, self._live_plant), named
        build = partial(self._live_plant.reports.report, *asked)
        report = await self._reports.answer(asked, 2, build)
        if report is None:
            raise HTTPException(404, "Nothing is on record for that time.")
        shown = "inline" if form == "html" else "attachment"
        headers = {
            "content-security-policy": _REPORT_POLICY,
            "content-disposition": f"{shown}; filename*=UTF-8''{quote(report.name, safe='')}",
        }
        return Response(report.content, headers=headers, media_type=report.media_type)

    async def series(self, request: Request) -> Response:
        live_plant, hours = self._live_plant, _whole_number(request, "hours")
        names = tuple(request.query_params.getlist("point"))
        if hours not in RANGES_H:
            raise HTTPException(400, f"hours must be one of {', '.join(map(str, RANGES_H))}.")
        if not 1 <= len(names) <= MOST_SERIES:
            raise HTTPException(400, f"Name 1 to {MOST_SERIES} points.")
        points = [live_plant.catalog.points.get(name) for name in names]
        recorded = [point for point in points if point and point.recorded]
        if len(recorded) < len(names):
            raise HTTPException(404, "There is no such recorded point.")
        length_s = hours * 3600 / live_plant.speed
        fresh_s = min(max(length_s / COLUMNS, 1.0), 60.0 if hours > 24 else 10.0)
        return await self._json(self._past, fresh_s, chart, tuple(recorded), length_s, fresh_s)
