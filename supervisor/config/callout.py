"""The `[callout]` table."""

import re
from datetime import time
from typing import Annotated, Any

from pydantic import AfterValidator, Discriminator, Field, Tag

from drivers.devices import PasswordFile, PasswordVariable
from supervisor.config.history import TimeOfDay
from supervisor.config.limits import SeverityName
from supervisor.model.catalog import AlarmPoint, Severity
from supervisor.model.names import matches
from supervisor.schema import Table

MOVE_THE_SECRET = (
    "this URL holds a password or a token, which does not belong in this file;"
    ' write { file = "NAME" } or { env = "NAME" } in its place'
)
# A login, or a parameter named like a secret. Apprise itself knows where each service's token is.
_SECRET = re.compile(
    r"://[^/?@]*:[^/?@]*@|[?&][^=&]*(pass|token|key|secret|authorization)[^=&]*=", re.I
)


class SecretUrl(Table):
    """Where to find a URL that holds a password or a token."""

    file: PasswordFile | None = None
    """A file with one URL on each line."""
    env: PasswordVariable | None = None
    """An environment variable that holds the URL."""

    def check_keys(self) -> None:
        if (self.file is None) == (self.env is None):
            raise ValueError("give either `file` or `env`")


def _without_secret(url: str) -> str:
    if "://" not in url:
        raise ValueError('write a URL, such as "json://127.0.0.1:9000/"')
    if _SECRET.search(url):
        raise ValueError(MOVE_THE_SECRET)
    return url


def _form(given: Any) -> str:
    return "secret" if isinstance(given, dict | SecretUrl) else "plain"


Url = Annotated[
    Annotated[str, AfterValidator(_without_secret), Tag("plain")]
    | Annotated[SecretUrl, Tag("secret")],
    Discriminator(_form),
]


class CalloutConfig(Table):
    """Who is told of which alarms. Minutes are real ones, at any simulated speed."""

    urls: tuple[Url, ...] = Field((), max_length=50)
    """Who is told first, as Apprise URLs."""
    escalate_urls: tuple[Url, ...] = Field((), max_length=50)
    """Who is told as well when nobody acknowledges."""
    severity: SeverityName = "High"
    """The lowest severity that is sent. A lost device always is."""
    also: tuple[str, ...] = ()
    """Further alarms to send, by name or by a pattern such as "*.SensorFault"."""
    never: tuple[str, ...] = ()
    """Alarms not to send, whatever the other keys say."""
    delay_min: float = Field(2, ge=0)
    """How long an alarm must last before it is sent, and stay away before its end is."""
    group_min: float = Field(10, ge=0)
    """After two messages, further alarms are gathered into one message each so many minutes."""
    repeat_min: float | None = Field(None, gt=0)
    """A fixed time between reminders. Without it they wait an hour, then double up to a day."""
    escalate_min: float = Field(30, ge=0)
    """How long after the first message `escalate_urls` are told."""
    quiet_hours: tuple[TimeOfDay, TimeOfDay] | None = None
    """From and until, as in ["22:00", "07:00"]. Alarms below High wait for the end."""
    sign_of_life: bool = True
    """Whether a message each day says that the service is running."""
    sign_of_life_time: TimeOfDay = time(8)
    """When it is sent, in the plant's time zone."""
    ping_url: Url | None = None
    """An http or https address that is fetched while the control cycle runs."""
    ping_min: float = Field(5, gt=0)
    """How often it is fetched."""
    page_url: str | None = Field(None, pattern=r"^https?://\S+$")
    """The address at which a phone opens the page, where [web] does not tell it."""
    dialler: str | None = None
    """A tag that is written 1 while an alarm that would be sent awaits acknowledgement."""

    def check_keys(self) -> None:
        if not (self.urls or self.ping_url or self.dialler):
            raise ValueError("give `urls`, `ping_url` or `dialler`")
        if self.escalate_urls and not self.urls:
            raise ValueError("`escalate_urls` is a second list; give `urls` too")

    def covers(self, alarm: AlarmPoint) -> bool:
        severe = alarm.severity >= Severity[self.severity.upper()]
        wanted = severe or matches(alarm.id, *self.also, "Devices.*.Lost*")
        return wanted and not matches(alarm.id, *self.never)

    def is_quiet(self, now: time) -> bool:
        if not self.quiet_hours:
            return False
        start, end = self.quiet_hours
        return start <= now < end if start <= end else now >= start or now < end
