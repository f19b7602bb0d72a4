"""Tables that hold several tags, tanks or sampling points, whose values must never be mixed."""

import re
from bisect import bisect
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase
from itertools import groupby, pairwise

from supervisor.errors import InputError
from supervisor.tables.cells import bare_key, is_number, key, quoted, switch_as_number
from supervisor.tables.dates import is_clock, is_date, is_time
from supervisor.tables.quality import is_quality
from supervisor.tables.sheet import Row, Rows, Sheet

_TAG = re.compile(
    r"(tag|var(iable)?|(pi|data)?point|item|param(eter)?|signal|channel|sensor|metric|series|pen"
    r"|entity|node|attribute|analyte|determinand|characteristic)(name|id|path|index|no)?"
    r"|name|path|field|measurement|valueid|(タグ|信号|(測定|分析|試験|計測)?項目)(名称?|no)?|名称"
)
_PLACE = re.compile(
    r"(sampl(e|ing)|monitoring)?(location|site|station|point|place|source|stream)(name|id|code|no)?"
    r"|(tank|basin|reactor|train|line|plant|device|area|sbr)(name|id|no)?|sample(name|type)?"
    r"|(mess|probe(nahme)?)(stelle|ort)|(stand)?ort|anlage|becken|reaktor|lieu|bassin"
    r"|(採水|採取|測定|調査)?(場所|地点|箇所|位置)名?|(試料|検体|施設|槽|処理場)名?|系列|系統|号機"
)
# Such a column may only number the rows.
_SAMPLE = re.compile(r"id|name|sample(name)?|(試料|検体)名?")
_STREAM = re.compile(
    r"^(raw|final|primary)?(inf|eff)$|(in|ef)fluent|(in|out)(let|flow)|zulauf|ablauf"
    r"|entrée|sortie|entrada|salida|流入|放流|原水|処理水"
)
_FINER_TIME = re.compile(r"m?s|sec(ond)?s?|milli.*|min(ute)?s?|hours?|[時分秒]")
_MOST_SOURCES = 50


def names_a_tag(title: str) -> bool:
    return bool(_TAG.fullmatch(key(title)))


def names_a_source(title: str) -> bool:
    return names_a_tag(title) or bool(_PLACE.fullmatch(key(title)))


def with_sources(sheet: Sheet, rows: Rows) -> Rows:
    """A tag or place that is written once, as in merged cells, holds for the rows below."""
    named = sheet.titled(names_a_source)
    last = {i: "" for i in named if sheet.cells(0)[i] and not all(sheet.texts(i))}

    def filled(row: Row) -> Row:
        cells = list(row[1])
        for column in (i for i in last if i < len(cells)):
            if cells[column].strip():
                last[column] = cells[column]
            elif any(is_time(cell) or (cell and i in named) for i, cell in enumerate(cells)):
                cells[column] = last[column]
                sheet.note(f"A row with no {sheet.columns[column]} has that of the row above.")
        return row[0], cells

    return map(filled, rows) if last else rows


def rows_with(sheet: Sheet, rows: Rows, column: int, value: str) -> Rows:
    """The rows that have this value in this column. `*` stands for any text."""
    verdicts: dict[str, bool] = {}
    pattern = key(value).replace("[", "[[]")
    for row in rows:
        text = row[1][column] if column < len(row[1]) else ""
        if text not in verdicts:
            verdicts[text] = fnmatchcase(key(text), pattern)
        if verdicts[text]:
            yield row
    if not any(verdicts.values()):
        raise InputError(
            f"{sheet.name}: {sheet.columns[column]!r} is never {value!r}. "
            f"It holds {quoted(verdicts)}."
        )


