"""The air that a tank really gets, and the limits that spare its blower."""

from drivers.frozen import Frozen
from supervisor.control.aeration.config import DemandConfig
from supervisor.control.controller import Snapshot
from supervisor.control.inputs import air_on
from supervisor.engineering.numbers import DAY_S, HOUR_S

_LONG_AGO_S = -1e9
_ROUNDING_S = 1e-3
_PROOF_SWITCHES = 2  # a start and a stop
_PATIENCE_MIN = 15  # the PLC may resist a request for this long beyond the least on or off time
_PROMPT_S = 120.0  # a switch that comes later than this after its request may be chance


class Switch(Frozen):
    """On or off, and since when."""

    on: bool = False
    since_s: float = _LONG_AGO_S
    started_s: float = _LONG_AGO_S  # when it last came on

    def to(self, on: bool, t_s: float) -> "Switch":
        if on == self.on:
            return self
        return Switch(on, t_s, t_s if on else self.started_s)

    def may_change(self, t_s: float, config: DemandConfig) -> bool:
        t_s += _ROUNDING_S
        if self.on:
            return t_s - self.since_s >= 60 * config.least_on_min
        spaced = t_s - self.started_s >= HOUR_S / config.most_starts_per_h
        return spaced and t_s - self.since_s >= 60 * config.least_off_min


class Blower(Frozen):
    """The air that the tank really gets, from the blower's signal and the request in force."""

    switch: Switch = Switch()
    signal: float | None = None
    contrary_s: float = 0.0  # how long the present signal has contradicted the request
    disobeys: bool = False
    unproven: int = 0  # how many obedient switches it takes to clear `disobeys`
    unseen_s: float = 0.0  # how long the signal has been missing

    def after(
        self, snapshot: Snapshot, in_force: bool | None, reacting: bool, config: DemandConfig
    ) -> "Blower":
        """`in_force` is the request, as `air_requested` gives it."""
        signal = None if (running := air_on(snapshot)) is None else float(running)
        requested = in_force if reacting else None
        contrary_s = self.contrary_s if signal == self.signal else 0.0
        if not (signal is None or requested is None or snapshot.gap) and running != requested:
            contrary_s += snapshot.dt_s
        # A Good signal outranks the request: a tripped rotor gives no air, whatever was asked.
        on = bool(requested if signal is None else signal)
        # A switch that follows our request is dated to when that was sent, one step ago.
        t_s = snapshot.t_s - (snapshot.dt_s if on == requested and not snapshot.gap else 0.0)
        unseen_s = self.unseen_s + snapshot.dt_s if snapshot.gap or self.signal is None else 0.0
        if unseen_s and signal == 0 and config.timer:
            # Nobody saw this pause begin. It is dated as early as can be, so the air is not late.
            t_s -= min(unseen_s, 60 * config.timer.longest_off_min)
        switch = self.switch
        if switch.since_s == _LONG_AGO_S:  # At the first step, count the least rest as over.
            switch = Switch(False, t_s - 60 * config.least_off_min)
        # A PLC that keeps to its own timer agrees with the request now and then by chance, so
        # the alarm clears only after the blower has both started and stopped as asked.
        unproven = self.unproven
        if signal != self.signal and None not in (signal, self.signal, requested):
            prompt = self.contrary_s <= _PROMPT_S
            unproven = max(unproven - prompt, 0) if running == requested else _PROOF_SWITCHES
        disobeys = self.disobeys and unproven > 0 and in_force is not None
        if contrary_s and not disobeys:
            least_min = max(config.least_on_min, config.least_off_min)
            disobeys = contrary_s >= 60 * (least_min + _PATIENCE_MIN)
        unseen_s = min(unseen_s, DAY_S) if signal is None else 0.0
        return Blower(switch.to(on, t_s), signal, contrary_s, disobeys, unproven, unseen_s)
