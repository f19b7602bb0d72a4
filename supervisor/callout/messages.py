"""Call-outs in words. A text message is cut short, so the worst alarm comes first."""

import socket
from collections.abc import Iterator, Sequence
from datetime import datetime, tzinfo
from functools import partial
from ipaddress import ip_address
from itertools import groupby
from typing import Literal

from pydantic import BaseModel

from supervisor.callout.policy import Call, Dispatch, Occasion
from supervisor.config.web import WebConfig
from supervisor.model.attention import CONCERN_LABELS, concerns, verdict
from supervisor.model.catalog import AlarmPoint, Catalog, DataType
from supervisor.model.names import Names
from supervisor.model.plant_state import PlantState
from supervisor.translation import Language, Units, translate

_MOST_IN_FULL = 10
_MOST_NAMED = 60
_MINUTE = "%Y-%m-%d %H:%M"


class Message(BaseModel):
    """What one destination is sent."""

    title: str
    body: str
    tone: Literal["failure", "success", "info"] = "info"  # Apprise's `NotifyType`
    occasion: Occasion | None = None
    unanswered_tries: int = 0  # each of them may have delivered it


class Wording:
    """Puts messages into the plant's language."""

    def __init__(
        self,
        catalog: Catalog,
        zone: tzinfo,
        language: Language,
        web: WebConfig | None = None,
        page_url: str | None = None,
    ) -> None:
        self._catalog, self._zone, self._t = catalog, zone, partial(translate, language=language)
        self._tagged = ("【{}】{}" if language == "ja" else "[{}] {}").format
        self._names = Names(catalog, self._t)
        self._plant = " ".join(catalog.plant_name.split())  # a mail's subject is one line
        # On a line of its own, so that a phone makes a link of it.
        self._link = [url] if (url := page_url or (web and _readers_url(web))) else []
        self._operable = bool(web and web.operate)

    def message(self, dispatch: Dispatch, plant: PlantState) -> Message:
        occasion, calls = dispatch
        if occasion is Occasion.SIGN_OF_LIFE:
            return self._sign_of_life(plant)
        alarms = sorted((self._catalog.alarms[id] for id in calls), key=lambda each: -each.severity)
        parts = [
            "\n".join(self._lines(alarm, calls[alarm.id], occasion, plant))
            for alarm in alarms[:_MOST_IN_FULL]
        ]
        if rest := [alarm.id for alarm in alarms[_MOST_IN_FULL:]]:
            parts.append(f"{self._t(f'{len(rest)} more alarms:')} {_listed(rest, ', ')}")
        standing = [alarm for alarm in alarms if calls[alarm.id].active]
        if ending := [*([self._how_to_stop(standing[0])] if standing else []), *self._link]:
            parts.append("\n".join(ending))
        return Message(
            title=self._subject(alarms, occasion),
            body="\n\n".join(parts),
            tone="success" if occasion is Occasion.CLEARED else "failure",
            occasion=occasion,
        )

    def trial(self) -> Message:
        words = "This is a trial of the call-out. Nothing is wrong, and nothing needs doing."
        return self._titled("Trial message", [self._t(words)])

    def backlog(self, messages: Sequence[Message], dropped: int) -> Message:
        """What has waited through an outage goes as one message, newest first."""
        if len(messages) == 1 and not dropped:
            return messages[0]
        parts = [f"{each.title}\n{each.body}" for each in reversed(messages)]
        if dropped:
            parts.append(self._t(f"{dropped} older messages were dropped. See the journal."))
        # A daily message or an alarm's end must not hide an alarm from the subject.
        lead = max(reversed(messages), key=lambda each: each.tone == "failure")
        title = f"{lead.title} / {self._t(f'{len(messages)} delayed messages')}"
        return Message(title=title, body="\n\n----\n".join(parts), tone=lead.tone)

    def _titled(
        self, title: str, lines: Sequence[str], occasion: Occasion | None = None
    ) -> Message:
        body = "\n".join([*lines, *self._link])
        return Message(title=f"{self._plant}: {self._t(title)}", body=body, occasion=occasion)

    def _filled(self, english: str, *words: str) -> str:
        """Translates first, so that the words, which may be a user's, stay as they are."""
        return self._t(english).format(*words)

    def _subject(self, alarms: Sequence[AlarmPoint], occasion: Occasion) -> str:
        """The worst alarm's severity and headline come first, since a preview shows little else."""
        t, worst = self._t, alarms[0]
        if occasion is Occasion.CLEARED:
            subject = self._ended(worst)
        else:
            severity = t(worst.severity.name.capitalize())
            if occasion is Occasion.UNANSWERED:
                severity = t(f"{worst.severity.name.capitalize()}, not acknowledged")
            subject = self._tagged(severity, self._names.headline(worst))
        if more := len(alarms) - 1:
            subject = self._filled("{0}, and {1} more", subject, str(more))
        return f"{subject} - {self._plant}"

    def _ended(self, alarm: AlarmPoint) -> str:
        """An alarm's own text, after "Cleared", would still read as if it were true."""
        thing, _, kind = alarm.id.rpartition(".")
        mended = {
            "AboveLimit": f"{thing} is no longer over its limit",
            "BelowLimit": f"{thing} is no longer under its limit",
            "SensorFault": f"{thing} is no longer at fault",
            "Lost": f"The device {thing.partition('.')[2]} answers again",
        }
        if kind in mended:
            words = self._names.alarm(alarm, mended[kind])
        else:
            words = self._filled("No longer the case: “{0}”", self._names.headline(alarm))
        return self._tagged(self._t("Cleared"), words)

    def _how_to_stop(self, alarm: AlarmPoint) -> str:
        if self._operable:
            return self._t("To stop the reminders, log in on the page and press Acknowledge.")
        point = f"{alarm.id}.Acknowledge"
        return self._t(f"To stop the reminders, acknowledge it in SCADA or OPC UA ({point}).")

    def _local(self, utc_s: float) -> datetime:
        return datetime.fromtimestamp(utc_s, self._zone)

    def _lines(
        self, alarm: AlarmPoint, call: Call, occasion: Occasion, plant: PlantState
    ) -> Iterator[str]:
        t, raised = self._t, self._local(call.raised_utc_s).strftime(_MINUTE)
        if occasion is Occasion.CLEARED:
            yield self._ended(alarm)
        else:
            severity = t(alarm.severity.name.capitalize())
            yield self._tagged(severity, self._names.alarm(alarm, call.message))
            yield t(alarm.action)
        if call.active:
            yield t(f"Alarm {alarm.id}, raised at {raised}.")
        else:
            yield t(f"Alarm {alarm.id}, raised at {raised}, has cleared.")
        point = self._catalog.points.get(alarm.source)
        if point and point.type is DataType.FLOAT and (reading := plant.values[point.id]).good:
            amount = f"{reading.value:.4g} {t(Units(point.units))}".rstrip()
            if point.writer is None:
                yield self._filled("{0} now reads {1}.", self._names.of(point.id), amount)
            elif not call.active:  # an active alarm's own text gives the result
                day = str(self._local(reading.utc_s).date())
                yield self._filled("The latest result is {0}, sampled on {1}.", amount, day)

    def _sign_of_life(self, plant: PlantState) -> Message:
        t, found = self._t, concerns(self._catalog, plant, self._names)
        lines = [
            self._tagged(t(CONCERN_LABELS[kind]), _listed([each.name for each in group], " / "))
            for kind, group in groupby(found, key=lambda each: each.kind)
        ]
        if not any(each.kind in ("alarm", "shelved", "overdue") for each in found):
            lines.append(t("No alarm is active."))
        lines.append(t(f"nitropilot was running at {self._local(plant.utc_s).strftime(_MINUTE)}."))
        lines.append(t("If this message fails to come one day, check the computer."))
        return self._titled(f"Daily sign of life: {verdict(found)}", lines, Occasion.SIGN_OF_LIFE)


def _readers_url(web: WebConfig) -> str:
    """The best guess at the address that a reader on another computer must open."""
    if web.proxy_url:
        return f"{web.proxy_url}/"
    if ip_address(web.host).is_unspecified:
        return web.model_copy(update={"host": socket.gethostname()}).url
    return web.url


def _listed(names: Sequence[str], between: str) -> str:
    return between.join([*names[:_MOST_NAMED], *["..."] * (len(names) > _MOST_NAMED)])
