"""What all simulated units share: time, sensors, setpoint registers and the PLC's watchdog."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

from pydantic import Field

from simulators.kernel import Record, as_dict, bind
from simulators.schema import Table
from simulators.sensors import Fault, Sensor, SensorConfig, new_sensor, set_fault, show
from simulators.signals import Signal, instruments

DAY_S = 86400.0
_INFLUENT_STEP_S = 900.0
FOR_EVER_S = 1e12  # so long that no sensor still lags


class UnitConfig(Table):
    signals: ClassVar[tuple[Signal, ...]]

    heartbeat_timeout_s: float = Field(default=600, gt=0)
    """Plant seconds without a change of the heartbeat before the PLC falls back."""
    sensors: dict[str, SensorConfig] = Field(default_factory=dict)
    faults: tuple[Fault, ...] = ()

    def check_keys(self) -> None:
        for name in (*self.sensors, *(fault.sensor for fault in self.faults)):
            self.check_sensor(name)

    def check_sensor(self, name: str) -> None:
        if name not in (known := instruments(self.signals)):
            raise ValueError(f"there is no sensor {name!r}; use one of {', '.join(known)}")


C = TypeVar("C", bound=UnitConfig)
S = TypeVar("S", bound=Record)


class Unit(ABC, Generic[C, S]):
    """A process with its instruments and PLC. Its state has `time_s`, `sensors` and `totals`."""

    usual_name: ClassVar[str]
    # The model's two functions: one lets time pass, and one moves the sensors toward the truth.
    _advance: Callable[[S, float], None]
    _sense: Callable[[S, float], None]

    def __init__(self, config: C, name: str = "", seed: int = 0, compiled: bool = False) -> None:
        self.config, self.signals = config, config.signals
        self.name = name = name or self.usual_name
        self.heartbeat_timeout_s = config.heartbeat_timeout_s
        self._seed, self._compiled = seed, compiled
        self._state = state = self._build(config)
        self._names = {signal.name: f"{name}.{signal.name}" for signal in self.signals}
        self._writable = {self._names[s.name]: s.name for s in self.signals if s.writable}
        self._analysers = [sensor for sensor in self._sensors if f"{sensor}Status" in self._names]
        self._faults = config.faults
        self._acting: dict[str, Fault] = {}
        self._scans = 0
        self._silent_s = self._due_s = 0.0
        for number, (sensor, instrument) in enumerate(instruments(self.signals).items()):
            settings = config.sensors.get(sensor, SensorConfig())
            state.sensors[number] = new_sensor(instrument, settings, f"{seed} {name} {sensor}")
        self.power_cycle()
        self._set_influent(0.0)
        self._start()
        self._sense(state, FOR_EVER_S)
        for element in self._sensors.values():
            element.shown = element.lagged  # in case it starts on hold
            show(element, 0.0)
        self._update_surroundings()

    @property
    def time_s(self) -> float:
        return float(self._state.time_s)

    def advance(self, seconds: float) -> None:
        """Let time pass. The PLC falls back if its heartbeat register has been still too long."""
        left_s = max(self.heartbeat_timeout_s - self._silent_s, 0.0)
        self._silent_s += seconds
        if not self._fallback and seconds > left_s:
            self._run(left_s)
            self._fall_back()
            seconds -= left_s
        self._run(seconds)

    def run_fixed(self, seconds: float) -> None:
        """Let time pass on the setpoints as they are, with the heartbeat kept alive."""
        self._hear_heartbeat()
        self._run(seconds)

    def warm_up(self, days: float) -> None:
        """Run the days before day 0 on the setpoints as they are, then zero clock and totals."""
        self._state.time_s = self._due_s = -days * DAY_S
        self._update_surroundings()
        self.run_fixed(days * DAY_S)
        self._state.time_s = 0.0
        self._state.totals = type(self._state.totals)()

    def read(self) -> dict[str, float]:
        """Every signal as the PLC shows it."""
        names, sensors = self._names, self._sensors
        shown = {names[name]: sensor.shown for name, sensor in sensors.items()}
        for name in self._analysers:
            shown[names[name + "Status"]] = float(sensors[name].status)
        for name, value in (self._indications() | self._registers).items():
            shown[names[name]] = float(value)
        shown[names["PlcHeartbeat"]] = float(self._scans % 32767 + 1)
        shown[names["PlcFallback"]] = float(self._fallback)
        return shown

    def write(self, name: str, value: float) -> None:
        """Set a register. The PLC scans after each write, the worst case for a group of values."""
        register = self._writable[name]
        changed = value != self._registers[register]
        self._registers[register] = value
        if register == "HeartbeatSetpoint":
            if changed:
                self._hear_heartbeat()
        elif not self._fallback:
            self._scan()

    def power_cycle(self) -> None:
        """The PLC forgets its registers. It keeps its place in the sequence."""
        self._registers = {"HeartbeatSetpoint": 0.0}
        self._fall_back()

    def inject(self, fault: Fault) -> None:
        self.config.check_sensor(fault.sensor)
        self._faults = (*self._faults, fault)
        self._update_surroundings()

    def totals(self) -> dict[str, float]:
        """Sums since day 0. Subtract two of these for a window."""
        return as_dict(self._state.totals)

    def copy(self) -> Self:
        # The copy shares what is frozen, since a configuration may hold a long series.
        return copy.deepcopy(self, {id(each): each for each in (self.config, self.signals)})

    @abstractmethod
    def truth(self) -> dict[str, float]:
        """Present values that no sensor has blurred."""

    @abstractmethod
    def _build(self, config: C) -> S:
        """The state at day 0."""

    @abstractmethod
    def _start(self) -> None:
        """Put the PLC's first setpoints into force."""

    @abstractmethod
    def _set_influent(self, day: float) -> None: ...

    @abstractmethod
    def _defaults(self) -> dict[str, float]:
        """The setpoints that the PLC starts with and falls back on."""

    @abstractmethod
    def _scan(self) -> None:
        """Take the setpoint registers into the PLC's program."""

    @abstractmethod
    def _indications(self) -> dict[str, float]:
        """The read-only signals that come from the PLC's program."""

    def _taken(self, register: str, low: float, high: float) -> float:
        value = self._registers[register]
        return min(max(self._defaults()[register] if math.isnan(value) else value, low), high)

    def _fall_back(self) -> None:
        self._fallback = True
        self._registers |= self._defaults()
        self._scan()

    def _hear_heartbeat(self) -> None:
        self._silent_s = 0.0
        if self._fallback:
            self._fallback = False
            self._scan()

    def _run(self, seconds: float) -> None:
        self._scans += 1
        state = self._state
        end_s = state.time_s + seconds
        while state.time_s < end_s:
            stop_s = min(end_s, self._due_s)
            self._step(stop_s - state.time_s)
            state.time_s = stop_s
            if stop_s == self._due_s:
                self._update_surroundings()

    def _update_surroundings(self) -> None:
        now_s = self.time_s
        quarter = now_s // _INFLUENT_STEP_S
        self._set_influent((quarter + 0.5) * _INFLUENT_STEP_S / DAY_S)
        self._due_s = (quarter + 1) * _INFLUENT_STEP_S
        acting = {}
        for fault in self._faults:
            start_s, end_s = fault.start_d * DAY_S, (fault.start_d + fault.days) * DAY_S
            if now_s < end_s:
                self._due_s = min(self._due_s, start_s if now_s < start_s else end_s)
            if start_s <= now_s < end_s:
                acting[fault.sensor] = fault
        for name in acting | self._acting:
            if acting.get(name) != self._acting.get(name):
                set_fault(self._sensors[name], acting.get(name))
                show(self._sensors[name], now_s)
        self._acting = acting

    @cached_property
    def _step(self) -> Callable[[float], object]:
        return bind(self._advance, self._state, self._compiled)

    @cached_property
    def _sensors(self) -> dict[str, Sensor]:
        return dict(zip(instruments(self.signals), self._state.sensors, strict=False))

    def __getstate__(self) -> dict[str, Any]:
        """`_step` and `_sensors` point into the state, so a copy must make its own."""
        return {key: value for key, value in vars(self).items() if key not in ("_step", "_sensors")}
