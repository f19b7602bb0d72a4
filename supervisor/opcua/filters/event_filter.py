"""A client's choice of events and of their fields (Part 4, 7.22.3)."""

from collections.abc import Callable, Iterable

from asyncua import ua

from supervisor.model.catalog import PLANT
from supervisor.model.plant_state import EventKind
from supervisor.opcua.filters.operators import CASTS, LONGEST_PATTERN, OPERATORS, Op, plain, truth
from supervisor.opcua.protocol import limits, wire
from supervisor.opcua.protocol.ids import NULL, Attribute, Class, Id, Key, key_of
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.space.attributes import View, index_range, part_of
from supervisor.opcua.space.events import CONDITION_ID, UaEvent
from supervisor.opcua.space.nodes import AddressSpace, Node

_ALWAYS = (Id.RefreshStartEventType, Id.RefreshEndEventType, Id.EventQueueOverflowEventType)
_MAY_BE_SLICED = (Id.String, Id.ByteString, Id.BaseDataType)
_DEEPEST = 8

Field = Callable[[UaEvent], ua.Variant]
Operand = Callable[[UaEvent, dict[int, object]], object]
"""Gives its value, from the event and the results of the later elements."""


class EventFilter:
    """Tells which events a client gets, and encodes the fields that it has selected.

    A field that no event can have is reported in `result`, and is null. A fault in the where
    clause, or in every field, refuses the filter: the `Fault` then carries that result.
    """

    def __init__(self, asked: object, notifier: Node, view: View) -> None:
        if not isinstance(asked, ua.EventFilter):
            raise Fault(Code.BadMonitoredItemFilterInvalid)
        clauses, elements = asked.SelectClauses or [], asked.WhereClause.Elements or []
        operands = sum(len(each.FilterOperands or ()) or 1 for each in elements)
        if not 0 < len(clauses) <= limits.SELECT_CLAUSES or operands > limits.WHERE_OPERANDS:
            raise Fault(Code.BadEventFilterInvalid)
        self._view, owner = view, str(notifier.key).removeprefix("/")
        self.owner = None if notifier.key == Id.Server or owner == PLANT else owner
        self._fields: list[Field] = []
        self._where: list[tuple[Callable[..., object], list[Operand]]] = []
        selected = [self._select(clause) for clause in clauses]
        checked = [self._add_element(each, len(elements)) for each in elements]
        where_faults = [code for code, _ in checked if code]
        self.result = wire.NO_OBJECT
        if any(selected) or where_faults:
            where = wire.array([wire.uint32(code) + _codes(each) for code, each in checked])
            body = _codes(selected) + where + wire.NOTHING
            self.result = wire.extension_object(ua.EventFilterResult, body)
        if where_faults or all(selected):
            raise Fault(next(iter(where_faults), Code.BadEventFilterInvalid), details=self.result)

    def _select(self, clause: ua.SimpleAttributeOperand) -> int:
        try:
            self._fields.append(_field(clause, self._view))
        except Fault as fault:
            self._fields.append(lambda _: NULL)
            return fault.code
        return Code.Good

    def _add_element(self, element: ua.ContentFilterElement, count: int) -> tuple[int, list[int]]:
        """Returns the element's status code, and its operands'."""
        operator, given = element.FilterOperator, element.FilterOperands or []
        wanted, apply = OPERATORS.get(operator, (0, bool))
        later = range(len(self._where) + 1, count)
        operands: list[Operand] = []
        self._where.append((apply, operands))
        if operator not in OPERATORS:
            return Code.BadFilterOperatorUnsupported, []
        if len(given) != wanted if wanted else len(given) < 2:
            return Code.BadFilterOperandCountMismatch, []
        codes = [Code.Good] * len(given)
        for place, operand in enumerate(given):
            try:
                operands.append(self._operand(operand, operator, place, later))
            except Fault as fault:
                codes[place] = fault.code
        return Code.BadFilterOperandInvalid if any(codes) else Code.Good, codes

    def _operand(self, given: object, operator: Op, place: int, later: range) -> Operand:
        match given:
            case ua.LiteralOperand(Value=literal) if operator is Op.OfType:
                if not isinstance(literal.Value, ua.NodeId):
                    raise Fault(Code.BadFilterLiteralInvalid)
                types = _event_types(self._view.space, key_of(literal.Value))
                return lambda event, _: event.type in types
            case ua.LiteralOperand(Value=literal):
                value = plain(literal)
                too_long = operator is Op.Like and len(str(value)) > LONGEST_PATTERN
                if place == 1 and (too_long or (operator is Op.Cast and str(value) not in CASTS)):
                    raise Fault(Code.BadFilterLiteralInvalid)
                return lambda *_: value
            case ua.SimpleAttributeOperand() if operator is not Op.OfType:
                field = _field(given, self._view)
                return lambda event, _: plain(field(event))
            case ua.ElementOperand(Index=index) if operator is not Op.OfType:
                if index not in later:  # referring only to later elements prevents loops
                    raise Fault(Code.BadFilterElementInvalid)
                return lambda _, results: results[index]
        raise Fault(Code.BadFilterOperandInvalid)

    def passes(self, ua_event: UaEvent) -> bool:
        if ua_event.type in _ALWAYS:
            return True
        event, anonymous = ua_event.event, self._view.user.account is None
        # Anonymous clients get no audit events, which name users and show what they mistyped.
        if self.owner not in (None, event.owner) or (anonymous and event.kind is EventKind.AUDIT):
            return False
        results: dict[int, object] = {0: True}
        for index in reversed(range(len(self._where))):
            apply, operands = self._where[index]
            results[index] = apply(*(operand(ua_event, results) for operand in operands))
        return bool(truth(results[0]))

    def fields(self, event: UaEvent) -> bytes:
        """The selected fields, encoded."""
        return wire.array([wire.encode(field(event)) for field in self._fields])


