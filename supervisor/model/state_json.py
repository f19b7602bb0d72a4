"""State as JSON with every field under its name, so that a release may add, drop or move fields."""

import json
from dataclasses import is_dataclass
from typing import Any

from pydantic import TypeAdapter, ValidationError

from drivers.frozen import Frozen

_UNKNOWN_FIELD = ("extra_forbidden", "unexpected_keyword_argument")

_TALLY = "aerobic_s anoxic_s unknown_s"
_SWITCH = "on since_s started_s"
_STRETCH = "change_mg_l active_h deficit_mg_l_h hours"

# Release 0.1.0 saved named tuples as bare lists. These are its fields, in its order, by their
# place in a controller's state. The table describes stored data, so it never changes. A list that
# it leaves out, such as every `Average`, is still read by position.
_FIRST_RELEASE = {
    "Aeration.phase.tally": _TALLY,
    "Aeration.last.tally": _TALLY,
    "Demand.times": "phase window period do_mg_l nh4",
    "Demand.times.phase.tally": _TALLY,
    "Demand.times.window": "hour hours whole",
    "Demand.times.window.hour": _TALLY,
    "Demand.times.window.hours[]": _TALLY,
    "Demand.times.window.whole": _TALLY,
    "Demand.times.period": _TALLY,
    "Demand.sludge": "oxygen uptake celsius season_celsius spell_s final inhibition fouling fills",
    "Demand.sludge.oxygen": "t_s do_mg_l air switched_s rise fall uptake_mg_l_h uptake_s"
    " kla20_per_h kla_weight_mg_l",
    "Demand.sludge.oxygen.rise": _STRETCH,
    "Demand.sludge.oxygen.fall": _STRETCH,
    "Demand.sludge.uptake": "level level_s usual recent period late",
    "Demand.sludge.final": "mean high low t_s age_s",
    "Demand.sludge.inhibition": "periods fell_from fell_s share",
    "Demand.sludge.fouling": "kla best fouled",
    "Demand.needs": "nitrifying due_s floor_due_s nh4 no3 reacting added_nh4 trim",
    "Demand.needs.nh4": "smooth quick low high still_s contradicted_s doubt doubted_s",
    "Demand.needs.no3": "area block_s before fallen_mg_l anoxic_s doubted blank_s",
    "Demand.blower": "switch signal contrary_s disobeys unproven",
    "Demand.blower.switch": _SWITCH,
    "Demand.usage": "from_s air_s starts last_air_s in_vain",
    "Demand.wish": _SWITCH,
    "Demand.served": _SWITCH,
}


def dump(adapter: TypeAdapter[Any], state: Any) -> str:
    """Raises ValueError if the state is not of the adapter's type."""
    text = adapter.dump_json(state, warnings="error").decode()
    if "[" not in text:  # most states hold no tuple, and need no second pass
        return text
    return json.dumps(_by_name(state, json.loads(text)), separators=(",", ":"))


def _by_name(state: Any, data: Any) -> Any:
    """`data` is pydantic's JSON for `state`, in which a named tuple is a list."""
    if not isinstance(data, list | dict):
        return data
    if is_dataclass(state) or isinstance(state, Frozen):
        return {name: _by_name(getattr(state, name), each) for name, each in dict(data).items()}
    if isinstance(data, dict):
        return dict(zip(data, map(_by_name, state.values(), data.values()), strict=True))
    items = list(map(_by_name, state, data))
    return dict(zip(state._fields, items, strict=True)) if hasattr(state, "_fields") else items


def load(adapter: TypeAdapter[Any], text: str, name: str) -> Any:
    """Unknown fields are left out, and missing ones take their defaults. `name` is the part's."""
    data = _with_first_names(json.loads(text), name)
    try:
        return adapter.validate_json(json.dumps(data))
    except ValidationError as invalid:
        for error in invalid.errors():
            if error["type"] not in _UNKNOWN_FIELD:
                raise
            owner = data
            for step in error["loc"][:-1]:
                owner = owner[step]
            del owner[error["loc"][-1]]
    return adapter.validate_json(json.dumps(data))


def _with_first_names(data: Any, place: str) -> Any:
    if isinstance(data, list) and place in _FIRST_RELEASE:
        data = dict(zip(_FIRST_RELEASE[place].split(), data, strict=True))
    if isinstance(data, list):
        return [_with_first_names(each, f"{place}[]") for each in data]
    if isinstance(data, dict):
        return {name: _with_first_names(each, f"{place}.{name}") for name, each in data.items()}
    return data
