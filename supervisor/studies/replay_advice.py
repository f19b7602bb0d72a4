"""What the pattern controller would have advised after each cycle of a logged record."""

from collections.abc import Iterable, Iterator, Mapping
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from drivers.reading import Reading
from supervisor.control.aeration.config import DemandConfig
from supervisor.control.aeration.meter import Tally
from supervisor.control.aeration.react import FRESH_S, IDLE, SMOOTHING_S, ReactPhase, Smoothed
from supervisor.control.aeration.roles import NH4_AT_REST_MG_L
from supervisor.control.controller import Snapshot
from supervisor.control.declare import Mode
from supervisor.control.sbr import trimmed
from supervisor.control.sbr.aeration import Aeration, AerationState
from supervisor.control.sbr.config import AerationConfig
from supervisor.control.sbr.decision import advise
from supervisor.control.sbr.unit import SbrConfig
from supervisor.control.sbr.vetoes import CycleEvidence
from supervisor.tables.log import Signals, Span, TimeSeries

NH4_HIGH_MG_L: float = AerationConfig.model_fields["nh4_veto"].default


class AirAdvice(StrEnum):
    """What a cycle says of the air."""

    MORE = "more air"
    SAME = "no change"
    LESS = "less air"
    NO_DATA = "too little data"
    NONE = "no advice"
    HELD = "held"


_BY_STEP = {-1: AirAdvice.MORE, 0: AirAdvice.SAME, 1: AirAdvice.LESS, None: AirAdvice.NO_DATA}


class Cycle(NamedTuple):
    """A react phase or a window, with what was measured in it and advised after it."""

    span: Span
    tally: Tally
    nh4: float | None  # in mg/L, like the next two
    no3: float | None
    peak_nh4: float
    celsius: float | None
    advice: AirAdvice = AirAdvice.NONE
    reason: str = "This is no on/off tank, so the time ratio says nothing."
    pattern: float | None = None

    @property
    def verdict(self) -> AirAdvice:
        """No change while NH4 is high is a cut held back, and no sign that the air was right."""
        is_high = (self.nh4 or 0) > NH4_HIGH_MG_L
        return AirAdvice.HELD if is_high and self.advice is AirAdvice.SAME else self.advice


def mean_in(series: TimeSeries | None, span: Span, *, at_end: bool = False) -> float | None:
    """With `at_end`, the last minutes weigh most, as they do in the live loop."""
    if series is None:
        return None
    start_s = max(span[0], span[1] - FRESH_S) if at_end else span[0]
    seconds = np.linspace(start_s, span[1], 120 if at_end else 720, endpoint=False)
    values = series.at(seconds)
    known = ~np.isnan(values)
    weights = np.exp((seconds - span[1]) / SMOOTHING_S)[known] if at_end else None
    return round(float(np.average(values[known], weights=weights)), 3) if known.any() else None


def measured(signals: Signals, span: Span, tally: Tally) -> Cycle:
    """Nitrogen counts at the end of a react phase. A window has no such point, so it gets means."""
    at_end, peak_nh4 = "Phase" in signals, 0.0
    nh4, no3 = (mean_in(signals.get(role), span, at_end=at_end) for role in ("NH4", "NO3"))
    if nh4 is not None:
        within = slice(*np.searchsorted(signals["NH4"].seconds, span))
        peak_nh4 = float(np.nanmax(signals["NH4"].values[within], initial=nh4))
    return Cycle(span, tally, nh4, no3, peak_nh4, mean_in(signals.get("Temperature"), span))


def by_ratio(cycle: Cycle, target_ratio: float, expected_s: float) -> Cycle:
    """As the `trimmed` strategy with its usual settings, short of choosing a pattern."""
    nh4, aim = cycle.nh4, AerationConfig.model_fields["nh4_target"].default
    if nh4 is not None and cycle.peak_nh4 > NH4_AT_REST_MG_L:
        trim = trimmed.next_trim(trimmed.Trim(), nh4, cycle.no3, aim, NH4_HIGH_MG_L)
        target_ratio = trimmed.trimmed_ratio(target_ratio, trim.total)
    step, reason = advise(cycle.tally, target_ratio, expected_s)
    if step == 1 and nh4 is not None and nh4 > NH4_HIGH_MG_L:
        step, reason = 0, f"{reason}, but NH4 is high at {nh4:.1f} mg/L"
    return cycle._replace(advice=_BY_STEP[step], reason=f"{reason}.")


def by_nh4(cycle: Cycle, config: DemandConfig, target_ratio: float, expected_s: float) -> Cycle:
    """For a unit without patterns: by its NH4 target, or else by the aerobic time."""
    step, reason = advise(cycle.tally, target_ratio, expected_s)
    if step is None or (nh4 := cycle.nh4) is None or cycle.peak_nh4 <= NH4_AT_REST_MG_L:
        return cycle._replace(advice=_BY_STEP[step], reason=f"{reason}.")
    # The limit must never be passed, so more air is due when NH4 is halfway to it.
    low, high = config.nh4_target, (config.nh4_target + config.nh4_limit) / 2
    reason = f"NH4 is {nh4:.1f} mg/L, and should be from {low:.1f} to {high:.1f}."
    return cycle._replace(advice=_BY_STEP[(nh4 < low) - (nh4 > high)], reason=reason)


def by_controller(
    cycles: Iterable[Cycle], unit: SbrConfig, pattern: int | None, told: Mapping[str, float]
) -> Iterator[Cycle]:
    """Asks a configured unit's own controller, with the settings in `told`. A record cannot
    respond to advice, so every phase is judged as if it had run on the same pattern."""
    controller = Aeration(unit.aeration, unit.react_min, Mode.Advisory, unit.roles)
    pattern = pattern or unit.aeration.as_found_on(unit.ladder())
    defaults = {each.name: each.default for each in controller.declaration.settings}
    readings = {"DO": Reading(0.0, 0.0), "Phase": Reading(IDLE, 0.0)}
    ended = Snapshot(0.0, 0.0, readings, {**defaults, **told}, {"Pattern": pattern})
    for cycle in cycles:
        nh4, no3 = (Smoothed() if v is None else Smoothed(v, 0.0) for v in (cycle.nh4, cycle.no3))
        phase = ReactPhase(tally=cycle.tally, nh4=nh4, no3=no3)
        state = AerationState(phase, CycleEvidence(peak_nh4=cycle.peak_nh4))
        outcome = controller.step(ended, state)
        rank = outcome.demand.get("Pattern")
        step = None if rank is None else (rank > pattern) - (rank < pattern)
        yield cycle._replace(advice=_BY_STEP[step], reason=outcome.reason, pattern=rank)
