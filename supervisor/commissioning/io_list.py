"""Turns a spreadsheet I/O list into tags, each validated as the configuration's own would be."""

import math
import re
from pathlib import Path
from typing import Any

from drivers.address import NODE, TagAddress
from supervisor.commissioning import io_places
from supervisor.commissioning.io_places import HEXADECIMAL, Addresses
from supervisor.commissioning.io_ranges import Ranges
from supervisor.config.model import Config
from supervisor.config.profiles import expand_profiles
from supervisor.config.toml import validate
from supervisor.errors import InputError
from supervisor.tables.cells import bound, key, no_value, plain, quoted
from supervisor.tables.sheet import Sheet

NAME_COLUMNS = (
    *("tag", "tag name", "name", "symbol", "variable", "variable name", "signal name", "nickname"),
    *("label name", "point name", "tag no"),
    *("タグ名", "タグ", "タグ名称", "タグNo", "信号名", "信号名称", "名称"),
    *("ラベル名", "ニックネーム"),
)
_COLUMNS = {  # a tag's key, and the other titles that lists give it
    "device": ("plc", "機器名"),
    **dict.fromkeys(("profile", "measurement", "channel", "memory"), ()),
    "node": ("node id", "ノードID"),
    "table": ("register type", "レジスタ種別"),
    "address": ("logical address", "start address", "adresse", "アドレス"),
    "register": ("modbus register", "register number", "レジスタ", "レジスタ番号"),
    "type": ("data type", "datentyp", "データ型", "データタイプ", "型"),
    "order": ("byte order", "word order", "バイト順"),
    "bit": ("ビット",),
    "scale": ("scale factor", "factor", "multiplier", "gain", "倍率", "係数", "スケール"),
    "offset": ("オフセット",),
    "invalid": (),
    "poll_s": (),
    "units": ("unit", "engineering units", "eng units", "eu", "uom", "einheit", "単位"),
    "description": ("comment", "address comment", "kommentar", "コメント", "説明", "備考"),
}
# A PLC maker's export may have its own address too, under the plain heading.
_MODBUS_ADDRESS = ("modbus address", "modbus start address", "Modbusアドレス")
_DEVICE_NAME = ("device name", "デバイス名")  # what GX Works calls an address such as D100
_MEMORY = (*_DEVICE_NAME, "device", "assign", "address", "デバイス", "割付け", "アドレス")
EXPECTED = (*NAME_COLUMNS, *_DEVICE_NAME, "comment", "コメント")
_NUMBERS = ("channel", "bit", "scale", "offset", "invalid", "poll_s")
_PLACES = ("address", "register", "memory")
_TYPES = {
    "bool": ("boolean", "bit", "ビット"),
    "int16": ("int", "short", "integer", "word[signed]", "ワード[符号付き]"),
    "uint16": ("uint", "word", "hex", "word[unsigned]", "ワード[符号なし]"),
    "int32": ("dint", "long", "int2", "doubleword[signed]", "ダブルワード[符号付き]"),
    "uint32": ("udint", "dword", "doubleword[unsigned]", "ダブルワード[符号なし]"),
    "float32": ("real", "float", "float[singleprecision]", "float(singleprecision)", "単精度実数"),
    "float64": ("lreal", "double", "float[doubleprecision]", "倍精度実数"),
}
# A Productivity PLC has no column of types: each tag's System ID starts with its type.
_SYSTEM_ID = ("system id", "## system id")
_SYSTEM_IDS = {"F32": "float32", "S32": "int32", "S16": "int16", "US16": "uint16", "US8": "uint16"}
_SYSTEM_IDS |= {"BCD16": "bcd16", "BCD32": "bcd32", "SWR": "uint16", "SWRW": "uint16"}
_SYSTEM_IDS |= dict.fromkeys(("C", "DI", "DO", "SBR", "SBRW", "MST"), "bool")
_STATION = re.compile(r"(slave|station)(id|no|address)?|unitid|局番|スレーブ(id|アドレス)?")
_SCALING = re.compile(r"divisor|divider|resolution|decimal|^raw|^eu(min|max)|range|小数|レンジ")


