"""The plant in the forms that the page and /metrics ask for."""

import asyncio
import math
from bisect import bisect_left
from importlib.metadata import version
from itertools import groupby

from drivers.reading import Reading, Status
from supervisor.model.attention import CONCERN_LABELS, concerns, verdict
from supervisor.model.catalog import PLANT
from supervisor.model.live_plant import LivePlant
from supervisor.model.names import Names
from supervisor.model.plant_state import ASSUMED, EventKind, PlantState
from supervisor.translation import PAGE, Language, Units, entries, phrasebook
from supervisor.web.layout import Json, PageLayout, Translator, describe

RANGES_H = (1, 6, 24, 72, 168, 720)  # of a chart, in plant time
LATENESS_BOUNDS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, math.inf)
PAGE_ROWS = 20
_EVENTS = 12
_EVENT_KINDS = (EventKind.DECISION, EventKind.ALARM, EventKind.SYSTEM)

# Who commented is left out, because the page can be read without a login.
_ALARM_FIELDS = ("active", "acknowledged", "shelved", "utc_s", "comment")
STATUS_WORDS = {
    Status.GOOD: "",
    Status.SUSPECT: "Suspect",
    Status.HELD: "Held",
    Status.WAITING: "Waiting",
    Status.NO_COMMUNICATION: "No link",
    Status.STALE: "Stale",
    Status.SENSOR_FAILURE: "Failed",
    Status.OUT_OF_RANGE: "Out of range",
    Status.MAINTENANCE: "Maintenance",
    Status.CONFIGURATION: "Bad address",
    Status.UNDEFINED: "Undefined",
}


def number(value: float) -> float | None:
    """JSON has no NaN."""
    return value if math.isfinite(value) else None


def _reading(reading: Reading, t: Translator) -> Json:
    status = reading.status
    absent = status in (Status.WAITING, Status.UNDEFINED)  # ordinary, so shown without colour
    quality, word = "absent" if absent else status.quality.name.lower(), t(STATUS_WORDS[status])
    if reading.reason == ASSUMED:  # also ordinary: without a PLC, every setpoint is assumed
        quality, word = "assumed", t("Assumed")
    return {
        "value": number(reading.value),
        "quality": quality,
        "status": word,
        "reason": t(reading.reason),
        "utc_s": number(reading.utc_s),
    }


def _alarms(live_plant: LivePlant, names: Names, t: Translator) -> list[Json]:
    declared = live_plant.catalog.alarms
    shown = [
        (declared[name], status)
        for name, status in live_plant.plant_state.alarms.items()
        if status.active or status.shelved or not status.acknowledged
    ]
    shown.sort(key=lambda row: (row[1].shelved, not row[1].active, -row[0].severity, -row[1].utc_s))
    return [
        {
            "id": alarm.id,
            "owner": alarm.owner,
            "source": alarm.source,
            "severity": alarm.severity.name.lower(),
            "action": t(alarm.action),
            "message": names.alarm(alarm, status.message),
            **{name: getattr(status, name) for name in _ALARM_FIELDS},
        }
        for alarm, status in shown
    ]


async def words(_: LivePlant, language: Language, operable: bool) -> Json:
    """What the page needs before a login: its own texts, and whether there is a login."""
    await asyncio.to_thread(phrasebook, language)  # the first use reads the catalogue
    return {"language": language, "words": entries(language, PAGE), "operable": operable}


async def outline(live_plant: LivePlant, layout: PageLayout, run: str, operable: bool) -> Json:
    """All that stays the same for as long as the service runs."""
    about = {"run": run, "version": version("nitropilot"), "ranges_h": RANGES_H}
    plant = {"plant": live_plant.catalog.plant_name, "zone": live_plant.zone.key}
    shown = {"units": layout.units, "points": layout.points, "lab": layout.laboratory}
    maintainable = [flag.parent for flag in layout.maintenance_flags if operable]
    return {**about, **plant, **shown, "maintainable": maintainable, "speed": live_plant.speed}


