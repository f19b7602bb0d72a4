"""Steers a tank's air by the effluent's test results, for any strategy that comes after it."""

from collections.abc import Callable, Collection
from math import inf
from statistics import median

from drivers.frozen import Frozen
from drivers.reading import Status
from supervisor.control.aeration import samples
from supervisor.control.aeration.config import DemandConfig
from supervisor.control.aeration.course import (
    DAYS_BEFORE_SAMPLE,
    KIT_ERROR_MG_L,
    MOST_OFFSET_MG_L,
    Course,
    Day,
    Heeded,
    follow,
)
from supervisor.control.aeration.react import DRAW, FILL, REACT
from supervisor.control.aeration.reasons import Told, tell
from supervisor.control.aeration.samples import LAB_ROLES, samples_between
from supervisor.control.aeration.targets import Targets, target_settings, targets_of
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import Alarm, Declaration, Variable
from supervisor.control.filters import Average
from supervisor.control.inputs import DEAD_CELSIUS, TEMPERATURE
from supervisor.engineering.durations import DAY_S
from supervisor.engineering.numbers import clamp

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
    settled: Course = Course()  # before the days that can still change
    told: Told = Told()
    serviced_utc_s: float = 0.0  # when the NH4 analyser was last in maintenance
    first_given: float | None = None  # a timer may not be set as the file says
    fills: bool = False  # a fill phase has been seen
    measured_by: str = ""
    answered: tuple[float, ...] = ()  # samples whose dates will come again, as the clock went back