def columns_of(sheet: Sheet) -> dict[str, int]:
    """The column for each of a tag's keys that the list gives."""
    found = {name: sheet.find(name, *others) for name, others in _COLUMNS.items()}
    if (modbus := sheet.find(*_MODBUS_ADDRESS)) is not None:
        found["address"] = modbus
    elif found["memory"] is None and found["register"] is None:
        titled = (sheet.find(title) for title in _MEMORY)
        held = (i for i in titled if i is not None and sheet.looks(i, io_places.is_memory))
        memory = next(held, None)
        # Beside a Modbus address or a node, `M1` under Device is the name of a device.
        other_places = {found["address"], found["node"], found["profile"]} - {None, memory}
        if memory is not None and not other_places:
            found = {name: at for name, at in found.items() if at != memory} | {"memory": memory}
    found["type"] = sheet.find(*_COLUMNS["type"], "type", *_SYSTEM_ID)
    if found["type"] is not None and sheet.looks(found["type"], _is_other_kind):
        found["type"] = None
    # A column of types or of tables under any other heading is known by its cells.
    taken = {sheet.find(*NAME_COLUMNS), *found.values()}
    free = [i for i in range(len(sheet.columns)) if i not in taken]
    if found["type"] is None:
        found["type"] = next((i for i in free if sheet.looks(i, _is_type)), None)
    if found["table"] is None:
        found["table"] = io_places.table_column(sheet, free)
    return {name: column for name, column in found.items() if column is not None}


def read_tags(sheet: Sheet, device: str | None, numbering: str | None) -> dict[str, dict[str, Any]]:
    places = columns_of(sheet)
    # A MELSEC's list of comments has no names, so each tag is called as its memory is.
    is_comments = "memory" in places and sheet.find(*NAME_COLUMNS) is None
    name_column = places["memory"] if is_comments else sheet.column(*NAME_COLUMNS)
    # A maker's export lists all that the PLC has, and Modbus reaches only some of it.
    is_export = sheet.find("nickname", *_SYSTEM_ID) is not None
    columns = {name: _cells(sheet, name, column) for name, column in places.items()}
    ranges = Ranges(sheet)
    used = {name_column, *places.values(), *ranges.columns}
    addresses = Addresses(sheet, columns, numbering, is_export=is_export)
    if unused := [title for at, title in enumerate(sheet.columns) if title and at not in used]:
        sheet.note(f"Columns left out: {', '.join(unused)}.")
    _check_left_out(sheet, used, by_device="device" in places)
    tags: dict[str, dict[str, Any]] = {}
    unreachable = []
    for row, name in enumerate(sheet.texts(name_column)):
        if no_value(name):
            sheet.note(f"Row {sheet.row_numbers[row]} has no tag name: left out.")
            continue
        keys = {title: cells[row] for title, cells in columns.items() if cells[row] is not None}
        if not keys:
            sheet.note(f"Row {sheet.row_numbers[row]} ({name[:40]}) is only a heading: left out.")
            continue
        if is_export and not ("address" in keys and _is_type(keys.get("type", "bool"))):
            unreachable.append(name)
            continue
        if name in tags:
            raise InputError(
                f'{sheet.where(row)}: the tag "{name}" is listed twice; rename or remove one'
            )
        try:
            keys = {"device": device} | keys | ranges.keys_of(row, keys)
            tags[name] = _tag(name, keys, addresses, Path(sheet.name))
        except InputError as error:
            if is_comments and device:
                unreachable.append(name)
                continue
            problem = str(error).removeprefix(f"{Path(sheet.name)}: ")
            raise InputError(f"{sheet.where(row)}: {problem}") from None
    if unreachable:
        sheet.note(f"Left out, with no address or type that can be read: {quoted(unreachable)}.")
    if not tags:
        raise InputError(f"{sheet.name} names no tag that can be read")
    if is_comments:
        sheet.note("Comments give no types or scales. Add those from the PLC's program.")
    _note_assumptions(sheet, list(tags.values()), addresses.numbering)
    if any(columns.get("offset", ())):
        sheet.note("The offset is added to each value. If it is an address, rename its column.")
    return tags


def _note_assumptions(sheet: Sheet, tags: list[dict[str, Any]], numbering: str | None) -> None:
    if numbering is None and any("address" in tag for tag in tags):
        sheet.note("Addresses are taken as counted from 0; if not, give --numbering manual.")
    wide = (tag for tag in tags if str(tag.get("type"))[-2:] in ("32", "64"))
    if any(not {"order", "memory"} & tag.keys() for tag in wide):
        sheet.note("The list gives no byte order, so it is ABCD. Check that with `probe`.")


