"""Where an I/O list says that a tag is: its Modbus table and address, or a MELSEC's memory."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from drivers.registers import BIT_TABLES
from supervisor.errors import InputError
from supervisor.tables.cells import key, plain
from supervisor.tables.sheet import Sheet

HEXADECIMAL = re.compile(r"0x[0-9a-f]{1,8}", re.IGNORECASE)

_WIRE_HEXADECIMAL = re.compile(r"([0-9a-f]{1,4})h", re.IGNORECASE)
_AS_IN_MANUALS = re.compile(r"([0134])(?:[x:] ?(\d{1,5})|(\d{4,5}))(?:[.:](\d\d?))?", re.IGNORECASE)
_MEMORY = re.compile(r"[A-Z]{1,3}\d[0-9A-F]*(\.[0-9A-F]+)?", re.IGNORECASE)
_BY_PREFIX = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_BY_FUNCTION = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}
_BY_FUNCTION |= dict.fromkeys((3, 6, 16, 22, 23), "holding")
_BY_NAME = {
    "coil": r"(output)?coils?(status)?|discreteoutputs?|0x+|(出力)?コイル",
    "discrete": r"discrete(inputs?)?|inputstatus|1x+|入力(ステータス|リレー)|ディスクリート入力",
    "input": r"inputreg(isters?)?|ir|3x+|入力レジスタ",
    "holding": r"holding(reg(isters?)?)?|hr|4x+|(保持|ホールディング)レジスタ",
}
_FUNCTION_TITLE = re.compile(r"func|funktion|ファンクション|機能|fc(s|codes?)?$")
_FUNCTION = re.compile(r"(?<![0-9a-z])(?:fc)?(0x)?(\d[0-9a-f]?)(h?)(?:\.0)?(?![0-9a-z])")
_WRITING = (5, 6, 15, 16)


def is_memory(text: str) -> bool:
    return bool(_MEMORY.fullmatch(plain(text)))


def table_named(text: str) -> str | None:
    """`Coil`, `Holding Register (4x)` or `01 Read Coils`, as the table's name."""
    words = re.sub(r"^(fc)?\d\d?:?(?=[a-wyz])|read|\(.*\)", "", key(text))
    return next((table for table, names in _BY_NAME.items() if re.fullmatch(names, words)), None)


def _functions(text: str) -> set[int]:
    """The function codes in `FC=01,05,15`, `03H・10H` or `01 (Read) / 05 (Write)`."""
    codes = _FUNCTION.findall(plain(text).lower())
    return {int(n, 16 if x or h or not n.isdigit() else 10) for x, n, h in codes}


def _lists_functions(text: str) -> bool:
    """A description such as `No. 1 blower` lists none."""
    rest = re.sub(r"\(.*?\)|fc|read|write|[\W_]", "", _FUNCTION.sub("", plain(text).lower()))
    return bool(_functions(text)) and not rest


def table_column(sheet: Sheet, free: Sequence[int]) -> int | None:
    """Among the `free` columns, one that names the tables or gives function codes."""
    named = [i for i in free if sheet.looks(i, table_named)]
    coded = [i for i in free if _FUNCTION_TITLE.search(key(sheet.columns[i]))]
    return next(iter(named + [i for i in coded if sheet.looks(i, _lists_functions)]), None)


def tables_in(sheet: Sheet, column: int) -> list[str | None]:
    """None where a cell leaves the table open. A word that is no table is refused later."""
    is_coded = _FUNCTION_TITLE.search(key(sheet.columns[column]))

    def table(text: str) -> str | None:
        if is_coded and _lists_functions(text):
            # Several codes may read one point, but only one table takes its writes.
            codes = _functions(text).intersection(_WRITING) or _functions(text)
            tables = {_BY_FUNCTION.get(code) for code in codes} - {None}
            return tables.pop() if len(tables) == 1 else None
        return table_named(text) or ("input" if key(text) == "input" else text.strip("-") or None)

    return list(map(table, sheet.texts(column)))


