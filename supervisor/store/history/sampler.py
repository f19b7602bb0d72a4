"""Picks the new samples out of each state. It runs in the cycle, so it is written for speed."""

import math
from collections.abc import Sequence
from itertools import compress, count
from operator import is_not

from drivers.reading import Reading
from supervisor.model.catalog import Catalog, DataType
from supervisor.model.plant_state import PlantState
from supervisor.store.history.packing import column_of
from supervisor.store.history.series import END_OF_TIME_MS, TYPECODES, Batch

_REPEAT_S = 60
_END_OF_TIME_S = END_OF_TIME_MS / 1000


class Sampler:
    """Its batches number the points by their place in `points`."""

    def __init__(self, catalog: Catalog) -> None:
        self.points = [
            point
            for point in catalog.points.values()
            if point.recorded and point.type is not DataType.TEXT
        ]
        self._names = [point.id for point in self.points]
        self._last: list[Reading | None] = [None] * len(self.points)
        self._at_last_repeat = self._last
        self._minute = -1.0
        self.earliest_ms = END_OF_TIME_MS  # of all the samples that it has taken

    def take(self, plant_state: PlantState) -> Batch:
        now_s, last = plant_state.utc_s, self._last
        latest = self._last = list(map(plant_state.values.get, self._names))
        due = list(map(is_not, latest, last))
        if now_s // _REPEAT_S != self._minute:
            # Once a minute, record every point again, except tags polled in that minute.
            for place, point in enumerate(self.points):
                if not point.tag or latest[place] is self._at_last_repeat[place]:
                    due[place] = True
            self._minute, self._at_last_repeat = now_s // _REPEAT_S, latest
        times, values, statuses, places = [], [], [], []
        last_s, time_ms = math.nan, 0  # the tags of one request share their time
        for place in compress(count(), due):
            reading, before = latest[place], last[place]
            if reading is None:
                continue
            # Our own clock dates a sample whose time is repeated or impossible, or old at a start.
            utc_s = reading.utc_s
            if utc_s < now_s - _REPEAT_S if before is None else utc_s == before.utc_s:
                utc_s = now_s
            if utc_s != last_s:
                last_s = utc_s
                time_ms = round(1000 * (utc_s if 0 < utc_s < _END_OF_TIME_S else now_s))
                self.earliest_ms = min(self.earliest_ms, time_ms)
            times.append(time_ms)
            values.append(reading.value)
            statuses.append(reading.status._value_)  # several times faster than `.value`
            places.append(place)
        columns: list[Sequence[float]] = [times, values, statuses, places]
        return Batch(*map(column_of, TYPECODES[Batch], columns))
