"""A fleet of unlike plants through a season: every aeration strategy against two timers."""

import math
from collections.abc import Collection, Mapping
from functools import partial
from operator import gt
from statistics import fmean
from typing import Literal, get_args

from pydantic import Field, ValidationError

from simulators.sbr.config import Pattern
from supervisor.control.aeration.config import DemandConfig
from supervisor.errors import InputError
from supervisor.studies import fleet_timers
from supervisor.studies.fleet_plants import Fleet, FleetPlant, draw
from supervisor.studies.fleet_runs import Baseline, FleetRun, Kit, rig_for, run_rig, run_timer
from supervisor.studies.harness import name_of, run_all
from supervisor.studies.study import Figures, Plot, Report, Row, Scenario, dots

BEST, CAUTIOUS = "best-timer", "cautious-timer"
Strategy = Literal["timer", "timer-do", "trimmed", "demand", "demand-do-only"]
STRATEGIES = (BEST, CAUTIOUS, *get_args(Strategy))
NH4_ALLOWED_MG_L = 3.0

_PLANTS_OWN_KEYS = {"timer", "least_on_min", "least_off_min", "mixer"}
_PLOTTED = {
    "effluent_tn": "Effluent T-N, mg/L",
    "aeration_minutes": "Air, min a day",
    "nh4_p95": "Daily NH4, 95th percentile",
}


class FleetStudy(Scenario):
    kind: Literal["aeration-fleet"]
    warm_up_days: float = Field(default=60, ge=3, le=365)
    period_s: float = Field(default=60, ge=10, le=120)
    """The control period."""
    fleet: Fleet = Fleet()
    kit: Kit = Kit()
    only: tuple[Strategy, ...] = get_args(Strategy)
    """The strategies to run beside the two timers."""
    aeration: DemandConfig = DemandConfig()
    """The settings of `demand` and `timer`, which are the same on every plant."""

    @property
    def whole_days(self) -> int:
        return math.ceil(self.days)

    def plants(self) -> list[FleetPlant]:
        for key in self.aeration.model_fields_set & _PLANTS_OWN_KEYS:
            raise InputError(f"aeration.{key}: remove it; the study takes it from each plant")
        try:
            self.aeration.check_targets()
        except ValueError as error:
            raise InputError(f"aeration: {error}") from None
        try:
            return draw(self.fleet, self.seed, self.days)
        except ValidationError as error:
            first = error.errors()[0]
            cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
            raise InputError(f"fleet: it gives a plant out of range: {cause}") from None

    def baseline(self, plant: FleetPlant) -> Baseline:
        """The plant with its best timer found, and the runs on both timers."""
        days = self.whole_days
        start, guess = fleet_timers.warmed_up(plant, self.warm_up_days, days)
        finalists = fleet_timers.finalists(plant, start, guess, days)
        tried = {timer: run_timer(plant.tank(timer, start), days) for timer in finalists}
        best = min(tried, key=lambda timer: tried[timer].figures["effluent_tn"])
        cautious = fleet_timers.cautious(plant, best)
        runs = {BEST: tried[best], CAUTIOUS: run_timer(plant.tank(cautious, start), days)}
        return Baseline(plant, start, best, cautious, runs)

    def controlled(self, baseline: Baseline, strategy: str) -> FleetRun:
        rig = rig_for(baseline, strategy, self.period_s, self.aeration)
        return run_rig(rig, self.whole_days, self.kit, baseline.plant.seed)

    def run(self) -> Report:
        plants = self.plants()
        # This compiles the model once for all workers.
        plants[0].tank(Pattern(on_min=1, off_min=1, repeats=1)).run_fixed(1)
        searches = {str(n): partial(self.baseline, plant) for n, plant in enumerate(plants, 1)}
        found = run_all("Timers", searches)
        jobs = {
            (number, strategy): partial(self.controlled, each, strategy)
            for strategy in reversed(self.only)
            for number, each in found.items()
            if not strategy.startswith("timer" if each.plant.react_min else "trimmed")
        }
        for (number, strategy), run in run_all("Strategies", jobs).items():
            found[number].runs[strategy] = run
        return _report(found)


