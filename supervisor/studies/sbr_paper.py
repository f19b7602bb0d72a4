"""The simulations of Furukawa, Hirotsuji, Ikeda and Shimaoka, on our model of their plant."""

from functools import partial
from itertools import product
from operator import sub
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from simulators.influent import Flow
from supervisor.control.sbr.ladder import Ladder, LadderRange, filling
from supervisor.schema import Table
from supervisor.studies.harness import run_all
from supervisor.studies.sbr import SbrRun, SbrStudy, panels
from supervisor.studies.study import Figures, Plot, Report, dots

Case = tuple[float, int]  # minutes of air, repeats

_SHOWN_BY_REPEATS = {
    "aerobic_minutes": "Aerobic time, min",
    "effluent_no3": "Effluent NO3, mg/L",
    "effluent_tn": "Effluent T-N, mg/L",
}


class Grid(Table):
    """Every pairing of these runs as a fixed pattern under a steady load."""

    air_min: tuple[PositiveFloat, ...] = Field(min_length=1, max_length=40)
    repeats: tuple[Annotated[int, Field(ge=1, le=99)], ...] = Field(min_length=1, max_length=20)


class PaperStudy(SbrStudy):
    kind: Literal["sbr-paper"]
    sweep: Grid
    """The patterns for T-N against time ratio."""
    repeat_effect: Grid
    """The patterns for the effect of the repeat count."""
    varying_flow_m3_d: Flow
    """The inflow under which the method is compared with its fallback pattern, held fixed."""
    wide_ladder: LadderRange
    """A second ladder for the same method."""

    def check_keys(self) -> None:
        super().check_keys()
        react_min = self.plant.react_min
        for name, grid in (("sweep", self.sweep), ("repeat_effect", self.repeat_effect)):
            if max(grid.air_min) > react_min:
                raise ValueError(f"{name}.air_min: must fit the react time of {react_min:g} min")
        if self.influent_file:
            raise ValueError("influent_file: this study needs a steady load; use sbr-season")
        Ladder(self.wide_ladder.patterns(react_min), react_min)

    def compare(self) -> Report:
        runs = self._under_varying_flow()
        grids = {"sweep": self.sweep, "repeat_effect": self.repeat_effect}
        cases = {key: list(product(grid.air_min, grid.repeats)) for key, grid in grids.items()}
        jobs = {case: partial(self._steady, *case) for key in cases for case in cases[key]}
        steady = run_all("Fixed patterns", jobs)
        sweep, effect = ({case: steady[case] for case in cases[key]} for key in cases)
        best = min(sweep, key=lambda case: sweep[case]["effluent_tn"])
        tn = [(f"{n} repeats", f["time_ratio"], f["effluent_tn"]) for (_, n), f in sweep.items()]
        by_ratio = [dots("Effluent T-N, mg/L", tn)]
        by_repeats = [
            dots(label, [(f"{air:g} min of air", n, f[key]) for (air, n), f in effect.items()])
            for key, label in _SHOWN_BY_REPEATS.items()
        ]
        strategies, fixed = {}, next(iter(runs.values())).each("effluent_tn")
        for name, run in runs.items():
            gain = max(map(sub, fixed, run.each("effluent_tn")))
            strategies[name] = {**run.figures, "largest_tn_gain": gain}
        return Report(
            strategies,
            notes=[
                f"Of {len(sweep)} patterns, {_name(best)} gave the least T-N:"
                f" {sweep[best]['effluent_tn']:.2f} mg/L at a time ratio of"
                f" {sweep[best]['time_ratio']:.2f}.",
                "T-N is NH4 + NO3 in mg/L, weighted by flow; minutes are a cycle's mean."
                " The largest gain is over the fixed pattern, in any one cycle.",
            ],
            plots=[
                Plot("time-ratio", "T-N against time ratio", "Time ratio", by_ratio, log_x=True),
                Plot("repeats", "The effect of the repeat count", "Repeats", by_repeats),
                Plot("varying-load", "Under a varying inflow", "Day", panels(runs)),
            ],
            tables={key: {_name(case): steady[case] for case in cases[key]} for key in cases},
        )

    def _under_varying_flow(self) -> dict[str, SbrRun]:
        sewage = self.plant.influent.model_copy(update={"flow_m3_d": self.varying_flow_m3_d})
        study, react_min = self.with_plant(influent=sewage), self.plant.react_min
        strategy, rank = self.unit.aeration.strategy, self.unit.aeration.fallback_rank
        wide = Ladder(self.wide_ladder.patterns(react_min), react_min)
        same_air = wide.nearest(self.ladder[rank].air_min)
        on_wide = {"patterns": wide.patterns, "ladder": None, "fallback_rank": same_air}
        jobs = {
            f"fixed-{rank}": partial(study.fixed, self.ladder[rank]),
            strategy: partial(study.controlled, rank),
            f"{strategy}-wide": partial(study.controlled, same_air, **on_wide),
        }
        return run_all("Varying load", jobs)

    def _steady(self, air_min: float, repeats: int) -> Figures:
        run = self.fixed(filling(self.plant.react_min, air_min / repeats, repeats))
        shown = ("time_ratio", "effluent_tn", "effluent_nh4", "effluent_no3")
        aerobic_min = run.sums()["aerobic_min"] / len(run.days)
        return {"aerobic_minutes": aerobic_min, **{key: run.figures[key] for key in shown}}


def _name(case: Case) -> str:
    return f"{case[0]:g} min in {case[1]}"
