"""Tanks on one blower have the air one at a time: first come, first served, for a limited turn.

Each tank publishes its place in the queue and watches the others'. Units step one after another,
so two can never take the blower in the same scan. A tank that has been without air for as long as
it may is overdue: it goes first, and cuts the present turn short.
"""

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

from supervisor.control.aeration.blower import Switch
from supervisor.control.aeration.request import AIR_OFF, AIR_ON
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import Mode, Variable
from supervisor.control.demand.loop import Demand, DemandState
from supervisor.model.catalog import free_id

NOT_ASKING, WAITING, SERVED, OVERDUE = range(4)

# A tank whose turn has ended is given this long to withdraw its request.
_HANDOVER_MIN = 5.0

_CALCULATIONS = (
    Variable(
        "BlowerTurn",
        "The tank's place in the queue for the shared blower.",
        choices=("Not asking", "Waiting", "Has the blower", "Overdue"),
    ),
    Variable("BlowerWait", "How long the tank has been waiting for the blower.", "min", (0, 60)),
)


class TurnState(DemandState):
    """With `Demand`'s own fields, so that what it has learnt outlasts a change of blowers."""

    served: Switch = Switch()
    waiting_since_s: float | None = None


class TakingTurns(Controller[TurnState]):
    """`Demand`, with its requests for air held back until it is this tank's turn.

    `others` gives each other tank's name and its AirRequest tag. Only tanks in Auto queue.
    """

    def __init__(self, demand: Demand, others: Mapping[str, str], tags: Container[str]) -> None:
        self._demand, self._config, self._others = demand, demand.config, tuple(others)
        watches = {f"{name}/AirRequest": tag for name, tag in others.items()}
        for point in ("Mode", *(each.name for each in _CALCULATIONS)):
            watches |= {f"{name}/{point}": free_id(f"{name}.{point}", tags) for name in others}
        calculations = (*demand.declaration.calculations, *_CALCULATIONS)
        self.declaration = replace(demand.declaration, calculations=calculations, watches=watches)

    def step(self, snapshot: Snapshot, state: TurnState) -> Outcome[TurnState]:
        outcome: Outcome[Any] = self._demand.step(snapshot, state)
        t_s, served, since_s, reason = snapshot.t_s, state.served, None, ""
        asking = snapshot.mode is Mode.Auto and outcome.demand["AirDemand"] == AIR_ON
        overdue = (snapshot.good("MinutesWithoutAir") or 0) + 1 >= self._config.longest_off_min
        place = OVERDUE if overdue else WAITING
        if not asking:
            served = served.to(False, t_s)
        elif served.on:
            used_min = (t_s - served.since_s) / 60
            gives_way_to = WAITING if used_min >= self._config.turn_min else OVERDUE
            other = self._next_in_queue(snapshot, (gives_way_to, -1))
            if other and used_min >= self._config.least_on_min:
                served, reason = served.to(False, t_s), f"Air off: it is the turn of {other}."
        elif served.may_change(t_s, self._config) and self._has_time_left(outcome.state, t_s):
            since_s = t_s if state.waiting_since_s is None else state.waiting_since_s
            if other := self._ahead(snapshot, place, (t_s - since_s) / 60):
                reason = f"Waiting for the blower: {other} comes first."
            else:
                served, since_s = served.to(True, t_s), None
                reason = outcome.reason or "Air on: the blower is free."
        held_back = asking and not served.on
        if outcome.record is not None or not (reason or held_back):
            reason = outcome.reason
        turn = SERVED if served.on else NOT_ASKING if since_s is None else place
        waited_min = 0 if since_s is None else (t_s - since_s) // 60
        return outcome._replace(
            state=outcome.state._replace(served=served, waiting_since_s=since_s),
            values={**outcome.values, "BlowerTurn": turn, "BlowerWait": waited_min},
            demand={"AirDemand": AIR_OFF} if held_back else outcome.demand,
            reason=reason,
            save_now=outcome.save_now or served.on != state.served.on,
        )

    def _has_time_left(self, state: DemandState, t_s: float) -> bool:
        """False if the end of the react phase would cut a turn shorter than the least on-time."""
        phase, least_s = state.times.phase, 60 * self._config.least_on_min
        return not (phase and 0 <= phase.started_s + self._demand.react_s - t_s < least_s)

    def _next_in_queue(self, snapshot: Snapshot, ahead_of: tuple[float, float]) -> str:
        """The tank that comes first, if it is ahead of this place and these minutes of waiting."""
        places = {
            name: (turn, snapshot.good(f"{name}/BlowerWait") or 0.0)
            for name in self._others
            if (turn := snapshot.good(f"{name}/BlowerTurn") or NOT_ASKING) in (WAITING, OVERDUE)
        }
        first = max(places, key=places.__getitem__, default="")
        return first if first and places[first] > ahead_of else ""

    def _ahead(self, snapshot: Snapshot, place: int, waited_min: float) -> str:
        """The tank that this one must wait for, if any."""
        # A tank in Manual, or one whose PLC ignores its writes, might never give the blower up.
        patient = waited_min < self._config.turn_min * len(self._others) + _HANDOVER_MIN
        for name in self._others:
            blowing = snapshot.good(f"{name}/AirRequest") == AIR_ON
            stopping = blowing and patient and snapshot.good(f"{name}/Mode") == Mode.Auto
            if stopping or snapshot.good(f"{name}/BlowerTurn") == SERVED:
                return name
        return self._next_in_queue(snapshot, (place, waited_min))