class Addresses:
    """How one list counts its Modbus addresses. That is judged from all of its rows, since Excel
    drops the leading zeros that mark 000001 as a coil."""

    def __init__(
        self, sheet: Sheet, columns: dict[str, list[Any]], numbering: str | None, *, is_export: bool
    ) -> None:
        self._note = sheet.note
        listed = [text or "" for text in columns.get("address") or columns.get("register") or ()]
        rows = zip_longest(map(_in_manuals, listed), columns.get("table", ()))
        fitting = [each for each, table in rows if each and table in (None, _BY_PREFIX[each[1]])]
        six_digits = any(len(parts[3] or "") == 5 for parts in fitting)
        # A list with a word at 40001 counts in five digits, even if a high register needs six.
        words = (t for t, k in zip(listed, columns.get("type", ()), strict=False) if k != "bool")
        five_digits = any(re.fullmatch(r"[34]\d{4}", text) for text in words)
        self._six_digits = is_export or (six_digits and not five_digits)
        # Under the configuration's own headings, `table` and `address`, 40001 may be meant as is.
        is_literal = sheet.find("table", "register type", "レジスタ種別") is not None
        is_manual = six_digits or (fitting and not is_literal) or is_export
        if numbering is None and is_manual and "address" in columns:
            numbering = "manual"
            sheet.note("Addresses are taken as in manuals: 40001 is the first holding register.")
        self.numbering = numbering

    def place(self, keys: dict[str, Any]) -> None:
        """Replace the text of a row's address or register with the keys that it stands for."""
        if "address" in keys and "register" not in keys:
            text = keys["address"]
            if self.numbering == "manual" and not _WIRE_HEXADECIMAL.fullmatch(text):
                keys["register"] = keys.pop("address")
            elif self.numbering is None and _in_manuals(text) and text[0] != "0":
                raise InputError(
                    f"{text} could be a manual's register number or a wire address; "
                    "say which with --numbering manual or --numbering wire"
                )
        if "address" in keys:
            keys["address"] = _number_of("address", keys["address"])
        if "register" in keys:
            keys |= self._register(keys["register"], keys.get("table"), keys.get("type"))
            if keys.get("table") == "coil" and keys["register"] >= 10_000 and "address" not in keys:
                # As a `register`, its first digit would name another table.
                keys["address"] = keys.pop("register") - 1

    def _register(self, text: str, table: str | None, kind: str | None) -> dict[str, Any]:
        """A manual's 40001, 4x0001, 000001 for a coil, or 40001.3 for a bit."""
        # A coil has no bits, so a `.0` after its number was added by a spreadsheet.
        parts = _in_manuals(text.removesuffix(".0") if table in BIT_TABLES else text)
        if parts and (parts[4] is None or kind in (None, "bool")):
            bit = {"bit": int(parts[4])} if parts[4] else {}
            if parts[1] == "0":
                return {"table": table or "coil", "register": int(parts[2] or parts[3]), **bit}
            if parts[2]:
                return {"table": _BY_PREFIX[parts[1]], "register": int(parts[2]), **bit}
            if bit:
                return {"register": int(parts[1] + parts[3]), **bit}
        register = _number_of("register", text)
        if table or kind != "bool" or register >= (100_000 if self._six_digits else 10_000):
            if not table and 10_000 < register < 20_000:
                self._note("A bit at 1xxxx is a discrete input. If it is a coil, add its `table`.")
            return {"register": register}
        if register >= 10_000:
            self._note("The list has addresses of six digits, so a bit with five is a coil.")
        return {"register": register, "table": "coil"}


def _in_manuals(text: str) -> re.Match[str] | None:
    return None if HEXADECIMAL.fullmatch(text) else _AS_IN_MANUALS.fullmatch(text)


def _number_of(title: str, text: str) -> int:
    if HEXADECIMAL.fullmatch(text) or _WIRE_HEXADECIMAL.fullmatch(text):
        return int(text.rstrip("hH"), 16)
    if whole := re.fullmatch(r"(\d{1,9})(?:[.,]00?)?", text):
        return int(whole[1])
    raise InputError(
        f"the {title} {text[:40]!r} is no number that Modbus knows. Give the register that the PLC "
        "maps it to, such as 40001, or its OPC UA node"
    )
