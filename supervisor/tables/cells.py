"""What one cell holds: a name, a unit, a number, or a mark that there is none."""

import math
import re
import shlex
import unicodedata
from collections.abc import Iterable

from supervisor.tables.dialect import DecimalSign

_NO_VALUE = re.compile(
    r"[-–—ー_*#?.+]*|n/?a|n\.a\.|n\.?d\.?|nan|null|none|[+-]?inf(inity)?|[+-]? ?over|under|err(or)?"
    r"|invalid|bad|burn ?out|#[a-z0-9/]+[!?]?|#-\d+|missing|unavailable|unknown|\(null\)|\\n|[/×]"
    # The states that a PI historian puts in place of a value.
    r"|i/o timeout|bad (input|data|total|output)|(no|bad) (data|sample|result|value)|shutdown"
    r"|pt created|(calc|comm) fail(ed|ure)?|scan (off|timeout)|configure|intf shut|failed"
    r"|(over|under) ?range|out of serv(ice)?|arc off-line|not connect(ed)?|unit down|\[-\d+\] .*"
    r"|欠測?|(点検|校正|保守|調整)中?|未測定|故障|不検出|検出せず",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(daily|weekly|monthly)?(totals?|sum|mean|average|avg|ave|min(imum)?|max(imum)?|median|count"
    r"|sd|std?dev|summe|mittelwert)(value)?|[日週月年]?間?(合計|平均|最大|最小|最高|最低|積算|累計|計)値?"
)
_ON = ("on", "true", "run", "running", "open", "active", "運転", "入", "開", "ein", "marche")
_OFF = ("off", "false", "stop", "stopped", "closed", "inactive", "停止", "切", "閉", "aus", "arrêt")
_SWITCH = dict.fromkeys(_ON, "1") | dict.fromkeys(_OFF, "0")
_PADDING_WORDS = re.compile(r"[ _.]\(?(conc(entration)?\.?|valuey?|pv)\)?$|濃度$", re.IGNORECASE)
_SERIAL_NUMBERS = re.compile(r" ?\(LGR S/N.*")  # HOBO
_UNIT = re.compile(
    r"[(\[].{0,12}[)\]]|.{0,8}[/%°\u309a].{0,10}|-"
    r"|[mckµμ]?[glm][23]?|deg ?[cf]|[cf]|ppm|ph|ntu|m[av]|v"
    r"|m?s|sec|min|h|hrs?|hours?|d|days?|units?|単位",
    re.IGNORECASE,
)
_SUFFIX = re.compile(
    r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]]|[ ,_] ?(mg[/_]?l|[°*][cf]|m3[/_][dh]))", re.I
)
_TYPED_UNIT = re.compile(r"([^a-z]{0,30}\d) ?([mk]?g/(?:l|m3)|ppm|°c|%|m3/[dh]|min|h|d)", re.I)
# Spaces that group thousands, or that a logger puts after the sign.
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))|(?<=^[+-]) +")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}
SIGNS: tuple[DecimalSign, ...] = ("point", "comma")
LONGEST_VALUE = 80  # characters. On a much longer cell the patterns would take minutes
_BELOW = re.compile(r"^[<≤≦][= ]*| ?(未満|以下)$")
_ABOVE = re.compile(r"^[>≥≧][= ]*| ?(以上|超)$")
_BOUND = re.compile(f"{_BELOW.pattern}|{_ABOVE.pattern}")


def plain(text: str) -> str:
    """Full-width forms, hard spaces and the typographic minus, as their ASCII kin."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")


def squeezed(cells: Iterable[str]) -> list[str]:
    """The cells without line breaks, and without spaces that are doubled or at either end."""
    return [" ".join(cell.split()) for cell in cells]


def key(name: str) -> str:
    """Names that differ only in case, spaces or punctuation have the same key."""
    return re.sub(r"[\s_.\-/\\]+", "", plain(name).casefold())


def split_units(name: str) -> tuple[str, str]:
    """`DO (mg/L)` as `DO` and `mg/L`."""
    name = _SERIAL_NUMBERS.sub("", plain(name))
    parts = _SUFFIX.fullmatch(name.strip()) if len(name) <= 4 * LONGEST_VALUE else None
    return (parts[1], parts[2] or parts[3] or "") if parts else (name, "")


def bare_key(name: str) -> str:
    """The key of a name without its unit."""
    return key(split_units(name)[0])


def spellings(title: str) -> tuple[str, str, str]:
    """A heading whole, without its unit, and also without an ending such as `value` or `PV`."""
    bare = split_units(title)[0]
    return title, bare, _PADDING_WORDS.sub("", plain(bare))


def for_shell(text: str) -> str:
    """In quotation marks, so that it can be pasted into a command line as one word."""
    return shlex.quote(text) if "'" in text else f"'{text}'"


def quoted(names: Iterable[str], most: int = 40) -> str:
    """Names for a message, each whole, so that it can be pasted into an option."""
    shown = [for_shell(name[: 4 * LONGEST_VALUE]) for name in names if name]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" * (len(shown) > most))


def is_summary(text: str) -> bool:
    """Whether it labels a row of totals, means or extremes."""
    return len(text) < LONGEST_VALUE and bool(_SUMMARY.fullmatch(bare_key(text).rstrip(":")))


def switch_as_number(text: str) -> str:
    """`ON` as `1` and `OFF` as `0`. Any other text stays as it is."""
    return _SWITCH.get(key(text), text)


def bound(text: str) -> str:
    """`<` for `<0.1` and `0.1未満`, `>` for their opposites, and otherwise nothing."""
    text = plain(text).strip()
    return "<" if _BELOW.search(text) else ">" if _ABOVE.search(text) else ""


def typed_unit(text: str) -> tuple[str, str]:
    """`2300 mg/L` as `2300` and `mg/L`."""
    parts = _TYPED_UNIT.fullmatch(plain(text))
    return (parts[1], parts[2]) if parts else (text, "")


def no_value(text: str) -> bool:
    return bool(_NO_VALUE.fullmatch(plain(text).strip()))


def is_unit(text: str) -> bool:
    text = plain(text).strip()
    return bool(_UNIT.fullmatch(text)) and not split_units(text)[1]


def number(text: str, sign: DecimalSign | None = None) -> float | None:
    """The number that a cell spells with this decimal sign, or either. `<0.1` is its bound, 0.1."""
    if sign is None:
        text, sign = text.replace(",", "."), "point"
    text = _GROUPING.sub("", _BOUND.sub("", plain(text).strip()))
    if len(text) > 50 or not _NUMBER[sign].fullmatch(text):
        return None
    text = text.replace(",", "") if sign == "point" else text.replace(".", "").replace(",", ".")
    value = float(text)
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    return any(number(text, sign) is not None for sign in SIGNS)


def sign_shown(text: str) -> DecimalSign | None:
    """The decimal sign, if the cell is a number with only one of the two."""
    fits = [sign for sign in SIGNS if number(text, sign) is not None]
    return fits[0] if len(fits) == 1 else None
