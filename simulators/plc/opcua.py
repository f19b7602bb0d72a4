"""The plant over OPC UA: one variable for each signal, anonymous and unencrypted."""

import asyncio
import math
from datetime import UTC, datetime
from typing import Any, cast

from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AddressSpace, AttributeService
from asyncua.server.server import Server
from asyncua.server.user_managers import UserManager
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from simulators.plant import Plant
from simulators.signals import Signal

NAMESPACE = "urn:nitropilot:sim"

_SERVER = User(role=UserRole.Admin)


def _variant(signal: Signal, value: float) -> ua.Variant:
    if signal.is_word:
        return ua.Variant(round(value) % 65536, ua.VariantType.UInt16)
    return ua.Variant(value, ua.VariantType.Double)


class _NoAdministrators(UserManager):
    """asyncua's own manager lets "admin" add and delete nodes."""

    def get_user(self, *args: Any, **kwargs: Any) -> User:
        return User(role=UserRole.User)


class _Writes(AttributeService):
    """Passes each accepted write from a client on to the PLC, in the order given."""

    def __init__(self, space: AddressSpace, plant: Plant, published: dict[str, float]) -> None:
        super().__init__(space)
        self._plant = plant
        self._published = published

    async def write(self, params: ua.WriteParameters, user: User = _SERVER) -> list[ua.StatusCode]:
        if user.role == UserRole.Admin:
            return await super().write(params, user)
        return [await self._write_one(item, user) for item in params.NodesToWrite]

    async def _write_one(self, item: ua.WriteValue, user: User) -> ua.StatusCode:
        name, given, status = str(item.NodeId.Identifier), item.Value.Value, item.Value.StatusCode
        if name not in self._plant.registers:
            return ua.StatusCode(ua.UInt32(StatusCodes.BadUserAccessDenied))
        if given is None or not isinstance(given.Value, int | float):
            return ua.StatusCode(ua.UInt32(StatusCodes.BadTypeMismatch))
        if status is not None and not status.is_good():
            return ua.StatusCode(ua.UInt32(StatusCodes.BadWriteNotSupported))
        (result,) = await super().write(ua.WriteParameters(NodesToWrite=[item]), user)
        if result.is_good():
            self._plant.write(name, given.Value)
            self._published.pop(name, None)
        return result


class OpcUaFace:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._nodes: dict[str, ua.NodeId] = {}
        self._published: dict[str, float] = {}

    async def start(self, host: str, port: int) -> int:
        """Listen, and return the port."""
        self._server = server = Server(user_manager=_NoAdministrators())
        inner = server.iserver
        inner.attribute_service = _Writes(inner.aspace, self._plant, self._published)
        await server.init()
        server.set_endpoint(f"opc.tcp://{host}:{port}")
        server.set_server_name("nitropilot soft PLC")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        await self._add_nodes(ua.Int16(await server.register_namespace(NAMESPACE)))
        await self.publish()
        await server.start()
        assert server.bserver is not None
        return server.bserver.port

    async def stop(self) -> None:
        inner, listener = self._server.iserver, self._server.bserver
        # asyncua drops its clients before it stops listening, then waits for any that came back.
        if listener and listener._server:
            listener._server.close()
        if clock := inner.time_task:  # asyncua would wait out its one-second sleep
            inner.time_task = None
            clock.cancel()
            await asyncio.wait([clock])
        await self._server.stop()
        # The session of a client that died would otherwise keep its tasks.
        for session in list(inner._external_sessions.values()):
            await session.close_session()

    async def publish(self) -> None:
        now = cast(ua.DateTime, datetime.now(UTC))
        for name, value in self._plant.read().items():
            last = self._published.get(name)
            if last is not None and (value == last or (math.isnan(value) and math.isnan(last))):
                continue
            self._published[name] = value
            code = StatusCodes.BadSensorFailure if math.isnan(value) else StatusCodes.Good
            status = ua.StatusCode(ua.UInt32(code))
            variant = _variant(self._plant.registers[name], value)
            shown = ua.DataValue(variant, status, SourceTimestamp=now, ServerTimestamp=now)
            await self._server.write_attribute_value(self._nodes[name], shown)

    async def _add_nodes(self, namespace: ua.Int16) -> None:
        units, objects = {}, self._server.nodes.objects
        for unit in (*self._plant.units, "PLC"):
            node_id = ua.NodeId(ua.String(unit), namespace)
            units[unit] = await objects.add_object(node_id, ua.QualifiedName(unit, namespace))
        for name, signal in self._plant.registers.items():
            self._nodes[name] = ua.NodeId(ua.String(name), namespace)
            node = await units[name.partition(".")[0]].add_variable(
                self._nodes[name], ua.QualifiedName(signal.name, namespace), _variant(signal, 0.0)
            )
            text = signal.description + (f" ({signal.units})" if signal.units else "")
            description = ua.DataValue(ua.Variant(ua.LocalizedText(text)))
            await node.write_attribute(AttributeIds.Description, description)
            if signal.writable:
                await node.set_writable()
