"""The air request, by which a controller switches the air itself."""

from supervisor.control.controller import Snapshot
from supervisor.control.declare import Output
from supervisor.control.single import selector

OWN_TIMER, AIR_OFF, AIR_ON = range(3)

# Its controller must demand this in every step, or the PLC's timer gets the air.
AIR_DEMAND = selector(
    "AirDemand",
    "Whether the air is to be on or off, or left to the PLC's own timer.",
    span=(OWN_TIMER, AIR_ON),
    choices=("PLC's timer", "Air off", "Air on"),
    initial=OWN_TIMER,
    safe=OWN_TIMER,
)
AIR_REQUEST = Output(
    "AirRequest", "0 the PLC's own timer, 1 air off, 2 air on.", span=AIR_DEMAND.span, integer=True
)


def air_requested(snapshot: Snapshot) -> bool | None:
    """None while the PLC is on its own timer."""
    request = snapshot.in_force.get("AirDemand", OWN_TIMER)
    return None if request == OWN_TIMER else request == AIR_ON
