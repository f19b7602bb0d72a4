"""Reading and making application certificates (OPC UA Part 6, 6.2.2)."""

import ipaddress
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from supervisor.errors import InputError

KEY_BITS = (2048, 4096)  # what Basic256Sha256 allows

# Nobody is there to renew it: a plant's controls stay in place for decades.
_LIFETIME = timedelta(days=20 * 365)
_LARGEST_FILE = 2**20


def read_pem_or_der(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):  # PEM, saved by Notepad or PowerShell
        return content.decode("utf-16", errors="replace").encode()
    return content


def read_certificate(path: Path) -> x509.Certificate:
    content = read_pem_or_der(path)
    for load in (x509.load_der_x509_certificate, x509.load_pem_x509_certificate):
        with suppress(ValueError, x509.InvalidVersion):
            return load(content)
    raise InputError(f"{path} is not a certificate in DER or PEM form")


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """As OPC UA clients show it. It names a certificate; trust is by comparing the whole."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def name_of(certificate: x509.Certificate) -> str:
    names = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    return printable(str(names[0].value)) if names else "unnamed"


def printable(text: str, longest: int = 128) -> str:
    """A stranger's words, made fit for a terminal or a log."""
    spaced = re.sub(r"\s", " ", text[:longest])
    return "".join(each if each.isprintable() else "?" for each in spaced)


def _alternative_names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, x509.DuplicateExtension, ValueError):
        return x509.SubjectAlternativeName([])


def uri_of(certificate: x509.Certificate) -> str:
    uris = _alternative_names(certificate).get_values_for_type(x509.UniformResourceIdentifier)
    return uris[0] if uris else ""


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


def _host(name: str) -> x509.GeneralName:
    with suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(name))
    with suppress(ValueError):
        if re.fullmatch(r"[\w.-]+", encoded := name.encode("idna").decode()):
            return x509.DNSName(encoded)
    raise InputError(f"{name!r} is neither a host name nor an IP address")


def self_signed(
    key: rsa.RSAPrivateKey, name: str, uri: str, hosts: Iterable[str]
) -> x509.Certificate:
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, name[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "nitropilot"),
        ]
    )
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
    public, now = key.public_key(), datetime.now(UTC)
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(subject)
        .public_key(public)
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=2))  # a client's clock may be behind
        .not_valid_after(now + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )
