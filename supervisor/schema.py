"""Building blocks for the tables of a configuration or scenario file."""

from typing import Annotated

from pydantic import AfterValidator

from drivers.devices import Keys
from supervisor.translation import Verbatim


class Table(Keys):
    """A TOML table, read by the same rules as the drivers' own tables."""


UserText = Annotated[str, AfterValidator(Verbatim)]
"""Words of the user's own for operators to read, which are never translated."""
