"""A historian's export with a row for each tag and time, split into a table for each tag."""

import pickle
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter

from supervisor.errors import InputError
from supervisor.tables.cells import bare_key, is_number, key, no_value, quoted, split_units
from supervisor.tables.header import is_value
from supervisor.tables.quality import is_quality
from supervisor.tables.reader import fill
from supervisor.tables.sheet import NOT_GOOD, Row, Sheet
from supervisor.tables.sources import names_a_source, names_a_tag

VALUE_NAMES = (
    *("value", "varvalue", "floatvalue", "realvalue", "intvalue", "val", "result", "resultvalue"),
    *("resultmeasurevalue", "reading", "wert", "messwert", "値", "測定値", "計測値", "現在値"),
    *("結果", "分析値", "分析結果", "測定結果", "データ", "ergebnis", "valeur", "valor", "state"),
)
UNIT_NAMES = ("units", "unit", "uom", "engunits", "unitsabbreviation", "einheit", "単位")

_TYPED_VALUES = ("floatvalue", "intvalue", "stringvalue")  # Ignition fills one of them
_LOGGING_STOPS = ("$RT_OFF$", "$RT_DIS$", "$RT_ERR$")  # WinCC
_MOST_TAGS = 100_000
_ROWS_A_BLOCK = 5_000

Label = tuple[str, ...]


class _Packed:
    """One tag's rows, compressed: a year of several tags would not fit in memory as text."""

    def __init__(self) -> None:
        self._blocks: list[bytes] = []
        self._open: list[Row] = []

    def add(self, row: Row) -> None:
        self._open.append(row)
        if len(self._open) == _ROWS_A_BLOCK:
            self._blocks.append(zlib.compress(pickle.dumps(self._open), 1))
            self._open = []

    def __iter__(self) -> Iterator[Row]:
        for block in self._blocks:
            yield from pickle.loads(zlib.decompress(block))
        yield from self._open


def long_columns(sheet: Sheet, names: Sequence[str]) -> tuple[list[int], int] | None:
    """The columns that say whose value a row holds, and that of the values.
    None for a table with a column for each of the names, or with no column of tags."""
    keys = [bare_key(title) for title in sheet.columns]
    value = next((keys.index(name) for name in VALUE_NAMES if name in keys), None)
    if all(sheet.find(name) not in (None, value) for name in names):
        return None
    free = [i for i, title in enumerate(sheet.columns) if not is_quality(title) and i != value]
    first = sheet.cells(0)
    words = [i for i in free if not (is_value(first[i]) or no_value(first[i]))]
    words = [i for i in words if keys[i] not in UNIT_NAMES]
    holding = [i for i in words if any(_fit(n, (t,)) for t in set(sheet.texts(i)) for n in names)]
    labels = holding + [i for i in free if names_a_tag(sheet.columns[i])]
    if value is None and labels:
        numeric = [i for i in free if i not in labels and is_number(first[i])]
        numeric = [i for i in numeric if not re.search("time|date|stamp", keys[i])]
        if len(numeric) > 1 and holding:
            tag = max(sheet.texts(holding[0]), key=lambda each: _fit(names[0], (each,)))
            option = sheet.where_option(holding[0], tag)
            raise InputError(
                f"{sheet.name}: the value could be any of {quoted(map(sheet.title, numeric))}. "
                f"Name that column in place of the tag, and give {option}."
            )
        value = numeric[0] if len(numeric) == 1 else None
    if not labels and all(sheet.find(name) is None for name in names):
        labels = words
    places = [i for i in free if names_a_source(sheet.columns[i])]
    return (sorted({*labels, *places}), value) if labels and value is not None else None


