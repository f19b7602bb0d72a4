"""A unit's table, proposed from a record of the tank on its own PLC program."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC
from statistics import fmean, median
from typing import Any

import numpy as np

from supervisor.commissioning import sequence
from supervisor.commissioning.sequence import LEAST_KEPT_AIR, STEP_MIN, Period, periods, usual
from supervisor.commissioning.signals import Note, places_of
from supervisor.control.aeration.timer import Timer, time_of_day_s
from supervisor.control.sbr.ladder import around
from supervisor.engineering.numbers import DAY_MIN, DAY_S, HOUR_S
from supervisor.errors import InputError
from supervisor.tables.log import Floats, Signals, TimeSeries

_STEADY_SHARE = 0.7  # of on-periods: with fewer on one timer, the timer is a guess
_LEAST_SETTLE_AND_DRAW_MIN = 30
_ON_STEP_MIN = 0.5
_AIR_IN_RISE = 0.95  # DO stays near its peak for a little after the blower has stopped
_PHASES = ("fill", "react", "settle", "draw")


@dataclass
class Proposal:
    """The keys of a unit and of its aeration, with the evidence for them."""

    seconds: Floats  # the times at which the signals are compared
    slack_min: float  # how late the logger may have seen a change
    unit: dict[str, Any] = field(default_factory=dict)
    aeration: dict[str, Any] = field(default_factory=dict)
    guesses: dict[str, str] = field(default_factory=dict)  # by key: why it needs checking
    findings: list[str] = field(default_factory=list)
    cycle_min: float | None = None

    def as_toml(self, name: str, roles: Mapping[str, Any]) -> str:
        head = f"units.{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _inline(name)}"
        lines = ["", *(f"# {' '.join(finding.split())}" for finding in self.findings)]
        for title, keys in (("", self.unit), (".roles", roles), (".aeration", self.aeration)):
            lines.append(f"[{head}{title}]")
            for key, value in keys.items():
                remark = f"  # guess: {self.guesses[key]}" if key in self.guesses else ""
                lines.append(f"{key} = {_inline(value)}{remark}")
            lines.append("")
        return "\n".join(lines)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_inline(each)}' for key, each in value.items())} }}"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def propose(
    signals: Signals, react: Sequence[str], days: float, strategy: str | None, note: Note
) -> Proposal:
    """`signals` holds any of Phase, Blower and DO. Only the last `days` count, because a timer
    that has been changed since is not the one as found."""
    lead = signals.get("Blower") or signals["DO"]
    end_s = max(each.seconds[-1] for each in signals.values())
    start_s = max(end_s - days * DAY_S, min(each.seconds[0] for each in signals.values()))
    seconds = np.arange(start_s, end_s, STEP_MIN * 60) + 1e-3
    if start_s > lead.seconds[0] + DAY_S:
        note(f"Only the last {days:g} days count, as the timer may have been changed. See --days.")
    if len(seconds) * STEP_MIN < 60:
        raise InputError("The record is shorter than an hour. Give one of several days.")
    rising = sequence.air_from_do(signals["DO"], seconds) if "DO" in signals else None
    air, slack_min = np.sign(lead.at(seconds)), _slack_min(lead)
    if rising is not None and "Blower" not in signals:
        air, slack_min = rising, max(slack_min, sequence.DO_SLACK_MIN)
    if not np.nansum(air):
        raise InputError(
            f"{lead.name!r} shows no aeration in the last {days:g} days of the record."
        )

    found = Proposal(seconds, slack_min)
    found.findings.append(f"From {lead.show(start_s)} to {lead.show(end_s)}.")
    programme = reacting = None
    if lead.dated:
        programme = sequence.daily_programme(air, _clock_min(lead, seconds), slack_min)
    if phase := signals.get("Phase"):
        found.slack_min = max(slack_min, _slack_min(phase))
        reacting = _from_steps(found, phase, air, rising, react)
    elif programme is None or _repeats_within_the_day(programme.pins):
        # A programme that comes only once a day may pause for the night, which is no settling.
        reacting = _from_pauses(found, lead, air)
    phases, react_min = list[Period](), None
    if reacting is None:
        found.unit["kind"] = "intermittent"
        found.guesses["kind"] = "no settling shows; if this tank settles, give --phase and --react"
    else:
        phases = [run for run in periods(reacting) if run.value and run.whole]
        react_min = _react_time(found, [run.minutes for run in phases])
        air = np.where(reacting == 1, air, np.nan)
    by_pattern = strategy not in ("demand", "timer")
    if react_min is None and strategy and by_pattern:
        raise InputError(f"--strategy {strategy} needs a react phase. Give --phase and --react.")
    if strategy or react_min is None:
        found.aeration["strategy"] = strategy or ("timer" if programme else "demand")
    if programme and react_min is None:
        hours, found.cycle_min = 24 * programme.share, DAY_MIN
        found.findings.append(
            f"The air keeps to a 24-hour programme, with {hours:.4g} h of air a day."
        )
        found.aeration["timer"] = programme.model_dump()
        found.guesses["timer"] = "the longest slot that fits; the dial's pins may be finer"
    else:
        timer = _timer(found, air, phases, 1 if "Blower" in signals else _AIR_IN_RISE)
        if react_min is not None and by_pattern:
            _ladder(found, timer, react_min)
    if "Blower" not in signals:
        found.guesses["timer"] = "read from the rise and fall of DO; copy it from the PLC's panel"
    return found


def _slack_min(series: TimeSeries) -> float:
    return max(STEP_MIN, 0 if series.on_change else series.usual_s / 60)


def _clock_min(series: TimeSeries, seconds: Floats) -> Floats:
    """The time of day on the plant's clock, which a timer follows through summer time."""
    hours, places = np.unique(seconds // HOUR_S, return_inverse=True)
    on_the_hour_s = np.array([time_of_day_s(hour * HOUR_S, series.zone or UTC) for hour in hours])
    return np.asarray((on_the_hour_s[places] + seconds % HOUR_S) / 60 % DAY_MIN)


def _repeats_within_the_day(pins: tuple[bool, ...]) -> bool:
    return any(pins == pins[shift:] + pins[:shift] for shift in range(1, len(pins)))


def _from_steps(
    found: Proposal, phase: TimeSeries, air: Floats, rising: Floats | None, react: Sequence[str]
) -> Floats | None:
    """1 where the tank is in React, or None for a tank that has no other phase."""
    states, codes, slack_min = phase.states, phase.at(found.seconds), found.slack_min
    steps = periods(codes)
    if len({step.value for step in steps}) > sequence.MOST_STEPS:
        raise InputError(f"{phase.name!r} has too many values for a step. Name another column.")
    found.cycle_min, order = sequence.cycle_of_steps(steps, slack_min)
    minutes = {s: median(p.minutes for p in steps if p.value == s) for s in order}
    listed = ", ".join(f"{states[s]} ({minutes[s]:.0f} min)" for s in dict.fromkeys(order))
    found.findings.append(f"The cycle is {found.cycle_min:g} min. Its steps are {listed}.")
    aerated = sequence.aerated_steps(codes, air, rising, minutes, slack_min)
    blown = [] if air is rising else sequence.aerated_steps(codes, air, None, minutes, slack_min)
    # If fewer than two steps have no air, the blower serves another tank too: only DO can tell.
    is_shared = len(set(order) - set(blown)) < 2
    with_air = aerated if is_shared else [*aerated, *blown]
    named = sequence.phases_by_name(states, aerated)
    if react:
        phases = sequence.phases_by_order(order, places_of(phase, react), states, with_air)
        guess = "all but react are from the order of the steps"
    elif named:
        phases, guess = named, "from the steps' names or usual numbers"
    elif aerated:
        chosen = sequence.react_steps(order, aerated, minutes, states)
        phases = sequence.phases_by_order(order, chosen, states, with_air)
        guess = "from the order of the steps, and which have air"
    else:
        raise InputError(f"No step of {phase.name!r} has air. Say with --react which are React.")
    if rising is not None or not is_shared:
        phases = {s: p for s, p in phases.items() if s not in with_air or p in ("react", "fill")}
    for step in (step for step in blown if phases.get(step) not in ("react", "fill")):
        taken = "perhaps for another tank" if step in phases else "so it is no Settle, but Idle"
        found.findings.append(
            f"The blower runs in step {states[step]}, {taken}. If it is part of React, say so "
            "with --react."
        )
    reacting = [place for place, name in phases.items() if name == "react"]
    resting_min = sum(minutes[step] for step in minutes if step not in reacting)
    if len(minutes) > 2 and resting_min < _LEAST_SETTLE_AND_DRAW_MIN and not (react or named):
        raise InputError(
            f"The steps ({listed}) leave no time without air to settle in: the blower may run for "
            "another tank too. Give --do as well, or say with --react which steps are React."
        )
    if not resting_min:
        found.findings.append("The air runs in every step, so none is taken for settling.")
        return None
    found.unit["kind"] = "sbr"
    found.unit["phases"] = {
        name: own
        for name in _PHASES
        if (own := sorted((_code(states[p]) for p in phases if phases[p] == name), key=str))
    }
    found.guesses["phases"] = f"{guess}; compare with the PLC's program"
    if rare := [states[int(v)] for v in {step.value for step in steps} - {*order, *phases}]:
        found.findings.append(f"Not in the usual cycle, and so Idle: {', '.join(sorted(rare))}.")
    return np.where(np.isnan(codes), np.nan, np.isin(codes, reacting))


def _code(state: str) -> int | str:
    return int(state) if re.fullmatch(r"-?\d+", state) else state


def _from_pauses(found: Proposal, lead: TimeSeries, air: Floats) -> Floats | None:
    slack_min = found.slack_min
    reacting = sequence.between_long_pauses(air, sequence.timer_of(air, slack_min))
    if reacting is None:
        if cycle_min := sequence.cycle_of_air(air):
            found.cycle_min = cycle_min
            found.findings.append(f"The aeration repeats itself in a cycle of {cycle_min:g} min.")
        return None
    pauses = [run for run in periods(reacting) if not run.value]
    starts = [run.end for run in pauses]
    cycle_min = found.cycle_min = usual((np.diff(starts) * STEP_MIN).tolist(), slack_min)
    pause_min = usual([run.minutes for run in pauses], slack_min)
    seen = f"The cycle is {cycle_min:g} min, with a pause of {pause_min:g} min that may be settling"
    count = round(DAY_MIN / cycle_min)
    if count and lead.dated:
        every_min = DAY_MIN / count
        clock_min = _clock_min(lead, found.seconds[starts].round()) // 1
        drift_min = (clock_min - clock_min[-1] + every_min / 2) % every_min - every_min / 2
        if np.mean(np.abs(drift_min - np.median(drift_min)) <= max(3, 2 * slack_min)) >= 0.8:
            first_min = clock_min[-1] + np.median(drift_min)
            times = {"react": first_min, "settle": first_min - pause_min}
            found.unit["kind"] = "sbr"
            found.unit["timetable"] = {
                name: sorted(_clock(at_min + n * every_min) for n in range(count))
                for name, at_min in times.items()
            }
            found.guesses["timetable"] = "from the blower's long pauses, by the log's clock"
            found.guesses["react_min"] = "from the first air to the last; React may be longer"
            found.findings.append(f"{seen}.")
            return reacting
    raise InputError(
        f"{seen}, but it does not keep to the clock, so no timetable fits. Log the PLC's step "
        "number, or a coil that is on during React, and name it with --phase."
    )


def _clock(minutes: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(minutes) % DAY_MIN, 60))


