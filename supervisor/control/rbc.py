"""The `rbc` kind of unit: watches the load on a rotating disc contactor, and writes nothing."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

from pydantic import Field

from drivers.frozen import Frozen
from supervisor.control.controller import Controller, Outcome, Snapshot, UnitConfig
from supervisor.control.declare import Alarm, Declaration, Setting, Variable
from supervisor.control.filters import Average
from supervisor.control.inputs import BOD, INFLOW, TEMPERATURE, SlowInputs, averaged
from supervisor.engineering.discs import MOST_STAGES, PAPER, Decay
from supervisor.model.catalog import Severity, Trend

_HIGHEST_TARGET = 2000.0
_LONGEST_RETENTION_H = 240.0  # beyond this the flow has stopped
_DEADBAND = 0.05  # the overload ends once the prediction is this share under the target


class RbcConfig(UnitConfig):
    title: ClassVar[str] = "Rotating disc contactor"

    kind: Literal["rbc"]
    disc_area_m2: float = Field(ge=0.01, le=1e8)
    """The area of all the discs, both faces."""
    g_l_m2: float = Field(ge=0.5, le=50)
    """G: litres of liquid in the tank per m² of disc."""
    stages: int = Field(default=4, ge=1, le=MOST_STAGES)
    """The number of equal stages in series."""
    target_bod: float = Field(default=20, le=_HIGHEST_TARGET)
    """The unit is overloaded when it is predicted to leave more BOD than this, in mg/L."""
    k1_per_h: float = Field(default=PAPER.k1_per_h, ge=0.01, le=100)
    """The early decay rate of BOD. `nitropilot fit rbc` estimates it, and the next two."""
    k2_per_h: float = Field(default=PAPER.k2_per_h, ge=0.01, le=100)
    """The late decay rate."""
    t_star_h: float = Field(default=PAPER.t_star_h, ge=0, le=100)
    """The retention at which the one gives way to the other."""
    equilibrium_bod: float = Field(default=PAPER.equilibrium, ge=0, le=1000)
    """The BOD that no retention removes, in mg/L."""
    average_min: float = Field(default=60, ge=1, le=1440)
    """The flow is averaged over about this long, to smooth a pump that starts and stops."""

    def check_keys(self) -> None:
        if self.target_bod <= self.equilibrium_bod:
            raise ValueError(
                f"target_bod must be above equilibrium_bod ({self.equilibrium_bod:g}),"
                " which discs never reach"
            )

    def controllers(self) -> Sequence[Controller[Any]]:
        return [DiscWatch(self)]


class DiscState(Frozen):
    flow: Average = Average()
    overloaded: bool = False


class DiscWatch(Controller[DiscState]):
    def __init__(self, config: RbcConfig) -> None:
        self._config = config
        self._decay = Decay(
            config.k1_per_h, config.k2_per_h, config.t_star_h, config.equilibrium_bod
        )
        self._stages = [f"Stage{stage}BOD" for stage in range(1, config.stages + 1)]
        self.declaration = _declare(config, self._stages)

    def step(self, snapshot: Snapshot, state: DiscState) -> Outcome[DiscState]:
        config, inputs = self._config, SlowInputs(snapshot)
        if "Inflow" not in inputs.known:
            return Outcome(DiscState(), reason=inputs.explain("Inflow"))
        flow = averaged(state.flow, inputs.known["Inflow"], snapshot, config.average_min * 60)
        load = flow.value * 1000 / config.disc_area_m2
        doubts = inputs.lacking("Inflow", "InfluentBOD")
        values = {"HydraulicLoad": load, "LoadIndex": load / config.g_l_m2}
        if values["LoadIndex"] < 24 / _LONGEST_RETENTION_H:
            return Outcome(DiscState(flow), values, reason="There is no flow.")
        hours = values["Retention"] = 24 * config.g_l_m2 / load
        if "Inflow" in doubts:
            values = {}
        said = [inputs.explain(role) for role in doubts]
        if (bod := inputs.known.get("InfluentBOD")) is None:
            return Outcome(DiscState(flow), values, reason=" ".join(said))

        # An out-of-date value is not published as a prediction, but can still raise the alarm.
        profile = self._decay.by_stage(bod, hours, config.stages)
        if not doubts:
            values |= zip(self._stages, profile, strict=True)
            values |= {"PredictedBOD": profile[-1], "BODLoad": load * bod / 1000}
        target = snapshot.settings["TargetBOD"]
        overloaded = profile[-1] > target * (1 - _DEADBAND * state.overloaded)
        verdict = f"{hours:.1f} h of retention takes BOD from {bod:.0f} to {profile[-1]:.0f} mg/L"
        said += f"{verdict}.", *self._decay.warnings(config.g_l_m2, inputs.fresh.get("Temperature"))
        alarms = {"Overload": verdict} if overloaded else {}
        return Outcome(DiscState(flow, overloaded), values, reason=" ".join(said), alarms=alarms)


def _declare(config: RbcConfig, stages: Sequence[str]) -> Declaration:
    return Declaration(
        "Discs",
        "Predicts the BOD that leaves each stage, from the flow and the influent BOD.",
        roles=(replace(INFLOW, required=True), replace(BOD, required=True), TEMPERATURE),
        calculations=(
            Variable("HydraulicLoad", "HL: flow per disc area.", "L/m2/d", (0, 150)),
            Variable("LoadIndex", "HL/G, on which unlike machines compare.", "1/d", (0, 30)),
            Variable("Retention", "The time that water spends in all stages.", "h", (0, 6)),
            Variable("BODLoad", "BOD fed per disc area.", "g/m2/d", (0, 20)),
            *(
                Variable(name, f"Predicted BOD after stage {stage}.", "mg/L", (0, 150))
                for stage, name in enumerate(stages, 1)
            ),
            Variable("PredictedBOD", "Predicted BOD before the final settler.", "mg/L", (0, 50)),
        ),
        settings=(
            Setting(
                "TargetBOD",
                "A predicted BOD above this is an overload.",
                "mg/L",
                span=(config.equilibrium_bod, _HIGHEST_TARGET),
                default=config.target_bod,
            ),
        ),
        alarms=(
            Alarm(
                "Overload",
                "The discs are predicted to leave more BOD than the target.",
                "Cut or even out the flow, and measure the effluent BOD.",
                Severity.HIGH,
                delay_s=1800,
            ),
        ),
        trends=(
            Trend("Predicted BOD", ("PredictedBOD", "TargetBOD")),
            Trend("Retention", ("Retention",)),
        ),
    )
