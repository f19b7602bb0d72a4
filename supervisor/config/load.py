"""From a file to a configuration that is known to be sound."""

from pathlib import Path
from typing import Any

from supervisor.config.bindings import check_bindings
from supervisor.config.callout import SecretUrl
from supervisor.config.model import Config
from supervisor.config.profiles import expand_profiles
from supervisor.config.toml import read_toml, suggestion, validate
from supervisor.config.wiring import tags_of, with_kit_ages, with_step_texts
from supervisor.engineering.units import conversion
from supervisor.errors import InputError, in_file


def load_config(path: Path) -> Config:
    return config_from(read_toml(path), path)


def config_from(data: dict[str, Any], path: Path) -> Config:
    """`path` names the file in messages, and relative paths start at its folder."""
    with in_file(path):
        data = expand_profiles(data, path.absolute().parent)
    config = with_kit_ages(with_step_texts(validate(data, Config, path)))
    try:
        _check_references(config)
        check_bindings(config)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return config


def _check_references(config: Config) -> None:
    """Check the names that limits, `[reports]` and `[callout]` give to other parts of the file."""
    for name, tag in config.tags.items():
        if tag.limits and tag.limits.flow is not None:
            _check_load(name, tag.units, tag.limits.flow, config)
    for unit, kw in config.reports.blower_kw.items():
        if unit not in config.units:
            hint = suggestion(unit, config.units)
            raise ValueError(f'reports.blower_kw: there is no unit "{unit}"; {hint}')
        if isinstance(kw, tuple) and not 0 < len(kw) == len(tags_of(config, unit, "Blower")):
            raise ValueError(f"reports.blower_kw.{unit}: give one number, or one for each Blower")
    if not (callout := config.callout):
        return
    if (dialler := callout.dialler) and dialler not in config.polled_tags:
        hint = suggestion(dialler, config.polled_tags)
        raise ValueError(f'callout.dialler: there is no tag "{dialler}" on a device; {hint}')
    for url in (*callout.urls, *callout.escalate_urls, callout.ping_url):
        file = url.file if isinstance(url, SecretUrl) else None
        if file and file.resolve().is_relative_to(config.plant.data_dir.resolve()):
            raise ValueError(
                "callout: a `file` is in the data folder, so every backup would hold its secrets;"
                " move it out"
            )


def _check_load(name: str, units: str, flow: str | float, config: Config) -> None:
    place = f'tags."{name}".limits.flow'
    if not conversion(units, "mg/L"):
        raise ValueError(f"{place}: a load needs a concentration, but the tag is in {units}")
    if not isinstance(flow, str):
        return
    if flow not in config.tags:
        raise ValueError(f'{place}: there is no tag "{flow}"; {suggestion(flow, config.tags)}')
    if not (config.tags[flow].units and conversion(config.tags[flow].units, "m3/d")):
        raise ValueError(f'{place}: give the tag "{flow}" units of flow, such as m3/h or L/s')
