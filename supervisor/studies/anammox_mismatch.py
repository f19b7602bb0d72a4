"""An anammox line that differs from its configuration, through the troubles of real plants."""

import random
from functools import partial
from itertools import product
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from simulators.anammox.config import AnammoxConfig as PlantConfig
from simulators.anammox.unit import AnammoxLine
from simulators.influent import Curve
from simulators.sensors import SensorConfig
from simulators.signals import LINE_SIGNALS, instruments
from supervisor.control.anammox.unit import AnammoxConfig
from supervisor.engineering.nitrogen_balance import NO2_INHIBITS_MG_L
from supervisor.schema import Table
from supervisor.studies.anammox_plc import FIXED, TUNINGS, PiTuning, PlainPlc
from supervisor.studies.anammox_runs import LineRun, mean, plot_runs, worst
from supervisor.studies.harness import name_of, run_all
from supervisor.studies.kinds import merged
from supervisor.studies.rig import Rig
from supervisor.studies.study import Period, Report, Scenario, WarmUpDays

_ANALYSERS = [name for name, each in instruments(LINE_SIGNALS).items() if each.sample_min]
Error = Annotated[float, Field(ge=0, le=0.5)]  # as a share of the true value


class Mismatch(Table):
    """How far the plant is from its configuration. The seed decides which way."""

    tanks: Error = 0.18
    """The error of the stated nitritation volume, and of the stated lag."""
    pumps: tuple[Error, Error] = (0.07, 0.07)
    """The least and most error of a pump. The bypass and feed pumps err in opposite ways."""
    analysers: tuple[Error, Error] = (0.02, 0.05)
    """The least and most error of an analyser's gain."""


class Trouble(Table):
    """One case. The scenario has the same keys, and a case gives those that differ."""

    plant: PlantConfig
    """The simulated line, before its errors."""
    unit: AnammoxConfig
    mismatch: Mismatch = Mismatch()
    lead_in_days: float = Field(default=2, ge=0, le=60)
    """Days of control from day 0 that do not count."""
    warm_up_days: WarmUpDays = 3

    def set_up(self, seed: int) -> tuple[AnammoxLine, AnammoxConfig]:
        """The line at day 0, and the configuration that misdescribes it."""
        dice, mismatch, plant = random.Random(f"mismatch {seed}"), self.mismatch, self.plant

        def off(least: float, most: float) -> float:
            return 1 + dice.choice((-1, 1)) * dice.uniform(least, most)

        stated, keys = self.unit.line, ("nitritation_m3", "lag_min")
        tanks = {key: getattr(stated, key) * off(mismatch.tanks, mismatch.tanks) for key in keys}
        bypass, feed = (dice.uniform(*mismatch.pumps) * (-1) ** (seed + n) for n in (0, 1))
        deliveries = {"bypass": 1 + bypass, "feed": 1 + feed, "dilution": off(*mismatch.pumps)}
        pumps = {key: _scaled(getattr(plant.pumps, key), by) for key, by in deliveries.items()}
        sensors = dict(plant.sensors)
        for name in _ANALYSERS:
            given = sensors.get(name, SensorConfig())
            sensors[name] = given.model_copy(update={"gain": given.gain * off(*mismatch.analysers)})
        changes = {"pumps": plant.pumps.model_copy(update=pumps), "sensors": sensors}
        line = AnammoxLine(plant.model_copy(update=changes), seed=seed, compiled=True)
        line.warm_up(self.warm_up_days)
        return line, self.unit.model_copy(update={"line": stated.model_copy(update=tanks)})


def _scaled(curve: Curve, factor: float) -> Curve:
    points = tuple((day, value * factor) for day, value in curve.points)
    return curve.model_copy(update={"points": points, "mean": curve.mean and curve.mean * factor})


