"""The kinds of study, and how a name or a file becomes a scenario."""

from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from supervisor.config.toml import read_toml, suggestion, validate
from supervisor.errors import InputError
from supervisor.shipped import SHIPPED
from supervisor.studies.study import Scenario

KINDS = {
    "aeration-fleet": "supervisor.studies.fleet:FleetStudy",
    "anammox-failures": "supervisor.studies.anammox_failures:FailureStudy",
    "anammox-mismatch": "supervisor.studies.anammox_mismatch:MismatchStudy",
    "anammox-upsets": "supervisor.studies.anammox_upsets:UpsetStudy",
    "sbr-paper": "supervisor.studies.sbr_paper:PaperStudy",
    "sbr-season": "supervisor.studies.sbr_season:SeasonStudy",
    "sensor-faults": "supervisor.studies.sensor_faults:FaultStudy",
}

_RIVALS = {"mean": "points", "points": "mean", "ladder": "patterns", "patterns": "ladder"}


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted((SHIPPED / "studies").glob("*.toml"))}


def find_scenario(name: str) -> Path:
    shipped = shipped_scenarios()
    if name in shipped or Path(name).suffix or Path(name).is_file():
        return shipped.get(name, Path(name))
    raise InputError(f'"{name}" is neither a study nor a file; {suggestion(name, shipped)}')


def load_scenario(path: Path, overrides: Mapping[str, float]) -> Scenario:
    data = _read(path) | dict(overrides)
    kind = data.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"{path}: kind: should be one of {', '.join(KINDS)}")
    model: type[Scenario] = resolve_name(KINDS[kind])
    return validate(data, model, path)


def _read(path: Path) -> dict[str, Any]:
    """A file may start from a shipped study, and give only the keys that differ."""
    data = read_toml(path)
    if "extends" not in data:
        return data
    base, shipped = str(data.pop("extends")), shipped_scenarios()
    if base not in shipped:
        raise InputError(f"{path}: extends: there is no such study; {suggestion(base, shipped)}")
    return merged(_read(shipped[base]), data)


def merged(base: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    for key, value in own.items():
        inherited = base.get(key)
        # A curve's points replace its mean, as listed patterns replace a range.
        if isinstance(value, dict) and isinstance(inherited, dict):
            rivals = {_RIVALS[each] for each in value if each in _RIVALS}
            value = merged({k: v for k, v in inherited.items() if k not in rivals}, value)
        base[key] = value
    return base
