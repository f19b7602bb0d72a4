"""What the designs have in common: inputs that are declared once, and checked when given."""

from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any

from supervisor.engineering.result import Span, require

REQUIRED = MISSING


def given(default: object, text: str, span: Span | None, units: str = "", option: str = "") -> Any:
    """A field of a `Design`: its default, its help, and the values that a plant could have."""
    facts = {"help": text, "span": span, "units": units, "option": option}
    return field(default=default, metadata=facts)


def option_of(each: Field[Any]) -> str:
    return each.metadata["option"] or f"--{each.name.replace('_', '-')}"


@dataclass(kw_only=True)
class Design:
    """Its fields are the options of its command. A subclass works out the rest when it is made."""

    flow_m3_d: float = given(REQUIRED, "Design flow, m3/d.", (0.001, 1e7), "m3/d", "--flow")

    def __post_init__(self) -> None:
        for each in fields(self):
            value, span = getattr(self, each.name), each.metadata["span"]
            if value is not None and span:
                require(option_of(each), value, span[0], span[1], each.metadata["units"])
