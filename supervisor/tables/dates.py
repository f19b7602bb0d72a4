"""The ways in which a date and a time of day are written."""

import re
from collections.abc import Iterable
from datetime import date

from supervisor.engineering.numbers import DAY_S, HOUR_S
from supervisor.tables.cells import LONGEST_VALUE, plain
from supervisor.tables.dialect import DateOrder

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH = {name: str(number) for number, name in enumerate(_MONTHS.split(), 1)}
_MONTH |= {"mrz": "3", "mai": "5", "okt": "10", "dez": "12"}
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/., 年]+(\d{1,2}|[a-z]{3,9})[-/., 月]+(\d{1,4}) ?[日.]?")
_SHORT_YEAR = re.compile(r"^'(?=\d\d-\d\d-\d\d$)")  # '25-06-16
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_COMPACT_STAMP = re.compile(r"((?:19|20)\d{6})[T _-]?(\d\d)(\d\d)(\d\d)?(Z?)")
_DOTTED_CLOCK = re.compile(r"(?<=\d[ T])(\d\d?)\.(\d\d)\.(\d\d)$")
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+|l?dt?#)|\s*(?:\(\w+\)|.曜日?)$"
)
_ERA = re.compile(r"(令和|平成|昭和|(?<![a-z])[rhs])\.? ?(\d\d?|元)(?= ?[-/.年])", re.IGNORECASE)
_ERA_YEAR_0 = {"令和": 2018, "r": 2018, "平成": 1988, "h": 1988, "昭和": 1925, "s": 1925}
_DAYS_LATER = re.compile(r"(.+) ([+-]\d{1,5}) d")
_HALF_DAY = "午[前後]|[上下]午|오[전후]"
_AFTERNOON = ("p", "午後", "下午", "오후")
_CLOCK_START = re.compile(rf"(?:(?:{_HALF_DAY}) ?)?\d{{1,2}}(?::\d|[時时])")
# A zone's letters, as in CST, can mean several zones, so such a time counts as the wall clock's.
_CLOCK = re.compile(
    rf"({_HALF_DAY})? ?(\d{{1,2}})(?:[時时]|[:時时]([0-5]?\d)分?"
    r"(?::?([0-5]?\d(?:[.,]\d+|:\d{3})?)秒?)?) ?(?:([ap])\.? ?m\.?)?"
    r" ?(?:(z|utc|gmt)|(?:utc|gmt)?([+-])([01]\d):?([0-5]\d)?|[a-z]{2,3}t|uhr)?"
)
_YEAR_LAST = re.compile(r"(.*(?::\d\d|[A-Za-z])),? (\d{4}|\d+[-/.]\w+[-/.]\d+)")
_ORDER_SHOWN = re.compile(r"\b([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])\3*\b")
DATE_NAME = re.compile(
    r"date|datum|stamp|epoch|日時|日付|年月日|^(time|zeit|day|sampled|時刻|時間)$"
)
CLOCK_NAME = re.compile(r"time|(uhr)?zeit|^stunde$|heure|hora|時刻|時間|^時$")
# A spreadsheet's bare time, exported in full, falls on its day zero.
_DAY_ZERO = re.compile(r"1899\D12\D3[01]|(?:3[01]\D12|12\D3[01])\D1899|1900\D0?1\D0?0")
_EPOCH = date(1970, 1, 1)


def split_stamp(text: str) -> tuple[str, str]:
    """The date and the time of day. Either may be empty."""
    text = plain(text)
    clock = _CLOCK_START.search(text)
    if not clock:
        if compact := _COMPACT_STAMP.fullmatch(text):
            return compact[1], f"{compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5]}"
        if dotted := _DOTTED_CLOCK.search(text):
            return text[: dotted.start() - 1], ":".join(dotted.groups())
        return text, ""
    day, time = text[: clock.start()].rstrip("T ,_-"), text[clock.start() :]
    if " " in time and len(time) < LONGEST_VALUE and (late := _YEAR_LAST.fullmatch(time)):
        return f"{day} {late[2]}".strip(), late[1]  # as Java writes: Jun 16 08:00:00 JST 2025
    return day, time


