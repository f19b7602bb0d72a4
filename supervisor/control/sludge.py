"""The wasting loop: once a day, the wasting that the solids balance needs for the target age."""

import math
from collections.abc import Collection, Mapping

from pydantic import Field, NonNegativeFloat, PositiveFloat

from drivers.frozen import Frozen
from supervisor.control.aeration.points import AEROBIC
from supervisor.control.controller import LoopConfig, Outcome, Snapshot
from supervisor.control.declare import Alarm, Mode, Rate, Role, Setpoint, Setting, Variable
from supervisor.control.filters import Average
from supervisor.control.inputs import (
    BOD,
    INFLOW,
    MLSS,
    TEMPERATURE,
    SlowInputs,
    SolidsSample,
    air_on,
    averaged,
    solids_alarm,
)
from supervisor.control.single import SingleLoop
from supervisor.engineering import sludge_age
from supervisor.engineering.numbers import DAY_S, HOUR_S, clamp
from supervisor.engineering.sludge_age import NITRIFIER_DECAY_PER_D, NITRIFIER_GROWTH_PER_D, Solids
from supervisor.model.catalog import Severity, Trend, UserRole

AGE_SPAN = (2.0, 100.0)
LONGEST_AGE_D = 1000.0

_BALANCE = ("MLSS", "WasteSS", "EffluentSS", "Inflow")
_AVERAGED = (*_BALANCE, "InfluentBOD", "Temperature")
_DEADBAND = 0.2  # the aerobic share, and so the washout age, ripples with the cycle
_THINNEST_WASTE = 0.7  # waste is mixed liquor or thicker, so under this share of MLSS it is a slip
_WHOLE_DAY_S = 0.6 * DAY_S  # the weight of a mean after about a day, which spans whole cycles
# A ditch keeps its sludge this many times as long as the age of the washout warning, which by
# default makes twice the washout age. Without a thermometer, its water is taken to be this cold.
_OVER_WARNING, _WINTER_C = 1.6, 12.0

Means = Mapping[str, Average]


class SludgeConfig(LoopConfig):
    hold_min: float = Field(default=4320, ge=0)
    """How long wasting holds, when a solids value or the flow fails, before its fallback."""
    volume_m3: float = Field(ge=0.001, le=1e7)
    """The volume of the tank at the level to which MLSS refers."""
    mixed_liquor_m3: float | None = Field(default=None, ge=0.001, le=1e7)
    """Without a WasteSS reading, the waste is mixed liquor: the volume in the tank as it is taken.
    Below the top level it is thicker than MLSS."""
    target_age_d: float = Field(default=15, ge=AGE_SPAN[0], le=AGE_SPAN[1])
    """The sludge age to hold."""
    min_waste_m3_d: NonNegativeFloat = 0
    """The least wasting, in Manual too."""
    max_waste_m3_d: float | None = Field(default=None, ge=1e-6, le=1e7)
    """The most wasting. The default is twice the mixed liquor that the target age takes."""
    fallback_waste_m3_d: NonNegativeFloat | None = None
    """The safe wasting. By default wasting holds, at no more than mixed liquor would take."""
    growth_per_d: PositiveFloat = NITRIFIER_GROWTH_PER_D
    """For the washout warning: the top growth rate of the slowest culture at 15 °C."""
    decay_per_d: NonNegativeFloat = NITRIFIER_DECAY_PER_D
    """Its decay rate at 15 °C."""
    washout_margin: float = Field(default=1.25, ge=1, le=10)
    """The warning comes at this multiple of the washout age."""

    @property
    def wasted_from_m3(self) -> float:
        return self.mixed_liquor_m3 or self.volume_m3

    @property
    def span(self) -> tuple[float, float]:
        most_m3_d = self.max_waste_m3_d or 2 * self.wasted_from_m3 / self.target_age_d
        return self.min_waste_m3_d, most_m3_d

    def check_keys(self) -> None:
        low, high = self.span
        if (self.mixed_liquor_m3 or 0) > self.volume_m3:
            raise ValueError("mixed_liquor_m3 is above volume_m3, the volume of the full tank")
        if low >= high:
            raise ValueError(f"min_waste_m3_d must be below max_waste_m3_d, which is {high:g}")
        if self.fallback_waste_m3_d is not None and not low <= self.fallback_waste_m3_d <= high:
            raise ValueError(f"fallback_waste_m3_d must be from {low:g} to {high:g}")

    def check_against(self, bound: Collection[str]) -> None:
        """Raise ValueError unless the roles make up a balance."""
        if "EffluentSS" in bound and "Inflow" not in bound:
            raise ValueError("bind Inflow too: EffluentSS counts toward the sludge age by the flow")
        if ("WasteSS" in bound) == (self.mixed_liquor_m3 is not None):
            raise ValueError(
                "say how thick the waste is in one way: bind WasteSS or, if mixed liquor is wasted,"
                " set sludge.mixed_liquor_m3 to the volume in the tank at that moment"
            )


