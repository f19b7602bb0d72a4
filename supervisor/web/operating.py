"""Acting on the plant from the page. As for OPC UA, the plant checks and audits each action."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from statistics import median_low
from typing import Annotated

from pydantic import BaseModel, Field, FiniteFloat, NaiveDatetime, StringConstraints
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from supervisor.model.action import LONGEST_COMMENT, Action, LabDetails
from supervisor.model.catalog import DataType
from supervisor.model.live_plant import LivePlant
from supervisor.model.results import Entry, Qualifier, noon_of
from supervisor.translation import translate
from supervisor.web.layout import Json
from supervisor.web.sessions import MALFORMED, PageSessions
from supervisor.web.views import language_of

# The page changes what an operator needs on a visit. Tuning and limits stay with OPC UA.
_OFFERED = (
    ".Acknowledge",
    ".ShelveMinutes",
    ".ShelveUntilClear",
    ".Mode",
    ".Manual",
    ".ManualMinutes",
    ".Accept",
    ".Timer",
    ".Maintenance",
    ".OutOfService",
    ".ClearCorrection",
)
_NOT_OFFERED = "That cannot be changed from the page."
_USUAL_OF = 10  # so many of a tag's latest results show what is usual
_FAR = 4.0  # a slipped decimal point gives a factor of ten, and a bad week less than this

_EARLIEST, _LATEST = map(datetime.fromisoformat, ("1971-01-01", "9000-01-01"))
_Text = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=LONGEST_COMMENT, pattern=r"^\P{Cc}*$")
]


class _SampleForm(BaseModel, extra="forbid", strict=True):
    """One sample's values. A value of None withdraws the result that the form replaces."""

    values: dict[str, tuple[Qualifier, FiniteFloat | None]] = Field(min_length=1)
    # On the plant's clock, wherever the phone is. None is the replaced result's time, or else now.
    sampled: Annotated[NaiveDatetime, Field(gt=_EARLIEST, lt=_LATEST)] | None = None
    day_only: bool = False
    sampler: _Text = ""
    analyst: _Text = ""
    note: _Text = ""
    replaces_utc_s: FiniteFloat | None = None
    reason: _Text = ""
    confirmed: bool = False


class _Change(BaseModel, extra="forbid", strict=True):
    point: str = Field(max_length=400)
    value: bool | float | str
    comment: str = Field("", max_length=LONGEST_COMMENT)
    # On the plant's clock, wherever the phone is.
    sampled: Annotated[NaiveDatetime, Field(gt=datetime.fromisoformat("2000-01-01"))] | None = None


async def act(live_plant: LivePlant, sessions: PageSessions, request: Request) -> Response:
    session, change = await sessions.authorised(request, _Change)
    point = live_plant.catalog.points.get(change.point)
    offered = point and (point.tag or point.id.rstrip("_").endswith(_OFFERED))
    if point is None or point.writer is None or not offered:
        raise HTTPException(404, _NOT_OFFERED)
    if isinstance(change.value, str) != (point.type is DataType.TEXT):
        raise HTTPException(400, MALFORMED)
    sampled = change.sampled if point.tag else None
    utc_s = sampled.replace(tzinfo=live_plant.zone).timestamp() if sampled else None
    comment = "".join(each if each.isprintable() else " " for each in change.comment).strip()
    action = Action(point.id, change.value, session.user, session.account.user_role, comment, utc_s)
    with sessions.audit.rationing(action) as quiet:
        warning = await live_plant.act(action._replace(quiet=quiet))
    language = language_of(request, live_plant)
    return JSONResponse({"warning": translate(warning, language)} if warning else {})


async def enter_sample(live_plant: LivePlant, sessions: PageSessions, request: Request) -> Response:
    """Enter one sample's results, unless the operator is first to be asked about them."""
    session, form = await sessions.authorised(request, _SampleForm)
    if not all((point := live_plant.catalog.points.get(tag)) and point.tag for tag in form.values):
        raise HTTPException(404, _NOT_OFFERED)
    utc_s = form.replaces_utc_s
    if form.sampled:
        utc_s = form.sampled.replace(tzinfo=live_plant.zone).timestamp()
    lab = LabDetails(**form.model_dump(include=set(LabDetails._fields)))
    user, role = session.user, session.account.user_role
    actions = [
        Action(tag, value, user, role, form.reason, utc_s, lab=lab._replace(qualifier=qualifier))
        for tag, (qualifier, value) in form.values.items()
    ]
    if not form.confirmed:
        entries = await live_plant.history.results(list(form.values))
        standing = [entry for entry in entries if not entry.withdrawal]
        if doubts := [doubt for each in actions for doubt in _doubts(each, standing, live_plant)]:
            return JSONResponse({"doubts": doubts})
    with sessions.audit.rationing(actions[0]) as quiet:
        said = await live_plant.enter([each._replace(quiet=quiet) for each in actions])
    language = language_of(request, live_plant)
    return JSONResponse({"said": [translate(each, language) for each in said]})


def _doubts(action: Action, standing: Sequence[Entry], live_plant: LivePlant) -> Iterator[Json]:
    if not isinstance(action.value, float):
        return
    sampled_s, lab = action.utc_s, action.lab
    if lab.day_only and sampled_s and lab.replaces_utc_s is None:
        sampled_s = noon_of(sampled_s, live_plant.zone)
    others = []
    for result in (entry.result for entry in standing if entry.tag == action.point):
        if result.sampled_utc_s not in (sampled_s, lab.replaces_utc_s):
            others.append(result.value)
        elif lab.day_only and lab.replaces_utc_s is None:  # it may be the day's second sample
            yield {"tag": action.point, "same_day": result.amount()}
    # Results of zero say nothing of the scale, and a bound is no finding to be doubted.
    if (sizes := [abs(value) for value in others if value][-_USUAL_OF:]) and not lab.qualifier:
        usual = median_low(sizes)
        if action.value and not usual / _FAR <= abs(action.value) <= usual * _FAR:
            yield {"tag": action.point, "usual": usual}
