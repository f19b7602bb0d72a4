"""A historian's column of quality, which says whether the value beside it counts."""

import re
from collections.abc import Iterator
from itertools import chain

from supervisor.errors import InputError
from supervisor.tables.cells import (
    bare_key,
    is_number,
    key,
    number,
    plain,
    quoted,
    spellings,
    switch_as_number,
)
from supervisor.tables.sheet import NOT_GOOD, Sheet

_VALID = r"(is)?valid(it[yéeà])?|(is)?good|gültig(keit)?|有効性?"  # 1 is good
_DOUBTED = r"(is)?(questionable|bad|invalid)|欠測|無効"  # 0 is good
_QUALITY = (
    r"qual(ity|it[àée]|it(ä|ae)t)?|dataintegrity|statuscode|qc|qf(lag)?|güte|calidad|品質"
    r"|クオリティー?|信頼性"
)
# A log's verdict is on the reading. A laboratory's says whether the result keeps its limit.
_VERDICT = r"判定(結果)?|良否|診断|judge?(ment)?|health|diag(nosis|nostics?)?"
# These may be a quality, but just as well the state of the process.
_STATUS = r"status|sts|flags?|err(or)?code|ステータス|状態|フラグ|エラーコード"
_PERHAPS = r"q|state|zustand"  # more often a flow, or a step
_MACHINE = re.compile(
    r"blower|pump|rotor|mixer|motor|valve|air|ブロ[ワア]|ポンプ|ロータ|機$|機[^器]|弁"
    r"|inverter|vfd|screen|decant|level|power|インバータ|スクリーン|水位|界面|電源"
)
_UPKEEP = r"(点検|校正|保守|調整|洗浄|メンテナンス)中?"
_TROUBLE = rf"fault|fail(ure|ed)?|err(or)?|maint(enance)?|cal(ib.*)?|異常|故障|エラー|{_UPKEEP}"
_GOOD_WORD = re.compile(
    r"good.*|ok|valid|normal|healthy|pass|gut|gültig|bon(ne)?|buen[ao]"
    r"|正常値?|良好?|有効|通常|測定中|合格|適|[○〇◯]"
)
_BAD_WORD = re.compile(
    r"(bad|uncertain|error|fail|fault|comm|notconn|config|stale|calib|maint|reject).*|cal|invalid"
    r"|questionable|doubtful|suspect|schlecht|fehler|störung|mauvaise?|mal[ao]"
    r"|abnormal|ng|nok|notok|err|ungültig|gestört"
    r"|.*(異常|故障|不良)値?|否|無効|欠測|断線|エラー|[×✕]"
    rf"|((do|nh4|no3)?計器?|センサー?)?{_UPKEEP}"
)
_OPC_UA_UNCERTAIN = 0x4000_0000
_OPC_NOT_GOOD = {*range(0, 33, 4), *range(64, 89, 4)}


def _is_titled(title: str, kind: str) -> bool:
    """`OPC Quality`, `Quality code` and `Quality.1` are all `Quality`."""
    before = "opc|data|value|tag|sensor|probe|signal|データ|センサー?|計器|測定|計測|信号"
    after = r"code|id|flag|name|text|status|コード|フラグ|\d+|\(.*\)"
    return bool(re.fullmatch(f"({before})?({kind})({after})?", key(title)))


def is_quality(title: str) -> bool:
    return any(_is_titled(title, kind) for kind in (_VALID, _DOUBTED, _QUALITY, _VERDICT, _STATUS))


def usable_texts(sheet: Sheet, column: int, *, logged: bool = False) -> list[str]:
    """The column's cells, with `NOT_GOOD` for each whose quality is not good.
    `logged` says that the values are a logger's, and not a laboratory's."""
    texts = sheet.texts(column)
    if "*" in sheet.dialect.good:
        return texts
    flags = _flags(sheet, column) if logged else ()
    for place, bad in chain(_qualities(sheet, column, logged), flags):
        codes, taken = sheet.texts(place), f"a bad value of {sheet.columns[column]}"
        sheet.note_cells(codes, bad & set(codes), sheet.columns[place], taken)
        texts = [NOT_GOOD if c in bad else text for text, c in zip(texts, codes, strict=True)]
    return texts


def _qualities(sheet: Sheet, column: int, logged: bool) -> Iterator[tuple[int, set[str]]]:
    """The likeliest column of quality, and any that flags doubtful values, with their bad codes."""
    usual = (_VALID, _QUALITY, *[_VERDICT] * logged, _STATUS, _PERHAPS)
    for kinds in (usual, (_DOUBTED,)):
        titled = (found for kind in kinds if (found := _column_of(sheet, column, kind)))
        unnamed = _by_its_words(sheet, column) if logged and kinds is usual else ()
        for place, own, kind in chain(titled, unnamed):
            if (bad := _bad_codes(sheet, place, kind, own)) is not None:
                yield place, bad
                break


def _flags(sheet: Sheet, column: int) -> Iterator[tuple[int, set[str]]]:
    """A PLC's bits for the instrument, such as `DO_Fault` and `DO_OK`, with their bad states.
    A machine's fault is left alone: it does not put the machine's state in doubt."""
    whose = f"(({_spelt(sheet, column)})計?|sensor|probe|計器|センサー?)"
    for place, title in enumerate(map(key, sheet.columns)):
        flag = re.fullmatch(
            f"({whose}(?P<good>ok|正常)|{whose}({_TROUBLE})|{_UPKEEP})(flag|フラグ)?", title
        )
        if flag and place != column and not _MACHINE.search(title):
            bits = {c: _code(switch_as_number(c)) for c in set(sheet.texts(place)) - {""}}
            if set(bits.values()) <= {0, 1}:
                yield place, {code for code, bit in bits.items() if bit != bool(flag["good"])}


