"""A whole replay: the log read and checked, cut into cycles, judged and examined."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from drivers.reading import Reading
from supervisor.commissioning.signals import places_of
from supervisor.control.aeration.meter import THRESHOLD_MG_L, Tally, is_aerobic
from supervisor.control.aeration.roles import DO, NH4, NO3
from supervisor.control.checks import Checks
from supervisor.control.intermittent import IntermittentConfig
from supervisor.control.sbr.paper import TARGET_RATIO
from supervisor.control.sbr.unit import SbrConfig
from supervisor.control.validation import Validator
from supervisor.engineering.numbers import DAY_MIN, DAY_S, HOUR_S
from supervisor.engineering.result import require
from supervisor.errors import InputError
from supervisor.studies import replay_findings as findings
from supervisor.studies.replay_advice import Cycle, by_controller, by_nh4, by_ratio, measured
from supervisor.studies.replay_oxygen import estimate
from supervisor.studies.replay_savings import Tariff, saving_ranges
from supervisor.tables.cells import bound
from supervisor.tables.log import Signals, Span, TimeSeries

WINDOW_MIN = 720.0
MOST_CYCLES = 200_000

_USUAL_CHECKS = {role.name: role.checks for role in (DO, NH4, NO3) if role.checks}
_OTHER_UNITS = re.compile(r"%|sat|ppb|^[uµμ]g|^m?[av]$", re.IGNORECASE)


class Judging(NamedTuple):
    """How a record is to be judged. For what is None, the unit's own or the default holds."""

    pattern: int | None
    threshold: float | None
    target_ratio: float | None
    react: Sequence[str] | None
    window_min: float | None
    as_logged: bool
    tariff: Tariff
    unit: SbrConfig | IntermittentConfig | None = None
    checks: Mapping[str, Checks] = _USUAL_CHECKS

    @property
    def pattern_unit(self) -> SbrConfig | None:
        """The unit, if its strategy picks a pattern for each cycle."""
        return self.unit if isinstance(self.unit, SbrConfig) and self.unit.by_pattern else None


def as_configured(how: Judging, path: Path, name: str | None) -> Judging:
    """With a unit of this configuration, the live checks of its tags, and what its air costs."""
    from supervisor.config.load import load_config

    config = load_config(path)
    kinds = SbrConfig, IntermittentConfig
    units = {key: unit for key, unit in config.units.items() if isinstance(unit, kinds)}
    if name is None and len(units) == 1:
        (name,) = units
    if name is None or name not in units:
        known = f"Choose {' or '.join(units)} with --unit" if units else "Leave out --config"
        raise InputError(
            f"{path}: no {'such' if name else 'single'} SBR unit or intermittent tank. {known}."
        )
    unit, checks, costs = units[name], dict(how.checks), config.reports
    for role in (DO, NH4, NO3):
        tag = config.polled_tags.get(unit.roles.get(role.name, ""))
        if tag and (own := tag.checks_as(role)):
            checks[role.name] = own
    kw, price, sign = how.tariff
    tariff = Tariff(kw or costs.mean_kw(name), price or costs.price_per_kwh, sign or costs.currency)
    how = how._replace(unit=unit, checks=checks, tariff=tariff)
    if how.pattern is not None:
        if how.pattern_unit is None:
            raise InputError(f"Leave out --pattern: the strategy of {name} has none.")
        require("--pattern", how.pattern, 1, len(how.pattern_unit.ladder()))
    return how