def _codes(codes: list[int]) -> bytes:
    """A list of status codes, and no diagnostics for them."""
    return wire.uint32s(codes) + wire.NOTHING


def _event_types(space: AddressSpace, key: Key) -> frozenset[Key]:
    """The given event type and all its subtypes."""
    if key not in space.subtypes(Id.BaseEventType):
        raise Fault(Code.BadTypeDefinitionInvalid)
    return space.subtypes(key)


def _declarations(space: AddressSpace, types: Iterable[Key], path: str) -> list[Node]:
    """The nodes that the path leads to from any of the types. Each node has its type's members."""
    for name in path.split("/", _DEEPEST):
        found = [node for key in types for node in space.members(key).get(name, ())]
        if not found:
            raise Fault(Code.BadNodeIdUnknown)
        types = {node.key for node in found}
        types |= {key for node in found if node.type for key in space.supertypes(node.type)}
    return found


def _field(asked: ua.SimpleAttributeOperand, view: View) -> Field:
    """A field that some event can have (Part 4, 7.7.4.5). It is null in an event that lacks it."""
    # Many stacks send an empty array as a null one, and some leave the type out.
    space, names, given = view.space, asked.BrowsePath or (), asked.TypeDefinitionId
    type_key = Id.BaseEventType if given.is_null() else key_of(given)
    types = _event_types(space, type_key)
    if not all(name.Name for name in names):
        raise Fault(Code.BadBrowseNameInvalid)
    if len(names) > _DEEPEST or any(name.NamespaceIndex for name in names):
        raise Fault(Code.BadNodeIdUnknown)
    path = "/".join(name.Name for name in names)
    part = index_range(asked.IndexRange) if asked.IndexRange else None
    searched = types.union(space.supertypes(type_key))
    found = [] if path == CONDITION_ID else _declarations(space, searched, path)
    variable = any(node.node_class is Class.Variable for node in found)
    if asked.AttributeId != Attribute.Value and (variable or asked.AttributeId != Attribute.NodeId):
        raise Fault(Code.BadAttributeIdInvalid)
    is_array = any(Attribute.ValueRank in (node.unusual or ()) for node in found)
    if part and not (is_array or any(node.data_type in _MAY_BE_SLICED for node in found)):
        raise Fault(Code.BadTypeMismatch)

    def of(event: UaEvent) -> ua.Variant:
        variant = event.field(path, view.language) if event.type in types else NULL
        try:
            return part_of(variant, part) if part else variant
        except Fault:
            return NULL

    return of