def nh4_allowed(baseline: Baseline) -> float:
    return max(baseline.runs[BEST].figures["nh4_p95"], NH4_ALLOWED_MG_L)


def _report(found: Mapping[str, Baseline]) -> Report:
    tables: dict[str, Mapping[str, Row]] = {}
    for kind, batch in (("ditches", False), ("sbrs", True)):
        if alike := [each for each in found.values() if bool(each.plant.react_min) is batch]:
            tables[kind] = _by_strategy(alike)
    runs: dict[str, Row] = {}
    plants, shown = {}, []
    for place, (number, each) in enumerate(found.items()):
        timer = f"{each.best.on_min:g} on, {each.best.off_min:g} off"
        if each.plant.react_min:
            timer = f"{each.best.repeats} × {timer}, after {each.best.delay_min:g}"
        plants[number] = {**each.plant.figures, "best_timer": timer}
        for strategy in filter(each.runs.get, STRATEGIES):
            run = each.runs[strategy]
            limit, alarms = nh4_allowed(each), ", ".join(map(name_of, run.raised))
            runs[f"{number} {strategy}"] = {**run.figures, "nh4_allowed": limit, "alarms": alarms}
            shown.append((strategy, place, run.figures))
    shown.sort(key=lambda point: STRATEGIES.index(point[0]))
    panels = [
        dots(label, [(strategy, place, figures[key]) for strategy, place, figures in shown])
        for key, label in _PLOTTED.items()
    ]
    return Report(
        _by_strategy(found.values()),
        notes=[
            "T-N is NH4 + NO3 in mg/L, weighted by flow. Air and starts are a day's. The first"
            " quarter of the days is not scored. A strategy's figures are means over its plants,"
            " and its cuts are against the timers on the same plants. trimmed runs on the SBRs"
            " only, and the timer strategies on the ditches.",
            "nh4_p95 is the 95th percentile of daily NH4. A plant is over if that passes both"
            f" best-timer's and {NH4_ALLOWED_MG_L:g} mg/L. fewest_nitrifiers is over day 0's.",
            "A ratio is of each plant's figure to its own best-timer's. most_alarms is the number"
            " that one plant raised in the whole run.",
        ],
        plots=[Plot("fleet", "Each plant of the fleet", "Plant", panels, x_names=list(found))],
        tables=tables | {"plants": plants, "runs": runs},
    )


def _by_strategy(plants: Collection[Baseline]) -> dict[str, Figures]:
    ran = {name: [each for each in plants if name in each.runs] for name in STRATEGIES}
    return {name: _fleet_figures(name, ran[name]) for name in STRATEGIES if ran[name]}


def _fleet_figures(strategy: str, plants: list[Baseline]) -> Figures:
    def column(key: str, of: str = strategy) -> list[float]:
        return [each.runs[of].figures[key] for each in plants]

    def ratios(key: str) -> list[float]:
        return [own / best for own, best in zip(column(key), column(key, BEST), strict=True)]

    averaged = ("effluent_tn", "effluent_nh4", "effluent_no3", "aeration_minutes", "blower_starts")
    means = {key: fmean(column(key)) for key in averaged}
    return {
        "plants": len(plants),
        **means,
        "tn_cut_fraction": 1 - means["effluent_tn"] / fmean(column("effluent_tn", BEST)),
        "air_cut_fraction": 1 - means["aeration_minutes"] / fmean(column("aeration_minutes", BEST)),
        "tn_cut_vs_cautious": 1 - means["effluent_tn"] / fmean(column("effluent_tn", CAUTIOUS)),
        "air_cut_vs_cautious": 1
        - means["aeration_minutes"] / fmean(column("aeration_minutes", CAUTIOUS)),
        "tn_ratio": fmean(ratios("effluent_tn")),
        "worst_tn_ratio": max(ratios("effluent_tn")),
        "air_ratio": fmean(ratios("aeration_minutes")),
        "most_alarms": max(len(each.runs[strategy].raised) for each in plants),
        "plants_over_nh4": sum(map(gt, column("nh4_p95"), map(nh4_allowed, plants))),
        "fewest_nitrifiers": min(column("fewest_nitrifiers")),
    }
