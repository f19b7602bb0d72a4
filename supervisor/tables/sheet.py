"""A table with named columns, each read as text or as numbers when it is asked for."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse, islice, product

from supervisor.errors import InputError
from supervisor.tables.cells import (
    bare_key,
    bound,
    for_shell,
    key,
    no_value,
    number,
    plain,
    quoted,
    sign_shown,
    spellings,
    split_units,
    typed_unit,
)
from supervisor.tables.dialect import DecimalSign, Dialect

Row = tuple[int, list[str]]  # its number in the file, and its cells
Rows = Iterator[Row]

NOT_GOOD = "?-?"  # in place of a value of bad quality, which has been noted already
_BY_PLACE = re.compile(r"#([1-9]\d{0,3})")
# A recorder may log several of these for one channel. The earlier is preferred.
_STATISTICS = ("inst(ant(aneous)?)?|瞬時値?", "ave?(g|rage)?|mean|平均値?", "min(imum)?|最小値?")
JOINT = "\x1f"  # a row is kept as one string: a list of cells takes ten times the memory


def padded(cells: Sequence[str], width: int) -> tuple[str, ...]:
    return (*cells, *[""] * width)[:width]


@dataclass
class Sheet:
    """A table's names and rows, with what the user said about reading it."""

    name: str
    dialect: Dialect
    separator: str = ""  # none in a workbook
    heading: Sequence[list[str]] = ()  # the rows above the data, which recur in joined files
    columns: tuple[str, ...] = ()
    units_row: tuple[str, ...] = ()
    time: int | None = None  # the column that tells a row of data from a remark
    rows: list[str] = field(default_factory=list)  # only the first, until `fill` has read all
    row_numbers: Sequence[int] = ()
    breaks: Sequence[int] = ()  # the numbers of the titles and headers that stand among the data
    notes: list[str] = field(default_factory=list)  # whatever was skipped or interpreted
    every_tag: "Sheet | None" = None  # the table of many tags, if this is one tag's part of it

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, row: int) -> str:
        return f"{self.name}, row {self.row_numbers[row]}"

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that any has. A unit after it is ignored.
        `#3` is the third column, unless a column has that name."""
        whole, bare, short = zip(*map(spellings, self.columns), strict=True)
        for name in filter(key, names):
            place = _BY_PLACE.fullmatch(name)
            if place and name not in whole and int(place[1]) <= len(whole):
                return int(place[1]) - 1
            for titles, form in ((whole, str), (whole, key), (bare, key), (short, key)):
                found = [i for i, title in enumerate(titles) if form(title) == form(name)]
                if len(found) > 1:
                    places = " and ".join(f"{i + 1} ({self.columns[i]})" for i in found[:5])
                    raise InputError(
                        f"{self.name}: {name!r} could be columns {places}. Rename one, or in its "
                        f"place give one of {quoted(map(self.title, found))}."
                    )
                if found:
                    return found[0]
        return None

    def column(self, *names: str) -> int:
        """As `find`, for a column that must be there."""
        if names == ("",) and "" in self.columns:  # as in --where =in
            return self.columns.index("")
        if (found := self.find(*names)) is None:
            raise InputError(
                f"{self.name} has no column {names[0]!r}. Its columns are {self.titles()}. "
                "If those are not the names, give --header-row."
            )
        return found

    def full_name(self, name: str) -> str:
        """`DO` is `DO Min` where a recorder logs only each interval's extremes."""
        if self.find(name) is not None:
            return name
        related = [title for title in self.columns if bare_key(title).startswith(key(name))]
        for statistic, title in product(_STATISTICS, related):
            if re.fullmatch(rf"\(?({statistic})\)?", bare_key(title).removeprefix(key(name))):
                self.note(f"{name} is taken to be {title!r}. Its columns are {quoted(related)}.")
                return title
        return name

    def title(self, column: int) -> str:
        """A name that finds this column and no other: its own, or else its place."""
        title = self.columns[column]
        is_sole = self.columns.count(title) == 1 and key(title)
        return title if is_sole else f"#{column + 1}"

    def titles(self) -> str:
        named = self.titled(bool)
        return quoted(map(self.title, named if len(named) > 1 else range(len(self.columns))))

    def where_option(self, column: int, value: str) -> str:
        """The option that takes only the rows with this value in this column."""
        title = self.columns[column]
        if "=" in title or self.columns.count(title) > 1:
            title = f"#{column + 1}"
        return f"--where {for_shell(f'{title}={value}')}"

    def units(self, column: int) -> str:
        """As the name states them, or else the units row, or else the cells."""
        stated = split_units(self.columns[column])[1] or plain(self.units_row[column]).strip("()[]")
        return stated or self._typed_unit(column)

    def _typed_unit(self, column: int) -> str:
        filled = (text for text in self.texts(column, 200) if any(map(str.isdigit, text)))
        return typed_unit(next(filterfalse(self.no_value, filled), ""))[1]

    def texts(self, column: int, first: int | None = None) -> list[str]:
        return [row.split(JOINT, column + 1)[column].strip() for row in self.rows[:first]]

    def cells(self, row: int) -> list[str]:
        return [cell.strip() for cell in self.rows[row].split(JOINT)]

    def looks(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether most of the column's first cells pass the test."""
        passed = [bool(test(text)) for text in self.texts(column, 20) if text]
        return bool(passed) and 2 * sum(passed) >= len(passed)

    def holding(self, test: Callable[[str], object]) -> list[int]:
        """The columns whose first cells mostly pass the test."""
        return [column for column in range(len(self.columns)) if self.looks(column, test)]

    def titled(self, test: Callable[[str], object]) -> list[int]:
        """The columns whose names pass the test."""
        return [column for column, title in enumerate(self.columns) if test(title)]

    def no_value(self, text: str) -> bool:
        declared = (plain(mark).casefold() for mark in self.dialect.no_value)
        return no_value(text) or plain(text).casefold() in declared

    def amounts(self, column: int, texts: list[str]) -> list[float]:
        """As `numbers`, for a caller that heeds `units`: the cells may end in their unit."""
        if not self._typed_unit(column):
            return self.numbers(column, texts)
        units = self.units(column)
        parts = {text: typed_unit(text) for text in dict.fromkeys(texts)}
        for text, (_, typed) in parts.items():
            if key(typed) != key(units) and not self.no_value(text):
                raise InputError(
                    f"{self.where(texts.index(text))}: {text[:40]!r} under "
                    f"{self.columns[column]!r} is not given in {units}. Write the cells alike."
                )
        return self.numbers(column, [parts[text][0] for text in texts])

    def numbers(self, column: int, texts: list[str] | None = None) -> list[float]:
        """NaN where a cell is empty, or marks that there is no value. `texts` are the cells, if
        the caller has changed any."""
        texts, title = self.texts(column) if texts is None else texts, self.columns[column]
        distinct = dict.fromkeys(texts)
        sign = self.dialect.decimal or self._decimal_sign(texts, list(distinct))
        values: dict[str, float] = {}
        declared = {number(mark) for mark in self.dialect.no_value}
        for text in distinct:
            value = number(text, sign)
            if value is None and not self.no_value(text):
                raise InputError(
                    f"{self.where(texts.index(text))}: {text[:40]!r} under {title!r} is not a "
                    f"number with a decimal {sign}. Correct the cell or, if it marks a missing "
                    f"value, give --no-value {quoted([text])}."
                )
            values[text] = math.nan if value is None or value in declared else value
        marks = {text for text, value in values.items() if math.isnan(value)} - {"", NOT_GOOD}
        self.note_cells(texts, marks, title, "no value")
        bounds = {text for text in values if bound(text)} - marks
        self.note_cells(texts, bounds, title, "the bound itself")
        return [values[text] for text in texts]

    def note_cells(self, texts: list[str], odd: set[str], title: str, taken: str) -> None:
        if odd:
            rows = [row for row, text in enumerate(texts) if text in odd]
            self.note(
                f"{title}: {len(rows):,} cell(s) such as {texts[rows[0]]!r} "
                f"(row {self.row_numbers[rows[0]]}) read as {taken}."
            )

    def _decimal_sign(self, texts: list[str], distinct: list[str]) -> DecimalSign:
        """As the column shows it, or else the other columns."""
        marked = [text for text in distinct if "," in text or "." in text]
        # The first cells that can be read in only one way decide by majority.
        signs: Iterator[DecimalSign] = filter(None, map(sign_shown, marked))
        if shown := Counter(islice(signs, 2000)):
            return shown.most_common(1)[0][0]
        doubtful = [text for text in marked if number(text, "point") != number(text, "comma")]
        if not doubtful or (self.separator == "," and "," not in "".join(doubtful)):
            return "point"
        cells = {cell for row in self.rows[:200] for cell in row.split(JOINT)}
        others: set[DecimalSign] = set(filter(None, map(sign_shown, cells)))
        # A workbook's true numbers say nothing of how its text cells were typed.
        if len(others) == 1 and self.separator:
            return others.pop()
        raise InputError(
            f"{self.where(texts.index(doubtful[0]))}: the sign in {doubtful[0]!r} could mark "
            "decimals or thousands. Say which with --decimal point or --decimal comma."
        )
