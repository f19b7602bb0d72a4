"""What the loops that measure a time ratio declare alike, whichever way they decide the air."""

from collections.abc import Collection

from supervisor.control.aeration.config import NH4_SPAN
from supervisor.control.declare import Alarm, Limit, Variable
from supervisor.model.catalog import Severity, Trend

NOT_COUNTED, AEROBIC, ANOXIC = range(3)
CONDITION = Variable(
    "Condition",
    "How the present moment counts toward the time ratio.",
    choices=("Not counted", "Aerobic", "Anoxic"),
)
DO_TREND = Trend("Dissolved oxygen", ("DO",), shade=CONDITION.name)
REPORT = {"time_ratio": "aerobic_minutes/anoxic_minutes", "aeration_hours": "sum"}
HIGH_NH4_MG_L = 5.0


def of_react_phases(react_min: float) -> tuple[Variable, ...]:
    phase = (0, react_min)
    return (
        Variable("AerobicFraction", "The aerobic share of the last react phase.", span=(0, 1)),
        Variable("EndNH4", "NH4 at the end of the last react phase.", "mg/L", (0, 15)),
        Variable("AerobicMinutes", "Aerobic time in the latest react phase.", "min", phase),
        Variable("AnoxicMinutes", "Anoxic time in the latest react phase.", "min", phase),
        Variable("UnknownMinutes", "Time without good DO in the latest react phase.", "min", phase),
    )


def ammonia_high(source: str, limit_mg_l: float, batch: bool) -> Alarm:
    return Alarm(
        "AmmoniaHigh",
        "The react phase ended with high NH4." if batch else "NH4 has been high for hours.",
        "Check the blower, the load, the temperature and the sludge age; verify NH4 with a test.",
        Severity.HIGH,
        limit=Limit(source, limit_mg_l, high=True, deadband=0.5, span=NH4_SPAN),
    )


def nitrogen_trends(bound: Collection[str]) -> list[Trend]:
    """One trend of the analysers that are bound, or none."""
    analysers = tuple(role for role in ("NH4", "NO3") if role in bound)
    return [Trend("Nitrogen", analysers)] if analysers else []
