"""Washes the trains by the calendar, one after another.

The calendar only starts a round. Its washes and pauses run on the monotonic clock, so no change of
the wall clock can lengthen or repeat one.
"""

from datetime import datetime, timedelta
from typing import get_args

from drivers.frozen import Frozen
from supervisor.control.anammox.config import BackwashConfig, Weekday
from supervisor.control.controller import Outcome, Snapshot
from supervisor.control.declare import Alarm, Mode
from supervisor.control.single import SingleLoop, selector
from supervisor.engineering.numbers import HOUR_S
from supervisor.model.catalog import Severity

_SETPOINT = "WashTrain"
_LATEST_START = timedelta(hours=6)
_LEAST_APART_S = 12 * HOUR_S
# A clock that was further ahead than this was wrong, and must not block the calendar for good.
_MOST_DAYS_BACK = 14


class BackwashState(Frozen):
    day: int = 0  # the ordinal of the latest round's date
    began_s: float | None = None
    train: int = 0  # being washed, or the last one washed; 0 between rounds
    washing: bool = False
    until_s: float = 0.0  # the end of this wash or pause


class Backwash(SingleLoop[BackwashState]):
    """Names the train to wash. The PLC picks the gas, which for anammox should hold no oxygen."""

    def __init__(self, config: BackwashConfig, mode: Mode) -> None:
        self._config = config
        self._weekdays = {get_args(Weekday).index(day) for day in config.days}
        span, text = (0, config.trains), "The train that gets coarse bubbles, or 0 for none."
        setpoint = selector(_SETPOINT, text, span=span, integer=True, initial=0, safe=0)
        overdue = Alarm(
            "BackwashOverdue",
            "A backwash has lasted twice its time, and may strip the carriers.",
            f"Put the backwash loop in Auto, or in Manual with {_SETPOINT} at 0.",
            Severity.HIGH,
            2 * config.wash_min * 60,
        )
        loop = setpoint, ("BackwashTrainSetpoint", text), config, mode
        report = {"backwashes": "sum"}
        super().__init__(
            "Backwash", "The backwash calendar.", *loop, alarms=(overdue,), report=report
        )

    def step(self, snapshot: Snapshot, state: BackwashState) -> Outcome[BackwashState]:
        config, t_s = self._config, snapshot.t_s
        now = datetime.fromtimestamp(snapshot.utc_s, snapshot.zone).replace(tzinfo=None)
        # Washing a nitritation train that is not being fed breeds nitrate.
        fed = bool(snapshot.good("FeedFlow"))
        in_force, record = snapshot.in_force[_SETPOINT], None
        # A round ends after its last train, or when it has been held up for too long.
        over = state.train >= config.trains or t_s - state.until_s > _LATEST_START.total_seconds()
        rested = state.began_s is None or t_s - state.began_s >= _LEAST_APART_S
        may_wash, wash_end_s = fed and t_s >= state.until_s, t_s + config.wash_min * 60
        if state.washing:
            if t_s >= state.until_s or not fed:
                washed = float(in_force == state.train and not snapshot.gap)
                record = {"train": float(state.train), "backwashes": washed}
                train, until_s = 0 if over else state.train, t_s + config.pause_min * 60
                state = state._replace(train=train, washing=False, until_s=until_s)
        elif state.train and over:
            state = state._replace(train=0)
        elif state.train and may_wash:
            state = state._replace(train=state.train + 1, washing=True, until_s=wash_end_s)
        elif may_wash and rested and (start := self._next(now, state)) <= now:
            state = BackwashState(start.toordinal(), t_s, train=1, washing=True, until_s=wash_end_s)

        if state.washing:
            reason = f"Train {state.train} of {config.trains} is due for {config.wash_min:g} min."
        elif state.train:
            reason = f"Train {state.train} has had its turn; train {state.train + 1} follows."
        else:
            reason = f"The next round is on {self._next(now, state):%A %Y-%m-%d at %H:%M}."
        if not fed:
            reason += " No train is washed while the line is not being fed."
        alarms = {"BackwashOverdue": f"train {in_force:g}"} if in_force else {}
        demand = {_SETPOINT: state.train if state.washing else 0}
        return Outcome(state, demand=demand, reason=reason, record=record, alarms=alarms)

    def _next(self, now: datetime, state: BackwashState) -> datetime:
        """The start of the first round that is not yet done, and not yet too late to begin."""
        start = datetime.combine((now - _LATEST_START).date(), self._config.at)
        while (
            start + _LATEST_START < now
            or start.weekday() not in self._weekdays
            or 0 <= state.day - start.toordinal() <= _MOST_DAYS_BACK
        ):
            start += timedelta(days=1)
        return start
