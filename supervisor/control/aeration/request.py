"""The setpoint and the output of a controller that switches the air itself."""

from supervisor.control.aeration.blower import AIR_ON, OWN_TIMER
from supervisor.control.declare import Output, Setpoint

# Its controller must demand this in every step, or the PLC's timer gets the air.
AIR_DEMAND = Setpoint(
    "AirDemand",
    "Whether the air is to be on or off, or left to the PLC's own timer.",
    span=(OWN_TIMER, AIR_ON),
    choices=("PLC's timer", "Air off", "Air on"),
    resolution=1,
    initial=OWN_TIMER,
    safe=OWN_TIMER,
    rise=None,
    fall=None,
)
AIR_REQUEST = Output(
    "AirRequest", "0 the PLC's own timer, 1 air off, 2 air on.", span=AIR_DEMAND.span, integer=True
)
