"""Steers a tank's air by the effluent's test results, for any strategy that comes after it."""

from collections.abc import Collection
from math import inf
from statistics import median

from drivers.frozen import Frozen
from drivers.reading import MAINTENANCE
from supervisor.control.aeration import samples
from supervisor.control.aeration.config import DemandConfig
from supervisor.control.aeration.course import (
    DAYS_BEFORE_SAMPLE,
    KIT_ERROR_MG_L,
    MOST_OFFSET_MG_L,
    AirMeasure,
    Course,
    Day,
    Heeded,
    follow,
)
from supervisor.control.aeration.react import DRAW, FILL, REACT
from supervisor.control.aeration.reasons import Told, tell
from supervisor.control.aeration.samples import LAB_ROLES, sample_of
from supervisor.control.aeration.targets import Targets, target_settings, targets_of
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import Alarm, Declaration, Variable
from supervisor.control.filters import Average
from supervisor.control.inputs import DEAD_CELSIUS, TEMPERATURE
from supervisor.engineering.numbers import DAY_S, clamp

WANTED_SHARE, NH4_OFFSET = "WantedShare", "NH4Offset"

_DIARY_DAYS = 35  # a result that is later than this, or a correction to one, no longer steers
_EARLIER_S = 14 * DAY_S  # results from this long before the first start still describe the tank
_LONGEST_OUTAGE_DAYS = 366  # bounds the work of one step
_LEAST_OFFSET_MG_L = -0.5  # taking NH4 off a reading cuts the air, so it is allowed less room
# A day counts if this much of it was seen. A batch tank is seen only while it reacts.
_LEAST_SEEN_S, _LEAST_SEEN_IN_BATCH_S = DAY_S / 2, DAY_S / 12
# Some PLCs show no draw, so the reading at the end of React counts too, but only for this long.
_END_OF_REACT_S = 1.0


class DaySoFar(Frozen):
    elapsed_s: float = 0.0
    given: Average = Average()
    celsius: Average = Average()
    nh4: Average = Average()
    by_analyser_s: float = 0.0
    reacting: bool = False


_NEW_DAY = DaySoFar()


class SteeringState(Frozen):
    today: DaySoFar = _NEW_DAY
    diary: tuple[Day, ...] = ()
    settled: Course = Course()  # as it stood before the days that a late result can still change
    told: Told = Told()
    serviced_utc_s: float = 0.0  # when the NH4 analyser was last in maintenance
    first_given: float | None = None  # the first air measured, which may differ from the file's
    fills: bool = False  # a fill phase has been seen
    measured_by: str = ""
    answered: tuple[float, ...] = ()  # the dates of samples heeded before the clock went back


