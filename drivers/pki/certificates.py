"""Makes, reads and describes application certificates. A useless file is a ValueError."""

import hashlib
import ipaddress
import re
import socket
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from drivers.pki.pinned import ServerCertificate

AnyCertificate = x509.Certificate | ServerCertificate
KEY_BITS = (2048, 4096)  # the least and the most that Basic256Sha256 allows
_LARGEST_FILE = 2**20
# A PLC judges the dates by its own clock, which a flat battery sets back to 2012, 2000 or 1970.
_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
# A plant's controls stay in place for decades, and nobody is there to renew a certificate.
_LIFETIME = timedelta(days=20 * 365)
# A clock that shows an earlier date than this has not been set yet, so the lifetime starts here.
_EARLIEST_TODAY = datetime(2026, 12, 1, tzinfo=UTC)


class Identity(NamedTuple):
    """A certificate with its private key."""

    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def uri(self) -> str:
        return uri_of(self.certificate)

    def key_bytes(self, encoding: Encoding) -> bytes:
        return self.key.private_bytes(encoding, PrivateFormat.PKCS8, NoEncryption())


def machine_name() -> str:
    """This computer's name, in the characters that a certificate allows."""
    return re.sub(r"[^A-Za-z0-9.-]", "-", socket.gethostname())


def new_identity(uri: str, hosts: Iterable[str] = ()) -> Identity:
    """A new key, with a certificate for this computer and any further `hosts`."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=KEY_BITS[0])
    machine = machine_name()
    return Identity(self_signed(key, f"nitropilot@{machine}", uri, [machine, *hosts]), key)


def _host(name: str) -> x509.GeneralName:
    with suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(name))
    with suppress(ValueError):
        if re.fullmatch(r"[\w.-]+", encoded := name.encode("idna").decode()):
            return x509.DNSName(encoded)
    raise ValueError(f"{name!r} is neither a host name nor an IP address")


def self_signed(
    key: rsa.RSAPrivateKey, name: str, uri: str, hosts: Iterable[str]
) -> x509.Certificate:
    """It has what OPC UA Part 6, 6.2.2 asks of an application's certificate."""
    parts = {NameOID.COMMON_NAME: name[:64], NameOID.ORGANIZATION_NAME: "nitropilot"}
    subject = x509.Name([x509.NameAttribute(kind, text) for kind, text in parts.items()])
    names = [x509.UniformResourceIdentifier(uri), *map(_host, dict.fromkeys(hosts))]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    public, serial = key.public_key(), x509.random_serial_number()
    today = max(datetime.now(UTC), _EARLIEST_TODAY)
    return (
        x509.CertificateBuilder(subject, subject, public, serial, _VALID_FROM, today + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )


def read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):  # PEM, saved by Notepad or PowerShell
        return content.decode("utf-16", errors="replace").encode()
    return content


def read_certificate(path: Path) -> x509.Certificate:
    content = read_file(path)
    for load in (x509.load_der_x509_certificate, x509.load_pem_x509_certificate):
        with suppress(ValueError, x509.InvalidVersion):
            return load(content)
    raise ValueError(f"{path} is not a certificate in DER or PEM form")


def read_identity(certificate_path: Path, key_path: Path) -> Identity:
    certificate, key = read_certificate(certificate_path), _read_key(key_path)
    with suppress(UnsupportedAlgorithm):
        if key.public_key() == certificate.public_key():
            return Identity(certificate, key)
    raise ValueError(f"{key_path} is not the key of {certificate_path}")


def _read_key(path: Path) -> rsa.RSAPrivateKey:
    content = read_file(path)
    for load in (serialization.load_pem_private_key, serialization.load_der_private_key):
        try:
            key = load(content, None)
        except TypeError:
            raise ValueError(f"{path} has a pass phrase; save the key without one") from None
        except (ValueError, UnsupportedAlgorithm):
            continue
        if not isinstance(key, rsa.RSAPrivateKey):
            raise ValueError(f"{path} is not an RSA key, which OPC UA security needs")
        return key
    raise ValueError(f"{path} is not a private key in DER or PEM form")


def der(certificate: AnyCertificate) -> bytes:
    return certificate.public_bytes(Encoding.DER)


def thumbprint(certificate: AnyCertificate) -> str:
    """The SHA-1 hash that OPC UA tools show. It only names a certificate: trust compares it all."""
    return hashlib.sha1(der(certificate)).hexdigest()


def fingerprint(certificate: AnyCertificate) -> str:
    """The thumbprint in capitals, as PLC makers' tools show it."""
    return thumbprint(certificate).upper()


def name_of(certificate: x509.Certificate) -> str:
    names = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    return printable(str(names[0].value)) if names else "unnamed"


def printable(text: str, longest: int = 128) -> str:
    """Make text from an unknown client safe to show in a terminal or a log."""
    spaced = re.sub(r"\s", " ", text[:longest])
    return "".join(each if each.isprintable() else "?" for each in spaced)


def _alternative_names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    with suppress(x509.ExtensionNotFound, x509.DuplicateExtension, ValueError):
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return x509.SubjectAlternativeName([])


def uris_of(certificate: x509.Certificate) -> list[str]:
    return _alternative_names(certificate).get_values_for_type(x509.UniformResourceIdentifier)


def uri_of(certificate: x509.Certificate) -> str:
    return next(iter(uris_of(certificate)), "")


def hosts_of(certificate: x509.Certificate) -> list[str]:
    names = _alternative_names(certificate)
    return [str(name.value) for name in names if isinstance(name, x509.DNSName | x509.IPAddress)]


def in_date(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def dates_of(certificate: x509.Certificate) -> str:
    return f"{certificate.not_valid_before_utc:%F} to {certificate.not_valid_after_utc:%F}"


def has_fit_key(certificate: x509.Certificate) -> bool:
    key = certificate.public_key()
    return isinstance(key, rsa.RSAPublicKey) and KEY_BITS[0] <= key.key_size <= KEY_BITS[1]
