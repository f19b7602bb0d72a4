"""The alarm for a tank without air. It reads the plant's own signals, and trusts no controller."""

import math

from drivers.frozen import Frozen
from drivers.reading import GOOD, Quality, Reading
from supervisor.control.aeration.meter import THRESHOLD_MG_L, is_aerobic
from supervisor.control.aeration.react import REACT
from supervisor.control.aeration.request import AIR_OFF, AIR_ON
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import OUT_OF_SERVICE, Alarm, Declaration, Variable
from supervisor.engineering.numbers import DAY_S
from supervisor.model.catalog import Severity

REACTING = "Reacting"

# The time that a blower may take to start after the longest pause, its turn included. With
# a scan or two added, the alarm still comes within the usual time-out of a PLC, ten minutes.
_MARGIN_S = 480.0
# A tank that has been out of sight for longer than this may have had air meanwhile.
_LONGEST_UNSEEN_S = 600.0
# DO shows air some minutes after it starts, and later still far from the aerator.
_DO_DELAY_S = 1200.0
# A probe whose last peak was lower than this may miss the next spell of air altogether.
_CLEAR_PEAK_MG_L = 1.5
# DO may stay at zero for this multiple of its longest such spell in the last two weeks.
_OVER_USUAL, _USUAL_MEMORY_S = 1.5, 14 * DAY_S


class Silence(Frozen):
    """How long DO has shown no air. Far from the rotor, it may show none for hours every day."""

    lasted_s: float = 0.0
    usual_s: float = 0.0  # the longest of the last weeks
    peak_mg_l: float = 0.0  # of the last aerobic spell

    def after(self, do_mg_l: float, aerobic: bool, dt_s: float) -> "Silence":
        if not aerobic:
            return Silence(self.lasted_s + dt_s, self.usual_s, self.peak_mg_l)
        usual_s = max(self.usual_s * math.exp(-dt_s / _USUAL_MEMORY_S), min(self.lasted_s, DAY_S))
        return Silence(0.0, usual_s, max(do_mg_l, 0.0 if self.lasted_s else self.peak_mg_l))

    def is_too_long(self, limit_s: float) -> bool:
        clear = self.peak_mg_l >= _CLEAR_PEAK_MG_L
        patience_s = min(_OVER_USUAL * self.usual_s, DAY_S) if clear else DAY_S
        return self.lasted_s >= max(patience_s, limit_s + _DO_DELAY_S)


class WithoutAir(Frozen):
    """Counts reacting time only."""

    off_s: float = 0.0  # since the tank last had air
    phase_off_s: float = 0.0  # the part of that in the present react phase
    unseen_s: float = 0.0  # since anything last told whether there is air
    too_long: bool = False  # stays set until there is air
    silence: Silence = Silence()