class Replay:
    """All that a replay finds, for the terminal and the page alike."""

    def __init__(self, logged: Signals, how: Judging, notes: list[str]) -> None:
        self.how, self.tariff, self.notes = how, how.tariff, notes
        self.warnings: list[str] = []
        if "Blower" in logged and "Temperature" not in logged:
            notes.append("Without --temperature, KLa assumes 20 °C.")
        usual = how.unit.aeration.do_threshold if how.unit else THRESHOLD_MG_L
        self.threshold = usual if how.threshold is None else how.threshold
        do = _for_threshold(logged["DO"], self.threshold, notes)
        self.signals = {**logged, "DO": do}
        self.whole: Span = float(do.seconds[0]), float(do.seconds[-1])
        self.totals = _tally(_with_gaps(do), self.whole, self.threshold)

        # The totals and the charts are as logged. All else rests on readings that pass the checks.
        checked = self._checked()
        self._record, reacting = _with_gaps(checked["DO"]), None
        if "Phase" in checked:
            sbr = how.unit if isinstance(how.unit, SbrConfig) else None
            codes = list(map(str, sbr.phases.react)) if sbr and sbr.phases else ["2", "React"]
            reacting = _reacting(checked["Phase"], how.react or codes)
            react_s = sbr.react_min * 60 if sbr else None
            self._record, spans, expected_s = _phases(self._record, reacting, react_s)
        else:
            window_min = DAY_MIN if how.unit else how.window_min or WINDOW_MIN
            expected_s = 60 * (how.pattern_unit.react_min if how.pattern_unit else window_min)
            spans = _windows(do, expected_s)

        cycles = [measured(checked, span, self.tally(span)) for span in spans]
        self.judged = Tally(*map(sum, zip(*(cycle.tally for cycle in cycles), strict=True)))
        tank = self.tank = findings.examine(checked, cycles, self.threshold)
        self.target_ratio, advised = self._advised(cycles, expected_s)
        self.cycles = list(advised) if tank.has_time_ratio else cycles
        # Cycles that are judged against their own ratio agree with it, whatever the air was.
        is_circular = how.unit and not (how.pattern_unit or how.target_ratio) and tank.nh4 is None
        self.conclusions = findings.conclusions(tank, () if is_circular else self.cycles)
        self.next_step = findings.next_step(tank)
        self.kwh = tank.machine_h and 365 * tank.machine_h * (how.tariff.blower_kw or 0)
        self.savings = saving_ranges(tank, self.kwh, how.tariff.price_per_kwh)
        self.oxygen = estimate(checked, reacting, self.warnings) if "Blower" in checked else None

    def tally(self, span: Span) -> Tally:
        return _tally(self._record, span, self.threshold)

    def _checked(self) -> Signals:
        """The signals without the readings that the live checks reject."""
        signals, do, warn = dict(self.signals), self.signals["DO"], self.warnings.append
        if findings.is_too_seldom(do):
            warn(
                f"DO is logged every {do.usual_s / 60:.0f} min, too seldom to follow a blower's on "
                "and off times. Take the advice as rough."
            )
        for role in (role for role in self.how.checks if role in signals):
            name, units = signals[role].name, signals[role].units
            if _OTHER_UNITS.search(units):
                warn(f"{name} is in {units}, but is judged as mg/L. Convert the column.")
            if not self.how.as_logged:
                signals[role], rejected = _validated(signals[role], self.how.checks[role])
                self.warnings += [
                    f"{count:,} reading(s) of {role} fail the live checks ({reason}): the cycles "
                    "count them as unknown, the totals as logged."
                    for reason, count in rejected.items()
                ]
        return signals

    def _advised(self, cycles: list[Cycle], expected_s: float) -> tuple[float, Iterable[Cycle]]:
        """The time ratio to aim at, and the cycles with their advice."""
        how = self.how
        if sbr := how.pattern_unit:
            ratio = how.target_ratio or sbr.aeration.target_ratio
            settings = {"TargetRatio": ratio, "DOThreshold": self.threshold}
            return ratio, by_controller(cycles, sbr, how.pattern, settings)
        if how.unit is None:
            ratio = how.target_ratio or TARGET_RATIO
            return ratio, (by_ratio(cycle, ratio, expected_s) for cycle in cycles)
        self.notes.append(
            "This unit starts from the air that its timer gives, and moves from that by NH4."
        )
        ratio, config = how.target_ratio or self.judged.ratio or TARGET_RATIO, how.unit.aeration
        return ratio, (by_nh4(cycle, config, ratio, expected_s) for cycle in cycles)


def _tally(do: TimeSeries, span: Span, threshold_mg_l: float) -> Tally:
    """Each value counts until the next, so gaps must be marked already: see `_with_gaps`."""
    start_s, end_s = span
    first = max(0, int(do.seconds.searchsorted(start_s, "right")) - 1)
    last = do.seconds.searchsorted(end_s)
    held_s = np.diff(np.concatenate(([start_s], do.seconds[first + 1 : last], [end_s])))
    tally = Tally()
    for do_mg_l, seconds in zip(do.values[first:last].tolist(), held_s.tolist(), strict=False):
        tally = tally.after(do_mg_l, seconds, threshold_mg_l)
    return tally


def _with_gaps(series: TimeSeries) -> TimeSeries:
    """The time from the last reading before a gap is unknown."""
    return replace(series, values=np.where(series.before_gap(), np.nan, series.values))


