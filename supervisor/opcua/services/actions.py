"""Writes and method calls. Each becomes an action, which the plant checks, saves and audits."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from asyncua import ua

from drivers.pki.certificates import printable
from supervisor.model.action import LONGEST_TEXT_VALUE, Action, LabDetails, Refusal, Refused
from supervisor.model.catalog import DataType
from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.channel import audit_entry, current_header
from supervisor.opcua.protocol.ids import Attribute, Class, Id
from supervisor.opcua.protocol.values import arguments, plain_value, remark
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.services.monitoring import call_method
from supervisor.opcua.services.sessions import Session
from supervisor.opcua.space.attributes import SUBSCRIPTION_METHODS
from supervisor.opcua.space.events import alarm_of
from supervisor.opcua.space.live import PublishedPlant
from supervisor.opcua.space.plant_nodes import ENTER_RESULT, WITHDRAW_RESULT
from supervisor.store.access.audit import refusals_of
from supervisor.translation import translate

_REFUSALS = {
    Refusal.UNKNOWN_POINT: Code.BadNodeIdUnknown,
    Refusal.NOT_WRITABLE: Code.BadNotWritable,
    Refusal.DENIED: Code.BadUserAccessDenied,
    Refusal.WRONG_TYPE: Code.BadTypeMismatch,
    Refusal.NOT_FINITE: Code.BadInvalidArgument,
    Refusal.OUT_OF_RANGE: Code.BadOutOfRange,
    Refusal.CONFLICT: Code.BadConfigurationError,
    Refusal.WRONG_STATE: Code.BadInvalidState,
    Refusal.NOT_SAVED: Code.BadResourceUnavailable,
}
# A condition's method has status codes of its own, in place of those of the write that it makes.
_CONDITION_CODES = {
    ("Acknowledge", Code.BadInvalidState): Code.BadConditionBranchAlreadyAcked,
    ("ShelveUntilClear", Code.BadInvalidState): Code.BadConditionAlreadyShelved,
    ("ShelveMinutes", Code.BadInvalidState): Code.BadConditionNotShelved,
    ("ShelveMinutes", Code.BadOutOfRange): Code.BadShelvingTimeOutOfRange,
}
_ASKS_FOR_WORDS = 0x80  # the bit of ReturnDiagnostics that asks for each item's AdditionalInfo


class _Answer(NamedTuple):
    """The outcome of one write or call."""

    code: int = Code.Good
    words: str = ""
    outputs: Sequence[bytes] = ()


async def perform(session: Session, asked: ua.WriteParameters | ua.CallParameters) -> bytes:
    """A result for each item and, if the client asks for diagnostics, the reasons in words."""
    items = asked.NodesToWrite if isinstance(asked, ua.WriteParameters) else asked.MethodsToCall
    reasons: list[str] = []

    async def one(item: Any) -> bytes:
        act = _write if isinstance(item, ua.WriteValue) else _call
        try:
            code, words, outputs = await act(session, item)
        except Fault as fault:
            _audit(session, item, fault)
            code, words, outputs = _Answer(fault.code)
        reasons.append(words)
        rest = b"" if act is _write else 2 * wire.NOTHING + wire.array(outputs)
        return wire.uint32(code) + rest

    async with session.acting:
        results = await wire.results(items, one, most=limits.NODES_PER_WRITE)
    if not (current_header.get().ReturnDiagnostics & _ASKS_FOR_WORDS and any(reasons)):
        return results
    said = [_diagnostic(translate(each, session.view.language)) for each in reasons]
    return results.removesuffix(wire.NOTHING) + wire.array(said)


def _diagnostic(words: str) -> bytes:
    """A DiagnosticInfo with only its AdditionalInfo (Part 6, 5.2.2.12)."""
    return b"\x10" + wire.byte_string(words.encode(errors="replace")) if words else b"\x00"


def _audit(session: Session, item: ua.WriteValue | ua.CallMethodRequest, fault: Fault) -> None:
    """Record a refusal that the plant has not seen."""
    if isinstance(item, ua.WriteValue):
        what, node = "A write to", item.NodeId
    else:
        method = session.view.space.find(item.MethodId)
        what, node = f"{method.name if method else 'A call'} on", item.ObjectId
    source, user = printable(str(node.Identifier)), session.view.user.name
    message = f"{what} {source} was refused: {fault}"
    session.server.audit.record_refusal(refusals_of(user), str(fault), message, user, source)


async def _act(session: Session, point: str, value: object, **more: Any) -> _Answer:
    if not session.active:  # logged out while this waited its turn
        raise Fault(Code.BadSessionClosed)
    user = session.view.user
    action = Action(point, value, user.name, user.user_role, audit_entry=audit_entry(), **more)
    try:
        with session.server.audit.rationing(action) as quiet:
            unsaved = await session.view.live.live_plant.act(action._replace(quiet=quiet))
    except Refused as refused:
        return _Answer(_REFUSALS[refused.refusal], str(refused))
    # An action toward safety takes effect even if the disk has failed, and is saved later.
    return _Answer(Code.GoodCompletesAsynchronously, unsaved) if unsaved else _Answer()


async def _write(session: Session, item: ua.WriteValue) -> _Answer:
    node, given = session.view.space.node(item.NodeId), item.Value
    point = node.point if node.node_class is Class.Variable else None
    if point is None or item.AttributeId != Attribute.Value:
        raise Fault(Code.BadNotWritable)
    if item.IndexRange or (given.StatusCode and not given.StatusCode.is_good()):
        raise Fault(Code.BadWriteNotSupported)
    # Only a laboratory value has a time of its own: when its sample was taken.
    utc_s = wire.utc_s(given.SourceTimestamp) if point.tag else None
    value = plain_value(given.Value or ua.Variant())
    if point.type is DataType.TEXT and isinstance(value, str):
        value = printable(value, LONGEST_TEXT_VALUE)
    return await _act(session, point.id, value, utc_s=utc_s)


async def _call(session: Session, asked: ua.CallMethodRequest) -> _Answer:
    space, live = session.view.space, session.view.live
    method = space.find(asked.MethodId)
    if method and method.standard_name and method.name in SUBSCRIPTION_METHODS:
        return _Answer(outputs=call_method(session, method.name, asked))
    target = space.node(asked.ObjectId)
    if method is None or method.node_class is not Class.Method:
        raise Fault(Code.BadMethodInvalid)
    if (Id.HasComponent, method) in space.children(target.key, Id.HasComponent):
        if method.key in (ENTER_RESULT, WITHDRAW_RESULT):
            return await _change_record(session, asked, entering=method.key == ENTER_RESULT)
        if point := method.point:
            [value] = (arguments(asked) or [True]) if point.button else arguments(asked, object)
            return await _act(session, point.id, value)
    alarm, path = alarm_of(target.key)
    if not (alarm in live.catalog.alarms and method.standard_name):
        raise Fault(Code.BadMethodInvalid)
    part, value, comment = _as_write(live, alarm, path, method.name, asked)
    answer = await _act(session, f"{alarm}.{part}", value, comment=comment)
    return answer._replace(code=_CONDITION_CODES.get((part, answer.code), answer.code))


def _as_write(
    live: PublishedPlant, alarm: str, path: str, method: str, asked: ua.CallMethodRequest
) -> tuple[str, object, str]:
    """The part of an alarm that a condition's method writes to, the value, and any comment."""
    match method, path:
        case "Acknowledge" | "AddComment", "":
            event_id, given = arguments(asked, bytes, ua.LocalizedText | str | None)
            if event_id not in live.event_ids[alarm]:
                raise Fault(Code.BadEventIdUnknown)
            words = remark(given.Text if isinstance(given, ua.LocalizedText) else given)
            return (method, True, words) if method == "Acknowledge" else ("Comment", words, "")
        case "TimedShelve", "" | "ShelvingState":
            [duration_ms] = arguments(asked, int | float)
            if not duration_ms > 0:
                raise Fault(Code.BadShelvingTimeOutOfRange)
            return "ShelveMinutes", live.plant_minutes(duration_ms), ""
        case "Unshelve" | "OneShotShelve", "" | "ShelvingState":
            arguments(asked)  # refuses any
            if method == "Unshelve":
                return "ShelveMinutes", 0.0, ""
            return "ShelveUntilClear", True, ""
    raise Fault(Code.BadNotSupported)


async def _change_record(session: Session, asked: ua.CallMethodRequest, entering: bool) -> _Answer:
    """Enter a laboratory result, or withdraw one."""
    words = str | None  # many clients send an empty String as null
    finding = (bool, words, int | float, words, words, words) if entering else ()
    tag, sampled, *given, reason = arguments(asked, str, datetime, *finding, words)
    point, utc_s = session.view.live.catalog.points.get(tag), wire.utc_s(sampled)
    if point is None or not point.tag or (entering and given[1] not in (None, "", "<", ">")):
        raise Fault(Code.BadInvalidArgument)
    value, lab = None, LabDetails(replaces_utc_s=utc_s or 0.0)
    if entering:
        day_only, qualifier, value, sampler, analyst, note = given
        lab = LabDetails(qualifier or "", day_only, remark(sampler), remark(analyst), remark(note))
    return await _act(session, tag, value, utc_s=utc_s, comment=remark(reason), lab=lab)