_ROLES = (
    MLSS,
    Role("WasteSS", "Solids in the waste sludge.", "mg/L", (200, 50_000), required=False),
    Role("EffluentSS", "Solids in the effluent.", "mg/L", (0, 1000), required=False),
    Role("WasteFlow", "The wasting as it is measured.", "m3/d", required=False),
    INFLOW,
    BOD,
    TEMPERATURE,
)

_ALARMS = (
    Alarm(
        "Washout",
        "The sludge age is close to that at which the nitrifiers wash out.",
        "Raise the target age, stop any loss of solids in the effluent, or give more air.",
        Severity.HIGH,
        delay_s=3 * HOUR_S,
    ),
    Alarm(
        "WastingAtLimit",
        "The target sludge age cannot be held within the limits on wasting.",
        "Check effluent SS and the solids values; then change the target or the limits.",
        Severity.LOW,
        delay_s=3 * HOUR_S,
    ),
    solids_alarm(
        "CheckSolids",
        "MLSS or WasteSS looks mistyped, so wasting does not follow it.",
        "Enter the right value. If a value that jumped is right, enter it again.",
    ),
)


class SludgeState(Frozen):
    means: Mapping[str, Average] = {}
    decided_s: float | None = None
    target_d: float = 0.0  # at the last decision
    wanted_m3_d: float = 0.0  # before any limit
    blind: tuple[str, ...] = ()
    warned: bool = False  # the washout alarm's condition holds
    samples: Mapping[str, SolidsSample] = {}
    aimed_d: float = 0.0  # the target, or the longer age that the nitrifiers need
    entered_utc_s: float = 0.0  # of the newest laboratory result


