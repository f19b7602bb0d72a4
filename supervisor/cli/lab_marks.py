"""What a laboratory writes beside a value: below its limit, above its range, or rejected."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from supervisor.errors import InputError
from supervisor.model.results import Qualifier
from supervisor.tables.cells import bare_key, bound, is_number, key, quoted
from supervisor.tables.quality import usable_texts
from supervisor.tables.sheet import NOT_GOOD, Sheet

# The patterns match keys, which have no case, spaces or full stops.
_BELOW = re.compile(
    r"[<≤≦]=?(m?dl|m?rl|lo[dqr]|pql)?|nd|uj?|b(dl|rl|ql)|lt|no[nt]detect(ed)?|below.*limit"
    r"|lessthan|不検出|検出せず|(.*(下限|限界)値?)?未満|以下"
)
_ABOVE = re.compile(r"[>≥≧]=?|gt|tntc|greaterthan|以上|超過?")
_REJECTED = re.compile(r"u?r|rej(ect(ed)?)?|invalid|void|棄却|無効")
_MEASURED = re.compile(r"=|[jebh]\+?|dnq|ok|")  # an estimate is still the best figure that there is
_QUALIFIER_TITLE = re.compile(r"qualifier|parvq|detectioncondition|符号|不等号")
_PERHAPS_TITLE = re.compile(r"(qual|flags?|q|code|remark|sign|operator|記号)\d*$|^$")
_LIMIT_TITLES = (
    *("RL", "MRL", "ReportingLimit", "ReportLimit", "LOQ", "LOR", "PQL", "定量下限", "定量下限値"),
    *("MDL", "DL", "LOD", "DetectionLimit", "検出下限", "検出下限値", "検出限界"),
)
# As in ND(<0.5), and in a count of 3.0×10^2.
_BEFORE_A_BOUND = re.compile(r"^(?:N\.?D\.?|不検出) ?[(（]?([<＜][^)）]*)[)）]?$", re.IGNORECASE)
_TIMES_TEN = re.compile(r"(?<=\d) ?[×x] ?10\^(?=-?\d+$)")

Finding = tuple[float, Qualifier]


class Marks:
    """A sheet's columns of qualifiers and of reporting limits."""

    def __init__(self, sheet: Sheet, value_columns: Collection[int]) -> None:
        self._sheet, self._values = sheet, sorted(value_columns)
        others = [column for column in range(len(sheet.columns)) if column not in value_columns]
        self._qualifiers = [column for column in others if self._holds_qualifiers(column)]
        self._limits = [c for c in others if bare_key(sheet.columns[c]) in map(key, _LIMIT_TITLES)]
        self.columns = {*self._qualifiers, *self._limits}

    def _holds_qualifiers(self, column: int) -> bool:
        title = key(self._sheet.columns[column])
        if not _PERHAPS_TITLE.search(title):
            return bool(_QUALIFIER_TITLE.search(title))
        codes = set(map(key, set(self._sheet.texts(column))))
        return all(map(_is_known, codes)) and not all(map(_MEASURED.fullmatch, codes))

    def _beside(self, column: int, candidates: Sequence[int]) -> int | None:
        """Which of the candidates belongs to this value, by its name or else by its place."""
        titles = self._sheet.columns
        if len(self._values) > 1:
            owners = [bare_key(titles[each]) for each in self._values]
            if named := [c for c in candidates if bare_key(titles[column]) in key(titles[c])]:
                return named[0]
            candidates = [c for c in candidates if not any(o in key(titles[c]) for o in owners)]
            if len(candidates) > 1:
                neighbour = column + (1 if candidates[0] > self._values[0] else -1)
                return neighbour if neighbour in candidates else None
        return candidates[0] if candidates else None

    def findings(self, column: int, wanted: Sequence[bool]) -> dict[int, Finding]:
        """A value column's results, by row."""
        sheet, title = self._sheet, self._sheet.columns[column]
        # Hide the qualifiers' columns, or their flags would be refused as unknown quality codes.
        titles = tuple("" if i in self._qualifiers else t for i, t in enumerate(sheet.columns))
        texts = usable_texts(replace(sheet, columns=titles), column)
        texts = [text if taken else "" for text, taken in zip(texts, wanted, strict=True)]
        plain = {text: _TIMES_TEN.sub("e", _BEFORE_A_BOUND.sub(r"\1", text)) for text in set(texts)}
        texts, codes = [plain[text] for text in texts], self._codes(column, wanted)
        words = {text for text in set(texts) if text and not any(map(str.isdigit, text))}
        unnoted = replace(sheet, notes=[])  # the notes of `amounts` would be wrong for results
        values = unnoted.amounts(column, ["" if text in words else text for text in texts])
        bounds = set(filter(bound, set(texts) - words))
        sheet.note_cells(texts, bounds, title, "a bound, with its sign")
        limits = self._reporting_limits(column)
        signs = {each: _sign(each) for each in {*words, *codes}}
        found: dict[int, Finding] = {}
        left_out = [""] * len(texts)
        for row, (text, code, value) in enumerate(zip(texts, codes, values, strict=True)):
            sign = signs[code] or signs.get(text) or bound(text)
            if sign == "<" and not value > 0:  # a non-detect is often exported as 0
                value = limits[row] if limits[row] > 0 else math.nan
            elif value == 0 and not _is_known(key(code)):  # the code may mean a non-detect
                value = math.nan
            if text == NOT_GOOD or _REJECTED.fullmatch(key(code)):
                continue
            if not math.isnan(value):
                found[row] = value, "<" if sign == "<" else ">" if sign else ""
            elif sign or text:
                left_out[row] = code if signs[code] else text
        # Laboratories have many marks of their own, such as NS and T/X.
        sheet.note_cells(left_out, set(left_out) - {""}, title, "no value")
        if any(_sign(mark) == "<" for mark in set(left_out)):
            sheet.note("To keep a non-detect, write its limit, as in <0.5, or add a column RL.")
        return found

    def _codes(self, column: int, wanted: Sequence[bool]) -> list[str]:
        sheet, place = self._sheet, self._beside(column, self._qualifiers)
        if place is None:
            return [""] * len(sheet)
        title, texts = sheet.columns[place], sheet.texts(place)
        codes = [code if taken else "" for code, taken in zip(texts, wanted, strict=True)]
        shared = sum(self._beside(each, self._qualifiers) == place for each in self._values) > 1
        if shared and any(map(_sign, set(codes))):
            raise InputError(
                f"{sheet.name}: {title!r} does not say which value it qualifies. "
                "Write the sign in the value's own cell, as in <0.5."
            )
        rejected = {code for code in set(codes) if _REJECTED.fullmatch(key(code))}
        sheet.note_cells(codes, rejected, title, "a rejected result, which is left out")
        if unknown := sorted(code for code in set(codes) if not _is_known(key(code))):
            sheet.note(f"{title}: results marked {quoted(unknown, 8)} are taken as measured.")
        return codes

    def _reporting_limits(self, column: int) -> list[float]:
        sheet = self._sheet
        place = sheet.find(*_LIMIT_TITLES) if len(self._values) == 1 else None
        place = self._beside(column, self._limits) if place is None else place
        if place is None:
            return [math.nan] * len(sheet)
        return sheet.amounts(place, [text * is_number(text) for text in sheet.texts(place)])


def _sign(mark: str) -> str:
    return "<" if _BELOW.fullmatch(key(mark)) else ">" if _ABOVE.fullmatch(key(mark)) else ""


def _is_known(code: str) -> bool:
    return any(kind.fullmatch(code) for kind in (_BELOW, _ABOVE, _REJECTED, _MEASURED))
