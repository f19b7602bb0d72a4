"""An I/O list's raw and scaled ranges, as a tag's scale and offset."""

import math
import re
from collections.abc import Mapping
from itertools import product
from typing import Any

from supervisor.errors import InputError
from supervisor.tables.cells import key, number, plain, quoted
from supervisor.tables.sheet import Sheet

_RAW = ("raw", "counts", "count", "input", "rohwert", "生値", "入力", "カウント")
_SCALED: tuple[str, ...] = ("scaled", "eu", "eng", "engineering", "scale", "range")
_SCALED += ("工学値", "工業値", "レンジ", "messbereich", "")
_LOW = ("low", "min", "lo", "zero", "zeroscale", "minimum", "下限", "最小", "下限値", "最小値")
_HIGH = ("high", "max", "hi", "full", "fullscale", "maximum", "上限", "最大", "上限値", "最大値")
_RANGE = re.compile(r"([+-]?[\d.,]+?) ?(?:\.{2,3}|[-–~〜]|to) ?([+-]?[\d.,]+) ?(\D.*)?")

Range = tuple[float, float]


class Ranges:
    """Each range is in two columns, as Raw Low and Raw High, or in one, as `0-4000`."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self.columns: list[int] = []
        self._raw = self._read(_RAW)
        self._scaled = self._read(_SCALED) if self._raw else []
        if self._scaled:
            titles = quoted(sheet.columns[column] for column in self.columns)
            sheet.note(f"Scales and offsets are worked out from {titles}.")
        self._methods, self._negated = self._texts("scaling"), self._texts("negate value")

    def keys_of(self, row: int, keys: Mapping[str, Any]) -> dict[str, float]:
        method = key(self._methods[row]) if self._methods else ""
        raw, scaled = (each[row] if each else None for each in (self._raw, self._scaled))
        if method == "none" or (raw is None and not method):
            return {}
        if method not in ("", "linear"):
            raise InputError(f"only linear scaling is possible, not {self._methods[row]!r}")
        if raw is None or scaled is None or raw[0] == raw[1] or math.isnan(sum(raw + scaled)):
            raise InputError("give both ends of the raw range and of the scaled range, or neither")
        if raw == (4, 20) and not str(keys.get("type")).startswith("float"):
            raise InputError(
                "4 to 20 is the signal in mA; give the counts that the PLC makes of it"
            )
        sign = -1 if self._negated and key(self._negated[row]) in ("1", "true", "yes") else 1
        scale = sign * (scaled[1] - scaled[0]) / (raw[1] - raw[0])
        offset = float(f"{sign * scaled[0] - scale * raw[0]:.12g}")
        if not math.isclose(keys.get("scale", scale), scale, rel_tol=1e-3):
            raise InputError(f"the ranges give a scale of {scale:.6g}, not {keys['scale']}")
        return ({"scale": scale} if scale != 1 else {}) | ({"offset": offset} if offset else {})

    def _texts(self, *titles: str) -> list[str]:
        if (column := self._sheet.find(*titles)) is None:
            return []
        self.columns.append(column)
        return self._sheet.texts(column)

    def _read(self, kinds: tuple[str, ...]) -> list[Range | None]:
        sheet = self._sheet
        low, high = (
            sheet.find(*(n for a, b in product(kinds, ends) for n in (a + b, b + a)))
            for ends in (_LOW, _HIGH)
        )
        if low is not None and high is not None:
            self.columns += [low, high]
            pairs = zip(sheet.numbers(low), sheet.numbers(high), strict=True)
            return [None if all(map(math.isnan, pair)) else pair for pair in pairs]
        texts = self._texts(*map("".join, product(kinds, ("range", "範囲", "レンジ"))))
        return [self._range(row, text) for row, text in enumerate(texts)]

    def _range(self, row: int, text: str) -> Range | None:
        if not text.strip("-–—"):
            return None
        sign = self._sheet.dialect.decimal or "point"
        parts = _RANGE.fullmatch(plain(text))
        low, high = (number(parts[end], sign) if parts else None for end in (1, 2))
        if parts and key(parts[3] or "") in ("ma", "v"):
            problem = "is the signal on the wire; give the counts that the PLC makes of it"
        elif low is None or high is None:
            problem = f"is no range with a decimal {sign}; write it as 0-4000, or give --decimal"
        else:
            return low, high
        raise InputError(f"{self._sheet.where(row)}: {text[:40]!r} {problem}")
