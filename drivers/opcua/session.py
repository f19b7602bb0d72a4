"""One OPC UA session, from connection to its first failure.

asyncua's own watchdog, reconnection and publish loop are left out. They would hold a write back
for up to a minute, and restore subscriptions by namespace indexes that may have moved.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC
from functools import partial
from time import monotonic
from typing import Any, cast

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua import uaerrors
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from drivers.address import TagAddress
from drivers.base import Check, DeviceError
from drivers.conversion import as_raw
from drivers.devices import OpcUaDevice
from drivers.network import describe, drop_unsent
from drivers.opcua.nodes import Decoder, content, variant

# The library's log is turned off. At debug level it prints whole requests, passwords included. At
# other levels it repeats, for every attempt, what the device's health says once.
logging.getLogger("asyncua.client").setLevel(logging.CRITICAL + 1)

_RENEW_AT = 0.5  # the share of their lifetime after which the channel's keys are renewed
_LEAST_PATIENCE_S = 5.0
# For each service: the most nodes that we put in one request, and the server's name for its limit.
_MOST_NODES: dict[type, tuple[int, str]] = {
    ua.ReadRequest: (500, "NodesPerRead"),
    ua.BrowseRequest: (100, "NodesPerBrowse"),
    ua.TranslateBrowsePathsToNodeIdsRequest: (100, "NodesPerTranslateBrowsePathsToNodeIds"),
    ua.CreateMonitoredItemsRequest: (500, "MonitoredItemsPerCall"),
    ua.DeleteMonitoredItemsRequest: (500, "MonitoredItemsPerCall"),
}
_AMPLE_BYTES = 1_000_000  # none of our requests is this large, so a higher limit needs no check
_HEADER_BYTES = 128  # room for the session's token, which is added to a request as it is sent
_REQUEST_TOO_LARGE = ("BadTooManyOperations", "BadRequestTooLarge", "BadTcpMessageTooLarge")
_REPLY_TOO_LARGE = ("BadResponseTooLarge", "BadEncodingLimitsExceeded")
# What a server says that cannot write one element of an array.
_NO_ELEMENTS = ("BadWriteNotSupported", "BadIndexRangeInvalid", "BadNotSupported")
_MAINTENANCE, _NO_DATA = 0, 1  # values of ServiceLevel (Part 4, 6.6.2.4.2)
_LEVEL = ua.NodeId(ua.Int32(ObjectIds.Server_ServiceLevel))
_REDUNDANCY = ua.NodeId(ua.Int32(ObjectIds.Server_ServerRedundancy_RedundancySupport))
_STATE = ua.NodeId(ua.Int32(ObjectIds.Server_ServerStatus_State))
_STARTED = ua.NodeId(ua.Int32(ObjectIds.Server_ServerStatus_StartTime))
_NAMESPACES = ua.NodeId(ua.Int32(ObjectIds.Server_NamespaceArray))
VALUE = ua.UInt32(AttributeIds.Value)
_SERVER_STATUS = [ua.ReadValueId(node, VALUE) for node in (_STATE, _LEVEL, _NAMESPACES)]
_HIERARCHICAL = ua.NodeId(ua.Int32(ObjectIds.HierarchicalReferences))
_NO, _YES = cast(ua.Boolean, False), cast(ua.Boolean, True)
ROOT = ua.NodeId(ua.Int32(ObjectIds.RootFolder))
_Parameters = Callable[[list[Any]], object]  # makes a request's parameters from some of its items


class NoAnswer(DeviceError):
    """A request timed out."""


@dataclass
class Learnt:
    """What one session has found out about a server that the next could not ask it."""

    most_nodes: dict[type, int] = field(default_factory=dict)  # by service, after a refusal
    # A small server may leave its ServiceLevel at 0 for good. That counts as standby only if the
    # server is redundant, or has shown another level before.
    keeps_service_level: bool = False


class Session:
    """The services that the driver uses, each within the server's limits and our time-out."""

    def __init__(self, client: Client, device: OpcUaDevice, learnt: Learnt) -> None:
        assert client.uaclient.protocol is not None
        self._client, self._device, self._protocol = client, device, client.uaclient.protocol
        self._owes_reply = False
        self.patience_s = max(2 * device.timeout_s, _LEAST_PATIENCE_S)  # for slow requests
        self._learnt = learnt
        self._most_nodes = {service: most for service, (most, _) in _MOST_NODES.items()}
        self._most_bytes = _AMPLE_BYTES
        self.namespaces: list[str] = []  # URIs, by index
        self.server_started: object = None

    def most_nodes(self, service: type = ua.ReadRequest) -> int:
        announced = self._most_nodes[service]
        return min(announced, self._learnt.most_nodes.get(service, announced))

    async def call(self, request: Any, timeout_s: float | None = None) -> Any:
        """A refusal of the whole request is a UaStatusCodeError. A time-out of 0 waits for ever."""
        timeout_s = self._device.timeout_s if timeout_s is None else timeout_s
        limit = self._most_bytes  # a server hangs up on a larger request, so we refuse it here
        if limit < _AMPLE_BYTES and len(struct_to_binary(request)) + _HEADER_BYTES > limit:
            raise uaerrors.BadRequestTooLarge()
        try:
            data = await self._protocol.send_request(request, timeout_s)
        except TimeoutError:
            self._owes_reply = timeout_s < self.patience_s
            raise NoAnswer(f"no reply from {self._device.link} in {timeout_s:g} s") from None
        except OSError:
            raise DeviceError(f"{self._device.link} closed the connection") from None
        kind = getattr(ua, type(request).__name__.replace("Request", "Response"))
        try:
            response = struct_from_binary(kind, data)
        except Exception:  # the decoder has no error of its own
            raise UaError("the reply cannot be decoded") from None
        response.ResponseHeader.ServiceResult.check()
        return response

    async def call_in_parts(
        self, service: type, make: _Parameters, items: list[Any], timeout_s: float | None = None
    ) -> AsyncIterator[list[Any]]:
        """Yield the results for `items`, from as many requests as the server's limits demand."""
        done, most = 0, self.most_nodes(service)
        while part := items[done : done + most]:
            try:
                reply = await self.call(service(Parameters=make(part)), timeout_s)
            except UaStatusCodeError as error:
                if explain(error) not in (*_REQUEST_TOO_LARGE, *_REPLY_TOO_LARGE):
                    raise
                if len(part) == 1:  # so it was not the number of nodes that the server disliked
                    self._learnt.most_nodes.pop(service, None)
                    raise
                most = len(part) // 2
                if explain(error) in _REQUEST_TOO_LARGE:  # a reply may be large for one node alone
                    self._learnt.most_nodes[service] = most
                continue
            if len(reply.Results or ()) != len(part):
                raise UaError("the reply does not fit the request")
            done += len(part)
            yield reply.Results

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: int = VALUE, timeout_s: float | None = None
    ) -> list[ua.DataValue]:
        number = ua.UInt32(attribute)
        return await self.read_items([ua.ReadValueId(node, number) for node in nodes], timeout_s)

    async def read_items(
        self, items: list[ua.ReadValueId], timeout_s: float | None = None
    ) -> list[ua.DataValue]:
        parameters = partial(ua.ReadParameters, 0, ua.TimestampsToReturn.Neither)
        parts = self.call_in_parts(ua.ReadRequest, parameters, items, timeout_s)
        return [value async for part in parts for value in part]

    async def write_tag(
        self, node: ua.NodeId, tag: TagAddress, raw: float, raw_type: str, check: Check
    ) -> None:
        """A bit is written with its word. An element goes alone, or else with its whole array."""
        if tag.bit is None and tag.index is None:
            return await self._write(node, variant(raw, raw_type), check)
        index = ua.String(str(tag.index))
        items = [ua.ReadValueId(node, VALUE), ua.ReadValueId(node, VALUE, index)]
        present, *element = await self.read_items(items[:1] if tag.index is None else items)
        decoder = Decoder(tag)
        reading = decoder.reading(present, None, 0.0)
        if not reading.good or decoder.raw_type is None:
            raise DeviceError(f"the rest of the node cannot be read ({reading.reason})")
        if tag.bit is not None:  # the top bit of a signed type is its sign
            mask = int(as_raw(1 << tag.bit, decoder.raw_type))
            raw = decoder.raw | mask if raw else decoder.raw & ~mask
        new = variant(raw, decoder.raw_type)
        if not isinstance(tag.index, int):
            return await self._write(node, new, check)
        if not isinstance(whole := content(present), list):
            raise DeviceError("a byte of a ByteString can only be read")
        # A server that ignores the index in a read would take the one element for the whole array.
        if isinstance(alone := content(element[0]), list) and len(alone) == 1:
            with suppress(*(getattr(uaerrors, name) for name in _NO_ELEMENTS)):
                return await self._write(
                    node, ua.Variant([new.Value], new.VariantType), check, index
                )
        whole[tag.index] = new.Value
        return await self._write(node, ua.Variant(whole, new.VariantType), check)

    async def _write(
        self, node: ua.NodeId, value: ua.Variant, check: Check, index: ua.String | None = None
    ) -> None:
        """Send the value alone: an S7 refuses a write that carries a status or a time."""
        check()
        item = ua.WriteValue(node, VALUE, index, ua.DataValue(value, StatusCode=None))
        try:
            reply = await self.call(ua.WriteRequest(Parameters=ua.WriteParameters([item])))
        except NoAnswer:
            self.abort()  # or the write could still be delivered, long after it was given up
            raise
        for status in reply.Results or ():  # if the server gives none, the read-back decides
            status.check()

    async def parents(
        self, nodes: Sequence[ua.NodeId], reference: ua.NodeId = _HIERARCHICAL
    ) -> list[ua.ReferenceDescription | None]:
        """The first parent of each node."""
        up, every_field = ua.BrowseDirection.Inverse, ua.UInt32(ua.BrowseResultMask.All)
        parts = self.call_in_parts(
            ua.BrowseRequest,
            lambda part: ua.BrowseParameters(NodesToBrowse=part),
            [ua.BrowseDescription(n, up, reference, True, ResultMask=every_field) for n in nodes],
        )
        return [(result.References or [None])[0] async for part in parts for result in part]

    async def follow(self, paths: Sequence[Sequence[ua.QualifiedName]]) -> list[list[ua.NodeId]]:
        """The nodes that each path of browse names leads to from the root."""
        steps = [[ua.RelativePathElement(_HIERARCHICAL, _NO, _YES, n) for n in p] for p in paths]
        parts = self.call_in_parts(
            ua.TranslateBrowsePathsToNodeIdsRequest,
            ua.TranslateBrowsePathsToNodeIdsParameters,
            [ua.BrowsePath(ROOT, ua.RelativePath(each)) for each in steps],
        )
        results = [result async for part in parts for result in part]
        return [[local(target.TargetId) for target in each.Targets or ()] for each in results]

    async def read_if_unchanged(self, items: list[ua.ReadValueId]) -> list[ua.DataValue]:
        """Read, and make sure that the server is in service, with the namespaces that it had."""
        state, level, uris, *values = await self.read_items(_SERVER_STATUS + items)
        if content(state):
            name = ua.ServerState(content(state)).name
            raise DeviceError(f"{self._device.link} is in state {name}")
        if isinstance(service_level := content(level), int):
            self._learnt.keeps_service_level |= service_level != _MAINTENANCE
            if self._learnt.keeps_service_level and service_level <= _NO_DATA:
                raise DeviceError(
                    f"{self._device.link} is in standby or maintenance, "
                    f"with ServiceLevel {service_level}"
                )
        if self.namespaces and content(uris) != self.namespaces:
            raise DeviceError("the server's namespaces changed")
        self.namespaces = list(content(uris))
        return values

    async def learn_about_server(self, request_limits: Sequence[int]) -> None:
        """`request_limits` are the sizes in bytes that the server announced in the handshake."""

        async def value_of(node: ua.NodeId) -> Any:
            return content((await self.read([node]))[0])  # alone, since the limit may be one node

        self._most_bytes = min([_AMPLE_BYTES, *filter(None, request_limits)])
        self.server_started = await value_of(_STARTED)
        self._learnt.keeps_service_level |= bool(await value_of(_REDUNDANCY))
        for service, (most, limit) in _MOST_NODES.items():
            node = getattr(ObjectIds, f"Server_ServerCapabilities_OperationLimits_Max{limit}")
            if isinstance(given := await value_of(ua.NodeId(node)), int) and 0 < given < most:
                self._most_nodes[service] = given
        await self.read_if_unchanged([])

    async def keep_alive(self) -> None:
        """Renew the channel's keys, and keep the session from expiring between slow polls."""
        client, renewed = self._client, monotonic()
        while True:
            renew_s = _RENEW_AT * client.secure_channel_timeout / 1000
            await asyncio.sleep(min(client.session_timeout / 3000, renew_s / 2))
            await self.read([_STATE])
            if monotonic() - renewed > renew_s:
                # asyncua accepts replies under the old keys only until those expire. It would work
                # that out from the server's date, which may be years out, so give it ours.
                self._protocol._connection.security_token.CreatedAt = ua.DateTime.now(UTC)
                await client.open_secure_channel(renew=True)
                client.uaclient.revolve_security_token()
                renewed = monotonic()

    def abort(self) -> None:
        if transport := self._protocol.transport:
            drop_unsent(transport.get_extra_info("socket"))
            transport.abort()

    async def close(self) -> bool:
        """Close the session, and return whether the server is known to have ended it."""
        # A server that answers in order must first finish any slow request, so wait longer then.
        task = asyncio.current_task()
        patient = self._owes_reply and not (task and task.cancelling())
        try:
            if not self._protocol.authentication_token.is_null():
                wait_s = self.patience_s if patient else min(self._device.timeout_s, 1.0)
                await self.call(ua.CloseSessionRequest(DeleteSubscriptions=True), wait_s)
        except Exception as error:
            return isinstance(error, UaStatusCodeError)  # it has ended the session by itself
        finally:
            self.abort()
        return True


def local(node: ua.NodeId) -> ua.NodeId:
    """A plain node id, from the expanded one that browsing gives."""
    return ua.NodeId(node.Identifier, node.NamespaceIndex)


def explain(error: Exception) -> str:
    if isinstance(error, UaStatusCodeError):
        return str(ua.StatusCode(error.code).name)
    return str(error) if isinstance(error, DeviceError) else describe(error)
