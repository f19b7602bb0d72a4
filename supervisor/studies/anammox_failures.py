"""Each actuator and each signal of an anammox line fails in turn, while its load rises."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from statistics import fmean
from typing import Any, Literal

from pydantic import Field

from simulators.anammox.state import DRIVES
from simulators.anammox.unit import AnammoxLine
from simulators.sensors import Fault, FaultKind
from simulators.signals import LINE_SIGNALS, instruments
from supervisor.config.toml import suggestion
from supervisor.engineering.nitrogen_balance import NO2_INHIBITS_MG_L
from supervisor.engineering.numbers import DAY_S
from supervisor.errors import InputError
from supervisor.studies.anammox_mismatch import MismatchStudy
from supervisor.studies.anammox_plc import PiTuning, PlainPlc
from supervisor.studies.anammox_runs import LineRun, mean
from supervisor.studies.harness import name_of, run_all
from supervisor.studies.rig import EPOCH_UTC_S, Rig, UnitTable
from supervisor.studies.study import Report

_DRIVE_FAILURES = {"tripped": (1.0, False), "stuck": (0.0, True), "half": (0.5, False)}
_SENSOR_FAILURES: dict[str, tuple[FaultKind, float | None]] = {
    "lost": ("lost", None),
    "stuck": ("stuck", None),
    "zero": ("stuck", 0.0),
    "half": ("gain", -0.5),
    "drifting up": ("gain-drift", 0.4),
    "drifting down": ("gain-drift", -0.4),
}
_RUNNING_FAILURES = {"lost": float("nan"), "stuck": 1.0, "zero": 0.0}
_SENSORS = instruments(LINE_SIGNALS)
# The words by which an alarm names each part, if not by its tag. The PLC's fast loops act on the
# probes among them, so a failure of one shows as a failure of what it controls.
_WORDS = {
    "BypassPump": "bypass ?pump",
    "FeedPump": "feed ?pump",
    "DilutionPump": "dilution ?pump",
    "Blower": "blower",
    "CausticPump": "caustic",
    "AcidPump": "acid (stock|pump)",
    "Heater": "heat exchanger",
    "NitritationDO": "DO probe",
    "NitritationPH": "nitritation pH.*pH probe",
    "AdjustmentPH": "adjustment tank's pH.*pH probe",
    "DistributionTemperature": "distribution tank is too (warm|cold).*thermometer",
}
_RESUMING_D = 1 / 24  # the engine restarts from its saved state, and gets this long to resume
_MOST_SPILT, _LEAST_IN_BAND, _MOST_BEHIND = 0.02, 0.9, 0.1

Failure = tuple[str, str]  # a part, and the way in which it fails


class FailureStudy(MismatchStudy):
    """Each of `cases` is a set of instruments. Its failures begin when its lead-in ends."""

    kind: Literal["anammox-failures"]  # type: ignore[assignment]
    recovery_days: float = Field(default=0.5, ge=0, le=30)
    """The time after a failure, which lasts for `days`, that counts toward its figures."""
    parts: tuple[str, ...] = ()
    """The actuators and signals that fail, if not all."""

    def run(self) -> Report:
        strategies, rows, notes = {}, {}, []
        for name in self.only or self.cases:
            failures, tuning = self.failures(name), self.tuned(name, self.recovery_days)
            judged, pairs = {}, []
            for seed in self.seed_range:
                for (part, way), pair in self._pairs(name, seed, tuning).items():
                    judged[f"{name} {seed}: {part} {way}".replace("  ", " ")] = _judged(part, *pair)
                    pairs.append(pair)
            own, pi = zip(*pairs, strict=True)
            strategies[f"{name}, nitropilot"] = _summed(own) | _harm(list(judged.values()))
            strategies[f"{name}, tuned-pi"] = _summed(pi)
            rows.update(judged)
            notes.append(f"{name}: {len(failures) - 1} failures and a healthy run on each seed.")
        return Report(strategies, notes, tables={"failures": rows})

    def failures(self, name: str) -> list[Failure]:
        roles = self.cases[name].unit.roles
        ways: dict[str, Mapping[str, object]] = dict.fromkeys(DRIVES, _DRIVE_FAILURES)
        ways |= {part: _SENSOR_FAILURES for part in _SENSORS if part in roles}
        ways |= {"FeedRunning": _RUNNING_FAILURES} if "FeedRunning" in roles else {}
        if unknown := [part for part in self.parts if part not in (*ways, *_SENSORS)]:
            raise InputError(f'parts: there is no "{unknown[0]}"; {suggestion(unknown[0], ways)}')
        chosen = [part for part in ways if part in (self.parts or ways)]
        return [("", "healthy"), *((part, way) for part in chosen for way in ways[part])]

    def _pairs(self, name: str, seed: int, tuning: PiTuning) -> dict[Failure, list[LineRun]]:
        """Each line is warmed up once, and every failure starts from a copy of it."""
        case = self.cases[name]
        line, unit = case.set_up(seed)
        plc = PlainPlc(line.copy(), unit.line, tuning, self.period_s)
        rig = Rig(line, unit, self.period_s)
        plc.run(case.lead_in_days)
        rig.run(case.lead_in_days)
        saved = {key: text for key, text in rig.engine.take_unsaved().items() if text}
        fail = partial(self._fail, line, unit, saved, plc)
        jobs = {failure: partial(fail, failure) for failure in self.failures(name)}
        return run_all(f"{name}, seed {seed}", jobs)

    def _fail(
        self, line: AnammoxLine, unit: UnitTable, saved: dict[str, str], plc: PlainPlc, how: Failure
    ) -> list[LineRun]:
        """Under nitropilot, and under the PLC alone. A worker has its own copy of both lines."""
        rig = Rig(line, unit, self.period_s)
        rig.engine.restore(saved, EPOCH_UTC_S + line.time_s)
        return [self._through(rig, *how).note_alarms(rig), self._through(plc, *how)]

    def _through(self, control: Rig[AnammoxLine] | PlainPlc, part: str, way: str) -> LineRun:
        control.run(_RESUMING_D)
        line, run = control.unit, LineRun(control.unit)
        if part in DRIVES:
            line.set_drive(part, *_DRIVE_FAILURES[way])
        elif part == "FeedRunning":
            line.false_running = _RUNNING_FAILURES[way]
        elif part:
            (kind, size), now_d = _SENSOR_FAILURES[way], line.time_s / DAY_S
            line.inject(Fault(sensor=part, kind=kind, start_d=now_d, days=self.days, size=size))
        control.run(self.days, lambda _: run.mark())
        # A sensor's fault ends by itself, and any other part is mended now.
        line.false_running = None
        if part in DRIVES:
            line.set_drive(part)
        control.run(self.recovery_days, lambda _: run.mark())
        return run


def _judged(part: str, run: LineRun, pi: LineRun) -> dict[str, Any]:
    own, first = run.figures, next(iter(run.raised), None)
    harm = own["inhibiting_hours"] or own["spilt_fraction"] > _MOST_SPILT
    words = "|".join(filter(None, (part, _WORDS.get(part))))
    return {
        **{key: own[key] for key in ("in_band_fraction", "spilt_fraction", "peak_no2")},
        "pi_in_band_fraction": pi.figures["in_band_fraction"],
        "pi_peak_no2": pi.figures["peak_no2"],
        "unalarmed_hours": own["unalarmed_hours"],
        "sensor": int(part not in ("", *DRIVES)),
        "harmful": int(bool(harm or own["in_band_fraction"] < _LEAST_IN_BAND)),
        "alarms": len(run.raised),
        "first_alarm": name_of(first) if first else None,
        "names_cause": int(bool(words and first and re.search(words, first.message, re.I))),
    }


def _summed(runs: Sequence[LineRun]) -> dict[str, float]:
    inhibiting = sum(run.figures["peak_no2"] > NO2_INHIBITS_MG_L for run in runs)
    return {**mean(runs), "inhibiting_runs": inhibiting}


def _harm(rows: list[dict[str, Any]]) -> dict[str, float]:
    sensors, harmful = ([row for row in rows if row[key]] for key in ("sensor", "harmful"))
    behind = (row["pi_in_band_fraction"] - row["in_band_fraction"] for row in sensors)
    return {
        "sensors_that_spill": sum(row["spilt_fraction"] > _MOST_SPILT for row in sensors),
        "sensors_behind_pi": sum(gap > _MOST_BEHIND for gap in behind),
        "harmful_runs": len(harmful),
        "alarms_if_harmful": fmean([row["alarms"] for row in harmful] or [0]),
        "named_if_harmful": fmean([row["names_cause"] for row in harmful] or [1]),
    }
