"""The `[opcua]` table."""

from urllib.parse import urlsplit

from pydantic import Field, field_validator

from drivers.devices import FilePath, split_url
from supervisor.schema import Table

DEFAULT_PORT = 4840


class OpcUaConfig(Table):
    """The service's own OPC UA server. Without this table there is none."""

    endpoint: str = f"opc.tcp://127.0.0.1:{DEFAULT_PORT}"
    """Where the server listens. The address 0.0.0.0 means every network interface."""
    anonymous_read: bool = False
    """Let anyone read without a login. It also opens an unencrypted, read-only endpoint."""
    application_uri: str | None = Field(None, pattern=r"^[A-Za-z][A-Za-z0-9+.-]*:[!-~]+$")
    """The server's identity. It must match its certificate, from which it is taken if unset."""
    certificate: FilePath | None = None
    """A certificate (DER or PEM) to use in place of the one made at first start."""
    private_key: FilePath | None = None
    """The private key (DER or PEM, without a password) of `certificate`."""
    max_sessions: int = Field(20, ge=1, le=200)
    """How many sessions may be open at once."""
    max_monitored_items: int = Field(20_000, ge=1, le=200_000)
    """How many items all clients together may monitor."""

    @field_validator("endpoint")
    @classmethod
    def _is_url(cls, endpoint: str) -> str:
        url = split_url(endpoint, "opc.tcp")
        if not (url and url.hostname) or url.username:
            raise ValueError('write it as in "opc.tcp://127.0.0.1:4840", with a port of 1 to 65535')
        return endpoint

    def check_keys(self) -> None:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("give both certificate and private_key, or neither")

    @property
    def host(self) -> str:
        return urlsplit(self.endpoint).hostname or ""

    @property
    def port(self) -> int:
        return urlsplit(self.endpoint).port or DEFAULT_PORT
