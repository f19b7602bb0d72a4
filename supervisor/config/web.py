"""The `[web]` table."""

import ipaddress

from pydantic import Field, field_validator

from drivers.devices import FilePath, split_url
from supervisor.schema import Table


class WebConfig(Table):
    """The status page, with /healthz and /metrics. It changes nothing unless `operate` is set."""

    host: str = "127.0.0.1"
    """The IP address of this computer to listen on."""
    port: int = Field(8080, ge=1, le=65535)
    """The TCP port to listen on."""
    operate: bool = False
    """Let users log in and act on the page. Beyond loopback it needs a certificate or a proxy."""
    anonymous_read: bool = True
    """Let whoever reaches the port read the page, the reports and /metrics without a login."""
    session_min: float = Field(30, gt=0, le=720)
    """A user who has changed nothing for so many minutes is logged out."""
    certificate: FilePath | None = None
    """A certificate chain (PEM). With it the port speaks HTTPS only."""
    private_key: FilePath | None = None
    """The private key (PEM, without a password) of `certificate`."""
    proxy_url: str | None = None
    """Where a proxy serves the page over TLS, as in "https://plant.example"."""
    proxy_address: str = "127.0.0.1"
    """The IP address that the proxy connects from. Only its X-Forwarded headers are believed."""

    @field_validator("host", "proxy_address")
    @classmethod
    def _an_address(cls, host: str) -> str:
        try:
            return str(ipaddress.ip_address("127.0.0.1" if host == "localhost" else host))
        except ValueError:
            raise ValueError('give an IP address, such as "127.0.0.1"') from None

    @field_validator("proxy_url")
    @classmethod
    def _an_origin(cls, given: str) -> str:
        """Only the origin is kept, spelled as a browser sends it."""
        url = split_url(given, "https")
        if not (url and url.hostname and given.isascii()) or "@" in given:
            raise ValueError('write it as in "https://plant.example": the proxy must use TLS')
        return f"https://{url.netloc.lower().removesuffix(':443')}"

    def check_keys(self) -> None:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("give both certificate and private_key, or neither")
        if self.operate and not (self.loopback or self.encrypted):
            raise ValueError(
                f"operate on {self.host} would send passwords in the clear: give certificate and"
                " private_key, or the proxy_url of a proxy with TLS"
            )
        if not (self.operate or self.anonymous_read):
            raise ValueError("without anonymous_read users must log in: set operate = true")

    @property
    def loopback(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback

    @property
    def encrypted(self) -> bool:
        return bool(self.certificate or self.proxy_url)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.certificate else 'http'}://{host}:{self.port}/"
