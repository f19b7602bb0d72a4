"""BOD removal on rotating discs, after Fujishima and Takahata.

G is litres of tank per m² of disc, and the hydraulic load HL is litres per m² of disc per day.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from supervisor.engineering.design import REQUIRED, Design, given
from supervisor.engineering.result import Answer, Column, Figure, Rows, outside
from supervisor.errors import InputError

MEASURED_G = (4.36, 4.67)
MEASURED_TEMPERATURE = (15.0, 20.0)  # for the default constants
MOST_STAGES = 12
_COLUMNS = (Column("stage", "Stage"), Column("hours", "Time", "h"), Column("bod", "BOD", "mg/L"))


class Decay(NamedTuple):
    """BOD above the equilibrium decays at `k1` until `t_star_h`, and then at `k2`."""

    k1_per_h: float = 2.02
    k2_per_h: float = 0.73
    t_star_h: float = 1.0
    equilibrium: float = 10.0

    def bod_after(self, bod: float, hours: float) -> float:
        if bod <= self.equilibrium:
            return bod
        early_h = min(hours, self.t_star_h)
        decays = self.k1_per_h * early_h + self.k2_per_h * (hours - early_h)
        return self.equilibrium + (bod - self.equilibrium) * math.exp(-decays)

    def hours_to(self, bod: float, target: float) -> float:
        """The target lies between the equilibrium and `bod`."""
        decays = math.log((bod - self.equilibrium) / (target - self.equilibrium))
        early = min(decays, self.k1_per_h * self.t_star_h)
        return early / self.k1_per_h + (decays - early) / self.k2_per_h

    def by_stage(self, bod: float, hours: float, stages: int) -> list[float]:
        return [self.bod_after(bod, hours * stage / stages) for stage in range(1, stages + 1)]

    def warnings(self, g: float, temperature_c: float | None) -> list[str]:
        """Constants that were fitted on the user's own machine have no known range."""
        if self[:3] != PAPER[:3]:
            return []
        warnings = outside("G", g, MEASURED_G, "L/m2")
        if temperature_c is not None:
            warnings += outside("Temperature", temperature_c, MEASURED_TEMPERATURE, "°C")
        return warnings


PAPER = Decay()


@dataclass(kw_only=True)
class DiscsDesign(Design):
    bod: float = given(REQUIRED, "Influent BOD, mg/L.", (1, 50_000), "mg/L")
    target: float = given(REQUIRED, "BOD after the last stage, mg/L.", (0, 50_000), "mg/L")
    g: float = given(REQUIRED, "G: litres of tank per m2 of disc.", (0.5, 50), "L/m2")
    stages: int = given(4, "Equal stages in series.", (1, MOST_STAGES))
    k1: float = given(PAPER.k1_per_h, "Early decay rate, 1/h.", (0.01, 100), "1/h")
    k2: float = given(PAPER.k2_per_h, "Late decay rate, 1/h.", (0.01, 100), "1/h")
    t_star: float = given(PAPER.t_star_h, "Hours at which K2 takes over.", (0, 100), "h")
    equilibrium: float = given(PAPER.equilibrium, "BOD that stays, mg/L.", (0, 1000), "mg/L")
    temperature: float | None = given(
        None, "Water temperature, °C, to check the default rates against.", (1, 45), "°C"
    )

    def result(self) -> Answer:
        bod, target, g = self.bod, self.target, self.g
        if not target > self.equilibrium + 1e-6:
            raise InputError(
                f"--target is {target:g} mg/L, but discs never bring BOD down to their equilibrium "
                f"of {self.equilibrium:g} mg/L. Raise the target, or plan a further treatment."
            )
        if target > bod - 1e-6:
            raise InputError(
                f"--target ({target:g}) is not below --bod ({bod:g}): no discs are needed."
            )
        decay = Decay(self.k1, self.k2, self.t_star, self.equilibrium)
        hours = decay.hours_to(bod, target)
        load = 24 * g / hours
        area_m2 = self.flow_m3_d * 1000 / load
        figures = [
            Figure("retention_hours", "Retention", hours, "h"),
            Figure("hl_over_g", "HL/G", load / g, "1/d"),
            Figure("hydraulic_load_l_m2_d", "Hydraulic load", load, "L/m2/d"),
            Figure("bod_load_g_m2_d", "BOD load", load * bod / 1000, "g/m2/d"),
            Figure("disc_area_m2", "Disc area", area_m2, "m2"),
            Figure("tank_volume_m3", "Liquid volume", area_m2 * g / 1000, "m3"),
        ]
        profile = enumerate(decay.by_stage(bod, hours, self.stages), 1)
        cells = [(stage, hours * stage / self.stages, left) for stage, left in profile]
        table = Rows("stages", _COLUMNS, cells)
        return Answer(figures, decay.warnings(g, self.temperature), [table])
