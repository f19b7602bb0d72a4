"""The demo's terminal view: each unit's trends and reason, then alarms and the latest events."""

import asyncio
import math
from collections import deque
from collections.abc import Iterable, Sequence

from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from supervisor.model.catalog import Owner
from supervisor.model.live_plant import LivePlant
from supervisor.model.plant_state import Event, EventKind, PlantState
from supervisor.model.point_table import in_words

_BARS = "▁▂▃▄▅▆▇█"
_WIDTH = 40
_SAMPLE_EVERY_S = 3600.0
_MOST_ROWS = 5


async def show_live(live_plant: LivePlant, header: Sequence[str]) -> None:
    view = LiveView(live_plant, header)
    with Live(view.render(), auto_refresh=False) as live:
        while True:
            await asyncio.sleep(0.5)
            live.update(view.render(), refresh=True)


class LiveView:
    def __init__(self, live_plant: LivePlant, header: Sequence[str]) -> None:
        self._live_plant, self._header = live_plant, header
        self._began_utc_s = live_plant.plant_state.utc_s
        self._units = [owner for owner in live_plant.catalog.owners.values() if owner.loops]
        self._trails: dict[str, deque[float]] = {
            point: deque(maxlen=_WIDTH) for unit in self._units for point in _shown(unit)
        }
        self._samples = 0
        self._events: deque[Event] = deque(maxlen=3)
        live_plant.listen(self._take)

    def _plant_s(self, utc_s: float) -> float:
        return (utc_s - self._began_utc_s) * self._live_plant.speed

    def _take(self, plant_state: PlantState) -> None:
        self._events += (each for each in plant_state.events if each.kind is not EventKind.WRITE)
        if self._plant_s(plant_state.utc_s) >= self._samples * _SAMPLE_EVERY_S:
            self._samples += 1
            for point, trail in self._trails.items():
                reading = plant_state.values[point]
                trail.append(reading.value if reading.good else math.nan)

    def render(self) -> RenderableType:
        plant_state = self._live_plant.plant_state
        now = self._clock(plant_state.utc_s)
        clock = f"{now} at speed {self._live_plant.speed:g}. Ctrl-C stops."
        lines: list[RenderableType] = [Text(line, "dim") for line in (*self._header, clock)]
        for unit in self._units:
            lines += self._unit(unit, plant_state)
        lines += [
            _line(f"Alarm: {a.message}", "yellow") for a in plant_state.alarms.values() if a.active
        ]
        lines += [
            _line(f"{self._clock(event.utc_s)} {event.source}: {event.message}", "dim")
            for event in self._events
        ]
        return Group(*lines)

    def _clock(self, utc_s: float) -> str:
        hours, minutes = divmod(int(max(0, self._plant_s(utc_s)) / 60), 60)
        return f"Day {hours // 24 + 1} {hours % 24:02}:{minutes:02}"

    def _unit(self, unit: Owner, plant_state: PlantState) -> list[RenderableType]:
        points = self._live_plant.catalog.points
        mode = in_words(points[f"{unit.id}.Mode"], plant_state.values[f"{unit.id}.Mode"].value)
        table = Table.grid(padding=(0, 1))
        table.add_column(width=24, no_wrap=True)
        table.add_column(width=12, justify="right", no_wrap=True)
        table.add_column(no_wrap=True, style="cyan")
        for point in _shown(unit):
            reading = plant_state.values[point]
            value = in_words(points[point], float(f"{reading.value:.3g}")) if reading.good else "--"
            name = point.removeprefix(f"{unit.id}.")
            table.add_row(Text(f"  {name}"), Text(value), _sparkline(self._trails[point]))
        return [
            _line(f"{unit.id}  {unit.description}  [{mode}]", "bold"),
            table,
            _line(f"  {plant_state.texts[f'{unit.id}.Reason']}", "italic"),
        ]


def _shown(unit: Owner) -> list[str]:
    """The main loop's setpoints, then what each trend leads with."""
    setpoints = [each for loop in unit.loops if loop.id == unit.id for each in loop.setpoints]
    leading = [trend.series[0] for trend in unit.trends]
    return list(dict.fromkeys(setpoints + leading))[:_MOST_ROWS]


def _line(text: str, style: str) -> Text:
    return Text(text, style, no_wrap=True, overflow="ellipsis")


def _sparkline(values: Iterable[float]) -> str:
    known = [value for value in values if not math.isnan(value)]
    low = min(known, default=0.0)
    # A steady value should look steady, not like its own noise magnified.
    width = max(max(known, default=0.0) - low, 0.2 * abs(low)) or 1.0
    return "".join(
        " " if math.isnan(value) else _BARS[round((value - low) / width * (len(_BARS) - 1))]
        for value in values
    )
