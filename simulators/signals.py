"""The register map: what the simulated PLC shows and takes for each kind of unit.

Addresses count from the start of the unit's block. A unit's sensors come first, in the order in
which its model measures them.
"""

from typing import NamedTuple

from simulators.sensors import Instrument

BLOCK = 200
"""Registers for each unit."""
FIRST_WORD = 100
"""Below this address a signal is a float32 in two registers; from it on, a uint16."""


class Signal(NamedTuple):
    address: int
    name: str
    units: str
    description: str
    instrument: Instrument | None = None

    @property
    def writable(self) -> bool:
        return self.name.endswith(("Setpoint", "Commit", "Request"))

    @property
    def is_word(self) -> bool:
        return self.address % BLOCK >= FIRST_WORD


def instruments(signals: tuple[Signal, ...]) -> dict[str, Instrument]:
    return {signal.name: signal.instrument for signal in signals if signal.instrument}


def _statuses(first: int, *analysers: str) -> list[Signal]:
    text = "0 measuring, 1 on hold, 2 failed"
    return [Signal(first + n, f"{name}Status", "", text) for n, name in enumerate(analysers)]


_PH_PROBE = Instrument(span=14, error=1, noise=0.01)
_THERMOMETER = Instrument(span=60, error=10, resolution=0.1, noise=0.05, lag_s=60)
_FLOW_METER = Instrument(span=1e6, error=30, relative_noise=0.005, lag_s=5)
_SOLIDS_PROBE = Instrument(span=20_000, error=300, resolution=0.1, noise=0.3, relative_noise=0.02)
_LEVEL_GAUGE = Instrument(span=100, error=1, noise=0.005, lag_s=5)
# Like real ones, this probe sits at exactly zero once the oxygen is gone.
_DO_PROBE = Instrument(span=20, error=2, noise=0.001, relative_noise=0.02)
_LINE_DO_PROBE = Instrument(span=20, error=2, noise=0.01, relative_noise=0.02)
_ANALYSER = Instrument(span=100, error=10, noise=0.05, relative_noise=0.02, lag_s=120, sample_min=5)
_LINE_ANALYSER = Instrument(
    span=2000, error=150, resolution=0.1, noise=0.3, relative_noise=0.015, lag_s=120, sample_min=10
)
_BOD_ANALYSER = Instrument(
    span=2000, error=100, resolution=1, noise=1, relative_noise=0.05, lag_s=600, sample_min=60
)

PINS = tuple(f"Pins{number}Setpoint" for number in range(1, 7))  # a 24-hour timer of 96 pins
_BLOWER = Signal(103, "Blower", "", "1 while the air is on")
_AIR_REQUEST = Signal(104, "AirRequest", "", "0 the PLC's own timer, 1 air off, 2 air on")
_WATCHDOG = (
    Signal(100, "PlcHeartbeat", "", "The PLC's own counter; frozen in STOP"),
    Signal(101, "PlcFallback", "", "1 while the PLC runs on its own defaults"),
    Signal(100, "HeartbeatSetpoint", "", "The supervisor's counter, which must keep changing"),
)

SBR_SIGNALS = (
    Signal(0, "DO", "mg/L", "Dissolved oxygen", _DO_PROBE),
    Signal(2, "NH4", "mg/L", "Ammonium nitrogen", _ANALYSER),
    Signal(4, "NO3", "mg/L", "Nitrate nitrogen", _ANALYSER),
    Signal(6, "PH", "pH", "pH", _PH_PROBE),
    Signal(8, "Temperature", "°C", "Water temperature", _THERMOMETER),
    Signal(10, "Level", "m", "Water depth", _LEVEL_GAUGE),
    Signal(12, "Inflow", "m3/d", "Flow to the works that falls to this reactor", _FLOW_METER),
    Signal(14, "InfluentBOD", "mg/L", "Influent BOD", _BOD_ANALYSER),
    Signal(16, "MLSS", "mg/L", "Mixed liquor solids, referred to the top level", _SOLIDS_PROBE),
    Signal(18, "WasteSS", "mg/L", "Solids in the latest waste sludge", _SOLIDS_PROBE),
    Signal(20, "EffluentSS", "mg/L", "Mean solids of the latest complete draw", _SOLIDS_PROBE),
    Signal(22, "BlanketLevel", "m", "Height of the sludge blanket", _LEVEL_GAUGE),
    Signal(24, "RunningOn", "min", "On-period of the pattern in force"),
    Signal(26, "RunningOff", "min", "Off-period of the pattern in force"),
    Signal(28, "RunningSettle", "min", "Settling time in force"),
    Signal(30, "RunningWaste", "m3/d", "Wasting in force"),
    Signal(102, "Phase", "", "0 Idle, 1 Fill, 2 React, 3 Settle, 4 Draw"),
    _BLOWER,
    Signal(104, "RunningPattern", "", "Rank of the pattern in force"),
    Signal(105, "RunningRepeats", "", "On-periods in the pattern in force"),
    Signal(106, "CycleCount", "", "Cycles started, modulo 65536"),
    *_statuses(107, "NH4", "NO3"),
    Signal(0, "OnSetpoint", "min", "On-period; taken with PatternCommit"),
    Signal(2, "OffSetpoint", "min", "Off-period; taken with PatternCommit"),
    Signal(4, "SettleSetpoint", "min", "Settling time; latched when settling starts"),
    Signal(6, "WasteSetpoint", "m3/d", "Mixed liquor to waste; latched at a cycle's start"),
    Signal(101, "PatternNumberSetpoint", "", "Rank in the PLC's own table of patterns"),
    Signal(102, "RepeatsSetpoint", "", "Number of on-periods; taken with PatternCommit"),
    Signal(103, "PatternCommit", "", "0 while on, off and repeats are written; then their rank"),
    _AIR_REQUEST,
    *_WATCHDOG,
)