def _for_threshold(do: TimeSeries, threshold_mg_l: float, notes: list[str]) -> TimeSeries:
    """`<0.5` does not tell on which side of 0.2 the reading lay, so it becomes unknown."""
    values, doubtful = do.values.copy(), {}
    for place, text in do.bounds.items():
        if is_aerobic(values[place], threshold_mg_l) == (bound(text) == "<"):
            values[place] = math.nan
            doubtful[text] = (
                f"{do.name}: {text!r} could be either side of the threshold, so is unknown."
            )
    notes += doubtful.values()
    return replace(do, values=values)


def check_times(do: TimeSeries, file: str) -> None:
    steps = np.diff(do.seconds)
    if not steps.any():
        raise InputError(f"{file} has only one time. A replay needs two or more.")
    if 2 * np.count_nonzero(steps) < len(steps) and do.usual_s >= HOUR_S:
        raise InputError(
            f"{file}: most rows have the same time as the row before. Put the time of "
            "day in one column, as 06:05, or name the right column with --time."
        )


def _validated(series: TimeSeries, checks: Checks) -> tuple[TimeSeries, Counter[str]]:
    """Without the readings that the live checks reject, and how many for each reason."""
    check, values = Validator(checks).check, series.values.copy()
    reasons: Counter[str] = Counter()
    held = _with_gaps(series).values.tolist()
    for row, (t_s, value) in enumerate(zip(series.seconds.tolist(), held, strict=True)):
        if value == value and not (reading := check(Reading(value, t_s), t_s)).good:
            values[row] = math.nan
            reasons[reading.reason] += 1
    return replace(series, values=values), reasons


def _windows(do: TimeSeries, length_s: float) -> list[Span]:
    """Windows of one length, from the first row. A long run of empty ones becomes one."""
    first, last = do.seconds[[0, -1]].tolist()
    numbers = np.unique((do.seconds - first) // length_s).astype(int).tolist()
    if len(numbers) > MOST_CYCLES:
        raise InputError(f"The record has over {MOST_CYCLES:,} windows. Raise --window-min.")
    most_empty = max(3.0, min(do.hold_s, DAY_S) / length_s)
    starts = [numbers[0]]
    for a, b in pairwise(numbers):
        starts += range(a + 1, b + 1) if b - a - 1 <= most_empty else (a + 1, b)
    edges = [edge for number in starts if (edge := first + number * length_s) < last]
    return list(pairwise([*edges, last]))


def _reacting(phase: TimeSeries, marks: Sequence[str]) -> TimeSeries:
    """1 while the phase is one of `marks`, and 0 while it is another."""
    flags = np.isin(phase.values, places_of(phase, marks))
    return replace(phase, values=np.where(np.isnan(phase.values), np.nan, flags), states=())


def _phases(
    do: TimeSeries, react: TimeSeries, react_s: float | None
) -> tuple[TimeSeries, list[Span], float]:
    """DO without its time of unknown phase, the react phases, and their usual length."""
    # The phase may have been logged at other times than DO, so DO gets a row at each change.
    changes = react.seconds[np.diff(np.nan_to_num(react.values, nan=-1), prepend=-1) != 0]
    changes = changes[(do.seconds[0] < changes) & (changes < do.seconds[-1])]
    seconds = np.sort(np.append(do.seconds, np.setdiff1d(changes, do.seconds)))
    flags = react.at(seconds)
    if not (flags == 1).any():
        raise InputError(f"{react.name!r} shows no react phase in the time for which there is DO.")
    known = ~np.isnan(flags)
    rows = seconds[known].tolist(), flags[known].tolist()
    react_s = react_s or median(end - start for start, end in _spans(*rows, do.hold_s, math.inf))
    values = np.where(known, do.at(seconds, math.inf), np.nan)
    spans = list(_spans(*rows, do.hold_s, react_s))
    return replace(do, seconds=seconds, values=values), spans, react_s


def _spans(times: list[float], flags: list[float], hold_s: float, react_s: float) -> Iterator[Span]:
    start, seen = None, 0.0
    for t_s, flag in zip(times, flags, strict=True):
        if start is not None:
            # As in the live loop, a phase cannot have run on unseen for longer than it lasts.
            lost = t_s - seen > hold_s and t_s - start > react_s
            if not flag or (lost and t_s - seen > react_s / 4):
                yield start, max(seen, start + react_s) if lost else t_s
                start = None
        if flag:
            start, seen = t_s if start is None else start, t_s
    if start is not None:
        yield start, seen