def _spelt(sheet: Sheet, column: int) -> str:
    """A pattern for the column's name within another's."""
    return "|".join(re.escape(key(name)) for name in spellings(sheet.columns[column]))


def _by_its_words(sheet: Sheet, column: int) -> Iterator[tuple[int, bool, str]]:
    """Under any heading, a column of words such as `OK` and `NG` is a quality, unless the heading
    names a machine or another value."""

    def is_verdict(text: str) -> bool:
        return bool(_GOOD_WORD.fullmatch(key(text)) or _BAD_WORD.fullmatch(key(text)))

    ours, beside = bare_key(sheet.columns[column]), column + 1
    others = {bare_key(sheet.columns[i]) for i in sheet.holding(is_number)} - {ours, ""}
    worded = [i for i in sheet.holding(is_verdict) if i != column]
    # A column of remarks may be empty for as long as all is well.
    if beside < len(sheet.columns) and not any(sheet.texts(beside, 20)):
        remarks = set(sheet.texts(beside)) - {""}
        worded += [beside] * (bool(remarks) and all(map(is_verdict, remarks)))
    for place in worded:
        title = key(sheet.columns[place])
        is_anothers = _MACHINE.search(title) or title.startswith(tuple(others))
        if not is_anothers and (len(worded) == 1 or place == beside or ours in title):
            yield place, False, _STATUS


def _column_of(sheet: Sheet, column: int, kind: str) -> tuple[int, bool, str] | None:
    """A column of this kind that goes with the value, whether it is surely its own, and `kind`."""
    names = [key(title) for title in sheet.columns]
    ours = _spelt(sheet, column)
    named = rf"({ours})計?\(?({kind})(flag|フラグ)?\)?|({kind})(of|\()?({ours})\)?"
    others = [index for index in range(len(names)) if index != column]
    for index in others:
        if re.fullmatch(named, names[index]):
            return index, kind != _PERHAPS or names[index].endswith("q"), kind
    general = [index for index in others if _is_titled(sheet.columns[index], kind)]
    if len({names[index].rstrip("0123456789") for index in general}) < len(general):
        # Each value has its own: on its right if the first follows a value, or else on its left.
        after = general[0] and sheet.looks(general[0] - 1, is_number)
        general = [index for index in general if index == column + (1 if after else -1)]
    general.sort(key=lambda index: not names[index].startswith("opc"))  # its codes are known
    return (general[0], False, kind) if general else None


def _code(text: str) -> int | None:
    text = {"true": "1", "false": "0", "yes": "1", "no": "0"}.get(key(text), plain(text).lower())
    if re.fullmatch(r"0x[0-9a-f]{1,8}", text):
        return int(text, 16)
    value = number(text)
    return int(value) if value is not None and value.is_integer() else None


def _bad_codes(sheet: Sheet, column: int, kind: str, ours: bool) -> set[str] | None:
    """None if the column says nothing of quality after all."""
    codes = set(sheet.texts(column)) - {""}
    if sheet.every_tag is not None:
        # Other tags show that the codes are OPC's, even if this one was bad throughout.
        codes |= {"192"} & set(sheet.every_tag.texts(column))
        ours = ours or kind != _PERHAPS
    bad_words = {code for code in codes if _BAD_WORD.fullmatch(key(code))}
    good_words = {code for code in codes if _GOOD_WORD.fullmatch(key(code))}
    rest = {code: _code(code) for code in codes if code not in bad_words | good_words}
    numbers = {code: n for code, n in rest.items() if n is not None}
    title, unsure = sheet.columns[column], kind in (_STATUS, _PERHAPS) and not ours
    told = {code for code in codes if key(code) in map(key, sheet.dialect.good)}
    if sheet.dialect.good and kind != _DOUBTED and (told or not unsure):
        return set(codes) - told
    if unsure and (kind == _PERHAPS or set(rest.values()) - _OPC_NOT_GOOD != {192}):
        if rest and kind == _STATUS and (len(codes) > 1 or "" in sheet.texts(column)):
            sheet.note(
                f"{title}: rows with {quoted(sorted(rest), 8)} count as good. If it is the quality "
                "of the values, give --good CODE for each good one."
            )
        return None if rest and kind == _PERHAPS else bad_words or None
    if not rest:
        return bad_words
    if len(numbers) == len(rest):
        if kind in (_VALID, _DOUBTED):
            return bad_words | {c for c, n in numbers.items() if n != (kind == _VALID)}
        not_good = {c for c, n in numbers.items() if not 0 <= n < _OPC_UA_UNCERTAIN}
        if not_good and 192 not in numbers.values():
            return bad_words | not_good
        # Classic OPC is good from 192, WinCC from 128. Beside 0 alone, 128 may be an error bit.
        found = set(numbers.values())
        if any(192 <= n < 256 for n in found) or (128 in found and found & _OPC_NOT_GOOD - {0}):
            return bad_words | {c for c, n in numbers.items() if not 128 <= n < 256}
    failed = any(n in _OPC_NOT_GOOD for n in numbers.values() if n)
    if len(codes) == 1 and not failed and "" not in sheet.texts(column):
        sheet.note(f"{title} is {quoted(codes)} throughout, which is taken for good.")
        return set()
    raise InputError(
        f"{sheet.name}: {title!r} holds {quoted(sorted(codes))}. Say which mean a good value, "
        "with --good CODE for each, or take every row with --good '*'."
    )
