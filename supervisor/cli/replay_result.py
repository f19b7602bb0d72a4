"""A replay's findings as the figures and tables that the command prints."""

import textwrap
from itertools import compress

from supervisor.cli.results import show
from supervisor.control.aeration.meter import Tally
from supervisor.engineering.result import Answer, Cell, Column, Figure, Rows
from supervisor.studies.replay import Replay
from supervisor.studies.replay_advice import mean_in
from supervisor.studies.replay_oxygen import OxygenEstimates
from supervisor.studies.replay_savings import SavingRange

_GAP_COLUMNS = Column("start", "No estimate from"), Column("end", "To"), Column("reason", "Reason")
_FINDING_COLUMNS = Column("topic", ""), Column("text", "")
_SAVED = {"saving": "%", "air_hours": "h/d", "kwh": "kWh/y", "money": ""}
_SAVING_COLUMNS = (
    Column("step", "Step"),
    *(Column(f"{end}_{key}", "", _SAVED[key]) for key in _SAVED for end in ("least", "most")),
)
# People are not shown a second time ratio beside the judged one, nor an error that decides nothing.
_JSON_ONLY = ("time_ratio", "aerobic_fraction", "error_blower_held")


def show_replay(found: Replay, as_json: bool) -> None:
    tariff, savings = found.tariff, found.savings
    figures = [figure for figure in _figures(found) if as_json or figure.key not in _JSON_ONLY]
    tables = [_cycles(found)]
    if found.oxygen:
        when = found.signals["DO"].show
        gaps = [(when(start), when(end), why) for (start, end), why in found.oxygen.gaps]
        tables.append(Rows("not_estimated", _GAP_COLUMNS, gaps))
    if as_json:
        said = [("tank", found.tank.kind), *(("finding", text) for text in found.conclusions)]
        tables.append(Rows("savings", _SAVING_COLUMNS, list(map(_as_cells, savings))))
        tables.append(Rows("findings", _FINDING_COLUMNS, [*said, ("next", found.next_step)]))
    show(Answer(figures, found.warnings, tables), as_json, found.notes)
    if as_json:
        return
    print("", textwrap.fill(" ".join(found.conclusions), 100), "", sep="\n")
    if savings:
        print("Likely savings, reasoned from the log. Below zero is more air.")
        print(*(_in_words(each, tariff.currency) for each in savings), sep="\n")
        print("" if tariff.price_per_kwh else "For kWh and money, give --blower-kw and --price.\n")
    print(textwrap.fill(f"Next: {found.next_step}", 100))


def _as_cells(saving: SavingRange) -> list[Cell]:
    pairs = saving.percent, saving.air_h, saving.kwh, saving.money
    return [saving.step, *(end for pair in pairs for end in pair or (None, None))]


def _in_words(saving: SavingRange, currency: str) -> str:
    parts = ["{} to {}%".format(*saving.percent)]
    for pair, units in ((saving.kwh, "kWh"), (saving.money, currency or "in money")):
        if pair:
            parts.append(f"{pair[0]:,.0f} to {pair[1]:,.0f} {units} a year")
    parts.append("leaving {:.1f} to {:.1f} h of air a day".format(*saving.air_h))
    return f"  {saving.label}: {', '.join(parts)}"


def _minutes(tally: Tally) -> list[float]:
    return [round(seconds / 60, 4) for seconds in tally]


def _cycles(found: Replay) -> Rows:
    signals, oxygen, has_patterns = found.signals, found.oxygen, found.how.pattern_unit is not None
    is_shown = {
        Column("start", "Start"): True,
        Column("aerobic_minutes", "Aerobic", "min"): True,
        Column("anoxic_minutes", "Anoxic", "min"): True,
        Column("unknown_minutes", "Unknown", "min"): True,
        Column("time_ratio", "Ratio"): True,
        Column("nh4", "NH4", "mg/L"): "NH4" in signals,
        Column("no3", "NO3", "mg/L"): "NO3" in signals,
        Column("temperature", "Temperature", "°C"): "Temperature" in signals,
        Column("uptake", "Uptake", "mg/L/h"): oxygen,
        Column("kla", "KLa", "1/h"): oxygen,
        Column("advice", "Advice"): True,
        Column("next_pattern", "Next"): has_patterns,
        Column("reason", "Reason"): has_patterns or "NH4" in signals,
    }
    cells = []
    for span, tally, nh4, no3, _, celsius, advice, reason, pattern in found.cycles:
        estimates = mean_in(oxygen and oxygen.uptake, span), mean_in(oxygen and oxygen.kla, span)
        times = signals["DO"].show(span[0]), *_minutes(tally), tally.ratio
        row: list[Cell] = [*times, nh4, no3, celsius, *estimates, advice, pattern, reason]
        cells.append(list(compress(row, is_shown.values())))
    return Rows("cycles", list(compress(is_shown, is_shown.values())), cells)


def _figures(found: Replay) -> list[Figure]:
    tally, tank, price = found.totals, found.tank, found.tariff.price_per_kwh
    aerobic, anoxic, unknown = _minutes(tally)
    air = "Air" if tank.air_is_logged else "Air, estimated from DO"
    figures = [
        Figure("threshold", "Aerobic above DO", found.threshold, "mg/L"),
        Figure("aerobic_minutes", "Aerobic, whole file", aerobic, "min"),
        Figure("anoxic_minutes", "Anoxic", anoxic, "min"),
        Figure("unknown_minutes", "Unknown", unknown, "min"),
        Figure("aerobic_fraction", "Aerobic fraction", tally.fraction),
        Figure("time_ratio", "Time ratio", tally.ratio),
        Figure("judged_time_ratio", "Time ratio of the cycles", found.judged.ratio),
        Figure("target_ratio", "Target ratio", found.target_ratio),
        Figure("air_hours_per_day", air, tank.air_h, "h/d"),
    ]
    if kwh := found.kwh:
        figures.append(Figure("kwh_per_year", "Energy a year", kwh, "kWh"))
        cost = price and price * kwh
        figures.append(Figure("cost_per_year", "Cost a year", cost, found.tariff.currency))
    return figures + (_oxygen_figures(found.oxygen) if found.oxygen else [])


def _oxygen_figures(oxygen: OxygenEstimates) -> list[Figure]:
    count, same, held, known = oxygen.errors or (0, None, None, None)
    return [
        Figure("uptake", "Oxygen uptake at DO 2, median", oxygen.uptake.median, "mg/L/h"),
        Figure("kla", "KLa, median", oxygen.kla.median, "1/h"),
        Figure("estimated_fraction", "Share of the time with both", oxygen.share),
        Figure("predictions", "Predictions of DO 10 min ahead", count),
        Figure("error_no_change", "Mean error of 'no change'", same, "mg/L"),
        Figure("error_blower_held", "Of uptake and KLa, blower held as it is", held, "mg/L"),
        Figure("error_blower_known", "Of uptake and KLa, on and off times known", known, "mg/L"),
    ]
