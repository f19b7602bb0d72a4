"""An anammox line as studies and the soft PLC use it."""

import math

from simulators.anammox import model, sizing
from simulators.anammox.chemistry import N_MG_PER_MMOL
from simulators.anammox.config import AnammoxConfig
from simulators.anammox.state import DRIVES, Line
from simulators.unit import Unit


def _over(part: float, whole: float) -> float:
    return part / whole if whole > 0 else math.nan


class AnammoxLine(Unit[AnammoxConfig, Line]):
    usual_name = "PNA1"
    _advance, _sense = staticmethod(model.advance), staticmethod(model.sense)
    false_running: float | None = None
    """What `FeedRunning` shows while its contact has failed."""

    def set_drive(self, name: str, lost: float = 0.0, stuck: bool = False) -> None:
        """From now on, one of `DRIVES` loses this share of its output, or keeps it as it is."""
        drive = getattr(self._state, DRIVES[name])
        drive.lost, drive.stuck = lost, stuck

    def truth(self) -> dict[str, float]:
        line = self._state
        do, _, celsius, nh4, no2, no3 = model.outlet(line.nitritation, line.nitritation_trains)
        adjustment, treated = line.adjustment, line.treated
        return {
            "nitrite_ratio": _over(adjustment.no2, adjustment.nh4),
            "inflow_m3_d": line.inflow_m3_d,
            "feed_m3_d": line.bypass.output + line.feed.output,
            "bypass_fraction": _over(line.bypass.output, line.bypass.output + line.feed.output),
            "distribution_nh4": line.distribution.nh4,
            "nitritation_nh4": nh4,
            "nitritation_no2": no2,
            "nitritation_do": do,
            "nitritation_temperature": celsius,
            "nitritation": _over(no2, nh4 + no2 + no3),
            "nitrate_yield": _over(no3, nh4 + no2 + no3),
            "adjustment_no2": adjustment.no2,
            "treated_nh4": treated.nh4,
            "treated_no2": treated.no2,
            "treated_tn": model.mineral_nitrogen(treated),
        }

    def _build(self, config: AnammoxConfig) -> Line:
        return sizing.build_line(config)

    def _start(self) -> None:
        line = self._state
        for pump in (line.bypass, line.feed, line.dilution):
            pump.output = pump.setpoint
        line.air.output = line.air.integral

    def _set_influent(self, day: float) -> None:
        line, water, liquor = self._state, self._state.influent, self.config.influent
        line.inflow_m3_d = liquor.flow_m3_d.at(day)
        water.nh4 = liquor.nh4.at(day)
        water.ss = liquor.ss.at(day)
        water.celsius = liquor.temperature.at(day)
        water.carbon = water.alkalinity = liquor.alkalinity_ratio * water.nh4 / N_MG_PER_MMOL
        line.culture.aob_activity = self.config.nitritation_activity.at(day)
        line.culture.anammox_activity = self.config.anammox_activity.at(day)
        for pump, delivery in vars(self.config.pumps).items():
            getattr(line, pump).delivery = delivery.at(day)

    def _defaults(self) -> dict[str, float]:
        config = self.config
        dilution = config.dilution_m3_d
        dilution = sizing.design_dilution_m3_d(config) if dilution is None else dilution
        air_share = 0.5 if config.air_control == "flow" else 1.0
        return {
            "BypassFlowSetpoint": config.design_flow_m3_d * config.bypass_fraction,
            "NitritationFeedSetpoint": config.design_flow_m3_d * (1 - config.bypass_fraction),
            "SplitCommit": 0,
            "NitritationDOSetpoint": config.do,
            "NitritationAirSetpoint": air_share * self._state.blower_m3_h,
            "NitritationPHSetpoint": sizing.NITRITATION_PH,
            "AdjustmentPHSetpoint": sizing.ADJUSTMENT_PH,
            "TemperatureSetpoint": sizing.FEED_CELSIUS,
            "DilutionFlowSetpoint": dilution,
            "FeedEnableSetpoint": 1,
            "BackwashTrainSetpoint": 0,
        }

    def _scan(self) -> None:
        line, flow = self._state, self.config.design_flow_m3_d
        if self._registers["SplitCommit"] or self._fallback:
            line.bypass.setpoint = self._taken("BypassFlowSetpoint", 0, 3 * flow)
            line.feed.setpoint = self._taken("NitritationFeedSetpoint", 0, 3 * flow)
        line.dilution.setpoint = self._taken("DilutionFlowSetpoint", 0, 10 * flow)
        line.air.setpoint = self._taken("NitritationDOSetpoint", 0, 6)
        air_m3_h = self._taken("NitritationAirSetpoint", 0, line.blower_m3_h)
        line.air_share = air_m3_h / line.blower_m3_h
        line.caustic.setpoint = self._taken("NitritationPHSetpoint", 6.5, 8.5)
        line.acid.setpoint = self._taken("AdjustmentPHSetpoint", 6.5, 8.5)
        line.heating.setpoint = self._taken("TemperatureSetpoint", 15, 40)
        line.feed_enabled = self._registers["FeedEnableSetpoint"] != 0
        train = round(self._taken("BackwashTrainSetpoint", 0, 65535))
        trains = line.nitritation_trains + line.anammox_trains
        line.backwash_asked = train if train <= trains else 0

    def _indications(self) -> dict[str, float]:
        line = self._state
        standing = line.low_level_stop and not line.bypass.output + line.feed.output
        running = line.feed_enabled and not standing
        return {
            "CausticOutput": 100 * line.caustic.output,
            "AcidOutput": 100 * line.acid.output,
            "HeatingOutput": 100 * line.heating.output,
            "FeedRunning": running if self.false_running is None else self.false_running,
            "BackwashTrain": line.backwashing,
        }
