"""The `nitropilot` command."""

import importlib
import io
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from supervisor.cli import commands
from supervisor.cli.libraries import check_libraries
from supervisor.errors import InputError, RunError

# Any other command has a module of its own name.
_SHARED_MODULES = {
    "access": ("user", "cert"),
    "commissioning": ("tags", "probe"),
    "plant_file": ("init", "check", "schema", "alarms", "callout"),
    "records": ("backup", "export", "report", "nodes"),
    "serving": ("run", "sim", "demo"),
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"nitropilot {version('nitropilot')}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Supervisory control of nitrogen removal in wastewater plants."""


def build_app(wanted: str = "") -> typer.Typer:
    """Load only the wanted command, if there is one: `run` must not pay for the others."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    modules = (module.name for module in pkgutil.iter_modules(commands.__path__))
    homes = {name: module for module in modules for name in _SHARED_MODULES.get(module, [module])}
    for name in [wanted] if wanted in homes else sorted(homes):
        command = getattr(importlib.import_module(f"{commands.__name__}.{homes[name]}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command()(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that cannot show a unit or a name must not stop the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    command = arguments[0] if arguments else ""
    try:
        check_libraries(command)
        build_app(command)(arguments, prog_name="nitropilot")
    except (InputError, RunError) as error:
        print(f"nitropilot: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
