"""The argument that most commands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument

ConfigFile = Annotated[Path, Argument(help="The plant's configuration file.")]