class AirWatch(Controller[WithoutAir]):
    """Judges by the blower's signal, else by the request that the PLC holds, else by DO."""

    def __init__(self, longest_off_min: float, timer_off_min: float, batch: bool) -> None:
        """`timer_off_min` is the longest pause that the PLC makes by itself."""
        self._limit_s, self._batch = 60 * max(longest_off_min, timer_off_min) + _MARGIN_S, batch
        self._timer_off_s = 60 * timer_off_min
        minutes = Variable("MinutesWithoutAir", "Reacting time since air was last seen.", "min")
        reacting = Variable(REACTING, "The sequence is in its react phase.", boolean=True)
        alarm = Alarm(
            "NoAir",
            "The tank has had no air for too long.",
            "Check the aerators, their breakers and the PLC, and start the air by hand. If the tank"
            " is drained, mark it out of service.",
            Severity.HIGH,
        )
        self.declaration = Declaration(
            "AirWatch",
            "Watches for a tank without air.",
            calculations=(minutes, reacting) if batch else (minutes,),
            settings=(OUT_OF_SERVICE,),
            alarms=(alarm,),
        )

    def step(self, snapshot: Snapshot, state: WithoutAir) -> Outcome[WithoutAir]:
        phase = snapshot.good("Phase") if self._batch else REACT
        reacting, blower = None if phase is None else phase == REACT, snapshot.good("Blower")
        if snapshot.out_of_service:
            state = WithoutAir(silence=Silence(usual_s=state.silence.usual_s))
        elif blower:
            state = WithoutAir(silence=Silence(0.0, state.silence.usual_s, state.silence.peak_mg_l))
        else:
            state = self._after(snapshot, state, reacting)
        by_do = blower is None and state.silence.is_too_long(self._limit_s)
        minutes = (max(state.off_s, state.silence.lasted_s) if by_do else state.off_s) // 60
        known = by_do or state.unseen_s <= _LONGEST_UNSEEN_S
        alarms = {"NoAir": f"for {minutes:.0f} min"} if state.too_long or by_do else {}
        values = {"MinutesWithoutAir": minutes if known else None, REACTING: reacting}
        return Outcome(state, values, alarms=alarms)

    def _after(self, snapshot: Snapshot, state: WithoutAir, reacting: bool | None) -> WithoutAir:
        if reacting is False:
            return state._replace(phase_off_s=0.0) if state.phase_off_s else state
        request = snapshot.good("AirRequest")
        air = _has_air(snapshot.readings.get("Blower"), request)
        dt_s, silence = snapshot.dt_s, state.silence
        if snapshot.gap and snapshot.dt_s > _LONGEST_UNSEEN_S:
            air = None
        elif request != AIR_OFF and (do_mg_l := snapshot.good("DO")) is not None:
            aerobic = is_aerobic(do_mg_l, snapshot.settings.get("DOThreshold", THRESHOLD_MG_L))
            silence = silence.after(do_mg_l, aerobic, dt_s)
            air = True if air is None and aerobic else air
        if air:
            return WithoutAir(silence=silence)
        if air is None:
            return self._unseen(state._replace(silence=silence), dt_s)
        off_s, phase_off_s = state.off_s + dt_s, state.phase_off_s + dt_s
        # A controller may end one react phase with a pause, and begin the next with another.
        pauses = 2 if request in (AIR_OFF, AIR_ON) else 1
        # A batch tank whose phase is unknown is taken to have reacted for half of the time.
        counted_s = max(phase_off_s, off_s / pauses) if reacting else off_s / 2
        too_long = state.too_long or counted_s >= self._limit_s
        return WithoutAir(off_s, phase_off_s, 0.0, too_long, silence)

    def _unseen(self, state: WithoutAir, dt_s: float) -> WithoutAir:
        """While nothing tells, the PLC's timer is taken to run. One pause of it is counted, and
        room is left for another, so that its next spell of air can show before the alarm rings."""
        unseen_s = min(state.unseen_s + dt_s, DAY_S)
        added_s = min(unseen_s, self._timer_off_s) - min(state.unseen_s, self._timer_off_s)
        most_s = math.inf
        if unseen_s > _LONGEST_UNSEEN_S and not state.too_long:
            most_s = self._limit_s - self._timer_off_s - _MARGIN_S
        off_s, phase_off_s = (min(s + added_s, most_s) for s in (state.off_s, state.phase_off_s))
        return state._replace(off_s=off_s, phase_off_s=phase_off_s, unseen_s=unseen_s)


def _has_air(blower: Reading | None, request: float | None) -> bool | None:
    """By the blower's signal, else by the request that the PLC holds. None if neither tells."""
    if blower and blower.status is GOOD:
        return bool(blower.value)
    if request in (AIR_OFF, AIR_ON):
        return request == AIR_ON
    # A shared blower is Uncertain while it may be running for this tank. That counts as air, but
    # DO still has its say, because a contact that is stuck on its last value looks the same.
    return True if blower and blower.quality is Quality.UNCERTAIN and blower.value else None
