"""A PLC's certificate, read leniently.

Some PLCs' certificates are not strict DER, and `cryptography` refuses them. The user has chosen
to trust this very certificate (it is "pinned"), so nothing in it needs checking. We take only its
exact bytes, its key, and its last day, in order to warn when it has expired.
"""

import base64
import re
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Self

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey, RSAPublicNumbers
from cryptography.hazmat.primitives.serialization import Encoding

_PEM = re.compile(rb"-----BEGIN CERTIFICATE-----(.*?)-----END", re.DOTALL)
_RSA = bytes.fromhex("2a864886f70d0101")  # the start of the identifiers of PKCS #1
_VERSION, _TWO_DIGIT_YEAR = 0xA0, 0x17  # ASN.1 tags


@dataclass(frozen=True)
class ServerCertificate:
    """It has the two methods of `x509.Certificate` that asyncua's security policies call."""

    der: bytes = field(repr=False)
    key: RSAPublicKey = field(compare=False)
    valid_until: datetime | None = field(compare=False)

    @classmethod
    def parse(cls, data: bytes, source: str) -> Self:
        """The first certificate in DER or PEM data. A chain may follow it."""
        try:
            if pem := _PEM.search(data):
                data = base64.b64decode(pem[1])
            _, body, end = _element(data)
            fields = [each for each in _inside(_inside(body)[0][1]) if each[0] != _VERSION]
            _, _, _, (_, validity), _, (_, key_info), *_ = fields
            (_, algorithm), (_, bits) = _inside(key_info)
            if _RSA in algorithm:
                modulus, exponent = (int.from_bytes(n) for _, n in _inside(_element(bits[1:])[1]))
                key = RSAPublicNumbers(exponent, modulus).public_key()
                return cls(data[:end], key, valid_until=_date(*_inside(validity)[1]))
        except (ValueError, IndexError):
            raise ValueError(f"{source} is not a certificate in DER or PEM form") from None
        raise ValueError(f"{source} is not an RSA certificate, which OPC UA security needs")

    def public_key(self) -> RSAPublicKey:
        return self.key

    def public_bytes(self, encoding: Encoding) -> bytes:
        return self.der if encoding is Encoding.DER else ssl.DER_cert_to_PEM_cert(self.der).encode()


def _element(data: bytes) -> tuple[int, bytes, int]:
    """The first element's tag and content, and where it ends."""
    start, length = 2, data[1]
    if length & 0x80:
        start += length & 0x7F
        length = int.from_bytes(data[2:start])
    if (end := start + length) > len(data):
        raise ValueError
    return data[0], data[start:end], end


def _inside(data: bytes) -> list[tuple[int, bytes]]:
    elements: list[tuple[int, bytes]] = []
    while data and len(elements) < 16:  # a certificate has no longer sequence that we read
        tag, content, end = _element(data)
        elements.append((tag, content))
        data = data[end:]
    return elements


def _date(tag: int, text: bytes) -> datetime | None:
    if tag == _TWO_DIGIT_YEAR:
        text = (b"20" if text < b"50" else b"19") + text
    with suppress(ValueError):
        return datetime.strptime(text[:12].decode(), "%Y%m%d%H%M").replace(tzinfo=UTC)
    return None
