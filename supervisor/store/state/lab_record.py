"""The laboratory record as rows of state.db."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from sqlalchemy import Connection, insert, inspect, select

from supervisor.model.results import Entry, Result, Withdrawal
from supervisor.store.history.series import to_ms
from supervisor.store.state.earlier_results import earlier_results
from supervisor.store.state.events import storable
from supervisor.store.tables import results

_new = tuple.__new__  # over twice as fast as calling a NamedTuple


def append(connection: Connection, entries: Sequence[Entry], run: int) -> None:
    if entries:
        connection.execute(insert(results), [_row(entry, run) for entry in entries])


def carry_in(connection: Connection) -> None:
    """Fill the record of a file that had none."""
    append(connection, earlier_results(connection), run=0)


def _row(entry: Entry, run: int) -> dict[str, Any]:
    tag, result, user, sampler, analyst, note, withdrawal, units = entry
    change, utc_s = "entered", result.entered_utc_s
    if withdrawal:
        change, (utc_s, user, note, _) = entry.state, withdrawal
    texts = {"tag": tag, "user": user, "sampler": sampler, "analyst": analyst, "note": note}
    row = result._asdict() | {name: storable(text) for name, text in texts.items()}
    times = {"time_ms": to_ms(utc_s), "sampled_ms": to_ms(result.sampled_utc_s)}
    return row | times | {"run": run, "change": change, "units": storable(units)}


def read(
    connection: Connection, tags: Collection[str] | None, low_ms: int, high_ms: int
) -> list[Entry]:
    """The entries of the samples taken in a range, oldest sample first."""
    columns = results.columns[2:]
    if not inspect(connection).has_table("results"):  # the service has yet to migrate the file
        rows = (_row(each, 0) for each in earlier_results(connection))
        return _entries(
            [row[column.name] for column in columns]
            for row in sorted(rows, key=lambda row: row["sampled_ms"])
            if low_ms <= row["sampled_ms"] < high_ms and (tags is None or row["tag"] in tags)
        )
    query = select(*columns).where(results.c.sampled_ms.between(low_ms, high_ms - 1))
    if tags is not None:
        query = query.where(results.c.tag.in_(tags))
    query = query.order_by(results.c.sampled_ms, results.c.id)
    # The driver's own rows are quicker to go through than SQLAlchemy's.
    return _entries(connection.execute(query).cursor.fetchall())


def _entries(rows: Iterable[Sequence[Any]]) -> list[Entry]:
    entries: list[Entry] = []
    standing: dict[tuple[str, int], int] = {}  # each sample's place in `entries`
    for row in rows:
        time_ms, user, change, tag, sampled_ms, day_only, value, qualifier = row[:8]
        sampler, analyst, note, read, units = row[8:]
        # A new result ends the last one even if a damaged file has lost the row that said so.
        if (place := standing.pop((tag, sampled_ms), None)) is not None:
            withdrawal = Withdrawal(time_ms / 1000, user, note, change != "withdrawn")
            entries[place] = entries[place]._replace(withdrawal=withdrawal)
        if change == "entered":
            standing[tag, sampled_ms] = len(entries)
            found = sampled_ms / 1000, value, qualifier, day_only != 0, time_ms / 1000, read
            entry = tag, _new(Result, found), user, sampler, analyst, note, None, units
            entries.append(_new(Entry, entry))
    return entries
