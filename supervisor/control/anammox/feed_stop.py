"""Stops the feed while solids would clog the carriers, and ramps it up again afterwards."""

from dataclasses import replace

from drivers.frozen import Frozen
from supervisor.control.anammox.config import SS_LIMIT_SPAN, FeedStopConfig, LineConfig
from supervisor.control.anammox.roles import instruments
from supervisor.control.controller import Outcome, Snapshot
from supervisor.control.declare import Alarm, Mode, Setting, Variable
from supervisor.control.single import SingleLoop, selector
from supervisor.engineering.numbers import DAY_S, HOUR_S
from supervisor.model.catalog import Severity, UserRole

_SETPOINT = "FeedEnable"
_RESTART_BELOW = 0.8  # of the limit
_FIRST_SHARE = 0.3  # of the full feed, at the start of a ramp
_LONG_STOP_S = 3 * DAY_S  # more than a weekend
_ESCALATE_AFTER_S = 4 * HOUR_S
_FULL_LEVEL = 90.0

_ALARMS = (
    Alarm(
        "SolidsHigh",
        "SS in the distribution tank is above the limit for feeding the line.",
        "Check the dewatering, the pretreatment and the SS probe. In Auto the feed stops and"
        " starts again by itself; otherwise stop it.",
        Severity.HIGH,
    ),
    Alarm(
        "SolidsStopUnanswered",
        "The feed has been stopped on solids for hours, and liquor may be overflowing untreated.",
        "Test the SS by hand. If the probe is wrong, put the feed stop in Manual and enable the"
        " feed. If it is right, hold the liquor back.",
        Severity.URGENT,
    ),
)


class FeedStopState(Frozen):
    turbid: bool = False
    contrary_s: float = 0.0  # for how long SS has said otherwise
    owed_s: float = 0.0  # of ramp, still to run
    ramp_s: float = 0.0
    stopped_s: float = 0.0
    escalated: bool = False


class FeedStop(SingleLoop[FeedStopState]):
    """Enables the feed, and publishes the share of it that a restarting line may have."""

    def __init__(self, config: FeedStopConfig, line: LineConfig, mode: Mode) -> None:
        self._config = config
        safe = {"hold": None, "stop": 0.0, "run": 1.0}[config.fallback]
        about = "False stops the line's feed."
        setpoint = selector(_SETPOINT, about, span=(0, 1), boolean=True, initial=1, safe=safe)
        output = "FeedEnableSetpoint", "False stops the feed, bypass and dilution pumps."
        limit = Setting(
            "SSLimit",
            "The SS in the distribution tank above which the feed stops.",
            "mg/L",
            span=SS_LIMIT_SPAN,
            default=config.ss_limit,
            rank=UserRole.engineer,
        )
        text = "The share of the full feed that the line may have, as it restarts."
        (probe,) = instruments(line, "DistributionSS")
        super().__init__(
            "FeedStop",
            "The feed stop on solids.",
            *(setpoint, output, config, mode),
            roles=(replace(probe, required=True),),
            calculations=(Variable("FeedShare", text, span=(0, 1)),),
            settings=(limit,),
            alarms=_ALARMS,
        )

    def step(self, snapshot: Snapshot, state: FeedStopState) -> Outcome[FeedStopState]:
        config, dt_s = self._config, snapshot.known_s
        enabled = snapshot.in_force[_SETPOINT] != 0
        stopped = not enabled or snapshot.good("FeedFlow") == 0
        on_solids = state.turbid and stopped
        state = self._ramped(state, stopped, dt_s)
        share = 1 - (1 - _FIRST_SHARE) * state.owed_s / state.ramp_s if state.owed_s else 1.0
        values = {"FeedShare": share}
        level = snapshot.good("DistributionLevel")
        spilling = state.stopped_s >= _ESCALATE_AFTER_S and (level is None or level > _FULL_LEVEL)
        state = state._replace(escalated=on_solids and (spilling or state.escalated))
        alarms = {"SolidsStopUnanswered": ""} if state.escalated else {}

        ss, limit = snapshot.good("DistributionSS"), snapshot.settings["SSLimit"]
        clear_below, was_turbid = _RESTART_BELOW * limit, state.turbid
        # This bound keeps even a fallback from starting a line that is stopped on solids.
        no_start = {_SETPOINT: (0.0, float(enabled))}
        if ss is None:
            # A gap in the readings does not delay a stop, but the wait for a restart begins anew.
            if was_turbid:
                state, alarms["SolidsHigh"] = state._replace(contrary_s=0.0), ""
            bounds = no_start if was_turbid and config.fallback != "run" else {}
            reason, blind = "SS is unknown.", ("DistributionSS",)
            return Outcome(state, values, reason=reason, alarms=alarms, blind=blind, bounds=bounds)

        turbid = was_turbid or (not enabled and ss > limit)
        contrary = ss < clear_below if turbid else ss > limit
        contrary_s = state.contrary_s + dt_s if contrary and turbid == was_turbid else 0.0
        wait_min = config.restart_after_min if turbid else config.stop_after_min
        if contrary and contrary_s >= wait_min * 60:
            turbid, contrary_s = not turbid, 0.0
        if turbid:
            alarms["SolidsHigh"] = f"{ss:.0f} mg/L, against a limit of {limit:g}"
            reason = (
                f"SS is {ss:.0f} mg/L: no feed until it has been under {clear_below:g}"
                f" for {config.restart_after_min:g} min."
            )
        else:
            reason = f"SS is {ss:.0f} mg/L, against a limit of {limit:g}: the line may be fed."
            if not stopped and share < 1:
                reason += f" It is restarting, at {share:.0%} of the full feed."
        record = {"ss": ss, "feed_stops": float(turbid)} if turbid != was_turbid else None
        state = state._replace(turbid=turbid, contrary_s=contrary_s)
        demand, bounds = {_SETPOINT: float(not turbid)}, no_start if turbid else {}
        return Outcome(state, values, demand, reason, record, alarms, bounds=bounds)

    def _ramped(self, state: FeedStopState, stopped: bool, dt_s: float) -> FeedStopState:
        """A stop on solids or a long one earns a ramp. A night or a weekend does not."""
        if not stopped:
            return state._replace(owed_s=max(0.0, state.owed_s - dt_s), stopped_s=0.0)
        state = state._replace(stopped_s=state.stopped_s + dt_s)
        if not (state.turbid or state.stopped_s > _LONG_STOP_S):
            return state
        owed_s = state.owed_s + dt_s if state.turbid else state.stopped_s
        owed_s = min(owed_s, self._config.ramp_h * HOUR_S)
        return state._replace(owed_s=owed_s, ramp_s=owed_s)
