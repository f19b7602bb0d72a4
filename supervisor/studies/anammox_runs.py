"""The record of an anammox line's run, its score and its plot."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from statistics import fmean

from supervisor.engineering.nitrogen_balance import NO2_INHIBITS_MG_L, STABLE_RATIO
from supervisor.model.catalog import Severity
from supervisor.studies.harness import Run, name_of, untreated_kg
from supervisor.studies.rig import day_of
from supervisor.studies.study import Figures, Panel, Plot

_NITRITE_ALARMS = ("NitriteHigh", "NitriteInhibits", "NitriteEstimatedHigh", "FeedLimited")
_BEST_IS_HIGH = ("in_band_fraction", "tn_removal_fraction")
_PLOTTED = {
    "nitrite_ratio": "NO2/NH4",
    "bypass_fraction": "Bypass fraction",
    "feed_m3_d": "Feed, m3/d",
    "nitritation": "Nitritation",
    "nitrate_yield": "Nitrate yield",
    "nitritation_do": "DO, mg/L",
    "nitritation_temperature": "Nitritation, °C",
    "adjustment_no2": "NO2 to anammox, mg/L",
    "treated_tn": "Treated T-N, mg/L",
    "distribution_nh4": "Feed NH4, mg/L",
}


class LineRun(Run):
    """It is marked at the end of each control period."""

    @cached_property
    def figures(self) -> Figures:
        series, (low, high) = self.series, STABLE_RATIO
        hours = (self.plant.time_s - self.start_s) / len(self.days) / 3600  # of one period
        pairs = zip(series["nitrite_ratio"], series["feed_m3_d"], strict=True)
        ratios = [ratio for ratio, feed in pairs if feed]
        pairs = zip(self.days, series["adjustment_no2"], strict=True)
        inhibiting = [day for day, no2 in pairs if no2 > NO2_INHIBITS_MG_L]
        # Nitrogen that is still in the distribution tank counts as neither treated nor spilt.
        sums = self.sums()
        spilt, passed = sums["overflow_n_kg"], sums["overflow_n_kg"] + sums["n_fed_kg"]
        figures = {
            "in_band_fraction": sum(low <= ratio <= high for ratio in ratios) / max(len(ratios), 1),
            "tn_removal_fraction": 1 - untreated_kg(sums) / passed if passed else 0,
            "spilt_fraction": spilt / passed if passed else 0,
            "peak_ratio": max(ratios, default=math.nan),
            "peak_no2": max(series["adjustment_no2"]),
            "nitrate_yield": fmean(series["nitrate_yield"]),
            "inhibiting_hours": len(inhibiting) * hours,
        }
        if self.alarms is None:
            return figures
        return figures | {
            "unalarmed_hours": sum(not self._alarmed(day) for day in inhibiting) * hours,
            "alarms_a_day": len(self.raised) / (len(self.days) * hours / 24),
            "urgent_alarms": sum(event.severity >= Severity.URGENT for event in self.raised),
        }

    def _alarmed(self, day: float) -> bool:
        last = {name_of(e): e.data["change"] for e in self.alarms or () if day_of(e) <= day}
        return any(last.get(name) == "raised" for name in (*_NITRITE_ALARMS, "PumpFlowWrong"))


def worst(runs: Sequence[LineRun]) -> Figures:
    ends = {key: min if key in _BEST_IS_HIGH else max for key in runs[0].figures}
    return {key: end(run.figures[key] for run in runs) for key, end in ends.items()}


def mean(runs: Sequence[LineRun]) -> Figures:
    return {key: fmean(run.figures[key] for run in runs) for key in runs[0].figures}


def plot_runs(name: str, title: str, runs: Mapping[str, LineRun]) -> Plot:
    """A panel for each series, with a line for each strategy."""
    panels = []
    for key, label in _PLOTTED.items():
        panel = Panel(label, {each: (run.days, run.series[key]) for each, run in runs.items()})
        is_ratio = key == "nitrite_ratio"
        panels.append(panel._replace(band=STABLE_RATIO, y_span=(0.7, 2.0)) if is_ratio else panel)
    return Plot(name, title, "Day", panels)