async def state(live_plant: LivePlant, layout: PageLayout, run: str) -> Json:
    plant_state, t = live_plant.plant_state, layout.t
    values, found = plant_state.values, concerns(live_plant.catalog, plant_state, layout.names)
    kinds = [
        {"kind": kind, "label": t(CONCERN_LABELS[kind]), "items": [c._asdict() for c in group]}
        for kind, group in groupby(found, key=lambda each: each.kind)
    ]
    return {
        "run": run,
        "utc_s": plant_state.utc_s,
        "cycling": live_plant.cycling,
        "read_only": values[f"{PLANT}.ReadOnly"].value == 1,
        "missed_cycles": number(values[f"{PLANT}.MissedCycles"].value),
        "cycle_ms": number(values[f"{PLANT}.CycleDuration"].value),
        "values": {point: _reading(values[point], t) for point in layout.points},
        "results": {tag: result._asdict() for tag, result in plant_state.results.items()},
        "texts": {
            name: t(text) if name.rstrip("_").endswith(".Reason") else text
            for name, text in plant_state.texts.items()
            if name.rstrip("_").endswith((".Reason", ".Timer", ".Timer.Recommended"))
        },
        "attention": {"verdict": t(verdict(found)), "concerns": kinds},
        "alarms": _alarms(live_plant, layout.names, t),
        "devices": [
            {
                "name": device.partition(".")[2],
                "connected": values[f"{device}.Connected"].value == 1,
                "reason": t(plant_state.texts[f"{device}.Reason"]),
                "errors": number(values[f"{device}.Errors"].value),
                "silence_s": number(values[f"{device}.Silence"].value),
            }
            for device in layout.devices
        ],
        "in_maintenance": [
            flag.parent for flag in layout.maintenance_flags if values[flag.id].value == 1
        ],
    }


async def events(live_plant: LivePlant, t: Translator) -> list[Json]:
    """The latest, without their users: the page can be read without a login."""
    found, _ = await live_plant.history.events(math.inf, -math.inf, _EVENTS, kinds=_EVENT_KINDS)
    names = {PLANT: t("Whole plant")}
    return [
        {"utc_s": it.utc_s, "source": names.get(it.source, it.source), "message": t(it.message)}
        for it in found
    ]


async def overview(live_plant: LivePlant, t: Translator) -> Json:
    """Effluent against its limits, and aeration against the as-found timer."""
    given = await live_plant.reports.overview()
    benefits = [
        {
            "unit": each.unit,
            "baseline": t(each.baseline),
            "notes": t(" ".join(each.notes)),
            "saved_percent": each.saved_percent,
            **{name: getattr(each, name)._asdict() for name in ("used", "timer", "saved")},
        }
        for each in given.benefits
    ]
    effluent = [
        each._replace(
            label=each.label if each.label == each.point else t(each.label),
            units=t(Units(each.units)),
        )._asdict()
        for each in given.effluent
    ]
    currency = t(Units(given.currency))
    return {**given._asdict(), "effluent": effluent, "benefits": benefits, "currency": currency}


async def results(live_plant: LivePlant, only: str, first: int, with_names: bool) -> Json:
    """A page of the record, newest sample first. Names and notes are for those who log in."""
    entries = (await live_plant.history.results([only] if only else None))[::-1]
    rows = []
    for entry in entries[first : first + PAGE_ROWS]:
        tag, result, user, sampler, analyst, note, withdrawal, _ = entry
        row: Json = {"tag": tag, "sampled": result.sampled(live_plant.zone), **result._asdict()}
        if withdrawal:
            row["withdrawal"] = {"utc_s": withdrawal.utc_s, "corrected": withdrawal.corrected}
        if with_names:
            row |= {"user": user, "sampler": sampler, "analyst": analyst, "note": note}
            row["withdrawal"] = withdrawal and withdrawal._asdict()
        rows.append(row)
    return {"rows": rows, "total": len(entries), "page_rows": PAGE_ROWS}


async def values(plant: LivePlant, layout: PageLayout, find: str, faulty: bool, first: int) -> Json:
    """A page of the list of all values: those that match the words in `find`."""
    readings, found, t = plant.plant_state.values, layout.listed, layout.t
    for word in find.casefold().split()[:4]:
        found = [each for each in found if word in f"{each.id} {t(each.description)}".casefold()]
    if faulty:
        found = [each for each in found if readings[each.id].status is not Status.GOOD]
    first = min(first, max(0, len(found) - 1)) // PAGE_ROWS * PAGE_ROWS
    rows = [
        {"point": describe(point, point.id, t), "reading": _reading(readings[point.id], t)}
        for point in found[first : first + PAGE_ROWS]
    ]
    return {"first": first, "total": len(found), "page_rows": PAGE_ROWS, "rows": rows}


class Lateness:
    """Counts how late the cycles have begun since the start."""

    def __init__(self) -> None:
        self.counts, self.sum_s, self._cycles = [0] * len(LATENESS_BOUNDS_S), 0.0, 0.0

    def note(self, plant_state: PlantState) -> None:
        cycles = plant_state.values[f"{PLANT}.Cycles"].value
        if cycles > self._cycles:  # an operator's action also makes a state
            self._cycles = cycles
            late_s = plant_state.values[f"{PLANT}.CycleLateness"].value / 1000
            self.counts[bisect_left(LATENESS_BOUNDS_S, late_s)] += 1
            self.sum_s += late_s