def _check_left_out(sheet: Sheet, used: set[int], *, by_device: bool) -> None:
    """Columns without which a tag would give a plausible, wrong value."""
    for column, title in enumerate(sheet.columns):
        texts = [text for text in dict.fromkeys(sheet.texts(column)) if not no_value(text)]
        if column in used or not texts:
            continue
        if _STATION.fullmatch(key(title)) and len(texts) > 1 and not by_device:
            raise InputError(
                f"{sheet.name}: {title!r} holds {quoted(texts)}, and each is a device of its own. "
                f"Take one at a time, as in {sheet.where_option(column, texts[0])} --device NAME."
            )
        if _SCALING.search(key(title)):
            sheet.note(f"{title} gives no scale. Unless the PLC scales, add a column `scale`.")


def _cells(sheet: Sheet, title: str, column: int) -> list[Any]:
    """None for an empty cell."""
    texts = sheet.texts(column)
    if title in _PLACES:
        return [_as_typed(plain(text)) if text.strip("-–—") else None for text in texts]
    if title == "table":
        return io_places.tables_in(sheet, column)
    if title not in _NUMBERS:
        return [_spelt(title, text) if text.strip("-") else None for text in texts]
    for row, text in enumerate(texts):
        # An error such as #REF! must not pass for an empty cell, which would mean a scale of 1.
        if text.strip("-–—") and (no_value(text) or bound(text)):
            raise InputError(
                f"{sheet.where(row)}: {text[:40]!r} under {sheet.columns[column]!r} is no number; "
                "correct the cell, or empty it"
            )
    if any(HEXADECIMAL.fullmatch(plain(text)) for text in texts):
        return [_whole(sheet, row, plain(text)) for row, text in enumerate(texts)]
    numbers = sheet.numbers(column)
    return [None if math.isnan(n) else int(n) if n.is_integer() else n for n in numbers]


def _as_typed(address: str) -> str:
    """Without the formatting that a spreadsheet may give a number: 40,001 or 4.0001E+04."""
    if re.fullmatch(r"[1-9]\d{0,2}[,. ']\d{3}", address):
        return re.sub(r"\D", "", address)
    if re.fullmatch(r"\d[.,]?\d*E\+0?\d", address):
        return f"{float(address.replace(',', '.')):.10g}"
    return address


def _whole(sheet: Sheet, row: int, text: str) -> int | None:
    if HEXADECIMAL.fullmatch(text):
        return int(text, 16)
    if re.fullmatch(r"-?\d{1,10}", text):
        return int(text)
    if no_value(text):
        return None
    raise InputError(
        f"{sheet.where(row)}: {text[:40]!r} is in a column with hexadecimal numbers, so it must "
        "be a whole number too"
    )


def _is_type(text: str) -> bool:
    return _spelt("type", text) in (*_TYPES, "bcd16", "bcd32")


def _is_other_kind(text: str) -> bool:
    """A column Type may hold the kind of signal or the table, and no data type."""
    return text in ("AI", "AO", "DI", "DO") or io_places.table_named(text) is not None


def _spelt(title: str, text: str) -> str:
    if title == "order":
        return key(text).upper()
    if title != "type":
        return text
    if system_id := re.fullmatch(r"(?:A[IO](?=[SF]32))?([A-Z]+\d*)-[\d.]+", text):
        return _SYSTEM_IDS.get(system_id[1], text)
    spelt = key(text.partition("/")[0])  # GX Works adds "/Bit String" to the unsigned types
    return next((usual for usual, others in _TYPES.items() if spelt in (usual, *others)), text)


def _tag(name: str, keys: dict[str, Any], addresses: Addresses, path: Path) -> dict[str, Any]:
    if keys["device"] is None:
        raise InputError("no device is named; add a `device` column, or give --device")
    if "node" not in keys and NODE.fullmatch(keys.get("address", "")):
        keys["node"] = keys.pop("address")
    if not {"node", "profile", *_PLACES} & keys.keys():
        raise InputError("give an address, register, memory, node or profile")
    if "node" in keys:
        keys.pop("type", None)  # the server declares it
    if "invalid" in keys:
        keys["invalid"] = [keys["invalid"]]
    addresses.place(keys)
    first = ("device", "table", "address", "register", "memory", "node")
    keys = {each: keys[each] for each in first if each in keys} | keys
    plant = {"plant": {"name": "-"}, "tags": {name: keys}}
    tag = validate(expand_profiles(plant, path.parent), Config, path).tags[name]
    if isinstance(tag, TagAddress) and tag.node is not None and tag.located:
        raise InputError("give a node or a Modbus address, not both")
    return keys
