"""The plant's figures in Prometheus's terms."""

import math
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from itertools import accumulate
from types import SimpleNamespace
from typing import Any

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import HistogramMetricFamily, Metric

from supervisor.control.declare import Mode
from supervisor.model.catalog import PLANT, DataType, Group
from supervisor.model.live_plant import LivePlant
from supervisor.web.present import LATENESS_BOUNDS_S, Lateness

Samples = Iterable[tuple[dict[str, str], float]]  # each is its labels and its value


def scrape(live_plant: LivePlant, lateness: Lateness) -> bytes:
    """It reads one state, which never changes, so it may run in a thread."""
    metrics = [*_metrics(live_plant, lateness), *ProcessCollector(registry=None).collect()]
    collector: Any = SimpleNamespace(collect=lambda: metrics)
    return generate_latest(collector)


def _metric(name: str, text: str, samples: Samples | float) -> Metric:
    """A gauge, or a counter if its name ends in `_total`."""
    kind = "counter" if name.endswith("_total") else "gauge"
    metric = Metric(f"nitropilot_{name.removesuffix('_total')}", text, kind)
    for labels, value in samples if isinstance(samples, Iterable) else [({}, samples)]:
        metric.add_sample(f"nitropilot_{name}", labels, value)
    return metric


def _metrics(live_plant: LivePlant, lateness: Lateness) -> Iterator[Metric]:
    catalog, plant_state = live_plant.catalog, live_plant.plant_state
    values, owners = plant_state.values, catalog.owners.values()

    def of_plant(name: str) -> float:
        return values[f"{PLANT}.{name}"].value

    def of_devices(name: str) -> Samples:
        for device in (owner.id for owner in owners if owner.kind == "device"):
            yield {"device": device.partition(".")[2]}, values[f"{device}.{name}"].value

    def of_alarms(state: str, wanted: bool = True) -> Samples:
        for name, status in plant_state.alarms.items():
            alarm = catalog.alarms[name]
            labels = {"alarm": name, "owner": alarm.owner, "severity": alarm.severity.name.lower()}
            yield labels, getattr(status, state) == wanted

    about = {"plant": catalog.plant_name, "version": version("nitropilot")}
    yield _metric("info", "The plant and the version.", [(about, 1)])
    yield _metric("cycling", "1 while the control cycle runs.", live_plant.cycling)
    yield _metric("cycles_total", "Control cycles run.", of_plant("Cycles"))
    missed, duration_s = of_plant("MissedCycles"), of_plant("CycleDuration") / 1000
    yield _metric("missed_cycles_total", "Cycles skipped for lack of time.", missed)
    yield _metric("cycle_duration_seconds", "How long the last cycle took.", duration_s)
    bounds = ["+Inf" if bound == math.inf else str(bound) for bound in LATENESS_BOUNDS_S]
    buckets = list(zip(bounds, accumulate(lateness.counts), strict=True))
    yield HistogramMetricFamily(
        "nitropilot_cycle_lateness_seconds", "How late cycles began.", buckets, lateness.sum_s
    )
    yield _metric("device_connected", "1 while the device answers.", of_devices("Connected"))
    yield _metric("device_errors_total", "Failed requests.", of_devices("Errors"))
    modes = [
        ({"loop": loop.id, "mode": mode.name}, values[f"{loop.id}.Mode"].value == mode)
        for owner in owners
        for loop in owner.loops
        for mode in Mode
    ]
    yield _metric("loop_mode", "1 for the mode that the loop is in.", modes)
    yield _metric("alarm_active", "1 while the alarm's cause is there.", of_alarms("active"))
    waiting = of_alarms("acknowledged", wanted=False)
    yield _metric("alarm_unacknowledged", "1 until someone acknowledges it.", waiting)
    yield _metric("alarm_shelved", "1 while the alarm is shelved.", of_alarms("shelved"))
    listed = [
        (point, values[point.id])
        for point in catalog.points.values()
        if point.group not in (Group.ALARMS, Group.DIAGNOSTICS)
        and point.recorded
        and point.type is not DataType.TEXT
    ]
    good = [({"point": p.id, "units": p.units}, each.value) for p, each in listed if each.good]
    yield _metric("value", "A point's value; left out unless it is Good.", good)
    qualities = [({"point": point.id}, each.quality) for point, each in listed]
    yield _metric("quality", "0 Good, 1 Uncertain, 2 Bad.", qualities)