def split_stamps(texts: Iterable[str]) -> tuple[list[str], list[str]]:
    """As `split_stamp` on each. A logger's row mostly has the last date and a time seen before."""
    day, opening = "", ""
    seen: dict[str, str] = {}
    day_texts, clock_texts = [], []
    for text in texts:
        time = seen.get(text[len(opening) :]) if text.startswith(opening) else None
        if not time:
            day, time = split_stamp(text)
            opening = plain(text).removesuffix(time) if time and text.endswith(time) else "\0"
            seen[time] = time
        day_texts.append(day)
        clock_texts.append(time)
    return day_texts, clock_texts


def without_era(text: str) -> str:
    """`令和7年` and `R7.` as `2025年` and `2025.`."""
    return _ERA.sub(
        lambda era: str(_ERA_YEAR_0[era[1].lower()] + int(era[2].replace("元", "1"))), text
    )


def days_later(text: str, count: int) -> str:
    """A date moved on, before the order of its parts is known. `days` reads it."""
    if len(text) == 5 and text.isdigit():  # a spreadsheet's number for the day
        return str(int(text) + count)
    return f"{text} {count:+} d" if count else text


def order_shown(title: str) -> DateOrder | None:
    """The order that a heading such as `Date (MM/DD/YYYY)` states."""
    found = _ORDER_SHOWN.search(title.casefold())
    return next((order for order in ORDERS if found and order == "".join(found.groups())), None)


def days(text: str, order: DateOrder) -> int | None:
    """Days since 1970. A month's name or a leading four-digit year overrules `order`."""
    if len(text) > LONGEST_VALUE:
        return None
    if moved := _DAYS_LATER.fullmatch(text):
        start = days(moved[1], order)
        return None if start is None else start + int(moved[2])
    text = without_era(_WEEKDAY.sub("", _SHORT_YEAR.sub("20", text.strip().casefold())))
    found = _DATE.fullmatch(text) or _COMPACT_DATE.fullmatch(text)
    if not found:
        return None
    first, second, third = found.groups()
    if first.isalpha():
        order, first = "mdy", _MONTH.get(first[:3], "0")
    elif len(first) == 4 or "年" in text:
        order = "ymd"
    elif second.isalpha():
        order = "dmy"
    if second.isalpha():
        second = _MONTH.get(second[:3], "0")
    parts = dict(zip(order, (first, second, third), strict=True))
    if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
        return None
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 70 else 1900
    try:
        day = date(year, int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None
    return (day - _EPOCH).days if 1900 <= year < 2200 else None


def clock(text: str) -> tuple[float, int | None] | None:
    """Seconds since midnight, and the seconds ahead of UTC if the text says."""
    found = _CLOCK.fullmatch(text.strip().casefold())
    if not found:
        return None
    eastern, hours, minutes, seconds, english, utc, sign, ahead_h, ahead_min = found.groups()
    hour = int(hours)
    if half := eastern or english:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if half in _AFTERNOON else 0)
    second = float((seconds or "0").replace(",", ".").replace(":", "."))
    since = hour * HOUR_S + int(minutes or 0) * 60 + second
    if since > DAY_S:
        return None
    if sign:
        return since, int(f"{sign}1") * (int(ahead_h) * HOUR_S + int(ahead_min or 0) * 60)
    return since, 0 if utc else None


def is_date(text: str) -> bool:
    """Whether it is a date, with or without a time. Eight bare digits count as a number."""
    day = split_stamp(text.strip())[0]
    return not text.strip().isdigit() and any(days(day, order) is not None for order in ORDERS)


def is_stamp(text: str) -> bool:
    """Whether it is a date, with or without a time, and nothing more."""
    time = split_stamp(text.strip())[1]
    return is_date(text) and (not time or clock(time) is not None)


def is_clock(text: str) -> bool:
    day, time = split_stamp(text.strip())
    return (not day or bool(_DAY_ZERO.fullmatch(day))) and clock(time) is not None


def is_time(text: str) -> bool:
    return is_stamp(text) or is_clock(text)
