"""`nitropilot replay`: what a logged record shows of its tank, and the advice cycle by cycle."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from supervisor.cli import table_options as table
from supervisor.cli.results import AsJson
from supervisor.engineering.result import require
from supervisor.errors import InputError
from supervisor.tables.dialect import Dialect
from supervisor.translation import Language


@table.reads(table.LOG)
def replay(
    file: Annotated[Path, Argument(help="The record: CSV, a logger's file or a workbook.")],
    *,
    do: Annotated[str, Option(metavar="COLUMN", help="The column or tag of DO, in mg/L.")],
    nh4: Annotated[str | None, Option(metavar="COLUMN", help="That of NH4-N, in mg/L.")] = None,
    no3: Annotated[str | None, Option(metavar="COLUMN", help="That of NO3-N, in mg/L.")] = None,
    temperature: Annotated[
        str | None, Option(metavar="COLUMN", help="That of the temperature, in °C or °F.")
    ] = None,
    blower: table.Blowers = None,
    air_above: table.AirAbove = None,
    scale: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=SCALE", help="For raw counts: D100=0.1, or D100=0..4000:0..10."),
    ] = None,
    blower_kw: Annotated[float | None, Option(help="The power that one blower draws.")] = None,
    price: Annotated[float | None, Option(help="The price of a kWh.")] = None,
    currency: Annotated[str | None, Option(help="What that price is in, such as JPY.")] = None,
    html: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw the record and its advice as a page.")
    ] = None,
    language: Annotated[Language, Option(help="The language of that page.")] = "en",
    threshold: Annotated[float | None, Option(help="Aerobic above this DO. Default 0.2.")] = None,
    target_ratio: Annotated[float | None, Option(help="The wanted ratio. Default 1.")] = None,
    phase: Annotated[str | None, Option(metavar="COLUMN", help="The column of the phase.")] = None,
    react: Annotated[
        list[str] | None,
        Option(metavar="VALUE", help="A value of --phase that counts. Default 2 or React."),
    ] = None,
    window_min: Annotated[
        float | None, Option(help="Without --phase, the length of a window. Default 720.")
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Advise as an aerated unit in this configuration.")
    ] = None,
    unit: Annotated[str | None, Option(metavar="NAME", help="Which, if it has several.")] = None,
    pattern: Annotated[
        int | None, Option(help="The rank that the record ran on. Default: the fallback.")
    ] = None,
    as_logged: Annotated[
        bool, Option("--as-logged", help="Skip the live sensor checks for the cycles too.")
    ] = False,
    time: table.TimeColumn = None,
    as_json: AsJson = False,
    dialect: Dialect,
) -> None:
    """Show what a logged record says of its tank, what control might save, and what to do next."""
    from supervisor.cli.replay_result import show_replay
    from supervisor.commissioning.signals import bring_to_units, read_signals
    from supervisor.studies.replay import Judging, Replay, as_configured, check_times
    from supervisor.studies.replay_savings import Tariff

    if react and not phase:
        raise InputError("--react needs --phase, the column that holds it.")
    if not config and (unit or pattern is not None):
        raise InputError("--unit and --pattern need --config, the file that holds the unit.")
    require("--window-min", window_min, 1, 1e6, "min")
    if window_min and (phase or config):
        raise InputError("Leave out --window-min: --phase or --config sets the cycles.")
    if html and html.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--html {html}: give a name that ends in .html.")
    require("--threshold", threshold, 0, 20)
    require("--target-ratio", target_ratio, 0.01, 100)
    require("--air-above", air_above, 0, 1e9)
    require("--blower-kw", blower_kw, 0.001, 1e5)
    require("--price", price, 1e-6, 1e6)
    tariff = Tariff(blower_kw, price, currency or "")
    how = Judging(pattern, threshold, target_ratio, react, window_min, as_logged, tariff)
    if config:
        how = as_configured(how, config, unit)
    if price and not how.tariff.blower_kw:
        raise InputError("--price needs --blower-kw, the power that one blower draws.")

    given = {"DO": do, "NH4": nh4, "NO3": no3, "Temperature": temperature, "Phase": phase}
    names = {role: name for role, name in given.items() if name}
    logged, notes = read_signals(file, dialect, names, blower or (), air_above, time)
    bring_to_units(logged, names, scale or (), notes.append)
    check_times(logged["DO"], str(file))
    found = Replay(logged, how, notes)
    if html:
        from supervisor.studies.replay_page import render

        try:
            html.write_text(render(file.name, found, language), encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"--html {html} cannot be written: {error.strerror}.") from None
    show_replay(found, as_json)
