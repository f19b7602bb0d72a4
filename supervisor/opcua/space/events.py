"""Gives the plant's events, live or from history, the fields of OPC UA's event types."""

import hashlib
from functools import cached_property
from typing import NamedTuple

from asyncua import ua

from supervisor.model.catalog import AlarmPoint
from supervisor.model.live_plant import LivePlant
from supervisor.model.plant_state import Event, EventKind
from supervisor.opcua.protocol import wire
from supervisor.opcua.protocol.ids import Attribute, Id, Key, node_id, translated
from supervisor.translation import Language

CONDITION_ID = ""  # the field that a client selects by an empty path
# The key and the description of each event type that is our own.
EVENT_TYPES = {
    EventKind.DECISION: ("#DecisionEventType", "A controller has decided, and says why."),
    EventKind.WRITE: ("#SetpointEventType", "A PLC has taken new setpoints."),
}

_ALARM_STATE = ("active", "acknowledged", "shelved", "until_clear")

_STATE_WORDS = {
    ("EnabledState", True): "Enabled",
    ("ActiveState", False): "Inactive",
    ("ActiveState", True): "Active",
    ("AckedState", False): "Unacknowledged",
    ("AckedState", True): "Acknowledged",
}
_SHELF_WORDS = {
    Id.ShelvedStateMachineType_Unshelved: "Unshelved",
    Id.ShelvedStateMachineType_TimedShelved: "TimedShelved",
    Id.ShelvedStateMachineType_OneShotShelved: "OneShotShelved",
}
# For each time in an alarm event's data, the OPC UA fields that show it.
_TRANSITIONS = {
    "active_utc_s": ("ActiveState/TransitionTime", "ActiveState/EffectiveTransitionTime"),
    "acknowledged_utc_s": ("AckedState/TransitionTime", "AckedState/EffectiveTransitionTime"),
    "shelved_utc_s": ("ShelvingState/LastTransition/TransitionTime",),
    "comment_utc_s": ("Comment/SourceTimestamp",),
}
# Older history has no such keys, but each event is itself the time of its change.
_TIME_OF_CHANGE = {
    **dict.fromkeys(("raised", "cleared"), "active_utc_s"),
    **dict.fromkeys(("shelved", "unshelved"), "shelved_utc_s"),
    "acknowledged": "acknowledged_utc_s",
    "commented": "comment_utc_s",
}

Fields = dict[str, object]
"""By browse path, as in `ActiveState/Id`. A value's class decides its type in OPC UA."""


class _Words(NamedTuple):
    """A field that is translated for each client."""

    english: str


def object_key(owner: str) -> str:
    return f"/{owner}"


def condition_key(alarm: str) -> str:
    return f"{alarm}#Condition"


def alarm_of(key: Key) -> tuple[str, str]:
    """The alarm that a condition's node belongs to, and the node's path below the condition."""
    alarm, found, path = str(key).partition(condition_key(""))
    return alarm if found else "", path.removeprefix("/")


def _state(name: str, on: object) -> Fields:
    """The fields of a two-state variable. Older history may not have recorded the state."""
    if on is None:
        return {}
    shown = _Words(_STATE_WORDS[name, bool(on)])
    return {name: shown, f"{name}/EffectiveDisplayName": shown, f"{name}/Id": bool(on)}


