"""A first configuration for one tank of a design, at the simulated PLC's addresses."""

import math
import tomllib
from pathlib import Path
from string import Template

from supervisor.config.load import config_from
from supervisor.control.sbr.cycle import MARGIN, MIN_SETTLE_MIN
from supervisor.engineering.sbr_design import SbrDesign
from supervisor.errors import InputError
from supervisor.shipped import SHIPPED

_RANKS = 20
_SHORTEST_REACT_MIN = 20
_ROOM_TO_GROW = 1.6  # this factor on the settling time allows for about a third more MLSS
_PERIOD_MIN = 40  # from one start of the air to the next, about as in the aeration paper


def starter_text(design: SbrDesign) -> str:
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
    text = Template((SHIPPED / "plants" / "designed-sbr.toml.in").read_text("utf-8")).substitute(
        react_min=react_min,
        repeats=repeats,
        longest_on_min=f"{longest_min:g}",
        shortest_on_min=f"{longest_min / 5:.2g}",
        step_min=f"{max(0.1, round(longest_min * 0.8 / _RANKS, 1)):g}",
        cycle_min=cycle_min,
        draw_min=draw_min,
        depth_m=f"{design.depth_m:g}",
        draw_ratio=f"{design.draw_ratio:g}",
        clearance_m=f"{design.clearance_m:g}",
        design_loading=f"{design.loading:g}",
        settling_margin=f"{margin:g}",
        min_settle_min=min(MIN_SETTLE_MIN, room_min - 1),
        volume_m3=f"{design.volume_m3:.4g}",
    )
    config_from(tomllib.loads(text), Path("--starter"))
    return text
