"""What the commands are declared with."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Typer

ConfigFile = Annotated[Path, Argument(help="The plant's configuration file.")]


def group(summary: str, *commands: Callable[..., None]) -> Typer:
    """A command with subcommands. Each is named by the first word of its function's name."""
    app = Typer(help=summary, no_args_is_help=True, rich_markup_mode=None)
    for command in commands:
        app.command(command.__name__.partition("_")[0])(command)
    return app