def check_one_source(
    sheet: Sheet, what: str, rows: list[int], together: list[bool], skip: Collection[int | None]
) -> None:
    """Ask which is meant, if some column shows that these rows come from several sources.

    `rows` are in the order of time, and `together` says of each but the last whether the next
    was taken at about the same time."""
    crowded = 4 * sum(together) >= len(rows)
    # Sources that stand one below another in the file take turns once the rows are sorted.
    back = sum(b < a for a, b in pairwise(rows))
    shuffled = _MOST_SOURCES * min(back, len(rows) - 1 - back) >= len(rows)
    for column in open_columns(sheet, {*skip, *sheet.titled(is_quality)}):
        title = sheet.columns[column]
        named = names_a_source(title) or key(title) == "id"
        if not (named or crowded or shuffled or sheet.looks(column, _is_label)):
            continue
        texts = sheet.texts(column)
        labels = [texts[row] for row in rows]
        distinct = [label for label in dict.fromkeys(labels) if label]
        if len(distinct) < 2 or (len(distinct) > _MOST_SOURCES and not named):
            continue
        changes = [a != b and bool(a and b) for a, b in pairwise(labels)]
        at_once = sum(change and near for change, near in zip(changes, together, strict=True))
        streams = {label for label in distinct if _STREAM.search(key(label))}
        numbered = len(distinct) == len(rows) > 2 and not at_once  # each has its own label
        frequent = sum(changes) >= max(len(rows) / 4, 2 * len(distinct))
        # An SBR's steps may be called inflow and outflow too, but they last for many rows.
        lasting = len(streams) < len(distinct) and 2 * sum(changes) < len(changes)
        blocks = groupby(texts[row] for row in sorted(rows))
        if 2 * sum(label in streams for label in labels) >= len(rows) and not lasting:
            mixed = True
        elif numbered and (_SAMPLE.fullmatch(key(title)) or not named):
            mixed = False
        elif shuffled and frequent and len(list(blocks)) == len(set(labels)):
            mixed = True  # each label's rows stand together in the file
        elif all(map(is_number, distinct)):
            # Numbers may be measurements. They name sources only if a few of them take turns.
            turns = 4 * sum(changes) >= len(rows)
            turns = turns if named else crowded and at_once >= 0.9 * sum(together)
            few = len(distinct) <= min(_MOST_SOURCES, len(rows) if named else len(rows) / 4)
            whole = all(map(str.isdigit, distinct))
            mixed = turns and few and whole and not _FINER_TIME.fullmatch(bare_key(title))
        else:
            # Labels such as SBR1 and SBR2 that take turns are tanks, whatever the heading.
            alike = len({re.sub(r"\d+", "", label) for label in distinct}) == 1
            turns = alike and all(changes) and 2 * len(distinct) <= len(rows)
            mixed = named or ((turns or 4 * at_once >= len(rows)) and all(map(_is_label, distinct)))
        if mixed:
            raise ask_which(sheet, what, column, distinct)
    if shuffled and sheet.breaks:
        _check_one_table(sheet, rows)


def _check_one_table(sheet: Sheet, rows: Sequence[int]) -> None:
    """Exports that were joined may overlap, but then their rows are the same."""
    firsts = {sheet.rows[row]: row for row in reversed(rows)}
    parts = [bisect(sheet.breaks, sheet.row_numbers[r]) for r in rows if firsts[sheet.rows[r]] == r]
    changes = [max(pair) for pair in pairwise(parts) if pair[0] != pair[1]]
    if len(changes) > len(set(parts)) and 4 * len(changes) >= len(parts):
        raise second_table(sheet, sheet.breaks[changes[0] - 1], "for the same times")


def second_table(sheet: Sheet, number: int, how: str) -> InputError:
    return InputError(
        f"{sheet.name}, row {number}: another table begins here, {how}. "
        "Save each table as a file of its own."
    )


def open_columns(sheet: Sheet, skip: Collection[int | None] = ()) -> list[int]:
    """The columns for which the user has given no --where."""
    told = {sheet.column(title) for title in sheet.dialect.where}
    return [i for i in range(len(sheet.columns)) if i not in skip and i not in told]


def ask_which(sheet: Sheet, what: str, column: int, labels: Sequence[str]) -> InputError:
    return InputError(
        f"{sheet.name}: the values of {what} are for several of {sheet.title(column)!r}: "
        f"{quoted(labels)}. Say which, as in {sheet.where_option(column, labels[0])}, or take "
        f"them all with {sheet.where_option(column, '*')}."
    )


def _is_label(text: str) -> bool:
    return not (is_number(switch_as_number(text)) or is_date(text) or is_clock(text))
