"""Certificates, keys and passwords, loaded and checked before anything connects."""

import codecs
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from drivers.devices import OpcUaDevice
from drivers.pki.certificates import Identity, read_file, read_identity, uris_of
from drivers.pki.pinned import ServerCertificate


@dataclass(frozen=True)
class Credentials:
    """All that a secure connection to one server needs."""

    application: Identity
    server_certificate: ServerCertificate
    user: Identity | None
    password: str | None = field(repr=False)


def load_credentials(device: OpcUaDevice) -> Credentials | None:
    """None for a connection without security. A ValueError never quotes a secret."""
    certificate, key, pinned = device.certificate, device.private_key, device.server_certificate
    if not (certificate and key and pinned):
        return None
    with suppress(OSError):  # reading the files, below, names any other fault
        if path := next((each for each in (certificate, key, pinned) if not each.exists()), None):
            raise ValueError(f"{path} is missing; put it there, or run `nitropilot probe --pair`")
    application = read_identity(certificate, key)
    if device.application_uri not in (uris := uris_of(application.certificate)):
        raise ValueError(
            f"{certificate} is for {', '.join(uris) or 'no application URI'}, but "
            f"`application_uri` is {device.application_uri}; make them agree"
        )
    user_certificate, user_key = device.user_certificate, device.user_private_key
    user = read_identity(user_certificate, user_key) if user_certificate and user_key else None
    server = ServerCertificate.parse(read_file(pinned), str(pinned))
    return Credentials(application, server, user, _password(device))


def credential_warnings(device: OpcUaDevice) -> Iterator[str]:
    """What is wrong with the device's files. It connects to nothing, and needs no environment."""
    try:
        credentials = load_credentials(device.model_copy(update={"password_env": None}))
    except ValueError as error:
        yield f"{error}. The service cannot start until that is mended."
        return
    if credentials is None:
        return
    ends = {
        device.server_certificate: credentials.server_certificate.valid_until,
        device.certificate: credentials.application.certificate.not_valid_after_utc,
    }
    for path, end in ends.items():
        if end and end < datetime.now(UTC):
            yield f"{path} expired on {end:%Y-%m-%d}. It is still used; renew it when you can."


def files_changed_at(device: OpcUaDevice) -> list[int]:
    """The result differs whenever one of the device's files has been replaced."""
    return [value.stat().st_ctime_ns for _, value in device if isinstance(value, Path)]


def _password(device: OpcUaDevice) -> str | None:
    # Neither key's value is quoted: someone may have typed the password itself there.
    if device.password_env is not None:
        if password := os.environ.get(device.password_env):
            return password
        raise ValueError("the environment variable that `password_env` names is unset or empty")
    if device.password_file is None:
        return None
    try:
        data = device.password_file.read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        password = data.decode("utf-16" if wide else "utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise ValueError(f"cannot read the `password_file`: {error.strerror}") from None
    except UnicodeError:
        raise ValueError("the `password_file` is not text; save it as UTF-8") from None
    if not password or "\n" in password:
        raise ValueError("the `password_file` must hold the password alone, on one line")
    return password
