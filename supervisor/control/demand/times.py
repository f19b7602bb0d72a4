"""Aerobic and anoxic time: of each react phase, or of the last hours in a tank with no phases."""

from drivers.frozen import Frozen
from supervisor.control.aeration.meter import LEAST_COVERAGE, Tally
from supervisor.control.aeration.react import ReactPhase, follow
from supervisor.control.controller import Snapshot
from supervisor.control.filters import lag
from supervisor.engineering.numbers import HOUR_S

_PERIOD_S = 4 * HOUR_S  # a tank with no phases gets a journal entry this often
_NH4_SMOOTHING_S = 2 * HOUR_S


class Window(Frozen):
    """A rolling window: so many whole hours, and the hour in progress."""

    hour: Tally = Tally()
    hours: tuple[Tally, ...] = ()
    whole: Tally = Tally()  # their sum

    def plus(self, do_mg_l: float | None, dt_s: float, threshold: float, length: int) -> "Window":
        """Add the time for which this DO held; None is unknown."""
        window = self
        while dt_s >= (room_s := HOUR_S - window.hour.total_s):
            dt_s = min(dt_s, (length + 1) * HOUR_S)  # any more would only roll out again
            hours = (*window.hours, window.hour.after(do_mg_l, room_s, threshold))[-length:]
            window, dt_s = Window(Tally(), hours, sum(hours, Tally())), dt_s - room_s
        return Window(window.hour.after(do_mg_l, dt_s, threshold), window.hours, window.whole)


class Times(Frozen):
    """The measurement in progress, and what the last period left."""

    phase: ReactPhase | None = None
    window: Window = Window()
    period: Tally = Tally()  # with phases, the last one; without, the one in progress
    do_mg_l: float | None = None  # holds until the next step
    nh4: float | None = None  # at the end of the last react phase, or over the last hours


def in_phases(times: Times, snapshot: Snapshot, react_s: float) -> tuple[Times, Tally | None]:
    """The times after this step, and the tally of a react phase that has just ended."""
    phase, ended = follow(times.phase, snapshot, react_s, snapshot.settings["DOThreshold"])
    if ended is None:
        return times._replace(phase=phase), None
    return Times(phase, period=ended.tally, nh4=ended.nh4.at(ended.seen_s)), ended.tally


def in_window(times: Times, snapshot: Snapshot, hours: int) -> tuple[Times, Tally | None]:
    """The times after this step, and the tally of a period that has just ended."""
    dt_s, threshold = snapshot.dt_s, snapshot.settings["DOThreshold"]
    held = None if snapshot.gap else times.do_mg_l
    window = times.window.plus(held, dt_s, threshold, hours)
    period, nh4 = times.period.after(held, dt_s, threshold), snapshot.good("NH4")
    if nh4 is not None and times.nh4 is not None:
        nh4 = lag(times.nh4, nh4, dt_s / _NH4_SMOOTHING_S)
    ended = period if period.total_s >= _PERIOD_S else None
    return Times(None, window, Tally() if ended else period, snapshot.good("DO"), nh4), ended


def values_of(times: Times, batch: bool) -> dict[str, float | None]:
    whole = times.period if batch else times.window.hour + times.window.whole
    shown = times.phase.tally if times.phase else whole
    usable = whole.coverage() >= LEAST_COVERAGE
    return {
        "TimeRatio": whole.shown_ratio if usable else None,
        "AerobicFraction": whole.fraction if usable else None,
        "EndNH4" if batch else "MeanNH4": times.nh4,
        "AerobicMinutes": shown.aerobic_s / 60,
        "AnoxicMinutes": shown.anoxic_s / 60,
        "UnknownMinutes": shown.unknown_s / 60,
    }