DITCH_SIGNALS = (
    *SBR_SIGNALS[:9],  # a batch reactor's instruments from DO to MLSS, at the same addresses
    Signal(24, "RotorSpeed", "Hz", "The inverter: 50 to aerate, 15 to mix"),
    _BLOWER,
    Signal(110, "Rotor1", "", "1 while this rotor aerates; the two take turns"),
    Signal(111, "Rotor2", "", "1 while this rotor aerates"),
    Signal(0, "OnSetpoint", "min", "The timer's on-period"),
    Signal(2, "OffSetpoint", "min", "The timer's off-period"),
    Signal(6, "WasteSetpoint", "m3/d", "Mixed liquor to waste"),
    _AIR_REQUEST,
    *(Signal(110 + n, name, "", "16 pins of 15 minutes") for n, name in enumerate(PINS)),
    *_WATCHDOG,
)

LINE_SIGNALS = (
    Signal(0, "Inflow", "m3/d", "Liquor arriving at the distribution tank", _FLOW_METER),
    Signal(2, "DistributionLevel", "%", "Distribution tank level", _LEVEL_GAUGE),
    Signal(4, "DistributionNH4", "mg/L", "Distribution tank ammonium nitrogen", _LINE_ANALYSER),
    Signal(6, "DistributionSS", "mg/L", "Distribution tank solids", _SOLIDS_PROBE),
    Signal(8, "DistributionTemperature", "°C", "Distribution tank temperature", _THERMOMETER),
    Signal(10, "BypassFlow", "m3/d", "Flow past the nitritation tanks", _FLOW_METER),
    Signal(12, "NitritationFeed", "m3/d", "Flow to the nitritation tanks", _FLOW_METER),
    Signal(14, "NitritationAir", "m3/h", "Air to the nitritation tanks", _FLOW_METER),
    Signal(16, "NitritationDO", "mg/L", "Nitritation dissolved oxygen", _LINE_DO_PROBE),
    Signal(18, "NitritationPH", "pH", "Nitritation pH", _PH_PROBE),
    Signal(20, "NitritationTemperature", "°C", "Nitritation temperature", _THERMOMETER),
    Signal(22, "NitritationNH4", "mg/L", "Nitritation ammonium nitrogen", _LINE_ANALYSER),
    Signal(24, "NitritationNO2", "mg/L", "Nitritation nitrite nitrogen", _LINE_ANALYSER),
    Signal(26, "NitritationNO3", "mg/L", "Nitritation nitrate nitrogen", _LINE_ANALYSER),
    Signal(28, "AdjustmentNH4", "mg/L", "Adjustment tank ammonium nitrogen", _LINE_ANALYSER),
    Signal(30, "AdjustmentNO2", "mg/L", "Adjustment tank nitrite nitrogen", _LINE_ANALYSER),
    Signal(32, "AdjustmentPH", "pH", "Adjustment tank pH", _PH_PROBE),
    Signal(34, "AdjustmentDO", "mg/L", "Adjustment tank dissolved oxygen", _LINE_DO_PROBE),
    Signal(36, "DilutionFlow", "m3/d", "Treated water to the adjustment tank", _FLOW_METER),
    Signal(38, "AnammoxPH", "pH", "Anammox pH", _PH_PROBE),
    Signal(40, "AnammoxTemperature", "°C", "Anammox temperature", _THERMOMETER),
    Signal(42, "TreatedNH4", "mg/L", "Treated water ammonium nitrogen", _LINE_ANALYSER),
    Signal(44, "TreatedNO2", "mg/L", "Treated water nitrite nitrogen", _LINE_ANALYSER),
    Signal(46, "TreatedNO3", "mg/L", "Treated water nitrate nitrogen", _LINE_ANALYSER),
    Signal(48, "CausticOutput", "%", "Caustic pump"),
    Signal(50, "AcidOutput", "%", "Acid pump"),
    Signal(52, "HeatingOutput", "%", "Heat exchanger; negative when it cools"),
    Signal(102, "FeedRunning", "", "1 while the feed and bypass pumps are enabled"),
    Signal(103, "BackwashTrain", "", "The train being backwashed, or 0"),
    *_statuses(104, "DistributionNH4", "NitritationNH4", "NitritationNO2", "NitritationNO3"),
    *_statuses(108, "AdjustmentNH4", "AdjustmentNO2", "TreatedNH4", "TreatedNO2", "TreatedNO3"),
    Signal(0, "BypassFlowSetpoint", "m3/d", "Bypass pump; taken with SplitCommit"),
    Signal(2, "NitritationFeedSetpoint", "m3/d", "Feed pump; taken with SplitCommit"),
    Signal(4, "NitritationDOSetpoint", "mg/L", "DO that the air loop holds"),
    Signal(6, "NitritationAirSetpoint", "m3/h", "Air flow; with a DO loop, the most it may use"),
    Signal(8, "NitritationPHSetpoint", "pH", "pH that the caustic loop holds"),
    Signal(10, "AdjustmentPHSetpoint", "pH", "pH that the acid loop holds"),
    Signal(12, "TemperatureSetpoint", "°C", "Distribution tank temperature"),
    Signal(14, "DilutionFlowSetpoint", "m3/d", "Dilution pump"),
    Signal(101, "SplitCommit", "", "0 while bypass and feed are written; then 1"),
    Signal(102, "FeedEnableSetpoint", "", "0 stops the feed, bypass and dilution pumps"),
    Signal(103, "BackwashTrainSetpoint", "", "Train to backwash, nitritation first; 0 for none"),
    *_WATCHDOG,
)
