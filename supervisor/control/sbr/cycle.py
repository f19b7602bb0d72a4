"""Plans the SBR's cycle: the least aeration for its load, and the time it takes to settle."""

import math
from collections.abc import Mapping
from dataclasses import replace

from pydantic import Field

from drivers.frozen import Frozen
from supervisor.control.controller import LoopConfig, Outcome, Snapshot
from supervisor.control.declare import Alarm, Limit, Mode, Rate, Setpoint, Setting, Variable
from supervisor.control.inputs import BOD, MLSS, TEMPERATURE, SlowInputs, SolidsSample, solids_alarm
from supervisor.control.sbr.ladder import Ladder
from supervisor.control.single import SingleLoop
from supervisor.engineering import sbr_cycle
from supervisor.engineering.numbers import HOUR_S
from supervisor.engineering.sbr_cycle import COLD_C, HIGHEST_LOADING
from supervisor.model.catalog import Severity, Trend, UserRole

_COLDEST_C = 1.0  # by the formula nothing settles at 0 °C
LOADING_SPAN = (0.005, 5.0)
MARGIN_SPAN = (1.0, 3.0)
MARGIN = 1.2
MIN_SETTLE_MIN = 30


class CycleConfig(LoopConfig):
    hold_min: float = Field(default=1440, ge=0)
    """How long the settling time holds, when MLSS or temperature fails, before its fallback."""
    cycle_min: float = Field(ge=20, le=5760)
    """The length of the whole cycle."""
    fill_min: float = Field(default=0, ge=0)
    """The length of a fill phase that comes before the react phase."""
    draw_min: float = Field(gt=0)
    """The length of the draw phase."""
    depth_m: float = Field(ge=0.1, le=30)
    """The depth of water at the top level."""
    draw_ratio: float = Field(ge=0.05, le=0.9)
    """The share of the full tank that a draw takes."""
    clearance_m: float = Field(default=0.5, ge=0, le=5)
    """How far under the lowest water level the decanter needs the blanket."""
    design_loading: float = Field(default=HIGHEST_LOADING, ge=LOADING_SPAN[0], le=LOADING_SPAN[1])
    """The minimum aeration keeps the BOD-SS loading at or under this, in kg/kg/d."""
    settling_margin: float = Field(default=MARGIN, ge=MARGIN_SPAN[0], le=MARGIN_SPAN[1])
    """The settling time is the formula's, times this."""
    min_settle_min: int = Field(default=MIN_SETTLE_MIN, ge=1)
    """The shortest settling time, in Manual too."""
    max_settle_min: int | None = Field(default=None, le=1440)
    """The longest settling time. The default is what the other phases leave of the cycle."""
    fallback_settle_min: int | None = None
    """The safe settling time. The default is the longest."""

    def check_keys(self) -> None:
        if self.depth_m * self.draw_ratio + self.clearance_m >= self.depth_m:
            raise ValueError("draw_ratio and clearance_m take the whole of depth_m: lower one")

    def settling_min(self, react_min: float) -> tuple[float, int, int]:
        """The time that the other phases leave for settling, the longest settling time, and the
        safe one. Raises ValueError unless the phases fit."""
        room = self.cycle_min - self.fill_min - react_min - self.draw_min
        longest = math.floor(room + 1e-6) if self.max_settle_min is None else self.max_settle_min
        safe = longest if self.fallback_settle_min is None else self.fallback_settle_min
        if room + 1e-6 < self.min_settle_min:
            raise ValueError(
                f"cycle.cycle_min leaves {room:g} min to settle after fill, react and draw,"
                f" and min_settle_min is {self.min_settle_min}: correct one of these times"
            )
        if longest <= self.min_settle_min:
            raise ValueError(
                f"the longest settling time, {longest} min, is not above cycle.min_settle_min:"
                " lower that, or raise max_settle_min"
            )
        if not self.min_settle_min <= safe <= longest:
            raise ValueError(
                f"cycle.fallback_settle_min must be from {self.min_settle_min} to {longest}"
            )
        return room, longest, safe


