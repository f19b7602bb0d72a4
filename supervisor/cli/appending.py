"""For commands whose output is meant for `>> plant.toml`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from supervisor.config.toml import decode_toml
from supervisor.errors import InputError

ConfigOption = Annotated[
    Path | None,
    Option(
        "--config",
        metavar="FILE",
        help="The configuration that this is for. Default: the one that >> appends it to.",
    ),
]


def appended_file() -> Path | None:
    """The file that standard output goes to, if it holds something and the system tells."""
    try:
        path = Path(f"/proc/self/fd/{sys.stdout.fileno()}").readlink()
        return path if path.suffix == ".toml" and path.stat().st_size else None
    except (OSError, ValueError):
        return None


def fault_in(plant: dict[str, Any], path: Path) -> str:
    """What `check` would refuse in this configuration, or else nothing."""
    from supervisor.config.load import config_from

    try:
        config_from(plant, path)
    except InputError as error:
        return str(error)
    return ""


def print_toml(text: str) -> None:
    """In UTF-8 whatever the terminal's code page, unless the file appended to has another."""
    path, encoding = appended_file(), "utf-8"
    if path:
        data = path.read_bytes()
        encoding = decode_toml(data, path)[1]
        if encoding in ("utf-16", "utf-32"):  # no second byte-order mark
            encoding += "-le" if data.startswith(b"\xff") else "-be"
    escaped = (c if c.encode(encoding, "ignore") else f"\\U{ord(c):08X}" for c in text)
    sys.stdout.buffer.write("".join(escaped).encode(encoding))
