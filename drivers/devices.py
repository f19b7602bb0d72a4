"""The `[devices.NAME]` tables: how each PLC, gateway or instrument is reached."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import SplitResult, urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)


class Keys(BaseModel):
    """A TOML table. A field's docstring becomes its description in the JSON Schema."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
        defer_build=True,
    )

    @model_validator(mode="after")
    def _checked(self) -> Self:
        self.check_keys()
        return self

    def check_keys(self) -> None:
        """Raise ValueError if keys that are each valid do not go together."""


def _from_file_folder(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path


FilePath = Annotated[Path, AfterValidator(_from_file_folder)]
"""A path that, if relative, starts at the folder of the file that names it."""


def split_url(text: str, *schemes: str) -> SplitResult | None:
    """None unless it has one of these schemes, and either no port or a possible one."""
    try:
        url = urlsplit(text)
        return url if url.scheme in schemes and url.port != 0 else None
    except ValueError:
        return None


def _variable_name(given: object) -> object:
    if not (isinstance(given, str) and re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", given)):
        raise ValueError("give the name of an environment variable, not the password itself")
    return given


def _file_name(given: object) -> object:
    if not isinstance(given, str | Path):
        raise ValueError("give the name of a file, not the password itself")
    return given


# The usual messages would quote a number, which here may be a password typed by mistake.
PasswordVariable = Annotated[str, BeforeValidator(_variable_name)]
PasswordFile = Annotated[FilePath, BeforeValidator(_file_name)]
PollPeriod = Annotated[float, Field(ge=0.05, le=3600)]
_Policy = Literal["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss", "None"]


class Device(Keys):
    poll_s: PollPeriod | None = None
    """Seconds between reads of this device's tags. The default is the plant's `period_s`."""
    timeout_s: float = Field(2.0, ge=0.05, le=60)
    """How long to wait for a connection or a reply."""
    heartbeat: str | None = None
    """The tag that the service writes its counter to, so that the PLC knows that it is alive."""
    heartbeat_timeout_min: float = Field(60.0, ge=0.1, le=1440)
    """The PLC has surely fallen back after this long without the heartbeat. The service waits so
    long when it has to stop the heartbeat to end an air request that it cannot read."""
    plc_heartbeat: str | None = None
    """A tag that the PLC's program keeps changing. While it is frozen, no value counts."""
    plc_heartbeat_timeout_s: float = Field(10.0, ge=0.1, le=3600)
    """How long `plc_heartbeat` may stand still before the PLC counts as stopped."""


class PolledDevice(Device):
    """A device whose memory is read by address, with one request at a time."""

    max_registers: int = Field(125, ge=1, le=125)
    """The most registers that one request may read."""
    max_gap: int = Field(0, ge=0, le=123)
    """The most unused registers or coils that a request may read to join two tags."""
    pause_s: float = Field(0.0, ge=0, le=5)
    """Silence on the connection before and after each request to this device."""


def _bare_host(host: str) -> str:
    if not host or host.count(":") == 1 or any(c in "/@" or c.isspace() for c in host):
        raise ValueError("give the address or name alone; the port goes in `port`")
    return host


class _OverNetwork(PolledDevice):
    host: Annotated[str, AfterValidator(_bare_host)]
    """An IP address or a host name."""
    port: int = Field(502, ge=1, le=65535)
    """The TCP port."""

    @property
    def link(self) -> str:
        """The connection's name. Devices with the same one share it."""
        return f"{self.host.lower()}:{self.port}"


class ModbusDevice(PolledDevice):
    unit_id: int = Field(1, ge=1, le=255)
    """The unit (slave) address. Devices that differ only in this share one connection."""
    write_function: Literal[6, 16] = 6
    """The function that writes a one-register value. With 16, coils go by function 15 too."""
    mask_write: bool = False
    """Write a `bit` by function 22, which leaves the other bits to the PLC, if it has that."""


class ModbusTcpDevice(_OverNetwork, ModbusDevice):
    protocol: Literal["modbus-tcp"]
    """Modbus TCP."""
    unit_id: int = Field(1, ge=0, le=255)
    """The unit (slave) address. Devices that differ only in this share one connection."""
    lenient: bool = False
    """Overlook a wrong length field or transaction id in a reply."""


class ModbusSerialOverTcpDevice(_OverNetwork, ModbusDevice):
    protocol: Literal["modbus-rtu-over-tcp", "modbus-ascii-over-tcp"]
    """RTU or ASCII frames through a serial-to-Ethernet converter."""


class ModbusSerialDevice(ModbusDevice):
    protocol: Literal["modbus-rtu", "modbus-ascii"]
    """Modbus RTU or ASCII on a serial port."""
    serial_port: FilePath
    """The port, best by a name that survives a reboot, as under /dev/serial/by-id/."""
    baud: int = Field(9600, ge=300, le=921_600)
    """Bits per second."""
    parity: Literal["N", "E", "O"] = "E"
    """None, even or odd."""
    stop_bits: Literal[1, 2] = 1
    """The number of stop bits."""
    data_bits: Literal[7, 8] | None = None
    """The default is 7 for ASCII with a parity bit, and otherwise 8."""

    def check_keys(self) -> None:
        if self.protocol == "modbus-rtu" and self.data_bits == 7:
            raise ValueError('RTU has 8 `data_bits`; 7 suggests protocol = "modbus-ascii"')

    @property
    def link(self) -> str:
        return str(self.serial_port)


class SlmpDevice(_OverNetwork):
    protocol: Literal["slmp"]
    """SLMP (the MC protocol) in 3E binary frames over TCP, for MELSEC and Keyence KV PLCs."""
    series: Literal["q", "l", "iq-r", "iq-f", "kv"]
    """The PLC's series. An FX5 is "iq-f", and numbers its X and Y points in octal."""
    port: int = Field(ge=1, le=65535)
    """The TCP port of the PLC's connection entry, in decimal."""
    max_registers: int = Field(960, ge=1, le=960)
    """The most words that one request may read."""
    max_gap: int = Field(0, ge=0, le=958)
    """The most unused words or points that a request may read to join two tags."""


class OpcUaDevice(Device):
    protocol: Literal["opcua"]
    """An OPC UA server."""
    endpoint: str
    """The server's address, as in opc.tcp://HOST:4840."""
    namespace: str | None = None
    """The URI of the namespace for every `node` that names none."""
    subscribe: bool = True
    """False reads every tag each poll period, for a server whose subscriptions are poor."""
    security: _Policy = "Basic256Sha256"
    """The policy to prefer. If the server lacks it, another is used, but never None."""
    security_mode: Literal["SignAndEncrypt", "Sign"] | None = None
    """Accept only this mode. The default is to encrypt, unless the server can only sign."""
    certificate: FilePath | None = None
    """This client's certificate, DER or PEM. `probe --pair` makes one."""
    private_key: FilePath | None = None
    """The key of `certificate`, DER or PEM, without a pass phrase."""
    server_certificate: FilePath | None = None
    """The only certificate that the server may present. `probe --pair` fetches it."""
    application_uri: str = "urn:nitropilot:client"
    """What this client calls itself. `certificate` must hold the same URI."""
    username: str | None = None
    """Log in by name, with `password_env` or `password_file`."""
    password_env: PasswordVariable | None = None
    """The name of the environment variable that holds the password."""
    password_file: PasswordFile | None = None
    """A file that holds the password alone."""
    user_certificate: FilePath | None = None
    """Log in with this certificate, in place of a name."""
    user_private_key: FilePath | None = None
    """The key of `user_certificate`."""

    @model_validator(mode="before")
    @classmethod
    def _no_password_here(cls, data: Any) -> Any:
        if isinstance(data, dict) and "password" in data:
            raise ValueError(
                "a password does not belong in this file; use `password_env` or `password_file`"
            )
        return data

    def check_keys(self) -> None:
        if "@" in self.endpoint:
            raise ValueError("take the login out of `endpoint`; use `username` and `password_env`")
        url = split_url(self.endpoint, "opc.tcp")
        if not (url and url.hostname and url.port):
            raise ValueError("`endpoint` must have the form opc.tcp://HOST:PORT")
        files = ("certificate", "private_key", "server_certificate")
        if self.security == "None":
            for key in (*files, "security_mode", "username", "user_certificate"):
                if getattr(self, key) is not None:
                    raise ValueError(f'`{key}` needs security = "Basic256Sha256"')
        elif lacking := [f"`{key}`" for key in files if getattr(self, key) is None]:
            raise ValueError(
                f"an encrypted connection needs {', '.join(lacking)}: name the files and run "
                '`nitropilot probe --pair` to make them, or set security = "None"'
            )
        passwords = (self.password_env is not None) + (self.password_file is not None)
        if passwords != (self.username is not None):
            raise ValueError("give `username` with exactly one of `password_env`, `password_file`")
        if (self.user_certificate is None) != (self.user_private_key is None):
            raise ValueError("give `user_certificate` and `user_private_key` together")
        if self.username is not None and self.user_certificate is not None:
            raise ValueError("log in by `username` or by `user_certificate`, not both")

    @property
    def link(self) -> str:
        return self.endpoint


AnyModbusDevice = ModbusTcpDevice | ModbusSerialDevice | ModbusSerialOverTcpDevice
AnyPolledDevice = AnyModbusDevice | SlmpDevice
DeviceConfig = Annotated[AnyPolledDevice | OpcUaDevice, Field(discriminator="protocol")]
