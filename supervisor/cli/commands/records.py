"""The commands that write files about a plant. The service may be running."""

import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, datetime, time, timedelta, tzinfo
from pathlib import Path
from typing import Annotated

from typer import Option

from drivers.atomic_files import replacing
from supervisor.cli.options import ConfigFile
from supervisor.engineering.numbers import SECONDS
from supervisor.errors import InputError, RunError, in_file
from supervisor.model.reports import Format, Period
from supervisor.store import files

_YEARS = range(1970, 9001)  # records count seconds from 1970, and dates end with the year 9999

DecimalComma = Annotated[
    bool, Option("--decimal-comma", help="In CSV, write 1,5 and separate with semicolons.")
]


@contextmanager
def _failing_as(failure: str) -> Iterator[None]:
    from supervisor.store.database import cause

    try:
        yield
    except BrokenPipeError:
        raise  # The reader has had enough, as `head` does, and Typer ends quietly.
    except OSError as error:
        raise RunError(f"{failure}: {cause(error)}") from error


def backup(
    config: ConfigFile,
    to: Annotated[
        Path | None, Option(help="The folder to make the backup in. Default: backup_dir.")
    ] = None,
    history: Annotated[bool, Option(help="Whether to copy the samples too.")] = True,
) -> None:
    """Copy settings, events, history, users and certificates. The service may be running."""
    from supervisor.config.load import load_config
    from supervisor.store.upkeep.backup import back_up

    loaded = load_config(config)
    data_dir = loaded.plant.data_dir
    folder = to or loaded.history.backup_dir or data_dir / files.BACKUPS
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the backup to be made in.")
    extras = [config]
    if loaded.opcua and loaded.opcua.certificate and loaded.opcua.private_key:
        extras += [loaded.opcua.certificate, loaded.opcua.private_key]
    target = files.stamped(folder, "backup")
    with _failing_as("no backup was made"):
        back_up(data_dir, target, history=history, configuration=extras)
    print(target)


def _instant(option: str, text: str, zone: tzinfo, *, day_ends: bool = False) -> datetime:
    if text in ("today", "yesterday"):
        text = str(datetime.now(zone).date() - timedelta(days=text == "yesterday"))
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.year not in _YEARS:
        raise InputError(
            f'{option} {text}: write it as 2026-04-01, "2026-04-01 06:30", today or yesterday.'
        )
    if moment.tzinfo:
        return moment
    moment = moment.replace(tzinfo=zone)
    if len(text) <= len(date.max.isoformat()):
        return moment + timedelta(days=day_ends)
    if moment.utcoffset() != moment.replace(fold=1).utcoffset():
        raise InputError(
            f"{option} {text}: summer time repeats or skips this hour in {zone}. "
            f"Add the offset, as in {moment.isoformat(timespec='minutes')}."
        )
    return moment


def _interval_s(text: str) -> int:
    found = re.fullmatch(r"([1-9]\d{0,4}) ?(s|min|h|d)", text)
    if not found:
        raise InputError(f"--interval {text}: write it as 30s, 15min, 1h or 1d.")
    return int(found[1]) * SECONDS[found[2]]


def _span(start: str | None, end: str | None, zone: tzinfo) -> tuple[float, float]:
    last = _instant("--to", end, zone, day_ends=True) if end else datetime.now(zone)
    if start:
        first = _instant("--from", start, zone)
    else:
        first = datetime.combine(last.astimezone(zone).date() - timedelta(days=1), time(), zone)
    if first.timestamp() >= last.timestamp():
        raise InputError(f"--from {start} is not before {f'--to {end}' if end else 'now'}.")
    return first.timestamp(), last.timestamp()


def export(
    config: ConfigFile,
    point: Annotated[
        list[str] | None,
        Option(help='A point, or a pattern such as "SBR1.*". May be repeated. Default: all.'),
    ] = None,
    start: Annotated[
        str | None,
        Option("--from", help="A date or time in the plant's zone. Default: yesterday."),
    ] = None,
    end: Annotated[
        str | None, Option("--to", help="A date (included) or a time. Default: now.")
    ] = None,
    interval: Annotated[
        str | None, Option(help="Give means, a column to a point: 30s, 15min, 1h, 1d...")
    ] = None,
    events: Annotated[
        bool, Option("--events", help="Give decisions, alarms and operators' actions.")
    ] = False,
    lab: Annotated[
        bool, Option("--lab", help="Give the laboratory record; without --from, all of it.")
    ] = False,
    decimal_comma: DecimalComma = False,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The file. Default: standard output.")
    ] = None,
) -> None:
    """Write history as CSV for Excel. The service may be running."""
    from supervisor.config.load import load_config
    from supervisor.reports import export as tables
    from supervisor.store.archive import Archive

    if events and (point or interval):
        raise InputError("--events takes neither --point nor --interval.")
    if lab and (events or point or interval):
        raise InputError("--lab takes none of --events, --point and --interval.")
    if output and output.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"--output {output}: the export is CSV, so give a name that ends in .csv.")
    loaded = load_config(config)
    plant = loaded.plant
    start_s, end_s = _span(start, end, plant.zone)
    if lab:
        start_s, end_s = start_s if start else 0, end_s if end else math.inf
    step_s = _interval_s(interval) if interval else 0
    if step_s and (end_s - start_s) / step_s > tables.MOST_INTERVALS:
        raise InputError(
            f"--interval {interval} makes more than {tables.MOST_INTERVALS:,} rows. "
            "Lengthen it, or shorten the range."
        )
    if output:
        files.check_output(output, config, plant.data_dir)
    with _failing_as("cannot export"):
        archive = Archive.of_folder(plant.data_dir)
        table = tables.Export(archive, start_s, end_s, plant.zone)
        if lab:
            rows = table.lab_record()
        elif events:
            rows = table.events()
        else:
            points = tables.choose_points(archive.units(), point or [])
            rows = table.means(points, loaded, step_s) if step_s else table.samples(points, loaded)
        if output:
            with replacing(output) as draft, draft.open("wb") as file:
                count = tables.write_csv(rows, file, decimal_comma=decimal_comma)
        else:
            count = tables.write_csv(rows, sys.stdout.buffer, decimal_comma=decimal_comma)
    print(f"Rows written to {output or 'standard output'}: {count - 1:,}", file=sys.stderr)
    if count > tables.EXCEL_ROWS:
        print("That is more than Excel opens. Use --interval or a shorter range.", file=sys.stderr)


