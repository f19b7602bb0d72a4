"""Sizes the cycle and the tanks of a sequencing batch reactor."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from supervisor.engineering import sbr_cycle as cycle
from supervisor.engineering.design import REQUIRED, Design, given
from supervisor.engineering.result import Answer, Figure, outside
from supervisor.errors import InputError

EFFLUENT_BOD = 10.0  # typical of the paper's runs


@dataclass(kw_only=True)
class SbrDesign(Design):
    bod: float = given(REQUIRED, "Influent BOD, mg/L.", (1, 50_000), "mg/L")
    temperature_c: float = given(
        REQUIRED, "Lowest water temperature, °C.", (1, 45), "°C", "--temperature"
    )
    mlss: float = given(2000, "MLSS at the top level, mg/L.", (200, 20_000), "mg/L")
    loading: float = given(0.2, "BOD-SS loading, kg/kg/d of aeration.", (0.005, 5), "kg/kg/d")
    draw_ratio: float = given(0.5, "Share of the tank drawn in a cycle.", (0.05, 0.9))
    depth_m: float = given(4, "Depth at the top level, m.", (0.1, 30), "m", "--depth")
    clearance_m: float = given(
        0.5, "From the lowest level to the blanket, m.", (0, 5), "m", "--clearance"
    )
    tanks: int = given(2, "Tanks that take turns to fill.", (1, 100))
    draw_h: float = given(1.0, "Length of the draw.", (0.05, 12), "h", "--draw-hours")
    cycles: int | None = given(None, "Cycles a day; by default all that fit.", span=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.depth_m * self.draw_ratio + self.clearance_m >= self.depth_m:
            raise InputError(
                "The draw and the clearance take the whole depth and leave no room for sludge: "
                "lower --draw-ratio or --clearance."
            )
        self.aeration_h = cycle.aeration_h(self.bod, self.mlss, self.draw_ratio, self.loading)
        self.settling_h = cycle.settling_h(
            self.mlss, self.temperature_c, self.depth_m, self.draw_ratio, self.clearance_m
        )
        # Where there are several tanks, one must be free to fill while the others settle or draw.
        quiet_h = self.settling_h + self.draw_h
        turn_h = quiet_h * self.tanks / (self.tanks - 1) if self.tanks > 1 else 0.0
        self.shortest_cycle_h = max(self.aeration_h + quiet_h, turn_h)
        if self.shortest_cycle_h > 24:
            raise InputError(
                f"A cycle would take {self.shortest_cycle_h:.1f} h ({self.aeration_h:.1f} h of air"
                f", {self.settling_h:.1f} h to settle), more than a day. Lower --draw-ratio, or "
                "change --mlss or --loading."
            )
        most_cycles = math.floor(24 / self.shortest_cycle_h + 1e-9)
        self.cycles_per_d = most_cycles if self.cycles is None else self.cycles
        if not 1 <= self.cycles_per_d <= most_cycles:
            raise InputError(
                f"--cycles is {self.cycles}, but a cycle takes {self.shortest_cycle_h:.1f} h: "
                f"give 1 to {most_cycles}."
            )
        self.cycle_h = 24 / self.cycles_per_d
        self.react_h = self.cycle_h - self.settling_h - self.draw_h
        self.volume_m3 = self.flow_m3_d / (self.draw_ratio * self.cycles_per_d * self.tanks)

    def result(self) -> Answer:
        velocity = cycle.settling_velocity_m_h(self.mlss, self.temperature_c)
        removed_kg_d = self.flow_m3_d * max(0.0, self.bod - EFFLUENT_BOD) / 1000
        least, most = (removed_kg_d * share for share in cycle.EXCESS_SLUDGE)
        figures = [
            Figure("aeration_hours", "Aeration per cycle", self.aeration_h, "h"),
            Figure("settling_velocity_m_h", "Settling velocity", velocity, "m/h"),
            Figure("settling_hours", "Settling", self.settling_h, "h"),
            Figure("draw_hours", "Draw", self.draw_h, "h"),
            Figure("shortest_cycle_hours", "Shortest cycle", self.shortest_cycle_h, "h"),
            Figure("cycles_per_day", "Cycles", self.cycles_per_d, "1/d"),
            Figure("cycle_hours", "Cycle", self.cycle_h, "h"),
            Figure("react_hours", "Left to fill and react", self.react_h, "h"),
            Figure("fill_hours", "Fill", self.cycle_h / self.tanks, "h"),
            Figure("tanks", "Tanks", self.tanks),
            Figure("tank_volume_m3", "Volume of each tank", self.volume_m3, "m3"),
            Figure("tank_area_m2", "Area of each tank", self.volume_m3 / self.depth_m, "m2"),
            Figure("excess_sludge_low_kg_d", "Excess sludge, low", least, "kg/d"),
            Figure("excess_sludge_high_kg_d", "Excess sludge, high", most, "kg/d"),
        ]
        return Answer(figures, list(self._warnings()))

    def _warnings(self) -> Iterator[str]:
        yield from outside("BOD", self.bod, cycle.MEASURED_BOD, "mg/L")
        yield from outside("Loading", self.loading, cycle.MEASURED_LOADING, "kg/kg/d")
        yield from cycle.settling_warnings(self.mlss, self.temperature_c, self.draw_ratio)
        yield from outside("Clearance", self.clearance_m, cycle.MEASURED_CLEARANCE, "m")
        if self.loading > cycle.NITRIFYING_LOADING:
            yield f"Above a loading of {cycle.NITRIFYING_LOADING:g}, nitrification is incomplete."
        if self.temperature_c <= cycle.COLD_C:
            yield f"At {cycle.COLD_C:g} °C and below, the paper's tanks hardly nitrified."
        if self.tanks == 1:
            yield "One tank also fills while it settles and draws, unless it has a buffer."
