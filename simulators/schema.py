"""The base of the simulator's configuration tables."""

from typing import Self

from pydantic import BaseModel, ConfigDict, model_validator


class Table(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False
    )

    @model_validator(mode="after")
    def _checked(self) -> Self:
        self.check_keys()
        return self

    def check_keys(self) -> None:
        """Raise ValueError if keys that are each valid do not go together."""
