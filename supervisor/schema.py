"""Building blocks for the tables of a configuration or scenario file."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict

from supervisor.translation import Verbatim


class Table(BaseModel):
    """A TOML table. A field's docstring becomes its description in the JSON Schema."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,  # a value may be a password
        defer_build=True,  # most are read only as parts of another, and need no validator
    )


UserText = Annotated[str, AfterValidator(Verbatim)]
"""Words of the user's own for operators to read, which are never translated."""