def _alarms(cycle_s: float) -> tuple[Alarm, ...]:
    return (
        Alarm(
            "Overload",
            "The BOD-SS loading is too high for the effluent to stay under 20 mg/L of BOD.",
            "Give more air, let MLSS rise, or look for the source of the load.",
            Severity.HIGH,
            # The aeration gets one cycle in which to bring the loading down.
            delay_s=cycle_s,
            limit=Limit("Loading", HIGHEST_LOADING, high=True, deadband=0.01, span=LOADING_SPAN),
        ),
        Alarm(
            "Cold",
            "The water is so cold that nitrification may stop.",
            "Watch NH4. Raise the sludge age and the air before it rises.",
            delay_s=HOUR_S,
            limit=Limit("Temperature", COLD_C, high=False, deadband=0.5, span=(0, 30)),
        ),
        Alarm(
            "CycleDoesNotFit",
            "The aeration or the settling that is needed no longer fits in the cycle.",
            "Run fewer cycles a day or draw less. If it is settling, lower MLSS.",
            Severity.HIGH,
            delay_s=1800,
        ),
        solids_alarm(
            "CheckMLSS",
            "MLSS has jumped, so the settling time and the minimum aeration do not follow it.",
            "Enter the right value. If this one is right, enter it again.",
        ),
    )


class CycleState(Frozen):
    mlss: float | None = None
    least_air_min: float | None = None
    asked_min: int = 0
    peak_min: int = 0  # the most that was needed since `peak_from_s`
    peak_from_s: float | None = None
    blind: tuple[str, ...] = ()
    samples: Mapping[str, SolidsSample] = {}


