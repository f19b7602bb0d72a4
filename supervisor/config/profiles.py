"""Instrument profiles: a tag names an instrument's measurement, and a file supplies the keys."""

from functools import cache
from pathlib import Path
from typing import Any

from pydantic import Field, NonNegativeInt, PositiveInt

from supervisor.config.toml import load_toml
from supervisor.errors import InputError
from supervisor.schema import Table
from supervisor.shipped import SHIPPED

_PLACES = ("address", "register")


class Channels(Table):
    first: NonNegativeInt
    """The number of the channel whose addresses the profile gives."""
    last: NonNegativeInt
    stride: PositiveInt
    """Registers from one channel to the next."""


class Profile(Table):
    instrument: str
    tried_on_hardware: bool = False
    caution: str = ""
    """What `probe` tells the integrator to verify."""
    channels: Channels | None = None
    common: dict[str, Any] = Field(default_factory=dict)
    """Tag keys of every measurement."""
    measurements: dict[str, dict[str, Any]] = Field(min_length=1)


def load_profile(name: str, folder: Path) -> Profile:
    """A shipped profile by name, or the user's own by a path that ends in .toml."""
    if name.lower().endswith(".toml"):
        return load_toml(folder / name, Profile)
    shipped = {path.stem: path for path in sorted((SHIPPED / "profiles").glob("*.toml"))}
    if name not in shipped:
        raise InputError(
            f'there is no profile "{name}"; use {", ".join(shipped)}, or the path of a .toml file'
        )
    return load_toml(shipped[name], Profile)


def expand_profiles(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Fill in the keys of each tag that names a profile. The tag's own keys win."""
    if not isinstance(data.get("tags"), dict):
        return data
    tags = dict(data["tags"])
    load_once = cache(load_profile)
    for name, tag in tags.items():
        if isinstance(tag, dict) and isinstance(wanted := tag.get("profile"), str):
            try:
                tags[name] = _expand(tag, load_once(wanted, folder))
            except InputError as error:
                raise InputError(f'tags."{name}": {error}') from None
    return data | {"tags": tags}


def _expand(tag: dict[str, Any], profile: Profile) -> dict[str, Any]:
    names = list(profile.measurements)
    measurement = tag.get("measurement", names[0] if len(names) == 1 else None)
    if measurement not in names:
        raise InputError(f"set `measurement` to one of {', '.join(names)}")
    if any(key in tag for key in _PLACES):
        raise InputError(
            "the profile sets the address, with its status registers to match; for another map, "
            "copy the profile and change the copy"
        )
    keys = profile.common | profile.measurements[measurement]
    return {**_shifted(keys, _distance(tag.get("channel"), profile.channels)), **tag}


def _distance(channel: object, channels: Channels | None) -> int:
    if channels is None:
        if channel is not None:
            raise InputError("this instrument has no channels; remove `channel`")
        return 0
    if type(channel) is not int or not channels.first <= channel <= channels.last:
        raise InputError(f"set `channel` to a number from {channels.first} to {channels.last}")
    return (channel - channels.first) * channels.stride


def _shifted(keys: Any, distance: int) -> Any:
    """Move every address, those of status registers and blocks too."""
    if isinstance(keys, list):
        return [_shifted(entry, distance) for entry in keys]
    if not isinstance(keys, dict):
        return keys
    if any(type(keys.get(key, 0)) is not int for key in _PLACES):
        raise InputError("the profile has an address that is no whole number; remove any quotes")
    return {
        key: value + distance if key in _PLACES else _shifted(value, distance)
        for key, value in keys.items()
    }