def _react_time(found: Proposal, lengths: list[float]) -> float:
    if len(lengths) < 2 or median(lengths) < 10:
        raise InputError("The record has no two whole react phases of 10 min. Check --react.")
    react_min = found.unit["react_min"] = usual(lengths, found.slack_min)
    low, high = np.quantile(lengths, (0.1, 0.9))
    found.findings.append(f"React lasts {react_min:g} min, in {len(lengths)} whole phases.")
    if high - low > max(2 * found.slack_min, react_min / 20):
        found.guesses["react_min"] = f"it varies from {low:.0f} to {high:.0f} min"
    return react_min


def _timer(found: Proposal, air: Floats, phases: list[Period], real: float) -> Timer:
    """`phases` are the whole react phases, if the tank has any. `real` is the share of `air` that
    the blower is taken to have given."""
    seen, react_min = sequence.timer_of(air, found.slack_min), found.unit.get("react_min")
    aired = [float(np.nansum(air[run.start : run.end])) * STEP_MIN for run in phases]
    share = fmean(aired) / react_min if react_min else float(np.nanmean(air))
    if seen is None:
        if react_min is None or not share:
            raise InputError("The blower does not go on and off, so there is no timer to find.")
        on_min = min(max(1.0, usual(aired, found.slack_min)), react_min)
        timer = Timer(on_min=on_min, off_min=max(0.0, round(react_min - on_min, 1)))
        found.guesses["timer"] = "the air does not come on a second time in a react phase"
    else:
        timer = Timer(on_min=seen.on_min, off_min=seen.off_min)
        found.findings.append(f"The timer is {timer} in {seen.share:.0%} of the on-periods.")
        found.findings += [
            f"It is {on:g} min on, {off:g} min off in {part:.0%}." for on, off, part in seen.others
        ]
        if seen.share < _STEADY_SHARE:
            found.guesses["timer"] = "the blower keeps to no single timer; this is its commonest"
    enough = _with_air(timer, real * share, react_min)
    if enough != timer:
        found.guesses["timer"] = "the commonest period, with an on-time that keeps the air found"
    if seen and "timer" in found.guesses and found.cycle_min:
        starts = [run.start for run in phases or periods(air) if run.value]
        if runs := sequence.typical_cycle(air, found.cycle_min, starts):
            listed = ", ".join(f"{r.minutes:.0f} {'on' if r.value else 'off'}" for r in runs)
            found.findings.append(f"A typical cycle has these minutes: {listed}.")
    found.findings.append(f"The air is on for {share:.0%} of the react time.")
    found.aeration["timer"] = enough.model_dump()
    return enough


def _with_air(timer: Timer, share: float, react_min: float | None) -> Timer:
    """The timer is also the fallback, so its on-time is raised until it gives the air found."""
    span_min = react_min or timer.on_min + timer.off_min
    while timer.off_min and timer.air_within(span_min) / span_min < LEAST_KEPT_AIR * share:
        more_min = min(_ON_STEP_MIN, timer.off_min)
        timer = Timer(
            on_min=round(timer.on_min + more_min, 1), off_min=round(timer.off_min - more_min, 1)
        )
    return timer


def _ladder(found: Proposal, timer: Timer, react_min: float) -> None:
    on_times = [pattern.on_min for pattern in around(timer, react_min)]
    found.aeration["ladder"] = {
        "longest_on_min": on_times[0],
        "shortest_on_min": on_times[-1],
        "step_min": round(on_times[0] - on_times[1], 6) if len(on_times) > 1 else 1,
    }
    found.aeration["fallback_rank"] = max(1, sum(on >= timer.on_min - 1e-6 for on in on_times))
    found.guesses["ladder"] = "the timer's period, with from half to at most twice its air"
    found.guesses["fallback_rank"] = "the timer as found; it must nitrify in the coldest month"