class CyclePlanner(SingleLoop[CycleState]):
    """Sets the settling time, and gives the aeration loop its floor on air."""

    def __init__(
        self, config: CycleConfig, ladder: Ladder | None, react_min: float, mode: Mode
    ) -> None:
        """`ladder` is None under a strategy that uses no patterns."""
        self._config, self._ladder = config, ladder
        self._most_air_min = ladder[1].air_min if ladder else react_min
        self._room_min, longest_min, self._safe_min = config.settling_min(react_min)
        most_cut_min = max(5, longest_min / 4)
        settle = Setpoint(
            "Settle",
            "The length of the settle phase.",
            "min",
            span=(config.min_settle_min, longest_min),
            resolution=1,
            initial=self._safe_min,
            safe=self._safe_min,
            rise=None,
            fall=Rate(most_cut_min, most_cut_min / (config.cycle_min / 60)),
        )
        floor = "The air in a cycle that the design loading needs: the pattern's floor."
        needed = "The settling time, with no margin."
        super().__init__(
            "Cycle",
            "Works out the settling time and the minimum aeration from MLSS, temperature and BOD.",
            settle,
            ("SettleSetpoint", settle.description),
            config,
            mode,
            roles=(MLSS, replace(TEMPERATURE, required=True), BOD),
            calculations=(
                Variable("Loading", "BOD per SS per day of aeration.", "kg/kg/d", (0, 0.5)),
                Variable("MinimumAeration", floor, "min", (0, react_min)),
                Variable("SettlingNeeded", needed, "min", (0, longest_min)),
            ),
            settings=(
                Setting(
                    "DesignLoading",
                    "The minimum aeration keeps the BOD-SS loading at or under this.",
                    "kg/kg/d",
                    span=LOADING_SPAN,
                    default=config.design_loading,
                    rank=UserRole.engineer,
                ),
                Setting(
                    "SettlingMargin",
                    "The settling time is the formula's, times this. Raise it for bulking sludge.",
                    span=MARGIN_SPAN,
                    default=config.settling_margin,
                ),
            ),
            alarms=_alarms(config.cycle_min * 60),
            trends=(Trend("Settling time", ("Settle", "SettlingNeeded"), stepped=True),),
        )

    def step(self, snapshot: Snapshot, state: CycleState) -> Outcome[CycleState]:
        config, longest_min = self._config, snapshot.limits["Settle"][1]
        inputs = SlowInputs(snapshot, needs_mlss=state.mlss is None or "MLSS" in state.blind)
        samples, blind = inputs.vet(state.samples, "MLSS"), inputs.lacking("MLSS", "Temperature")
        mlss, celsius = inputs.known.get("MLSS", state.mlss), inputs.known.get("Temperature")
        air_min, loading = self._aeration(snapshot, inputs, mlss, state.least_air_min)
        was_blind, needed_min, wanted_min = state.blind, None, 0
        state = state._replace(mlss=mlss, least_air_min=air_min, blind=(*blind,), samples=samples)
        if mlss and celsius is not None:
            tank = config.depth_m, config.draw_ratio, config.clearance_m
            needed_min = 60 * sbr_cycle.settling_h(mlss, max(celsius, _COLDEST_C), *tank)
            wanted_min = math.ceil(needed_min * snapshot.settings["SettlingMargin"] - 1e-9)
        values = {"Loading": loading, "MinimumAeration": air_min}
        values["SettlingNeeded"] = None if blind else needed_min
        alarms = self._misfit(wanted_min, air_min)
        if inputs.doubts:
            alarms["CheckMLSS"] = inputs.doubts["MLSS"]
        if blind or not mlss or celsius is None:
            # An out-of-date MLSS or temperature may lengthen the settling time, never shorten it.
            in_force = snapshot.in_force["Settle"]
            longer = max(in_force, min(wanted_min, longest_min))
            return Outcome(
                state,
                values,
                {"Settle": longer} if longer > in_force or not was_blind else {},
                f"{inputs.explain(blind[0])} The settling time is not shortened.",
                alarms=alarms,
                blind=blind,
                safe={"Settle": max(self._safe_min, in_force, wanted_min)},
            )

        # Lengthen the settling at once, but shorten it only to the longest need of a whole cycle.
        wanted_min, from_s = max(wanted_min, config.min_settle_min), state.peak_from_s
        asked_min, peak_min = max(state.asked_min, wanted_min), max(state.peak_min, wanted_min)
        if from_s is None or snapshot.t_s - from_s >= config.cycle_min * 60:
            asked_min, peak_min, from_s = peak_min, wanted_min, snapshot.t_s
        record = None
        if asked_min != state.asked_min:
            record = {"settle_minutes": asked_min, "mlss": mlss, "temperature": celsius}
        said = f"At {celsius:.1f} °C and MLSS {mlss:.0f} mg/L, settle for {wanted_min} min"
        if wanted_min > longest_min:
            said += f", but at most {longest_min:g} are allowed"
        elif (held_min := min(asked_min, longest_min)) > wanted_min:
            said += f"; {held_min:g} stands until a whole cycle has needed less"
        warnings = sbr_cycle.settling_warnings(mlss, celsius, config.draw_ratio)
        reason = " ".join((f"{said}.", *warnings))
        state = state._replace(asked_min=asked_min, peak_min=peak_min, peak_from_s=from_s)
        return Outcome(state, values, {"Settle": asked_min}, reason, record, alarms)

    def _aeration(
        self, snapshot: Snapshot, inputs: SlowInputs, mlss: float | None, before_min: float | None
    ) -> tuple[float | None, float | None]:
        """The floor on aeration, which only fresh values may lower, and the present loading."""
        bod, draw_ratio = inputs.known.get("InfluentBOD"), self._config.draw_ratio
        if bod is None or not mlss:
            return before_min if "InfluentBOD" in snapshot.readings else None, None
        design = snapshot.settings["DesignLoading"]
        least_min = 60 * sbr_cycle.aeration_h(bod, mlss, draw_ratio, design)
        if inputs.lacking("MLSS", "InfluentBOD"):
            return max(least_min, before_min or 0.0), None
        air_min = snapshot.good("AirMinutes")
        if self._ladder:
            air_min = self._ladder[self._ladder.clamp(snapshot.in_force["Pattern"])].air_min
        loading = sbr_cycle.loading(bod, mlss, draw_ratio, air_min / 60) if air_min else None
        return least_min, loading

    def _misfit(self, settle_min: int, air_min: float | None) -> dict[str, str]:
        most_min, misfits = self._most_air_min, []
        if settle_min > self._room_min:
            misfits.append(f"settling needs {settle_min} min and has {self._room_min:g}")
        if air_min and air_min > most_min + 0.5:
            misfits.append(f"the load needs {air_min:.0f} min of air and can get {most_min:g}")
        return {"CycleDoesNotFit": "; ".join(misfits)} if misfits else {}
