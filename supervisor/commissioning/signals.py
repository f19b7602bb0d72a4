"""A logged blower, temperature or step, as the controllers would want it."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from supervisor.engineering.units import SAME_UNITS, conversion
from supervisor.errors import InputError
from supervisor.tables.cells import for_shell, key, number, quoted
from supervisor.tables.dialect import Dialect
from supervisor.tables.log import Log, Signals, TimeSeries, state_name

Names = Mapping[str, str]  # the column or tag for each role
Note = Callable[[str], None]

_LEAST_AIR_SHARE = 0.1  # of full air: a meter shows a little even with the blower stopped
_WARMEST_CELSIUS = 45.0
# A median above this, in mg/L or °F, suggests raw counts. Real values reach about a quarter of it.
_MOST = {"DO": 20, "NH4": 100, "NO3": 100, "Temperature": 120}
_ZERO_MA = (3.8, 4.3)  # what a 4-20 mA signal shows while there is no oxygen
_BELOW_ZERO = 65_000  # a 16-bit word above this is a small negative count, logged without its sign
_PLC_WORD = re.compile(r"(%?[DRW]|ZR|DM|%?[MIV]W|AIW|[34]x?)\d{1,6}", re.IGNORECASE)


def read_signals(
    path: Path,
    dialect: Dialect,
    names: Names,
    blowers: Sequence[str],
    air_above: float | None,
    time: str | None,
) -> tuple[Signals, list[str]]:
    """The signal of each role, those of the blowers, and notes on the reading."""
    log = Log(path, dialect, [*names.values(), *blowers], time)
    signals = {r: log.series(n, "step" if r == "Phase" else "amount") for r, n in names.items()}
    machines = [log.series(name, "switch") for name in dict.fromkeys(blowers)]
    for series in (*signals.values(), *machines):
        _note_if_on_change(series, log.note)
    return signals | joined_blowers(machines, air_above, log.note), log.notes


def bring_to_units(signals: Signals, names: Names, scales: Sequence[str], note: Note) -> None:
    """Convert the measurements to mg/L and °C. A scale is `NAME=SCALE`, or stands alone for DO."""
    measured = {role: name for role, name in names.items() if role in _MOST}
    unscaled = list(measured)
    for name, _, rule in (text.rpartition("=") for text in scales):
        fitting = (r for r in unscaled if key(name or names["DO"]) in map(key, (names[r], r)))
        if (role := next(fitting, None)) is None:
            choices = quoted(measured.values())
            raise InputError(f"--scale {name}={rule}: give one scale each for any of {choices}.")
        signals[role] = _scaled(signals[role], rule)
        unscaled.remove(role)
    beside_counts = any(text.rpartition("=")[2] != "1" for text in scales)
    for role in unscaled:
        _check_not_counts(role, signals[role], names[role], beside_counts=beside_counts)
    if "Temperature" in signals:
        signals["Temperature"] = _in_celsius(signals["Temperature"], note)


def _scaled(series: TimeSeries, rule: str) -> TimeSeries:
    """`rule` is a factor, or a raw range and what it stands for, as in `4..20:0..10`."""
    ends = [number(part, "point") for part in re.split(r"\.\.|:", rule)]
    match [0.0, 1.0, 0.0, *ends] if len(ends) == 1 else ends:
        case [float(raw_low), float(raw_high), float(low), float(high)] if (
            raw_low != raw_high and low != high
        ):
            raw = series.values
            if not ((raw > 2**15) & (raw <= _BELOW_ZERO)).any():
                raw = np.where((raw > _BELOW_ZERO) & (raw < 2**16), raw - 2**16, raw)
            values = low + (raw - raw_low) * (high - low) / (raw_high - raw_low)
            return replace(series, values=values.round(9), units="")
    raise InputError(f"--scale {rule}: give a factor such as 0.1, or ranges such as 4..20:0..10.")


def _check_not_counts(role: str, series: TimeSeries, name: str, *, beside_counts: bool) -> None:
    """A PLC logs its registers as whole numbers, in which 0.1 mg/L may be 1, 10 or 40.
    `beside_counts` says that another column of the log needed a scale."""
    values = series.values[~np.isnan(series.values)]
    if not values.size or values.max() <= 1:
        return
    usual, is_whole = float(np.median(values[values > 1])), not (values % 1).any()
    is_stated, is_do = key(series.units) == "mgl", role == "DO"
    # Whole mg/L is coarse for a DO probe, and sludge never lets DO reach 10.
    coarse = is_do and (values.max() >= 10 or (len(np.unique(values)) > 4 and not is_stated))
    # A strong wastewater does hold hundreds of mg/L of nitrogen, but seldom in whole numbers.
    too_high = usual > _MOST[role] and (is_whole or role not in ("NH4", "NO3"))
    lowest, low, high = np.quantile(values, (0.02, 0.2, 0.98))
    if too_high or (is_whole and (coarse or beside_counts or _PLC_WORD.fullmatch(series.name))):
        factor = 10.0 ** -max(1, math.ceil(math.log10(usual / (_MOST[role] / 4))))
        like, rule = "a PLC's raw counts", f"{factor:g}"
    elif is_do and not is_stated and _ZERO_MA[0] < lowest <= low < _ZERO_MA[1] < high - 1:
        like, rule = "a signal of 4 to 20 mA", "4..20:0..10"
    else:
        return
    raise InputError(
        f"{series.name!r} runs from {values.min():g} to {values.max():g}, like {like}. Give its "
        f"scale, as in --scale {for_shell(f'{name}={rule}')}. A range is written like "
        "0..4000:0..10, and the scale of values that are right already is 1."
    )


def _note_if_on_change(series: TimeSeries, note: Note) -> None:
    """Gaps after values that never repeat are the mark of a historian that logs changes only."""
    gaps, repeats = series.before_gap()[:-1], np.diff(series.values) == 0
    if gaps.any() and (repeats.mean() < 0.05 or gaps.sum() >= max(10, len(gaps) / 100)):
        note(
            f"{series.name}: {gaps.sum():,} gap(s) count as unknown. If it was logged on change, "
            "give --on-change, and each value will hold until the next."
        )


def joined_blowers(blowers: Sequence[TimeSeries], air_above: float | None, note: Note) -> Signals:
    """Two signals: `Blower`, the share of full air, and `Running`, how many give it."""
    if not blowers:
        return {}
    if not any((blower.values > (air_above or 0)).any() for blower in blowers):
        names = quoted(blower.name for blower in blowers)
        raise InputError(f"{names} never shows the blower running. Name another column.")
    parts = [_air_share(blower, air_above, note) for blower in blowers]
    seconds = np.unique(np.concatenate([each.seconds for each in parts]))
    shares = np.array([each.at(seconds) for each in parts])
    joined = replace(parts[0], seconds=seconds, values=shares.max(axis=0))
    return {"Blower": joined, "Running": replace(joined, values=np.sign(shares).sum(0))}


def _air_share(blower: TimeSeries, air_above: float | None, note: Note) -> TimeSeries:
    """A blower's state, current, speed or air flow, as a share of its usual full value."""
    values = np.where(blower.values <= (air_above or 0), 0.0, blower.values)
    if not (running := values[values > 0]).size:
        return replace(blower, values=values, units="")  # a standby
    running = running[running > _LEAST_AIR_SHARE * np.quantile(running, 0.99)]
    full = float(np.quantile(running, 0.75))
    if air_above is None and running.min() != running.max():
        note(
            f"{blower.name}: {full:.3g} is taken for full air, and the blower for stopped below "
            f"{_LEAST_AIR_SHARE * full:.2g}. If a low speed only mixes, give --air-above "
            f"{(running.min() + running.max()) / 2:.3g} or the like."
        )
    shares = np.where(values < _LEAST_AIR_SHARE * full, 0.0, values / full)
    if not (shares == 0).any():
        note(f"{blower.name} never shows the blower stopped.")
    return replace(blower, values=shares, units="")


def _in_celsius(temperature: TimeSeries, note: Note) -> TimeSeries:
    usual, units = float(np.nanmedian(temperature.values)), temperature.units.replace("*", "°")
    if not (units and conversion(units, "°C")):
        units = "°F" if usual > _WARMEST_CELSIUS else "°C"
    factor, offset = conversion(units, "°C") or SAME_UNITS
    values = temperature.values * factor + offset
    if not -2 <= np.nanmedian(values) <= _WARMEST_CELSIUS:
        raise InputError(
            f"{temperature.name!r} is about {usual:.4g}, which is no tank's temperature. "
            "Convert the column to °C."
        )
    if offset:
        note(f"{temperature.name} is about {usual:.3g}: read as °F, and shown in °C.")
    return replace(temperature, values=values, units="°C")


def places_of(phase: TimeSeries, marks: Sequence[str]) -> list[int]:
    """Which of the phase's states these codes or names are."""
    wanted = {key(state_name(mark)) for mark in marks}
    places = [place for place, state in enumerate(phase.states) if key(state) in wanted]
    if not places:
        raise InputError(
            f"{phase.name!r} is never {' or '.join(marks)}. It holds {quoted(phase.states, 12)}: "
            "say with --react which of these is the react phase."
        )
    return places
