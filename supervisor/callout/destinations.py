"""Where messages go. A URL may hold a secret, so nothing outside this module ever sees one."""

import logging
import os
import re
import time
from collections.abc import Iterator, Sequence
from http.client import HTTPException
from typing import NamedTuple
from urllib.parse import urlsplit
from urllib.request import urlopen

from supervisor.callout.messages import Message
from supervisor.callout.urls import losses, secrets_in
from supervisor.config.callout import MOVE_THE_SECRET, CalloutConfig, SecretUrl
from supervisor.errors import InputError
from supervisor.tables.text import decode_as

# With Apprise's own 4 s, a message that a slow server had taken would count as failed.
_REPLY_S = 60.0
# Apprise says "A Connection error occurred", and leaves the cause to its debug log.
_CAUSE = re.compile(r"\[(?:Errno -?\d+|SSL: \w+)\] [^'\"()]+|(?:Read )?timed out|\(5\d\d, .*")
_LARGEST_FILE_BYTES = 100_000


class SecretMissing(InputError):
    """A file or an environment variable does not give its URL."""


class Failure(NamedTuple):
    why: str
    unanswered: bool = False  # the server took the message, so it may have been delivered


class Destination:
    """One Apprise URL, known elsewhere by its place in the configuration."""

    def __init__(self, name: str, url: str, *, secret: bool, escalation: bool) -> None:
        import apprise  # large, and a plant with only a ping does without it

        # The logs of these libraries can quote a URL, so they are kept out of ours.
        for library in ("apprise", "urllib3", "requests_oauthlib", "oauthlib"):
            logging.getLogger(library).propagate = False
            logging.getLogger(library).handlers = [logging.NullHandler()]
        logging.getLogger("apprise").setLevel(logging.DEBUG)  # for _CAUSE
        # With a time limit of its own, Apprise sends on threads that the process must wait for.
        asset = apprise.AppriseAsset(
            app_id="nitropilot", app_desc="nitropilot", async_mode=False, service_timeout=0
        )
        with apprise.LogCapture(level=logging.WARNING, fmt="%(message)s") as captured:
            service = apprise.Apprise.instantiate(url, asset=asset)
            logged = captured.getvalue()
        if service is None:
            raise InputError(
                f"callout.{name}: Apprise cannot use this URL. Check it against Apprise's page for"
                " the service, and percent-encode any / ? # @ or & in a password."
            )
        if not secret and service.url(privacy=True) != service.url(privacy=False):
            raise InputError(f"callout.{name}: {MOVE_THE_SECRET}")
        if "rto=" not in url:
            service.socket_read_timeout = _REPLY_S
        is_mail = url.lower().startswith("mailto")
        if "cto=" not in url and is_mail:  # mail's only time limit
            service.socket_connect_timeout = _REPLY_S
        if "overflow=" not in url:  # a service would refuse a long message for ever
            service.overflow_mode = apprise.OverflowMode.TRUNCATE
        self.name, self.escalation = name, escalation
        self.label = f"{name} ({service.service_name})"
        self.recipients = len(service)
        self._reply_s = service.socket_connect_timeout if is_mail else service.socket_read_timeout
        self._apprise = apprise.Apprise(service, asset=asset)
        self._secrets = secrets_in(url, service) if secret else []
        self.fault = self._redacted("; ".join(losses(url, service, logged)))

    def send(self, message: Message) -> Failure | None:
        """Blocks."""
        began_s = time.monotonic()
        result = self._apprise.notify(
            message.body, message.title, message.tone, body_format="text", log_level=logging.DEBUG
        )
        if result:
            return None
        logs = list(result.logs())
        said = [each.message for each in logs if each.level in ("WARNING", "ERROR")]
        details = (each.message for each in logs if each.message.startswith("Socket Exception"))
        causes = dict.fromkeys(cause.strip() for each in details for cause in _CAUSE.findall(each))
        why = " ".join([*said, *causes]) or "no reason was given"
        # For mail, Apprise says "Sending email" only once the server has let it in.
        silent = "Read timed out" in causes or ("timed out" in causes and "Sending email" in why)
        # A TLS handshake that stalls gives the same words, but sooner.
        unanswered = silent and time.monotonic() - began_s >= self._reply_s
        return Failure(self._redacted(why), unanswered)

    def _redacted(self, text: str) -> str:
        for piece in self._secrets:
            text = re.sub(rf"(?<![^\W_]){re.escape(piece)}(?![^\W_])", "***", text)
        return text


class Ping:
    """The address of a watcher, which raises its own alarm when the fetching stops."""

    def __init__(self, given: str | SecretUrl) -> None:
        self._url, *more = _read("ping_url", given)
        try:
            parts = urlsplit(self._url)
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if more or not sound or "@" in parts.netloc:
            raise InputError("callout.ping_url: give one http or https address, with no login")

    def send(self) -> Failure | None:
        """Blocks."""
        try:
            with urlopen(self._url, timeout=_REPLY_S):
                return None
        except (OSError, HTTPException, ValueError) as error:
            code = getattr(error, "code", None)
            if close := getattr(error, "close", None):
                close()
            return Failure(f"it answered with status {code}" if code else "it could not be reached")


def destinations(config: CalloutConfig) -> list[Destination]:
    """Reads the secrets, and connects to nothing. Raises InputError."""
    found = []
    for key, entries in (("urls", config.urls), ("escalate_urls", config.escalate_urls)):
        for place, given in enumerate(entries, 1):
            for line, url in enumerate(_read(f"{key}[{place}]", given), 1):
                name = f"{key}[{place}]" if line == 1 else f"{key}[{place}][{line}]"
                secret, escalation = isinstance(given, SecretUrl), key == "escalate_urls"
                found.append(Destination(name, url, secret=secret, escalation=escalation))
    return found


def refuse_faults(found: Sequence[Destination]) -> None:
    """For the commands. The service starts in spite of a fault, since control matters more."""
    for each in found:
        if each.fault:
            raise InputError(f"callout.{each.name}: {each.fault}")


def review(config: CalloutConfig) -> Iterator[str]:
    """Warnings for `check`, which may run without the service's secrets. Raises InputError."""
    try:
        if config.ping_url:
            Ping(config.ping_url)
        found = destinations(config)
    except SecretMissing as missing:
        yield f"{missing}. The service will not start without it."
        return
    refuse_faults(found)
    for each in found:
        if each.recipients > 1:
            yield (
                f"callout.{each.name} has several recipients. If one of them fails, all get the"
                " message again; give each a URL of its own."
            )


def _read(name: str, given: str | SecretUrl) -> list[str]:
    # Neither key's value is quoted: someone may have typed the URL itself there.
    if isinstance(given, str):
        return [given.strip()]
    if given.file is None:
        text = os.environ.get(given.env or "", "")
        lack = "the environment variable that `env` names is unset or empty"
    else:
        lack = "the `file` holds no URL"
        try:
            with given.file.open("rb") as file:
                data = file.read(_LARGEST_FILE_BYTES + 1)
        except OSError as error:
            why = f"callout.{name}: cannot read the `file`: {error.strerror}"
            raise SecretMissing(why) from None
        if len(data) > _LARGEST_FILE_BYTES:
            raise InputError(f"callout.{name}: the `file` is too large to be a list of URLs")
        text, _ = decode_as(data, f"callout.{name}: the `file`")
    urls = [line for line in map(str.strip, text.splitlines()) if line and line[0] != "#"]
    if not urls:
        raise SecretMissing(f"callout.{name}: {lack}")
    return urls
