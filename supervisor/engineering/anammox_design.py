"""Sizes a two-stage line by chapter 4 of the fixed-bed anammox guideline."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from supervisor.engineering import nitrogen_balance as balance
from supervisor.engineering.design import REQUIRED, Design, given
from supervisor.engineering.numbers import DAY_MIN
from supervisor.engineering.result import Answer, Column, Figure, Rows, outside, require
from supervisor.errors import InputError

PRETREAT_ABOVE_MG_L = 100.0  # of C-BOD, or of SS
BOD_TANK_LOAD_KG_M3_D = 0.4
SETTLER_LOAD_M_D = 20.0
PHOSPHORUS_REMOVAL = 0.83
NITRITATION_LOAD_KG_M3_D = 2.0
ANAMMOX_LOAD_KG_M3_D = 5.0
CARRIER_FILL = 0.2
OXYGEN_PER_NH4 = 3.42
ENDOGENOUS_OXYGEN_KG_M3_D = 1.92
DESIGN_REMOVAL = 0.80
ALKALINITY_PER_NH4 = 7.14  # as CaCO3, for each NH4-N that is oxidised
CAUSTIC_PER_ALKALINITY = 0.8  # NaOH for each CaCO3

_ANY = (0, 100_000)  # mg/L, for what the design puts no limit on
_STAGE_COLUMNS = (
    Column("stage", "Stage"),
    Column("nh4", "NH4-N", "mg/L"),
    Column("no2", "NO2-N", "mg/L"),
    Column("no3", "NO3-N", "mg/L"),
    Column("tn", "T-N", "mg/L"),
    Column("load_kg_d", "Load", "kg/d"),
)


class Nitrogen(NamedTuple):
    nh4: float
    no2: float = 0.0
    no3: float = 0.0


@dataclass(kw_only=True)
class AnammoxDesign(Design):
    nh4: float = given(REQUIRED, "Influent NH4-N, mg/L.", (1, 20_000), "mg/L")
    nitritation: float = given(0.9, "NO2 made per NH4 fed to nitritation.", (0, 1))
    nitrate_yield: float = given(0.0, "NO3 made per NH4 fed to nitritation.", (0, 1))
    ratio: float = given(balance.NO2_PER_NH4, "NO2/NH4 into anammox.", (0.1, 10))
    nh4_removal: float = given(0.9, "Share of its NH4 that anammox removes.", (0.1, 1))
    do: float = given(2.0, "DO in nitritation, mg/L.", (0, 10), "mg/L")
    tn: float | None = given(None, "Influent T-N, mg/L, with that in solids.", span=None)
    bod: float | None = given(None, "Influent C-BOD, mg/L, to judge pretreatment.", _ANY, "mg/L")
    ss: float | None = given(None, "Influent SS, mg/L, to judge pretreatment.", _ANY, "mg/L")
    tp: float | None = given(None, "Influent T-P, mg/L.", _ANY, "mg/L")
    alkalinity: float | None = given(
        None, "Influent alkalinity, mg/L as CaCO3, to give the caustic.", _ANY, "mg/L"
    )
    dewatering_hours: float = given(24, "Hours a day that liquor arrives.", (0.5, 24), "h")
    dewatering_days: int = given(7, "Days a week, in a row, that it does.", (1, 7))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tn is not None:
            require("--tn, which includes --nh4,", self.tn, self.nh4, 50_000, "mg/L")
        if self.nitritation + self.nitrate_yield > 1 + 1e-12:
            raise InputError(
                "--nitritation and --nitrate-yield add up to more than 1, "
                "which is more nitrogen than the tank is fed."
            )
        least = self.ratio * (1 - self.nitrate_yield) / (1 + self.ratio)  # with no bypass
        if self.nitritation <= least:
            raise InputError(
                f"--nitritation {self.nitritation:g} is too little to reach NO2/NH4 {self.ratio:g}"
                f", even with no bypass: that takes more than {least:.3f}."
            )
        self.bypass = balance.bypass_fraction(self.ratio, self.nitritation, self.nitrate_yield)
        self.fed_m3_d = self.flow_m3_d * (1 - self.bypass)  # to the nitritation tanks
        self.mixed = mixed = self._after_split(self.bypass)
        # Anammox takes its share of the NH4, or as much as the NO2 allows.
        used = min(mixed.nh4 * self.nh4_removal, mixed.no2 / balance.NO2_PER_NH4)
        no2 = max(0.0, mixed.no2 - used * balance.NO2_PER_NH4)
        self.treated = Nitrogen(mixed.nh4 - used, no2, mixed.no3 + used * balance.NO3_PER_NH4)
        self.removal = 1 - sum(self.treated) / (self.tn or self.nh4)
        if self.treated.no2 >= balance.NO2_LIMIT_MG_L:
            raise InputError(
                f"The treated water keeps {self.treated.no2:.0f} mg/L of NO2-N, so it cannot dilute"
                f" the feed to {balance.NO2_LIMIT_MG_L:g}. Lower --ratio or raise --nh4-removal."
            )
        self.dilution_m3_d = self._dilution_to(balance.NO2_LIMIT_MG_L)

    def _after_split(self, bypass: float) -> Nitrogen:
        """The two streams, mixed again. With no bypass, this is the nitritation tanks' outflow."""
        fed = self.nh4 * (1 - bypass)
        no2, no3 = fed * self.nitritation, fed * self.nitrate_yield
        return Nitrogen(self.nh4 - no2 - no3, no2, no3)

    def _dilution_to(self, no2: float) -> float:
        return self.flow_m3_d * balance.dilution_ratio(self.mixed.no2, no2, self.treated.no2)

    def result(self) -> Answer:
        flow, treated, aim = self.flow_m3_d, self.treated, balance.NO2_TARGET_MG_L
        pump = self._dilution_to(aim) if treated.no2 < aim else None
        figures = [
            Figure("bypass_fraction", "Bypass over total flow", self.bypass),
            Figure("bypass_flow_m3_d", "Bypass", flow * self.bypass, "m3/d"),
            Figure("nitritation_flow_m3_d", "Nitritation feed", self.fed_m3_d, "m3/d"),
            Figure("dilution_flow_m3_d", "Dilution return", self.dilution_m3_d, "m3/d"),
            Figure("dilution_pump_m3_d", "Dilution pump, for control's NO2-N of 180", pump, "m3/d"),
            Figure("effluent_nh4", "Effluent NH4-N", treated.nh4, "mg/L"),
            Figure("effluent_no2", "Effluent NO2-N", treated.no2, "mg/L"),
            Figure("effluent_no3", "Effluent NO3-N", treated.no3, "mg/L"),
            Figure("effluent_tn", "Effluent T-N", sum(treated), "mg/L"),
            Figure("tn_removal_fraction", "T-N removed", self.removal),
            *self._pretreatment(),
            *self._reactors(),
            *self._tanks(),
        ]
        return Answer(figures, list(self._warnings()), [self._stages()])

    def _stages(self) -> Rows:
        flow, feed, tn = self.flow_m3_d, Nitrogen(self.nh4), self.tn or self.nh4
        stages = [
            ("Pretreated", feed, flow),
            ("Nitritation outflow", self._after_split(0), self.fed_m3_d),
            ("Mixed with bypass", self.mixed, flow),
            ("Anammox outflow", self.treated, flow),
        ]
        cells = [(name, *water, sum(water), sum(water) * q / 1000) for name, water, q in stages]
        return Rows("stages", _STAGE_COLUMNS, [("Influent", *feed, tn, tn * flow / 1000), *cells])

    def _pretreatment(self) -> Iterator[Figure]:
        organic, solids = (
            None if value is None else value > PRETREAT_ABOVE_MG_L for value in (self.bod, self.ss)
        )
        yield Figure("bod_removal_needed", "BOD removal needed", organic)
        if organic and self.bod:
            volume = self.flow_m3_d * self.bod / 1000 / BOD_TANK_LOAD_KG_M3_D
            yield Figure("bod_tank_m3", "BOD removal tank", volume, "m3")
        yield Figure("ss_removal_needed", "SS removal needed", solids)
        if solids:
            yield self._tank("coagulation", 5)
            yield self._tank("flocculation", 20)
            yield self._tank("settling", 180)
            area_m2 = self.flow_m3_d / SETTLER_LOAD_M_D
            yield Figure("settling_area_m2", "Settling area", area_m2, "m2")
        if self.tp is not None:
            left = self.tp * (1 - PHOSPHORUS_REMOVAL if solids else 1)
            yield Figure("pretreated_tp", "T-P after pretreatment", left, "mg/L")

    def _reactors(self) -> Iterator[Figure]:
        fed_kg_d = self.fed_m3_d * self.nh4 / 1000
        nitritation_m3 = fed_kg_d / NITRITATION_LOAD_KG_M3_D
        yield Figure("nitritation_carrier_m3", "Nitritation carrier units", nitritation_m3, "m3")
        # Returned water brings its own NH4 and NO2 to the anammox carriers.
        streams = ((self.flow_m3_d, self.mixed), (self.dilution_m3_d, self.treated))
        anammox_kg_d = sum(flow * (water.nh4 + water.no2) / 1000 for flow, water in streams)
        anammox_m3 = anammox_kg_d / ANAMMOX_LOAD_KG_M3_D
        yield Figure("anammox_carrier_m3", "Anammox carrier units", anammox_m3, "m3")
        oxygen_kg_d = (
            OXYGEN_PER_NH4 * fed_kg_d
            + ENDOGENOUS_OXYGEN_KG_M3_D * nitritation_m3 * CARRIER_FILL
            + self.fed_m3_d * self.do / 1000
        )
        yield Figure("oxygen_kg_d", "Oxygen demand", oxygen_kg_d, "kg/d")
        used = ALKALINITY_PER_NH4 * (self.nitritation + self.nitrate_yield) * self.nh4
        yield Figure("alkalinity_used", "Alkalinity used in nitritation, as CaCO3", used, "mg/L")
        caustic_kg_d = None
        if self.alkalinity is not None:
            short = max(0.0, used - self.alkalinity)
            caustic_kg_d = CAUSTIC_PER_ALKALINITY * short * self.fed_m3_d / 1000
        yield Figure("caustic_kg_d", "Least caustic soda", caustic_kg_d, "kg/d")

    def _tanks(self) -> Iterator[Figure]:
        # An even feed must last from the week's last batch of liquor until the next week's first.
        dry_d = 7 - self.dewatering_days + 1 - self.dewatering_hours / 24
        yield Figure("equalisation_tank_m3", "Equalisation tank", self.flow_m3_d * dry_d, "m3")
        yield self._tank("distribution", 60)
        yield self._tank("mixing", 10)
        yield self._tank("degassing", 180)
        yield self._tank("adjustment", 10, self.dilution_m3_d)
        yield self._tank("treated_water", 60, self.dilution_m3_d)

    def _tank(self, name: str, minutes: float, returned_m3_d: float = 0.0) -> Figure:
        label = f"{name.replace('_', ' ').capitalize()} tank ({minutes:g} min)"
        volume = (self.flow_m3_d + returned_m3_d) * minutes / DAY_MIN
        return Figure(f"{name}_tank_m3", label, volume, "m3")

    def _warnings(self) -> Iterator[str]:
        yield from outside("Nitritation", self.nitritation, balance.USUAL_NITRITATION)
        yield from outside("Nitrate yield", self.nitrate_yield, balance.USUAL_NITRATE_YIELD)
        yield from outside("NO2/NH4", self.ratio, balance.STABLE_RATIO)
        yield from outside("DO", self.do, (0, 2), "mg/L")
        if self.mixed.nh4 * self.nh4_removal * balance.NO2_PER_NH4 > self.mixed.no2 * (1 + 1e-9):
            yield "The NO2 runs out first, so less NH4 is removed than --nh4-removal."
        if round(self.removal, 2) < DESIGN_REMOVAL:
            yield f"Removal is under the guideline's {DESIGN_REMOVAL:.0%}."
