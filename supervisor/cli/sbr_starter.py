"""A first configuration for one tank of a design, at the simulated PLC's addresses."""

import math
import tomllib
from pathlib import Path

from supervisor.config.load import config_from
from supervisor.control.sbr.cycle import MARGIN, MIN_SETTLE_MIN
from supervisor.engineering.sbr_design import SbrDesign
from supervisor.errors import InputError

_RANKS = 20
_SHORTEST_REACT_MIN = 20
_ROOM_TO_GROW = 1.6  # this factor on the settling time allows for about a third more MLSS
_PERIOD_MIN = 40  # from one start of the air to the next, about as in the aeration paper

# Role, table, address, type, units.
_POLLED = (
    ("DO", "input", 0, "float32", "mg/L"),
    ("Temperature", "input", 8, "float32", "°C"),
    ("Phase", "input", 102, "uint16", ""),
    ("Blower", "input", 103, "uint16", ""),
    ("OnMinutes", "holding", 0, "float32", "min"),
    ("OffMinutes", "holding", 2, "float32", "min"),
    ("SettleSetpoint", "holding", 4, "float32", "min"),
    ("WasteSetpoint", "holding", 6, "float32", "m3/d"),
    ("Repeats", "holding", 102, "uint16", ""),
    ("Commit", "holding", 103, "uint16", ""),
)
_BY_HAND = ("MLSS", "InfluentBOD")

_HEAD = """\
# One tank, as sized by `nitropilot design sbr`. It starts read-only and in Advisory.
# Put in your PLC's address and registers, and give the PLC the same phase times.

[plant]
name = "New plant"
data_dir = "data"
read_only = true

[devices.plc]
protocol = "modbus-tcp"
host = "127.0.0.1"
port = 5020
heartbeat = "SBR1.Heartbeat"

[tags]
"SBR1.Heartbeat" = { device = "plc", table = "holding", address = 100, type = "uint16" }"""


def starter_text(design: SbrDesign) -> str:
    lines = [_HEAD]
    for role, table, address, kind, units in _POLLED:
        keys = f'device = "plc", table = "{table}", address = {address}, type = "{kind}"'
        keys += f', units = "{units}"' if units else ""
        lines.append(f'"SBR1.{role}" = {{ {keys} }}')
    lines += [f'"SBR1.{role}" = {{ manual = true, units = "mg/L" }}' for role in _BY_HAND]
    roles = [f'{role} = "SBR1.{role}"' for role in (*(row[0] for row in _POLLED), *_BY_HAND)]
    text = "\n".join([*lines, _unit(design), "[units.SBR1.roles]", *roles, ""])
    config_from(tomllib.loads(text), Path("--starter"))
    return text


def _unit(design: SbrDesign) -> str:
    cycle_min, draw_min = math.floor(design.cycle_h * 60), round(design.draw_h * 60)
    settle_min = design.settling_h * 60
    # Settling gets a margin and room for more MLSS, as far as the aeration leaves time for them.
    wanted_min = math.ceil(max(settle_min * MARGIN, MIN_SETTLE_MIN) * _ROOM_TO_GROW)
    spare_min = cycle_min - draw_min - math.ceil(design.aeration_h * 60 - 1e-6)
    room_min = max(min(wanted_min, spare_min), math.ceil(settle_min), 2)
    react_min = cycle_min - draw_min - room_min
    if react_min < _SHORTEST_REACT_MIN:
        raise InputError(
            f"--starter: {design.cycles_per_d} cycles a day leave {react_min} min to react, too "
            "short for a pattern. Give fewer --cycles."
        )
    margin = min(MARGIN, math.floor(room_min / settle_min * 100) / 100)
    repeats = max(1, round(react_min / _PERIOD_MIN))
    longest_min = math.floor(react_min / repeats * 10) / 10
    step_min = max(0.1, round(longest_min * 0.8 / _RANKS, 1))
    return f"""
[units.SBR1]
kind = "sbr"
mode = "Advisory"
react_min = {react_min}

[units.SBR1.aeration]
fallback_rank = 1

[units.SBR1.aeration.ladder]
repeats = {repeats}
longest_on_min = {longest_min:g}
shortest_on_min = {longest_min / 5:.2g}
step_min = {step_min:g}

[units.SBR1.cycle]
cycle_min = {cycle_min}
draw_min = {draw_min}
depth_m = {design.depth_m:g}
draw_ratio = {design.draw_ratio:g}
clearance_m = {design.clearance_m:g}
design_loading = {design.loading:g}
settling_margin = {margin:g}
min_settle_min = {min(MIN_SETTLE_MIN, room_min - 1)}

[units.SBR1.sludge]
volume_m3 = {design.volume_m3:.4g}
mixed_liquor_m3 = {design.volume_m3:.4g}  # lower, if the tank wastes before it is full
target_age_d = 15
"""
