"""A tank's blowers or rotors: whether any of them gives air, and whether one has tripped."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from drivers.frozen import Frozen
from drivers.reading import Quality, Reading
from supervisor.control.aeration.roles import BLOWER
from supervisor.control.controller import Controller, Outcome, Snapshot
from supervisor.control.declare import Alarm, Declaration, Role
from supervisor.control.role_lists import listed
from supervisor.model.catalog import Severity

FAULT = Role("BlowerFault", "The fault contact of an aerator.", boolean=True, required=False)
POWER = Role("Power", "The electric power of the aerators.", "kW", required=False)
ENERGY = Role("Energy", "The electricity meter of the aerators.", "kWh", required=False)

TRIPPED = "BlowerTripped"
_TRIP_DELAY_S = 10.0  # a contact may close for a moment while its panel powers up


class Aerator(NamedTuple):
    """One machine's running signal."""

    role: str
    air_above: float | None = None  # for a speed, a current or a power; None for a contact

    @property
    def declared(self) -> Role:
        if self.air_above is None:
            return replace(BLOWER, name=self.role)
        return Role(self.role, "The speed, current or power of an aerator.", required=False)

    def aerating(self, snapshot: Snapshot) -> Reading:
        """1 or 0, with the quality of the signal."""
        signal = snapshot.readings[self.role]
        on = signal.value != 0 if self.air_above is None else signal.value > self.air_above
        return signal if signal.quality is Quality.BAD else signal._replace(value=float(on))


def any_aerating(aerators: Sequence[Aerator], snapshot: Snapshot) -> Reading:
    """One machine that runs proves that there is air. To say that there is none takes them all."""
    signals = [each.aerating(snapshot) for each in aerators]
    if running := [each for each in signals if each.quality is not Quality.BAD and each.value]:
        return min(running, key=lambda each: each.quality)
    return max(signals, key=lambda each: each.quality)


def machine_roles(bound: Collection[str]) -> list[Role]:
    """Each role of the machines, under every name that it is bound by, or else under its own."""
    return [
        replace(role, name=name)
        for role in (BLOWER, FAULT, POWER, ENERGY)
        for name in listed(bound, role.name) or [role.name]
    ]


class Tripped(Frozen):
    roles: tuple[str, ...] = ()


class AeratorFaults(Controller[Tripped]):
    """An alarm for each fault contact. `machines` gives the name for each contact's role."""

    def __init__(self, machines: Mapping[str, str]) -> None:
        self._alarms = {role: role.replace(FAULT.name, TRIPPED) for role in machines}
        action = "Find the cause at its panel and reset it. See that the tank gets air meanwhile."
        alarms = []
        for role, name in self._alarms.items():
            happened = f"An aerator reports a fault: {machines[role]}."
            alarms.append(Alarm(name, happened, action, Severity.HIGH, _TRIP_DELAY_S))
        self.declaration = Declaration(
            "Aerators",
            "Watches the aerators' fault contacts.",
            roles=tuple(replace(FAULT, name=role) for role in machines),
            alarms=tuple(alarms),
        )

    def step(self, snapshot: Snapshot, state: Tripped) -> Outcome[Tripped]:
        # A contact that cannot be read stays as it was last seen.
        tripped = tuple(
            role
            for role in self._alarms
            if (role in state.roles if (contact := snapshot.good(role)) is None else contact)
        )
        return Outcome(Tripped(tripped), alarms={self._alarms[role]: "" for role in tripped})