class LongTable:
    """Reads the file once, and keeps only the rows of tags that may be among the wanted names."""

    def __init__(
        self, sheet: Sheet, rows: Iterator[Row], names: Sequence[str], labels: list[int], value: int
    ):
        self._sheet, self._names, self._value = sheet, names, value
        self._tags: dict[Label, _Packed | None] = {}
        tags, label_of = self._tags, itemgetter(*labels)
        any_tag = any(sheet.find(name) == value for name in names)
        known: dict[object, _Packed | None] = {}  # by the cells as they stand, which is quicker
        for row in rows:
            try:
                packed = known[label_of(row[1])]
            except IndexError:
                continue  # a closing remark
            except KeyError:
                cells = row[1]
                label = tuple(" ".join(cells[column].split()) for column in labels)
                if label[0] in _LOGGING_STOPS:
                    gap = [cell if i != value else NOT_GOOD for i, cell in enumerate(cells)]
                    for own, each in tags.items():
                        if each:
                            each.add((row[0], [own[0] if c == label[0] else c for c in gap]))
                    continue
                if not any(map(is_value, cells)) or label[0].startswith("$RT_") or not any(label):
                    continue  # a header again, or a count of rows
                if label not in tags:
                    wanted = (any_tag and not tags) or any(_fit(name, label) for name in names)
                    tags[label] = _Packed() if wanted else None
                packed = known[label_of(cells)] = tags[label]
                if len(tags) > _MOST_TAGS:
                    raise InputError(f"{sheet.name} has over {_MOST_TAGS:,} tags.") from None
            if packed:
                packed.add(row)

    def sheet_of(self, name: str) -> tuple[Sheet, int]:
        """The tag's rows, and the column of its values, which is given the tag's name.
        The name of another column stands for its cells in the rows of the tag named first."""
        whole, value = self._sheet, self._value
        if (column := whole.find(name)) is not None and column != value:
            tag = next(each for each in self._names if whole.find(each) in (None, value))
            return self.sheet_of(tag)[0], column
        label = self._label(name)
        title = name if whole.find(name) is None else " ".join(label)
        units = list(whole.units_row)
        stated = [split_units(text)[1] for text in (*label, whole.columns[value])]
        units[value] = next(filter(None, stated), units[value])
        columns = (*whole.columns[:value], title, *whole.columns[value + 1 :])
        rows = iter(self._tags[label] or ())
        typed = whole.titled(lambda each: key(each) in _TYPED_VALUES)
        if len(typed) > 1:
            rows = (_with_value(row, typed, value) for row in rows)
        sheet = replace(whole, columns=columns, every_tag=whole)
        fill(sheet, rows)
        if (column := whole.find(*UNIT_NAMES)) is not None:
            units[value] = next(filter(None, sheet.texts(column, 200)), units[value])
        sheet.units_row = tuple(units)
        return sheet, value

    def _label(self, name: str) -> Label:
        sheet, found = self._sheet, list(self._tags)
        if not found:
            raise InputError(f"{sheet.name} has no row with both a tag and a value.")
        if sheet.find(name) != self._value:
            best = max((_fit(name, label) for label in found), default=0)
            if not best:
                raise InputError(
                    f"{sheet.name} has no column {name!r} and no such tag. Its tags are "
                    f"{quoted(map(' '.join, found))}; its columns are {sheet.titles()}."
                )
            if alike := [label for label in found if 1 < _fit(name, label) < best]:
                sheet.note(f"{quoted(map(' '.join, alike))}: like {name}, but left out.")
            found = [label for label in found if _fit(name, label) == best]
        if len(found) != 1:
            raise InputError(
                f"{sheet.name} has a row for each tag. In place of {name!r}, say which tag: "
                f"{quoted(map(' '.join, found))}."
            )
        if key(name) not in map(key, (*found[0], "".join(found[0]))):
            sheet.note(f"{name} is taken to be the tag {quoted([' '.join(found[0])])}.")
        return found[0]


def _fit(name: str, label: Label) -> int:
    """How well a name fits a tag: 0 not at all, 1 as the end of its path, more for more."""
    if name == " ".join(label) or name in label:
        return 4
    if key(name) in map(key, ("".join(label), "".join(label[::-1]), *label)):
        return 3
    if key(name) in map(bare_key, label):
        return 2
    ending = re.compile(rf"[./\\:|\]]{re.escape(name)}$", re.IGNORECASE)
    return any(ending.search(split_units(part)[0]) for part in label)


def _with_value(row: Row, typed: list[int], value: int) -> Row:
    number, cells = row
    text = next((cells[i] for i in typed if i < len(cells) and not no_value(cells[i])), "")
    return number, [*cells[:value], text, *cells[value + 1 :]]
