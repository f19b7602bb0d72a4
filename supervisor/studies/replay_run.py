"""A whole replay: the log read and checked, cut into cycles, judged and examined."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from supervisor.control.aeration.meter import THRESHOLD_MG_L, Tally
from supervisor.control.aeration.roles import DO, NH4, NO3
from supervisor.control.checks import Checks
from supervisor.control.intermittent import IntermittentConfig
from supervisor.control.sbr.paper import TARGET_RATIO
from supervisor.control.sbr.unit import SbrConfig
from supervisor.engineering.durations import DAY_MIN
from supervisor.engineering.result import require
from supervisor.errors import InputError
from supervisor.studies import replay
from supervisor.studies import replay_findings as findings
from supervisor.studies.replay_advice import Cycle, by_controller, by_nh4, by_ratio, measured
from supervisor.studies.replay_oxygen import estimate
from supervisor.studies.replay_savings import Tariff, saving_ranges
from supervisor.tables.log import Span, TimeSeries

WINDOW_MIN = 720.0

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

    def __init__(self, logged: Mapping[str, TimeSeries], how: Judging, notes: list[str]) -> None:
        self.how, self.tariff, self.notes = how, how.tariff, notes
        self.warnings: list[str] = []
        if "Blower" in logged and "Temperature" not in logged:
            notes.append("Without --temperature, KLa assumes 20 °C.")
        usual = how.unit.aeration.do_threshold if how.unit else THRESHOLD_MG_L
        self.threshold = usual if how.threshold is None else how.threshold
        do = replay.for_threshold(logged["DO"], self.threshold, notes)
        self.signals = {**logged, "DO": do}
        self.whole: Span = float(do.seconds[0]), float(do.seconds[-1])
        self.totals = replay.tally(replay.with_gaps(do), self.whole, self.threshold)

        # The totals and the charts are as logged. All else rests on readings that pass the checks.
        checked = self._checked()
        self._record, reacting = replay.with_gaps(checked["DO"]), None
        if "Phase" in checked:
            sbr = how.unit if isinstance(how.unit, SbrConfig) else None
            codes = list(map(str, sbr.phases.react)) if sbr and sbr.phases else ["2", "React"]
            reacting = replay.reacting(checked["Phase"], how.react or codes)
            react_s = sbr.react_min * 60 if sbr else None
            self._record, spans, expected_s = replay.phases(self._record, reacting, react_s)
        else:
            window_min = DAY_MIN if how.unit else how.window_min or WINDOW_MIN
            expected_s = 60 * (how.pattern_unit.react_min if how.pattern_unit else window_min)
            spans = replay.windows(do, expected_s)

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
        return replay.tally(self._record, span, self.threshold)

    def _checked(self) -> dict[str, TimeSeries]:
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
                signals[role], rejected = replay.validated(signals[role], self.how.checks[role])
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