def _period(text: str, today: date, first_month: int) -> tuple[Period, date]:
    first = today.replace(day=1)
    named: dict[str, tuple[Period, date]] = {
        "today": ("daily", today),
        "yesterday": ("daily", today - timedelta(days=1)),
        "this-month": ("monthly", first),
        "last-month": ("monthly", first - timedelta(days=1)),
        "this-year": ("annual", first),
        "last-year": ("annual", first.replace(year=first.year - 1)),
    }
    if text in named:
        return named[text]
    period: Period = "daily"
    whole = text
    if re.fullmatch(r"\d{4}", text):
        period, whole = "annual", f"{text}-{first_month:02d}-01"
    elif re.fullmatch(r"\d{4}-\d\d", text):
        period, whole = "monthly", f"{text}-01"
    with suppress(ValueError):
        if (day := date.fromisoformat(whole)).year in _YEARS:
            return period, day
    raise InputError(f"--date {text}: write it as 2026-04-01, 2026-04, 2026, {', '.join(named)}.")


def report(
    config: ConfigFile,
    when: Annotated[
        str | None,
        Option(
            "--date",
            help="A day (2026-04-01, today, yesterday), a month (2026-04, this-month, last-month)"
            " or a year from April (2026, this-year, last-year), in the plant's zone. Default:"
            " yesterday, or this-year for --tests.",
        ),
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The file. Default: report-DATE.html.")
    ] = None,
    xlsx: Annotated[
        bool, Option("--xlsx", help="Write a workbook, as an --output in .xlsx does.")
    ] = False,
    tests: Annotated[
        bool, Option("--tests", help="Write the period's record of effluent tests.")
    ] = False,
) -> None:
    """Write a daily, monthly or annual report, as HTML or xlsx. The service may be running."""
    from supervisor.config.load import load_config
    from supervisor.engine.engine import catalog_of
    from supervisor.reports.period import Records, ReportPeriod
    from supervisor.reports.reporter import make_report
    from supervisor.store.archive import Archive

    loaded = load_config(config)
    plant, catalog = loaded.plant, catalog_of(loaded)
    when, first_month = when or ("this-year" if tests else "yesterday"), loaded.reports.first_month
    period, day = _period(when, datetime.now(plant.zone).date(), first_month)
    name = ReportPeriod(period, day, plant.zone, 0, first_month).name
    form: Format = "xlsx" if xlsx or (output and output.suffix.lower() == ".xlsx") else "html"
    output = output or Path(f"{'tests' if tests else 'report'}-{name}.{form}")
    files.check_output(output, config, plant.data_dir)
    with _failing_as("cannot write the report"):
        records = Records(Archive.of_folder(plant.data_dir, catalog), loaded, catalog)
        made = make_report(records, period, day, form, tests=tests)
        if made is None:
            raise InputError(f"nothing is on record for {name}. Give another --date, or today.")
        with replacing(output) as draft:
            draft.write_bytes(made.content)
    print(output)


def nodes(
    config: ConfigFile,
    output: Annotated[
        Path, Option("--output", "-o", help="NAME.xml for NodeSet2, NAME.csv for a tag list.")
    ],
    decimal_comma: DecimalComma = False,
) -> None:
    """Export the OPC UA address space, without connecting to anything."""
    from supervisor.config.load import load_config
    from supervisor.engine.engine import catalog_of
    from supervisor.opcua.exports.nodeset import nodeset, tag_list
    from supervisor.reports.export import write_csv

    form = output.suffix.lower()
    if form not in (".xml", ".csv"):
        raise InputError(f"--output {output}: end it in .xml for NodeSet2, or .csv for a tag list")
    loaded = load_config(config)
    files.check_output(output, config, loaded.plant.data_dir)
    with in_file(config):
        catalog = catalog_of(loaded)
    try:
        with replacing(output) as draft, draft.open("wb") as file:
            if form == ".xml":
                file.write(nodeset(catalog))
            else:
                write_csv(tag_list(catalog), file, decimal_comma=decimal_comma)
    except OSError as error:
        raise RunError(f"cannot write {output}: {error.strerror}") from None
    print(f"{len(catalog.points):,} variables written to {output}.")