class Steering(Controller[SteeringState]):
    """Keeps the diary, and publishes the share of air that the results call for.

    `given` says how much air the tank has now, in whatever measure the strategy controls. With no
    evidence, the wanted share is `as_found`. `through_gaps`: what is given now was also given while
    the service was off. `by_analyser` says whether an NH4 analyser is deciding the air. `most` is
    the share with the air always on. State is saved under `name`, so each measure of air needs a
    name of its own. What was learned is dropped when `measured_by` changes, as with another probe.
    `settles_for` says whether a given share is as near to a wanted one as the strategy goes.
    """

    def __init__(
        self,
        config: DemandConfig,
        bound: Collection[str],
        given: Callable[[Snapshot], float | None],
        as_found: float | None = None,
        through_gaps: bool = False,
        batch: bool = False,
        by_analyser: Callable[[Snapshot], bool] = lambda _: False,
        own_targets: bool = True,
        name: str = "Steering",
        settles_for: Callable[[float, float], bool] = lambda given, wanted: False,
        most: float = 1.0,
        measured_by: str = "",
    ) -> None:
        self._config, self._given, self._as_found = config, given, as_found
        self._through_gaps, self._batch, self._by_analyser = through_gaps, batch, by_analyser
        self._most, self._measured_by, self._settles_for = most, measured_by, settles_for
        self._has_evidence = "LabNH4" in bound or "NH4" in bound
        self._least_seen_s = _LEAST_SEEN_IN_BATCH_S if batch else _LEAST_SEEN_S
        # The same inputs give the same outcome, so this only saves working it out in every scan.
        self._memo: tuple[tuple[object, ...], Outcome[SteeringState]] | None = None
        wanted = "The share of air, or of aerobic time, that the test results call for."
        calculations = [Variable(WANTED_SHARE, wanted, span=(0, 1))]
        alarms = []
        if "LabNH4" in bound and "NH4" in bound:
            offset = "Added to the NH4 analyser's reading, to agree with the test results."
            calculations.append(Variable(NH4_OFFSET, offset, "mg/L", (-1, 1)))
            alarms.append(
                Alarm(
                    "NH4ReadsLow",
                    "The NH4 analyser reads less than the test results, so it is not used.",
                    "Check the result. If it is right, put the analyser in maintenance, and clean"
                    " and calibrate it.",
                )
            )
        self.declaration = Declaration(
            name,
            "Moves the air by the effluent's test results.",
            roles=(*LAB_ROLES, TEMPERATURE),
            calculations=tuple(calculations),
            settings=target_settings(config) if own_targets else (),
            alarms=tuple(alarms),
        )

    def start(self) -> SteeringState:
        return SteeringState(measured_by=self._measured_by)

    def step(self, snapshot: Snapshot, state: SteeringState) -> Outcome[SteeringState]:
        if state.measured_by != self._measured_by:
            state = self.start()._replace(told=state.told)
        targets, today = targets_of(snapshot, self._config), self._seen(snapshot, state.today)
        if new_day := today.elapsed_s >= DAY_S:
            state = self._days_ended(snapshot, state, today, targets)
            today = DaySoFar(today.elapsed_s % DAY_S)
        analyser = snapshot.readings.get("NH4")
        if analyser and analyser.status is Status.MAINTENANCE:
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
        given, celsius, nh4 = today.given, today.celsius, today.nh4
        if snapshot.out_of_service:  # The probes may hang in an empty tank.
            return today._replace(elapsed_s=elapsed_s)
        dt_s, phase = snapshot.known_s, snapshot.good("Phase") if self._batch else None
        if (share := self._given(snapshot)) is not None:
            given = given.plus(share, snapshot.dt_s if self._through_gaps else dt_s, DAY_S)
            by_analyser_s += dt_s * self._by_analyser(snapshot)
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

        given = mean(today.given, self._least_seen_s)
        by_analyser = today.by_analyser_s > today.given.weight_s / 2
        ended_s = snapshot.utc_s - today.elapsed_s + DAY_S
        days = [Day(ended_s, given, mean(today.celsius), mean(today.nh4), by_analyser)]
        for later in range(1, min(int(today.elapsed_s // DAY_S), _LONGEST_OUTAGE_DAYS)):
            days.append(Day(ended_s + later * DAY_S, given if self._through_gaps else None))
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
        return state._replace(
            diary=(),
            settled=settled,
            told=told,
            serviced_utc_s=0.0,
            answered=tuple(sorted(each for each in answered if each > from_s)),
        )

    def _follow(
        self, snapshot: Snapshot, state: SteeringState, targets: Targets, until_utc_s: float = inf
    ) -> tuple[Course, list[Heeded]]:
        diary, settled, as_found = state.diary, state.settled, self._as_found
        started_s = diary[0].ended_utc_s - DAY_S if diary else snapshot.utc_s
        # A sample that a wrong clock dated ahead would answer each new day's air with more. One
        # that has only a date stands at noon, which may be still to come.
        now_s = max(snapshot.utc_s, diary[-1].ended_utc_s + DAY_S if diary else 0.0)
        from_s = settled.until_utc_s or started_s - _EARLIER_S
        tested = samples_between(snapshot.results, from_s, now_s + DAY_S / 2)
        tested = [each for each in tested if each.nh4.sampled_utc_s not in state.answered]
        if as_found is not None:
            response, as_found = samples.TIMER, state.first_given or as_found
        elif self._batch:
            response = samples.FILLED_BATCH if state.fills else samples.BATCH_WITH_INFLOW
        else:
            response = samples.DITCH
        return follow(
            settled,
            diary,
            tested,
            targets,
            response,
            as_found,
            self._settles_for,
            self._most,
            until_utc_s,
        )

    def _judge(
        self, snapshot: Snapshot, state: SteeringState, targets: Targets, new_day: bool
    ) -> Outcome[SteeringState]:
        course, heeded = self._follow(snapshot, state, targets)
        if not self._has_evidence:  # The roles have been unbound since the share was learned.
            course = Course()
        share = self._as_found if course.share is None else round(course.share, 4)
        compared = [each for each in course.compared if each.sampled_utc_s > state.serviced_utc_s]
        # It takes two of the last three results to move the analyser, so one slip cannot.
        errors = [each.error_mg_l for each in compared]
        error = median([*errors, 0.0, 0.0, 0.0][:3])
        offset = error - clamp(error, -KIT_ERROR_MG_L, KIT_ERROR_MG_L)
        values = {
            WANTED_SHARE: share,
            NH4_OFFSET: clamp(offset, _LEAST_OFFSET_MG_L, MOST_OFFSET_MG_L),
        }
        outcome = Outcome(state, values)
        if compared and (compared[-1].reads_low or offset > MOST_OFFSET_MG_L):
            last = compared[-1]
            said = f"the test gave {last.tested_mg_l:g} mg/L, and it read {last.read_mg_l:.1f}"
            outcome = outcome._replace(
                alarms={"NH4ReadsLow": said}, distrust={"NH4": "it reads less than the tests"}
            )
        told, reason, journalled = tell(
            state.told, course, heeded, self._most, new_day, snapshot.zone
        )
        record = {"wanted_share": share} if journalled else None
        return outcome._replace(state=state._replace(told=told), reason=reason, record=record)