class Wasting(SingleLoop[SludgeState]):
    """Holds the target sludge age. A ditch keeps its sludge longer if its nitrifiers need that."""

    def __init__(self, config: SludgeConfig, mode: Mode, timer_share: float | None = None) -> None:
        """`timer_share` is the as-found air of a ditch, and None for a batch tank."""
        self._config, self._timer_share, self._ditch = config, timer_share, timer_share is not None
        (low, high), ages = config.span, (0, 2 * config.target_age_d)
        # Sludge that is kept can be wasted tomorrow, so only a rise is slowed.
        waste = Setpoint(
            "Waste",
            "The sludge to waste.",
            "m3/d",
            span=config.span,
            resolution=10.0 ** math.floor(math.log10(high / 200)),
            initial=config.fallback_waste_m3_d or low,
            safe=config.fallback_waste_m3_d,
            rise=Rate(high / 2, high / 2 / 24),
            fall=None,
        )
        target = Setting(
            "TargetAge",
            "The sludge age that wasting holds.",
            "d",
            span=AGE_SPAN,
            default=config.target_age_d,
            rank=UserRole.engineer,
        )
        calculations = (
            Variable("SludgeAge", "Solids held over solids leaving, in the last day.", "d", ages),
            Variable("WashoutAge", "Nitrifiers are lost at or below this age.", "d", ages),
            Variable("FoodToMass", "BOD fed per SS held (F/M).", "kg/kg/d", (0, 0.5)),
        )
        super().__init__(
            "Sludge",
            "Sets the daily wasting that holds the target sludge age.",
            waste,
            ("WasteSetpoint", waste.description),
            config,
            mode,
            roles=_ROLES,
            calculations=calculations,
            settings=(target,),
            alarms=_ALARMS,
            trends=(Trend("Sludge age", ("SludgeAge", "TargetAge", "WashoutAge")),),
            report={"sludge_age_days": "mean"},
        )

    def step(self, snapshot: Snapshot, state: SludgeState) -> Outcome[SludgeState]:
        config, state = self._config, _after_entries(snapshot, state) if self._ditch else state
        inputs = SlowInputs(snapshot, needs_mlss="MLSS" not in state.means or "MLSS" in state.blind)
        # The wasting goes by MLSS over WasteSS, so a slip in either would multiply it.
        samples = inputs.vet(state.samples, "MLSS", "WasteSS")
        mlss = samples["MLSS"].believed if "MLSS" in samples else 0.0
        if (waste_ss := inputs.fresh.get("WasteSS")) and waste_ss < _THINNEST_WASTE * mlss:
            inputs.doubt("WasteSS", f"{waste_ss:.0f} mg/L is thinner than MLSS, {mlss:.0f}")
        means = self._means(snapshot, inputs, state.means)
        blind, was_blind = inputs.lacking(*_BALANCE), state.blind
        state = state._replace(means=means, samples=samples, blind=tuple(blind))
        safe_d = target_d = snapshot.settings["TargetAge"]
        if (washout_d := self._washout_d(snapshot, inputs, means)) and self._ditch:
            needed_d = math.ceil(washout_d * config.washout_margin * _OVER_WARNING)
            safe_d = max(target_d, min(needed_d, AGE_SPAN[1]))
        if blind:
            alarms = self._washout_alarm(safe_d, washout_d, state.warned)
            if inputs.doubts:
                alarms["CheckSolids"] = inputs.explain(next(iter(inputs.doubts))).rstrip(".")
            if (safe_m3_d := config.fallback_waste_m3_d) is None:
                safe_m3_d = min(snapshot.in_force["Waste"], config.wasted_from_m3 / safe_d)
            return Outcome(
                state._replace(warned="Washout" in alarms),
                {"WashoutAge": washout_d},
                reason=f"{inputs.explain(blind[0])} Wasting is not worked out again.",
                alarms=alarms,
                blind=blind,
                safe={"Waste": safe_m3_d},
            )

        mean = {name: each.value for name, each in means.items()}
        volume_m3, mlss, flow_m3_d = config.volume_m3, mean["MLSS"], mean.get("Inflow", 0.0)
        waste_ss = mean.get("WasteSS", mlss * volume_m3 / config.wasted_from_m3)
        solids = Solids(volume_m3, mlss, waste_ss, flow_m3_d, mean.get("EffluentSS", 0.0))
        age_d = loading = None
        if "Wasted" in mean and not inputs.lacking("WasteFlow"):
            age_d = min(solids.age_d(mean["Wasted"]), LONGEST_AGE_D)
        if "InfluentBOD" in inputs.fresh and "Inflow" in mean:
            loading = flow_m3_d * mean["InfluentBOD"] / (volume_m3 * mlss)
        values = {"SludgeAge": age_d, "WashoutAge": washout_d, "FoodToMass": loading}

        aimed_d, wanted_m3_d, record = state.aimed_d or target_d, state.wanted_m3_d, None
        due = state.decided_s is None or snapshot.t_s - state.decided_s >= DAY_S
        if due or target_d != state.target_d or safe_d > aimed_d:
            aimed_d, wanted_m3_d = safe_d, solids.waste_m3_d(safe_d)
            state = state._replace(decided_s=snapshot.t_s, target_d=target_d)
            record = {"waste_m3_d": wanted_m3_d, "mlss": mlss, "sludge_age_days": age_d}
        allowed_m3_d, reason = clamp(wanted_m3_d, *snapshot.limits["Waste"]), ""
        if record or was_blind:
            reason = _reason(mlss, aimed_d, wanted_m3_d, allowed_m3_d)
            if self._ditch:
                reason += f" That is {7 * allowed_m3_d:.1f} m3 a week."
            if aimed_d > target_d:
                reason += f" The nitrifiers need more than the target of {target_d:g} d."
        alarms = self._washout_alarm(min(aimed_d, age_d or aimed_d), washout_d, state.warned)
        if allowed_m3_d != wanted_m3_d:
            lost = "the effluent alone carries off too much"
            taken = f"it would take {wanted_m3_d:.3g} m3/d"
            alarms["WastingAtLimit"] = taken if wanted_m3_d > 0 else lost
        state = state._replace(aimed_d=aimed_d, wanted_m3_d=wanted_m3_d, warned="Washout" in alarms)
        return Outcome(state, values, {"Waste": allowed_m3_d}, reason, record, alarms)

    def _means(self, snapshot: Snapshot, inputs: SlowInputs, before: Means) -> Means:
        now = {role: inputs.fresh.get(role) for role in _AVERAGED if role in snapshot.readings}
        if "WasteFlow" in snapshot.readings:
            now["Wasted"] = inputs.fresh.get("WasteFlow")
        elif "WasteSetpoint" in snapshot.readings:
            now["Wasted"] = snapshot.in_force["Waste"]
        if self._ditch:
            now["Air"] = air_on(snapshot)
        else:
            counted = None not in map(snapshot.good, ("DO", "Phase", "Condition"))
            now["Aerobic"] = float(snapshot.good("Condition") == AEROBIC) if counted else None
        return {
            name: mean
            for name, value in now.items()
            if (mean := averaged(before.get(name, Average()), value, snapshot, DAY_S)).weight_s
        }

    def _washout_d(self, snapshot: Snapshot, inputs: SlowInputs, means: Means) -> float | None:
        """Nitrifiers grow only while there is oxygen, and decay all the time."""
        # A probe shows only one spot of a ditch, so there the time with air counts as aerobic.
        seen = means.get("Air" if self._ditch else "Aerobic", Average())
        aerobic = seen.value if seen.weight_s >= _WHOLE_DAY_S else self._timer_share
        if "DailyAir" in snapshot.in_force:
            aerobic = snapshot.in_force["DailyAir"] / 24
        if aerobic is None:
            return None
        celsius = means.get("Temperature", Average(sludge_age.REFERENCE_C)).value
        if self._ditch and "Temperature" not in inputs.fresh:
            celsius = min(celsius, _WINTER_C)  # the last result may be from summer
        growth = sludge_age.rate_at(self._config.growth_per_d, celsius) * aerobic
        decay = sludge_age.rate_at(self._config.decay_per_d, celsius)
        return min(sludge_age.washout_age_d(growth, decay), LONGEST_AGE_D)

    def _washout_alarm(self, age_d: float, washout_d: float | None, warned: bool) -> dict[str, str]:
        margin = self._config.washout_margin * (1 + _DEADBAND * warned)
        if washout_d is None or age_d > washout_d * margin:
            return {}
        return {"Washout": f"the age is {age_d:.0f} d, and washout comes at {washout_d:.0f} d"}


def _after_entries(snapshot: Snapshot, state: SludgeState) -> SludgeState:
    """A new result counts at once and in full: an office PC is off again within the hour."""
    entered = {
        role: results[-1].entered_utc_s
        for role, results in snapshot.results.items()
        if role in _AVERAGED and results and results[-1].entered_utc_s > state.entered_utc_s
    }
    if not entered:
        return state
    means = {name: mean for name, mean in state.means.items() if name not in entered}
    return state._replace(means=means, decided_s=None, entered_utc_s=max(entered.values()))


def _reason(mlss: float, age_d: float, wanted_m3_d: float, m3_d: float) -> str:
    aim = f"At MLSS {mlss:.0f} mg/L, a sludge age of {age_d:g} d"
    if wanted_m3_d <= 0:
        return f"{aim} is out of reach: the effluent carries off too much. Waste {m3_d:.3g} m3/d."
    limited = f", but the limit is {m3_d:.3g}" if m3_d != wanted_m3_d else ""
    return f"{aim} takes {wanted_m3_d:.3g} m3/d of wasting{limited}."
