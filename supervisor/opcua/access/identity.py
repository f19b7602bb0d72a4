"""The server's own certificate and key."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from cryptography.hazmat.primitives.serialization import Encoding

from drivers.atomic_files import replace_file
from drivers.pki import certificates
from drivers.pki.certificates import Identity, machine_name, new_identity
from supervisor.config.opcua import OpcUaConfig
from supervisor.errors import InputError, RunError

log = logging.getLogger(__name__)

# Key and certificate share a file, so that no crash can leave one without the other.
_OWN_FILE = Path("pki/own/private.pem")


def certificate_file(config: OpcUaConfig, data_dir: Path) -> Path:
    """The file to give to a client that asks for the server's certificate."""
    return config.certificate or data_dir / _OWN_FILE.with_name("nitropilot.der")


def load_identity(config: OpcUaConfig, data_dir: Path, *, must_save: bool = True) -> Identity:
    """The configured identity, or else the server's own, which is made if there is none."""
    own = data_dir / _OWN_FILE
    if not config.certificate and not own.exists():
        try:
            return renew_identity(config, data_dir)
        except RunError as error:
            if must_save:
                raise
            log.warning("Clients are offered a temporary certificate: %s", error)
            return _make(config, own, ())
    path = config.certificate or own
    mend = "name another certificate" if config.certificate else "run `nitropilot cert renew`"
    try:
        identity = certificates.read_identity(path, config.private_key or own)
        if not identity.uri:
            raise InputError(f"{path} names no application URI")
        if not certificates.has_fit_key(identity.certificate):
            raise InputError(f"{path} is not for an RSA key of 2048 to 4096 bits")
    except (ValueError, InputError) as error:
        raise InputError(f"{error}; {mend}") from None
    if config.application_uri not in (None, identity.uri):
        raise InputError(
            f'opcua.application_uri is "{config.application_uri}", but the certificate {path} is'
            f' for "{identity.uri}", and clients would refuse it; change the former, or {mend}'
        )
    if not certificates.in_date(identity.certificate):
        dates = certificates.dates_of(identity.certificate)
        log.warning("The certificate %s is valid from %s: set the clock, or %s", path, dates, mend)
    return identity


def renew_identity(config: OpcUaConfig, data_dir: Path, hosts: Iterable[str] = ()) -> Identity:
    own = data_dir / _OWN_FILE
    made = _make(config, own, hosts)
    both = made.key_bytes(Encoding.PEM) + made.certificate.public_bytes(Encoding.PEM)
    try:
        replace_file(certificate_file(config, data_dir), certificates.der(made.certificate), 0o644)
        replace_file(own, both)
    except OSError as error:
        raise RunError(f"the certificate cannot be saved in {own.parent}: {error}") from None
    return made


def _make(config: OpcUaConfig, own: Path, hosts: Iterable[str]) -> Identity:
    """A new key and certificate, with the URI and the host names of any old one."""
    uri, names = f"urn:{machine_name()}:nitropilot", ["localhost", "127.0.0.1", *hosts]
    if config.host not in ("0.0.0.0", "::"):  # those stand for every interface
        names.append(config.host)
    with suppress(ValueError):
        old = certificates.read_certificate(own)
        uri, names = certificates.uri_of(old) or uri, names + certificates.hosts_of(old)
    try:
        return new_identity(config.application_uri or uri, names)
    except ValueError as error:
        raise InputError(str(error)) from None