class UaEvent:
    """One event. Its fields are made only if a client wants them."""

    def __init__(self, event: Event, plant: LivePlant, server_uri: str, type_key: Key = 0) -> None:
        self.event, self._plant, self._server_uri = event, plant, server_uri
        is_alarm = event.kind is EventKind.ALARM
        self.alarm = plant.catalog.alarms.get(event.source) if is_alarm else None
        self.type = type_key or self._type()

    def _type(self) -> Key:
        event = self.event
        if self.alarm:
            return Id.AlarmConditionType
        if event.kind is EventKind.AUDIT:
            return Id.AuditWriteUpdateEventType if "new" in event.data else Id.AuditEventType
        return EVENT_TYPES[event.kind][0] if event.kind in EVENT_TYPES else Id.SystemEventType

    @cached_property
    def id(self) -> bytes:
        """The EventId. An alarm's depends on its state alone, so it is the same after a restart."""
        event = self.event
        state = [bool(event.data.get(name)) for name in _ALARM_STATE]
        said = [*state, event.data.get("comment")] if self.alarm else [event.message, event.user]
        particulars = (round(event.utc_s * 1000), self.type, event.source, said)
        return hashlib.blake2b(ascii(particulars).encode(), digest_size=16).digest()

    @cached_property
    def _fields(self) -> Fields:
        event, known = self.event, self._plant.catalog
        when = wire.moment(event.utc_s)
        source = object_key(event.owner) if event.owner in known.owners else Id.Server
        fields: Fields = {
            "EventId": self.id,
            "EventType": node_id(self.type),
            "SourceNode": node_id(event.source if event.source in known.points else source),
            "SourceName": event.source,
            "Time": when,
            "ReceiveTime": when,
            "Message": _Words(event.message),
            "Severity": ua.UInt16(event.severity),
            "ClientUserId": event.user,
        }
        if self.alarm:
            return fields | self._condition(self.alarm) | self._times()
        if event.kind is EventKind.AUDIT:
            return fields | {
                "ActionTimeStamp": when,
                "Status": "refused" not in event.data,
                "ServerId": self._server_uri,
                "ClientAuditEntryId": str(event.data.get("audit_entry") or ""),
                "AttributeId": ua.UInt32(Attribute.Value),
                "OldValue": event.data.get("old"),
                "NewValue": event.data.get("new"),
            }
        return fields

    def _condition(self, alarm: AlarmPoint) -> Fields:
        data, message = self.event.data, self.event.message
        active, acknowledged, shelved, until_clear = map(data.get, _ALARM_STATE)
        if active and alarm.action not in message:
            message = f"{message} {alarm.action}"
        unshelved, timed, one_shot = _SHELF_WORDS
        shelf = one_shot if until_clear else timed if shelved else unshelved
        return {
            CONDITION_ID: node_id(condition_key(alarm.id)),
            "SourceNode": node_id(object_key(alarm.owner)),
            "SourceName": alarm.owner,
            "Message": _Words(message),
            # The severity never changes, or a client that filters by it would miss the alarm's end.
            "Severity": ua.UInt16(alarm.severity),
            "LastSeverity": ua.UInt16(alarm.severity),
            "ConditionClassId": node_id(Id.ProcessConditionClassType),
            "ConditionClassName": ua.LocalizedText("Process"),
            "ConditionName": alarm.id,
            "BranchId": node_id(0),
            "Retain": self.retained,
            "Quality": wire.status(wire.Code.Good),
            "Comment": ua.LocalizedText(str(data.get("comment") or "")),
            "ClientUserId": str(data.get("comment_by") or self.event.user),
            "InputNode": node_id(alarm.source or 0),
            "SuppressedOrShelved": bool(shelved),
            "ShelvingState/CurrentState": _Words(_SHELF_WORDS[shelf]),
            "ShelvingState/CurrentState/Id": node_id(shelf),
            **_state("EnabledState", True),
            **_state("ActiveState", active),
            **_state("AckedState", acknowledged),
        }

    def _times(self) -> Fields:
        event = self.event
        data = {_TIME_OF_CHANGE.get(str(event.data.get("change")), ""): event.utc_s, **event.data}
        times: Fields = {
            path: wire.moment(float(utc_s))
            for key, paths in _TRANSITIONS.items()
            if (utc_s := data.get(key))
            for path in paths
        }
        for variable in ("Quality", "LastSeverity"):
            times[f"{variable}/SourceTimestamp"] = wire.moment(event.utc_s)
        left_s = data.get("shelf_left_s") if data.get("shelved") else 0.0
        if left_s is not None:  # in plant time, where Part 9 wants real milliseconds
            times["ShelvingState/UnshelveTime"] = 1000 * float(left_s) / self._plant.speed
        return times

    @property
    def retained(self) -> bool:
        """A shelved alarm stays on a client's list, where it can be unshelved."""
        data = self.event.data
        return bool(data.get("active") or data.get("shelved") or not data.get("acknowledged", 1))

    def field(self, path: str, language: Language) -> ua.Variant:
        found = self._fields.get(path)
        if isinstance(found, _Words):
            return translated(found.english, language)
        return ua.Variant(found)