class Steering(Controller[SteeringState]):
    """Keeps the diary, and publishes the share of air that the results call for.

    State is saved under `name`, so each measure of air needs a name of its own. `own_targets` is
    false where the strategy declares the settings for NH4 itself.
    """

    def __init__(
        self,
        config: DemandConfig,
        bound: Collection[str],
        measure: AirMeasure,
        name: str = "Steering",
        own_targets: bool = True,
    ) -> None:
        self._config, self._measure, self._batch = config, measure, measure.batch
        self._has_evidence = "LabNH4" in bound or "NH4" in bound
        # The same inputs give the same outcome, so this only saves working it out in every scan.
        self._memo: tuple[tuple[object, ...], Outcome[SteeringState]] | None = None
        wanted = "The share of air, or of aerobic time, that the test results call for."
        added = "Added to the NH4 analyser's reading, to agree with the test results."
        share = Variable(WANTED_SHARE, wanted, span=(0, 1))
        offset = Variable(NH4_OFFSET, added, "mg/L", (-1, 1))
        reads_low = Alarm(
            "NH4ReadsLow",
            "The NH4 analyser reads less than the test results, so it is not used.",
            "Check the result. If it is right, put the analyser in maintenance, and clean and"
            " calibrate it.",
        )
        compares = "LabNH4" in bound and "NH4" in bound
        self.declaration = Declaration(
            name,
            "Moves the air by the effluent's test results.",
            roles=(*LAB_ROLES, TEMPERATURE),
            calculations=(share, offset) if compares else (share,),
            settings=target_settings(config) if own_targets else (),
            alarms=(reads_low,) if compares else (),
        )

    def step(self, snapshot: Snapshot, state: SteeringState) -> Outcome[SteeringState]:
        if state.measured_by != self._measure.measured_by:
            state = SteeringState(told=state.told, measured_by=self._measure.measured_by)
        targets, today = targets_of(snapshot, self._config), self._seen(snapshot, state.today)
        if new_day := today.elapsed_s >= DAY_S:
            state = self._days_ended(snapshot, state, today, targets)
            today = DaySoFar(today.elapsed_s % DAY_S)
        analyser = snapshot.readings.get("NH4")
        if analyser and analyser.status is MAINTENANCE:
            state = state._replace(serviced_utc_s=snapshot.utc_s)
        if state.first_given is None and today.given.weight_s:
            state = state._replace(first_given=today.given.value)
        if self._batch and not state.fills and snapshot.good("Phase") == FILL:
            state = state._replace(fills=True)
        state = state._replace(today=today)
        inputs = (state._replace(today=_NEW_DAY), targets, *snapshot.results.values())
        if self._memo and self._memo[0] == inputs:
            return self._memo[1]._replace(state=state)
        outcome = self._judge(snapshot, state, targets, new_day)
        self._memo = (inputs, outcome) if outcome.record is None else None
        return outcome

    def _seen(self, snapshot: Snapshot, today: DaySoFar) -> DaySoFar:
        elapsed_s, by_analyser_s = today.elapsed_s + snapshot.dt_s, today.by_analyser_s
        measure, given, celsius, nh4 = self._measure, today.given, today.celsius, today.nh4
        if snapshot.out_of_service:  # The probes may hang in an empty tank.
            return today._replace(elapsed_s=elapsed_s)
        dt_s, phase = snapshot.known_s, snapshot.good("Phase") if self._batch else None
        if (share := measure.given(snapshot)) is not None:
            given = given.plus(share, snapshot.dt_s if measure.through_gaps else dt_s, DAY_S)
            by_analyser_s += dt_s * measure.by_analyser(snapshot)
        if (degrees := snapshot.good("Temperature")) is not None and degrees > DEAD_CELSIUS:
            celsius = celsius.plus(degrees, dt_s, DAY_S)
        if (reading := snapshot.good("NH4")) is not None:
            if not self._batch or phase == DRAW:
                nh4 = nh4.plus(reading, dt_s, DAY_S)
            elif today.reacting and phase not in (REACT, None):
                nh4 = nh4.plus(reading, min(dt_s, _END_OF_REACT_S), DAY_S)
        return DaySoFar(elapsed_s, given, celsius, nh4, by_analyser_s, phase == REACT)

    def _days_ended(
        self, snapshot: Snapshot, state: SteeringState, today: DaySoFar, targets: Targets
    ) -> SteeringState:
        """More than one day ends at once after the service has been off."""

        def mean(average: Average, least_s: float = 0.0) -> float | None:
            return round(average.value, 4) if average.weight_s > least_s else None

        given = mean(today.given, _LEAST_SEEN_IN_BATCH_S if self._batch else _LEAST_SEEN_S)
        by_analyser = today.by_analyser_s > today.given.weight_s / 2
        ended_s = snapshot.utc_s - today.elapsed_s + DAY_S
        days = [Day(ended_s, given, mean(today.celsius), mean(today.nh4), by_analyser)]
        for later in range(1, min(int(today.elapsed_s // DAY_S), _LONGEST_OUTAGE_DAYS)):
            days.append(Day(ended_s + later * DAY_S, given if self._measure.through_gaps else None))
        if state.diary and abs(ended_s - DAY_S - state.diary[-1].ended_utc_s) >= DAY_S:
            state = self._clock_set(snapshot, state, targets, ended_s)
        diary, settled = (*state.diary, *days), state.settled
        state = state._replace(diary=diary)
        if len(diary) > _DIARY_DAYS:
            until_s = diary[-_DIARY_DAYS - 1].ended_utc_s
            settled = self._follow(snapshot, state, targets, until_s)[0]
        return state._replace(diary=diary[-_DIARY_DAYS - DAYS_BEFORE_SAMPLE :], settled=settled)

    def _clock_set(
        self, snapshot: Snapshot, state: SteeringState, targets: Targets, ended_s: float
    ) -> SteeringState:
        """The diary's dates no longer match the results', so the share is kept and it starts anew.

        A clock that has gone forward may be right about that time, so it counts as quiet days.
        """
        due_s, begun_s = state.diary[-1].ended_utc_s + DAY_S, ended_s - DAY_S
        course = self._follow(snapshot, state, targets, due_s)[0]
        from_s = clamp(due_s, begun_s - _EARLIER_S, begun_s)
        dates = (each.sampled_utc_s for each in snapshot.results.get("LabNH4", ()))
        answered = {*state.answered, *(each for each in dates if each <= due_s)}
        settled = course._replace(
            until_utc_s=from_s,
            quiet_days=course.quiet_days + max(round((ended_s - due_s) / DAY_S), 0),
            compared=tuple(
                each._replace(sampled_utc_s=min(each.sampled_utc_s, begun_s))
                for each in course.compared
                if each.sampled_utc_s > state.serviced_utc_s
            ),
        )
        told = state.told._replace(entered_utc_s=min(state.told.entered_utc_s, begun_s))
        ahead = tuple(sorted(each for each in answered if each > from_s))
        state = state._replace(told=told, serviced_utc_s=0.0, answered=ahead)
        return state._replace(diary=(), settled=settled)

    def _follow(
        self, snapshot: Snapshot, state: SteeringState, targets: Targets, until_utc_s: float = inf
    ) -> tuple[Course, list[Heeded]]:
        diary, settled, measure = state.diary, state.settled, self._measure
        started_s = diary[0].ended_utc_s - DAY_S if diary else snapshot.utc_s
        # A sample that a wrong clock dated in the future is left out, or it would add air each day.
        # Half a day is allowed, since a sample that has only a date counts as taken at noon.
        now_s = max(snapshot.utc_s, diary[-1].ended_utc_s + DAY_S if diary else 0.0)
        from_s = settled.until_utc_s or started_s - _EARLIER_S
        tested = [
            sample_of(nh4, snapshot.results)
            for nh4 in snapshot.results.get("LabNH4", ())
            if from_s < nh4.sampled_utc_s <= now_s + DAY_S / 2
            and nh4.sampled_utc_s not in state.answered
        ]
        if measure.as_found is not None:
            response = samples.TIMER
            measure = measure._replace(as_found=state.first_given or measure.as_found)
        elif self._batch:
            response = samples.FILLED_BATCH if state.fills else samples.BATCH_WITH_INFLOW
        else:
            response = samples.DITCH
        return follow(settled, diary, tested, targets, response, measure, until_utc_s)

    def _judge(
        self, snapshot: Snapshot, state: SteeringState, targets: Targets, new_day: bool
    ) -> Outcome[SteeringState]:
        course, heeded = self._follow(snapshot, state, targets)
        if not self._has_evidence:  # The roles have been unbound since the share was learned.
            course = Course()
        share = self._measure.as_found if course.share is None else round(course.share, 4)
        compared = [each for each in course.compared if each.sampled_utc_s > state.serviced_utc_s]
        # It takes two of the last three results to move the analyser, so one slip cannot.
        errors = [each.error_mg_l for each in compared]
        error = median([*errors, 0.0, 0.0, 0.0][:3])
        offset = error - clamp(error, -KIT_ERROR_MG_L, KIT_ERROR_MG_L)
        added = clamp(offset, _LEAST_OFFSET_MG_L, MOST_OFFSET_MG_L)
        values = {WANTED_SHARE: share, NH4_OFFSET: added}
        alarms, distrust = {}, {}
        if compared and ((last := compared[-1]).reads_low or offset > MOST_OFFSET_MG_L):
            said = f"the test gave {last.tested_mg_l:g} mg/L, and it read {last.read_mg_l:.1f}"
            alarms["NH4ReadsLow"], distrust["NH4"] = said, "it reads less than the tests"
        most, zone = self._measure.most, snapshot.zone
        told, reason, journalled = tell(state.told, course, heeded, most, new_day, zone)
        state, record = state._replace(told=told), {"wanted_share": share} if journalled else None
        return Outcome(state, values, {}, reason, record, alarms, distrust=distrust)
