"""`nitropilot study`: compare strategies in closed loop with the simulator."""

import os
from pathlib import Path
from typing import Annotated

import typer

from supervisor.cli.results import AsJson
from supervisor.errors import InputError, RunError, in_file


def study(
    name: Annotated[
        str | None, typer.Argument(help="A shipped study or a scenario file. None lists them.")
    ] = None,
    as_json: AsJson = False,
    seed: Annotated[int | None, typer.Option(help="In place of the scenario's seed.")] = None,
    days: Annotated[float | None, typer.Option(help="In place of the scenario's days.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder for plots.  [default: study-results/NAME]")
    ] = None,
    show: Annotated[
        bool, typer.Option("--show", help="Print the scenario file, to copy and edit.")
    ] = False,
) -> None:
    """Compare control strategies in closed loop with the simulator, in virtual time."""
    from supervisor.config.toml import read_toml
    from supervisor.studies import kinds

    if name is None:
        shipped = kinds.shipped_scenarios()
        if as_json or show:
            raise InputError(f"name a study: {', '.join(shipped)}")
        width = max(map(len, shipped))
        for each, path in shipped.items():
            print(f"{each:{width}}  {read_toml(path)['description']}")
        return
    path = kinds.find_scenario(name)
    overrides = {key: value for key, value in (("seed", seed), ("days", days)) if value is not None}
    scenario = kinds.load_scenario(path, overrides)
    if show:
        typer.echo(path.read_bytes(), nl=False)
        return
    folder = out or Path("study-results", path.stem)
    _check_writable(folder)
    with in_file(path):
        report = scenario.run()
    from supervisor.studies import output  # only now, because matplotlib is slow to import

    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        written.extend(output.draw(plot, folder) for plot in report.plots)
    except OSError as error:
        raise RunError(f"{folder}: the plots cannot be written: {error.strerror}") from None
    finally:
        if as_json:
            print(output.as_json(path.stem, scenario, report, written))
        else:
            output.show(path.stem, scenario, report, written)


def _check_writable(folder: Path) -> None:
    """Refuse a bad folder now, rather than after the study has run for minutes."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{folder}: plots cannot be written there; name another folder with --out")
