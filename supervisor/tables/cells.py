"""What one cell holds: a name, a unit, a number, or a mark that there is none."""

import math
import re
import unicodedata

from supervisor.tables.dialect import DecimalSign

_NO_VALUE = re.compile(
    r"[-–—ー_*#?.]*|n/?a|n\.a\.|n\.?d\.?|nan|null|none|[+-]?inf(inity)?|[+-]?over|under|err(or)?"
    r"|invalid|bad|burnout|#[a-z0-9/]+[!?]?|欠測",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].{0,12}[)\]]|.{0,8}[/%°].{0,10}|-|[mckµμ]?[glm][23]?|deg ?[cf]|[cf]|ppm|ph|ntu|m[av]"
    r"|s|sec|min|h|hrs?|hours?|d|days?|units?|単位",
    re.IGNORECASE,
)
_SUFFIX = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]]|[ ,_] ?(mg[/_]?l|°[cf]|m3[/_][dh]))", re.I)
_TYPED_UNIT = re.compile(r"([^a-z]{0,30}\d) ?([mk]?g/(?:l|m3)|ppm|°c|%|m3/[dh]|min|h|d)", re.I)
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}
SIGNS: tuple[DecimalSign, ...] = ("point", "comma")
LONGEST_VALUE = 80  # characters. The patterns would take minutes over a page of text
BOUNDS = ("<", ">", "≤", "≥", "≦", "≧")


def plain(text: str) -> str:
    """Full-width forms, hard spaces and the typographic minus, as their ASCII kin."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")


def key(name: str) -> str:
    """Names that differ only in case, spaces or punctuation have the same key."""
    return re.sub(r"[\s_.\-/]+", "", plain(name).casefold())


def split_units(name: str) -> tuple[str, str]:
    """`DO (mg/L)` as `DO` and `mg/L`."""
    parts = _SUFFIX.fullmatch(plain(name).strip()) if len(name) <= 4 * LONGEST_VALUE else None
    return (parts[1], parts[2] or parts[3] or "") if parts else (name, "")


def typed_unit(text: str) -> tuple[str, str]:
    """`2300 mg/L` as `2300` and `mg/L`."""
    parts = _TYPED_UNIT.fullmatch(plain(text))
    return (parts[1], parts[2]) if parts else (text, "")


def no_value(text: str) -> bool:
    return bool(_NO_VALUE.fullmatch(plain(text).strip()))


def is_unit(text: str) -> bool:
    text = plain(text).strip()
    return bool(_UNIT.fullmatch(text)) and not split_units(text)[1]


def number(text: str, sign: DecimalSign) -> float | None:
    """The number that a cell spells with this decimal sign. `<0.1` is its bound, 0.1."""
    text = plain(text).strip()
    if text.startswith(BOUNDS):
        text = text[1:].lstrip("= ")
    text = _GROUPING.sub("", text)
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
