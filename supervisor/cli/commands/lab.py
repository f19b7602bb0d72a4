"""`nitropilot lab`: hands a table of results to the service, and lists the laboratory record."""

import atexit
import gc
import getpass
from collections import Counter
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from pathlib import Path
from typing import Annotated

from pydantic import TypeAdapter
from typer import Argument, Context, Option

from supervisor.cli import table_options as table
from supervisor.cli.options import ConfigFile, group
from supervisor.cli.results import AsJson, show
from supervisor.engineering.result import Answer, Column, Figure, Rows
from supervisor.errors import InputError, RunError
from supervisor.model.results import Entry
from supervisor.tables.dialect import Dialect

_COLUMNS = (
    Column("tag", "Tag"),
    Column("results", "Results"),
    Column("sampled", "Latest sample"),
    Column("qualifier", ""),
    Column("value", "Value"),
    Column("units", "Units"),
)
_FATES = {
    "new": "New",
    "correction": "Corrections of the record",
    "known": "Already in the record",
    "taken_back": "Left out",
}
_LISTED = ("Sampled", "Tag", "Value", "Entered by", "State", "Note")
_MOST_WARNINGS = 20


@table.reads(table.DATED_TABLE)
def import_results(
    config: ConfigFile,
    file: Annotated[Path, Argument(help="A date, and a column for each manual tag.")],
    *,
    dry_run: Annotated[bool, Option("--dry-run", help="Only check the file.")] = False,
    time: table.TimeColumn = None,
    as_json: AsJson = False,
    dialect: Dialect,
) -> None:
    """Enter dated results. The service takes them within seconds, or when it next starts."""
    from supervisor.cli.lab_sheet import names_of, read_results
    from supervisor.config.load import load_config
    from supervisor.engine.engine import catalog_of
    from supervisor.service.lab_batch import Fate, LabBatch, merge
    from supervisor.service.laboratory import post, record_to_be
    from supervisor.tables.long_form import VALUE_NAMES
    from supervisor.tables.reader import read_table

    plant = load_config(config)
    # A point has its role's span and units where the tag gives none.
    catalog = catalog_of(plant)
    tags = {name: point for name, point in catalog.points.items() if point.tag and point.writer}
    if not tags:
        raise InputError(f"{config} has no laboratory tag. Add one with `manual = true`.")
    names = [name for spellings in names_of(tags).values() for name in spellings]
    rows = read_table(file, dialect, [*names, *VALUE_NAMES])
    zone = plant.plant.zone
    results = read_results(rows, tags, time, zone, datetime.now(UTC).timestamp())
    source = file.name.encode(errors="replace").decode()
    batch = LabBatch(source=source, user=_user(), results=results)
    try:
        merged = merge(batch, record_to_be(plant.plant, catalog), zone)
        if not dry_run:
            post(batch, plant.plant.data_dir)
    except OSError as error:
        advice = "Run this as the user that the service runs as."
        raise RunError(f"Nothing was imported: {error}. {advice}") from None
    cells = []
    for name, tag in tags.items():
        if own := [each.entry.result for each in merged if each.entry.tag == name]:
            last = own[-1]
            sampled = _time(last.sampled_utc_s, zone, last.day_only, "minutes")
            cells.append((name, len(own), sampled, last.qualifier, last.value, tag.units))
    fates = Counter(each.fate.name.lower() for each in merged)
    figures = [
        Figure("results", "Results handed to the service", 0 if dry_run else len(results)),
        *(Figure(fate, label, fates[fate]) for fate, label in _FATES.items()),
    ]
    warnings = [
        f"{tag} {result.amount()}, sampled {result.sampled(zone)}, is left out: the record has it"
        " as corrected or withdrawn. If it is right after all, enter it on the page."
        for tag, result, *_ in (each.entry for each in merged if each.fate is Fate.TAKEN_BACK)
    ]
    tables = [Rows("tags", _COLUMNS, cells)]
    show(Answer(figures, warnings[:_MOST_WARNINGS], tables), as_json, rows.notes)


def list_results(
    context: Context,
    config: ConfigFile,
    tag: Annotated[list[str] | None, Option(help="Only this tag. May be repeated.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the laboratory record, oldest sample first. The service may be running."""
    # The entries hold no reference cycles, yet collecting garbage would take a third of the time.
    gc.disable()
    context.call_on_close(gc.enable)
    atexit.register(gc.freeze)  # This spares the last collection, at the exit, too.
    from supervisor.config.load import load_config
    from supervisor.config.toml import suggestion
    from supervisor.service.laboratory import record_to_be

    plant = load_config(config)
    try:
        entries, zone = record_to_be(plant.plant), plant.plant.zone
    except OSError as error:
        raise RunError(f"cannot read the laboratory record: {error}") from None
    known = dict.fromkeys([*plant.tags, *(entry.tag for entry in entries)])
    if unknown := [name for name in tag or () if name not in known]:
        hint = suggestion(unknown[0], known)
        raise InputError(f"--tag {unknown[0]}: there is no such tag; {hint}")
    entries = [entry for entry in entries if not tag or entry.tag in tag]
    if as_json:
        # Pydantic writes it in half the time that the json module takes.
        listed = {"results": [_as_object(entry, zone) for entry in entries]}
        print(TypeAdapter(object).dump_json(listed, ensure_ascii=True).decode())
        return
    cells = [_as_row(entry, zone) for entry in entries]
    tables = [Rows("results", [Column(title, title) for title in _LISTED], cells)]
    standing = Figure("standing", "Results that stand", sum(not e.withdrawal for e in entries))
    show(Answer([standing], tables=tables), as_json=False)


@lru_cache(maxsize=1024)
def _time(utc_s: float, zone: tzinfo, day_only: bool = False, timespec: str = "seconds") -> str:
    written = datetime.fromtimestamp(utc_s, zone).isoformat(" ", timespec) if utc_s else ""
    return written[:10] if day_only else written


def _as_row(entry: Entry, zone: tzinfo) -> tuple[str, ...]:
    tag, result, user, _, _, note, ended, units = entry
    state = "stands" if result.entered_utc_s else "waits for the service"
    if ended:
        state = f"{entry.state} by {ended.user}: {ended.reason}".removesuffix(": ")
    sampled = _time(result.sampled_utc_s, zone, result.day_only)[:16]
    return sampled, tag, result.amount(units), user, state, note


def _as_object(entry: Entry, zone: tzinfo) -> dict[str, object]:
    tag, result, user, sampler, analyst, note, ended, units = entry
    listed: dict[str, object] = {
        "tag": tag,
        "sampled": _time(result.sampled_utc_s, zone, result.day_only),
        "value": result.value,
        "qualifier": result.qualifier,
        "withdrawn": ended is not None,
        "units": units,
        "entered": _time(result.entered_utc_s // 1, zone),  # whole seconds, which many share
        "entered_by": user,
        "sampler": sampler,
        "analyst": analyst,
        "note": note,
    }
    if ended:
        when = _time(ended.utc_s, zone)
        listed |= {"withdrawn_at": when, "withdrawn_by": ended.user, "reason": ended.reason}
    return listed


def _user() -> str:
    try:
        return f"{getpass.getuser()} (lab import)"
    except (KeyError, OSError):  # a container's user may have no name
        return "lab import"


lab = group("Laboratory results.", import_results, list_results)
