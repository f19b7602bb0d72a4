"""Several units behind one PLC."""

from typing import Annotated, Any

from pydantic import Field, StringConstraints

from simulators.anammox.config import AnammoxConfig
from simulators.anammox.unit import AnammoxLine
from simulators.ditch import Ditch, DitchConfig
from simulators.sbr.config import SbrConfig
from simulators.sbr.unit import Sbr
from simulators.schema import Table
from simulators.signals import BLOCK, Signal
from simulators.unit import Unit

# For each table of the plant file: its kind of unit, and the first register of the first unit.
_KINDS = {"sbr": (Sbr, 0), "anammox": (AnammoxLine, 1000), "ditch": (Ditch, 3000)}
_PLC = 2000
_HEARTBEAT = Signal(100, "Heartbeat", "", "The PLC's own counter; frozen in STOP")
_WATCHDOG = Signal(100, "HeartbeatSetpoint", "", "The supervisor's counter, for every unit")

UnitName = Annotated[str, StringConstraints(pattern=r"^\w[\w-]{0,39}$")]


class PlantConfig(Table):
    seed: int = 0
    warm_up_d: float = Field(default=1, ge=0, le=30)
    """Days run on the PLC's defaults before the plant is shown."""
    sbr: dict[UnitName, SbrConfig] = Field(default_factory=dict, max_length=5)
    anammox: dict[UnitName, AnammoxConfig] = Field(default_factory=dict, max_length=5)
    ditch: dict[UnitName, DitchConfig] = Field(default_factory=dict, max_length=5)

    def check_keys(self) -> None:
        if not (self.sbr or self.anammox or self.ditch):
            raise ValueError("there is no unit; add a table such as [sbr.SBR1] or [anammox.PNA1]")
        names = ["PLC", *self.sbr, *self.anammox, *self.ditch]
        if taken := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the name {taken[0]} is taken; give the unit another")
        for name, ditch in self.ditch.items():
            if ditch.plc_of not in ("", *self.sbr, *self.anammox):
                raise ValueError(f"ditch.{name}.plc_of must name an SBR or an anammox line")


class Plant:
    def __init__(self, config: PlantConfig) -> None:
        self.units: dict[str, Unit[Any, Any]] = {}
        self.registers: dict[str, Signal] = {}
        """Each signal at its wire address: a holding register if writable, else an input one."""
        for table, (kind, first) in _KINDS.items():
            for index, (name, unit_config) in enumerate(getattr(config, table).items()):
                self.units[name] = unit = kind(unit_config, name, config.seed)
                self._map(name, unit.signals, first + BLOCK * index)
                unit.warm_up(config.warm_up_d)
        # For each heartbeat register, the other units that hear it.
        self._hearing = {"PLC.HeartbeatSetpoint": list(self.units)}
        for name, ditch in config.ditch.items():
            self._hearing.setdefault(f"{ditch.plc_of}.HeartbeatSetpoint", []).append(name)
        self._map("PLC", (_HEARTBEAT, _WATCHDOG), _PLC)
        self.power_cycle()

    def advance(self, seconds: float) -> None:
        for unit in self.units.values():
            unit.advance(seconds)

    def read(self) -> dict[str, float]:
        shown = {"PLC.HeartbeatSetpoint": self._heard}
        for name, unit in self.units.items():
            shown |= unit.read()
            shown["PLC.Heartbeat"] = shown[f"{name}.PlcHeartbeat"]
        return shown

    def write(self, name: str, value: float) -> None:
        if name == "PLC.HeartbeatSetpoint":
            self._heard = value
        else:
            self.units[name.partition(".")[0]].write(name, value)
        for unit in self._hearing.get(name, ()):
            self.units[unit].write(f"{unit}.HeartbeatSetpoint", value)

    def power_cycle(self) -> None:
        self._heard = 0.0
        for unit in self.units.values():
            unit.power_cycle()

    def _map(self, prefix: str, signals: tuple[Signal, ...], base: int) -> None:
        for each in signals:
            self.registers[f"{prefix}.{each.name}"] = each._replace(address=base + each.address)