class MismatchStudy(Scenario, Trouble):
    kind: Literal["anammox-mismatch"]
    seeds: int = Field(default=5, ge=1, le=100)
    """Every case runs on this many, from `seed` on."""
    period_s: Period = 300
    cases: dict[str, Trouble] = Field(min_length=1)
    """The PI controller is tuned on the first. A case's `unbind` lists roles that it lacks."""
    only: tuple[str, ...] = ()
    """The cases to run, if not all."""

    @model_validator(mode="before")
    @classmethod
    def _complete_the_cases(cls, data: Any) -> Any:
        if not isinstance(data.get("cases"), dict):
            return data
        return data | {"cases": {k: _completed(data, case) for k, case in data["cases"].items()}}

    def check_keys(self) -> None:
        if unknown := [name for name in self.only if name not in self.cases]:
            raise ValueError(f'only: there is no case "{unknown[0]}"; use {", ".join(self.cases)}')
        if odd := [name for name in self.cases if not name.replace("-", "").isalnum()]:
            raise ValueError(f'cases: name "{odd[0]}" with letters, digits and hyphens only')

    @property
    def seed_range(self) -> range:
        return range(self.seed, self.seed + self.seeds)

    def run(self) -> Report:
        seeds, names = self.seed_range, self.only or tuple(self.cases)
        for name in names:
            Rig(*self.cases[name].set_up(self.seed), self.period_s)  # checks the roles
        tuning = self.tuned(next(iter(self.cases)))
        strategies = {"nitropilot": None, "tuned-pi": tuning, "fixed-split": FIXED}
        jobs = {
            (name, each, seed): partial(self.simulate, name, seed, strategies[each])
            for each, name, seed in product(strategies, names, seeds)
        }
        runs = run_all("Cases", jobs)
        notes = [
            f"Each of `strategies` is the worst of {self.seeds} seeds, of the true state. The"
            f" band counts while the line is fed; NO2 inhibits above {NO2_INHIBITS_MG_L:g}.",
            f"The PI has a gain of {tuning.gain:g} and a reset time of {tuning.reset_h:g} h.",
        ]
        plots, rows = [], dict[str, list[LineRun]]()
        for name in names:
            rows |= {f"{name}, {each}": [runs[name, each, n] for n in seeds] for each in strategies}
            alarms = {name_of(alarm) for run in rows[f"{name}, nitropilot"] for alarm in run.raised}
            notes.append(f"{name} raised: {', '.join(sorted(alarms)) or 'nothing'}.")
            first_seed = {each: runs[name, each, self.seed] for each in strategies}
            plots.append(plot_runs(name, f"Anammox line: {name}", first_seed))
        means = {row: mean(each) for row, each in rows.items()}
        return Report({row: worst(rows[row]) for row in rows}, notes, plots, {"means": means})

    def tuned(self, name: str, more_days: float = 0.0) -> PiTuning:
        """The best in hindsight, on this case and the study's own seeds."""
        cases = product(TUNINGS, self.seed_range)
        jobs = {(pi, seed): partial(self.simulate, name, seed, pi, more_days) for pi, seed in cases}
        runs = run_all("Tuning", jobs)
        scores = {pi: mean([runs[pi, seed] for seed in self.seed_range]) for pi in TUNINGS}
        return max(TUNINGS, key=lambda pi: (scores[pi]["in_band_fraction"], pi))

    def simulate(
        self, name: str, seed: int, tuning: PiTuning | None = None, more_days: float = 0.0
    ) -> LineRun:
        """One case under nitropilot, or with a `tuning` under the PLC alone."""
        case = self.cases[name]
        line, unit = case.set_up(seed)
        plc = PlainPlc(line, unit.line, tuning, self.period_s) if tuning else None
        control = plc or Rig(line, unit, self.period_s)
        control.run(case.lead_in_days)
        run = LineRun(line)
        control.run(self.days + more_days, lambda _: run.mark())
        return run.note_alarms(control) if isinstance(control, Rig) else run


def _completed(scenario: dict[str, Any], case: Any) -> Any:
    if not isinstance(case, dict):
        return case
    shared = {key: table for key, table in scenario.items() if key in Trouble.model_fields}
    whole = merged(shared, case)
    roles = whole["unit"].get("roles") if isinstance(whole.get("unit"), dict) else None
    unbind = whole.pop("unbind", [])
    if isinstance(roles, dict):
        if not isinstance(unbind, list) or any(str(role) not in roles for role in unbind):
            raise ValueError(f"unbind: list roles from among {', '.join(roles)}")
        kept = {role: tag for role, tag in roles.items() if role not in unbind}
        whole["unit"] = whole["unit"] | {"roles": kept}
    return whole
