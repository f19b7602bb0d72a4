"""The plant as the server's clients see it now."""

import time
from collections import deque
from dataclasses import replace
from functools import partial

from drivers.reading import Status
from supervisor.model.catalog import PLANT
from supervisor.model.live_plant import LivePlant
from supervisor.model.plant_state import AlarmStatus, Event, EventKind, PlantState
from supervisor.opcua.protocol.ids import Id
from supervisor.opcua.space.events import UaEvent

_IDS_KEPT = 50  # of the events of an alarm's latest occurrence, by any of which it is acknowledged


class PublishedPlant:
    """The plant's latest state, and the latest event of each alarm."""

    def __init__(self, live_plant: LivePlant, server_uri: str) -> None:
        self.live_plant, self.catalog = live_plant, live_plant.catalog
        self.ua_event = partial(UaEvent, plant=live_plant, server_uri=server_uri)
        self.plant_state = live_plant.plant_state
        self.started_utc_s = time.time()
        self.text_utc_s = dict.fromkeys(self.plant_state.texts, self.plant_state.utc_s)
        self._conditions = {alarm: self._first_event(alarm) for alarm in self.catalog.alarms}
        self.event_ids = {id: deque([each.id], _IDS_KEPT) for id, each in self._conditions.items()}
        self._stalled = False

    def _first_event(self, alarm: str) -> UaEvent:
        """The latest event of an alarm that has not changed since the start."""
        point = self.catalog.alarms[alarm]
        status = self.plant_state.alarms.get(alarm, AlarmStatus())
        utc_s, message = status.utc_s or self.started_utc_s, status.message or point.happened
        event = Event(utc_s, EventKind.ALARM, point.owner, alarm, message, data=status.as_data())
        return self.ua_event(event)

    def condition(self, alarm: str) -> UaEvent:
        """The alarm's latest event, with its remaining shelving time brought up to date."""
        latest = self._conditions[alarm]
        if not latest.event.data.get("shelved"):
            return latest
        data = {**latest.event.data, "shelf_left_s": self.plant_state.alarms[alarm].shelf_left_s}
        return self.ua_event(replace(latest.event, data=data))

    def marker(self, type_key: int, message: str) -> UaEvent:
        """An event about one subscription, not about the plant."""
        event = Event(time.time(), EventKind.SYSTEM, PLANT, PLANT, message)
        return self.ua_event(event, type_key=type_key)

    def alarm_list(self) -> list[UaEvent]:
        """The events that answer a ConditionRefresh."""
        return [
            self.marker(Id.RefreshStartEventType, "The list of alarms follows."),
            *(each for each in map(self.condition, self.catalog.alarms) if each.retained),
            self.marker(Id.RefreshEndEventType, "The list of alarms is complete."),
        ]

    def plant_minutes(self, real_ms: float) -> float:
        """Part 9's durations are in real time, and a simulated plant runs faster."""
        return real_ms / 60_000 * self.live_plant.speed

    def take(self, plant_state: PlantState) -> list[UaEvent]:
        """Returns the new events. It runs in the control cycle, so it leaves the values alone."""
        if plant_state.texts != self.plant_state.texts:
            for point, words in plant_state.texts.items():
                if words != self.plant_state.texts.get(point):
                    self.text_utc_s[point] = plant_state.utc_s
        self.plant_state, self._stalled = plant_state, False
        events = [self.ua_event(event) for event in plant_state.events]
        for each in events:
            if each.alarm:
                self._conditions[each.alarm.id] = each
                if each.event.data.get("change") == "raised":
                    self.event_ids[each.alarm.id].clear()
                self.event_ids[each.alarm.id].append(each.id)
        return events

    def watch_cycle(self) -> None:
        """If the control cycle stops, what it last published must not stay Good."""
        if self._stalled or self.live_plant.cycling:
            return
        reason = "the control cycle has stopped"
        values = {
            point: each._replace(status=Status.HELD, reason=reason) if each.good else each
            for point, each in self.plant_state.values.items()
        }
        self.plant_state, self._stalled = self.plant_state._replace(values=values), True
