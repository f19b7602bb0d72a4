"""Two batch tanks under a PLC program that was written with no supervisor in mind.

It has its own step numbers, on and off timers in seconds, DO × 100, one blower for both tanks,
and neither a heartbeat nor a default to fall back on. Every value is one 16-bit register.
"""

from simulators.plant import Plant
from simulators.sbr.config import Pattern, SbrConfig
from simulators.sbr.state import DRAW, FILL, IDLE, REACT, SETTLE
from simulators.sbr.unit import Sbr
from simulators.signals import Signal

_STEPS = {FILL: 10, REACT: 20, SETTLE: 30, DRAW: 40, IDLE: 50}
_MIXING = 25  # React, with the air off
_TIMERS_S = {"T1": (1080, 1800), "T2": (1110, 1690)}
_CYCLE_MIN = 360
_STATUS = Signal(120, "Status", "", "Bit 0: the blower runs. Bit 1: the panel is at Remote")
_SIGNALS = (
    Signal(100, "Step", "", "10 fill, 20 aerate, 25 mix, 30 settle, 40 draw, 50 wait"),
    Signal(101, "DO", "", "Dissolved oxygen, mg/L × 100"),
    Signal(100, "OnSetpoint", "s", "The on timer; read at the start of a cycle"),
    Signal(101, "OffSetpoint", "s", "The off timer; read at the start of a cycle"),
)


class OrdinaryPlant(Plant):
    """The second tank runs half a cycle after the first, ten registers further on."""

    def __init__(self, seed: int = 0) -> None:
        self.remote = True
        """The selector on the panel."""
        self.units, self.registers = {}, {"PLC.Status": _STATUS}
        self._timers_s: dict[str, float] = {}
        config = SbrConfig(
            fill_min=20,
            react_min=240,
            settle_min=50,
            draw_min=40,
            cycle_min=_CYCLE_MIN,
            patterns=(Pattern(on_min=18, off_min=30, repeats=5),),
            default_pattern=1,
        )
        for index, (name, (on_s, off_s)) in enumerate(_TIMERS_S.items()):
            tank = self.units[name] = Sbr(config, name, seed)
            self._map(name, _SIGNALS, 10 * index)
            self.write(f"{name}.OnSetpoint", on_s)
            self.write(f"{name}.OffSetpoint", off_s)
            # The tank's own program counts its on-periods. With this many, React ends first.
            tank.write(f"{name}.RepeatsSetpoint", 99)
            tank.write(f"{name}.PatternCommit", 1)
            tank.warm_up(0.5)
            tank.run_fixed(index * _CYCLE_MIN * 30)

    def advance(self, seconds: float) -> None:
        for tank in self.units.values():
            tank.run_fixed(seconds)

    def read(self) -> dict[str, float]:
        shown, blower = dict(self._timers_s), False
        for name, tank in self.units.items():
            signals = tank.read()
            step, air = _STEPS[round(signals[f"{name}.Phase"])], bool(signals[f"{name}.Blower"])
            shown[f"{name}.Step"] = _MIXING if step == _STEPS[REACT] and not air else step
            shown[f"{name}.DO"] = round(signals[f"{name}.DO"] * 100)
            blower |= air
        return shown | {"PLC.Status": blower + 2 * self.remote}

    def write(self, name: str, value: float) -> None:
        self._timers_s[name] = value
        self.units[name.partition(".")[0]].write(name, value / 60)

    def power_cycle(self) -> None:
        """The timers are retentive, so nothing is forgotten."""
