"""From a file to a configuration that is known to be sound."""

from pathlib import Path
from typing import Any

from drivers.memory import MemoryDriver
from supervisor.catalog import Catalog
from supervisor.commissioning.profiles import expand_profiles
from supervisor.config.bindings import check_bindings
from supervisor.config.model import Config
from supervisor.config.toml import read_toml, validate
from supervisor.cycle.engine import Engine
from supervisor.errors import InputError, in_file


def load_config(path: Path) -> Config:
    return config_from(read_toml(path), path)


def catalog_of(config: Config) -> Catalog:
    """What the plant would publish, found without touching a device."""
    return Engine(config, {name: MemoryDriver(()) for name in config.devices}).catalog


def config_from(data: dict[str, Any], path: Path) -> Config:
    """`path` names the file in messages, and relative paths start at its folder."""
    with in_file(path):
        data = expand_profiles(data, path.absolute().parent)
    config = validate(data, Config, path)
    try:
        check_bindings(config)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return config
