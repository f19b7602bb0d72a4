"""Counts a tank's air, starts and energy, beside what its as-found timer would have given.

It watches the blower, not a controller's wishes, so it serves every strategy and mode.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil, floor

from drivers.frozen import Frozen
from supervisor.control.aeration.aerators import ENERGY, POWER, TRIPPED, Aerator
from supervisor.control.aeration.react import REACT
from supervisor.control.aeration.timer import Timer
from supervisor.control.controller import NOTHING, Controller, Outcome, Snapshot, UnitConfig
from supervisor.control.declare import MANUAL, Declaration, Variable
from supervisor.control.role_lists import listed
from supervisor.engineering.numbers import DAY_MIN, DAY_S, HOUR_S

AIR_HOURS, TIMER_AIR_HOURS = "AirHours", "TimerAirHours"
STARTS, TIMER_STARTS = "AirStarts", "TimerAirStarts"
WATCHED_HOURS, LOST_HOURS = "WatchedHours", "LostAirHours"
KWH, AIR_KWH, UNMETERED_HOURS = "MeteredEnergy", "MeteredAirEnergy", "UnmeteredHours"

# While one of these alarms is active, a tank's want of air is a fault and not a saving.
AIR_FAULTS = (TRIPPED, "NoAir", "AirNotFollowing", "PatternNotRun", "DONoResponse")
_LOOP_MODE = "AirMeter/Mode"
# A meter that rises by more than this in one scan has been replaced or misread.
_LARGEST_STEP_KWH = 200.0


class MachineTotals(Frozen):
    air_s: float = 0.0
    starts: int = 0
    on: bool = False

    def after(self, on: bool, air_s: float, seen: bool) -> "MachineTotals":
        started = seen and on and not self.on
        return MachineTotals(self.air_s + air_s * self.on, self.starts + started, on)


class AirTotals(Frozen):
    air_s: float = 0.0
    timer_air_s: float = 0.0
    blowing: bool | None = None  # at the last step; None if that step did not count
    starts: int = 0
    timer_starts: float = 0.0
    machines: tuple[MachineTotals, ...] = ()  # only where there are several
    watched: bool = False  # every machine and the phase could be read at the last step
    watched_s: float = 0.0
    lost_s: float = 0.0
    owed_s: float = 0.0  # how far the air is behind the timer's, in this pause or this upset
    kwh: float = 0.0
    air_kwh: float = 0.0
    meter: float | None = None  # the kWh or the kW at the last step
    counted_to_kwh: float = 0.0  # the meter's reading when it last rose as a meter does
    unmetered_s: float = 0.0  # the part of `watched_s` in which the meter was Bad


class AirMeter(Controller[AirTotals]):
    """With `react_min`, only React counts. Time unseen counts for neither blower nor timer.

    While the point `mode` is Manual, the tank is out of service, or any of the points `upsets` is
    true, air that falls short of the timer's is counted as lost.
    `meters` gives the tags that read Energy or Power.
    """

    def __init__(
        self,
        timer: Timer,
        react_min: float | None = None,
        aerators: Sequence[Aerator] = (),
        meters: Mapping[str, Sequence[str]] = NOTHING,
        mode: str = "",
        upsets: Sequence[str] = (),
    ) -> None:
        self._batch = react_min is not None
        self._timer_share, self._timer_starts_per_s = timer.share, timer.starts_per_day / DAY_S
        if react_min is not None:
            self._timer_share = timer.air_within(react_min) / react_min
            bursts = max(1, ceil(round(react_min * timer.starts_per_day / DAY_MIN, 6)))
            self._timer_starts_per_s = bursts / (60 * react_min)
        self._aerators = aerators if len(aerators) > 1 else ()
        self._reads_kwh = ENERGY.name in meters
        tags = meters.get(ENERGY.name) or meters.get(POWER.name, ())
        self._meters = {f"AirMeter/{tag}": tag for tag in tags}
        self._upsets = {f"AirMeter/{point}": point for point in upsets}
        self.declaration = Declaration(
            "AirMeter",
            "Compares the air with that of the as-found timer.",
            calculations=self._totals(timer),
            watches=self._meters | self._upsets | ({_LOOP_MODE: mode} if mode else {}),
        )

    def _totals(self, timer: Timer) -> tuple[Variable, ...]:
        baseline = f"Air that the as-found timer ({timer}) would have given in the same hours."
        air = Variable(AIR_HOURS, "Air given, as a running total.", "h")
        starts = Variable(STARTS, "Starts of the air, as a running total.")
        totals = [
            air,
            Variable(TIMER_AIR_HOURS, baseline, "h"),
            Variable(LOST_HOURS, "Air lost to faults or Manual, as a running total.", "h"),
            Variable(WATCHED_HOURS, "Time in which the air was known, as a running total.", "h"),
            starts,
            Variable(TIMER_STARTS, "Starts that the as-found timer would have made."),
        ]
        for number, _ in enumerate(self._aerators, 1):
            totals += [replace(each, name=f"{each.name}{number}") for each in (air, starts)]
        if self._meters:
            totals += [
                Variable(KWH, "Electricity used, as a running total.", "kWh"),
                Variable(AIR_KWH, "Electricity used with the air on, as a running total.", "kWh"),
                Variable(UNMETERED_HOURS, "Time with the meter Bad, as a running total.", "h"),
            ]
        return tuple(totals)

    def step(self, snapshot: Snapshot, state: AirTotals) -> Outcome[AirTotals]:
        # A shared blower is Uncertain only while it runs. That counts, or it would seem a saving.
        blower = snapshot.readings["Blower"]
        phase = snapshot.good("Phase") if self._batch else REACT
        watched, machines, meters = phase is not None and blower.usable, [], []
        if self._aerators or self._meters:
            machines = [each.aerating(snapshot) for each in self._aerators]
            meters = [snapshot.readings[key] for key in self._meters]
            watched = watched and all(each.usable for each in machines)
        blowing = bool(blower.value) if watched and phase == REACT else None
        metered = watched and meters and all(each.usable for each in meters)
        meter = sum(each.value for each in meters) if metered else None

        # What was seen at the last step is taken to have lasted until this one.
        seen = state.watched and not snapshot.gap
        counted_s = 0.0 if state.blowing is None or snapshot.gap else snapshot.dt_s
        air_s, timer_air_s = counted_s * bool(state.blowing), counted_s * self._timer_share
        lost_s, owed_s = self._shortfall(snapshot, state, timer_air_s - air_s)
        kwh = self._kwh(state, meter, snapshot.dt_s) if seen and self._meters else 0.0
        totals = []
        for number, signal in enumerate(machines):
            before = state.machines[number] if number < len(state.machines) else MachineTotals()
            totals.append(before.after(bool(blowing and signal.value), air_s, seen))
        state = AirTotals(
            air_s=state.air_s + air_s,
            timer_air_s=state.timer_air_s + timer_air_s,
            blowing=blowing,
            starts=state.starts + bool(seen and blowing and not state.blowing),
            timer_starts=state.timer_starts + counted_s * self._timer_starts_per_s,
            machines=tuple(totals),
            watched=watched,
            watched_s=state.watched_s + snapshot.dt_s * seen,
            lost_s=state.lost_s + lost_s,
            owed_s=owed_s,
            kwh=state.kwh + kwh,
            air_kwh=state.air_kwh + kwh * bool(state.blowing),
            meter=meter,
            counted_to_kwh=meter if kwh and meter else state.counted_to_kwh,
            unmetered_s=state.unmetered_s + snapshot.dt_s * (seen and state.meter is None),
        )
        return Outcome(state, _shown(state, bool(self._meters)))

    def _shortfall(
        self, snapshot: Snapshot, state: AirTotals, behind_s: float
    ) -> tuple[float, float]:
        """The air lost in this step, and what is owed after it.

        An alarm rings some time after the air has stopped. All the air owed by then counts as lost.
        """
        owed_s = state.owed_s + behind_s
        if not owed_s:  # as between react phases
            return 0.0, 0.0
        by_hand = snapshot.good(_LOOP_MODE) == MANUAL or snapshot.out_of_service
        if by_hand or any(map(snapshot.good, self._upsets)):
            return max(owed_s, 0.0), min(owed_s, 0.0)
        return 0.0, owed_s if owed_s > 0.0 and not state.blowing else 0.0

    def _kwh(self, state: AirTotals, now: float | None, dt_s: float) -> float:
        if (before := state.meter) is None:
            return 0.0
        if not self._reads_kwh:
            return max(before, 0.0) * dt_s / HOUR_S
        if now is not None and before < state.counted_to_kwh <= now:
            before = state.counted_to_kwh  # it had dropped for a moment, and was not reset
        rise = 0.0 if now is None else now - before
        return rise if 0 <= rise <= _LARGEST_STEP_KWH else 0.0


def _shown(totals: AirTotals, metered: bool) -> dict[str, float]:
    shown = {
        AIR_HOURS: _hundredths(totals.air_s / HOUR_S),
        TIMER_AIR_HOURS: _hundredths(totals.timer_air_s / HOUR_S),
        LOST_HOURS: _hundredths(totals.lost_s / HOUR_S),
        WATCHED_HOURS: _hundredths(totals.watched_s / HOUR_S),
        STARTS: totals.starts,
        TIMER_STARTS: _hundredths(totals.timer_starts),
    }
    if metered:
        shown[KWH], shown[AIR_KWH] = _hundredths(totals.kwh), _hundredths(totals.air_kwh)
        shown[UNMETERED_HOURS] = _hundredths(totals.unmetered_s / HOUR_S)
    for number, machine in enumerate(totals.machines, 1):
        shown[f"{AIR_HOURS}{number}"] = _hundredths(machine.air_s / HOUR_S)
        shown[f"{STARTS}{number}"] = machine.starts
    return shown


def _hundredths(total: float) -> float:
    """Rounded down, so that history does not take a sample in every cycle."""
    try:
        return floor(100.0 * total + 1e-6) / 100
    except (ValueError, OverflowError):
        return total  # NaN or infinite, which is published as undefined


def metered_timer(unit: UnitConfig) -> Timer | None:
    """The as-found timer of a unit of any kind, if it has a `Blower` to compare with it."""
    timer: Timer | None = getattr(getattr(unit, "aeration", None), "timer", None)
    return timer if listed(unit.roles, "Blower") else None
