"""The Server object: status, and the limits that are enforced."""

from dataclasses import fields, replace
from datetime import UTC, datetime
from importlib.metadata import version
from typing import cast

from asyncua import ua

from supervisor.config.opcua import OpcUaConfig
from supervisor.opcua.protocol import limits
from supervisor.opcua.protocol.ids import NAMESPACE, Id, Type, wrapped
from supervisor.opcua.protocol.wire import Code, Fault
from supervisor.opcua.space.nodes import AddressSpace
from supervisor.opcua.trends.aggregates import AGGREGATES
from supervisor.translation import LANGUAGES

_HISTORY_ABILITIES = ("AccessHistoryDataCapability", "AccessHistoryEventsCapability")


def describe_server(space: AddressSpace, config: OpcUaConfig, uri: str) -> None:
    values: dict[str, object] = {
        "Server_ServerArray": [uri],
        "Server_NamespaceArray": ["http://opcfoundation.org/UA/", uri, NAMESPACE],
        "Server_Auditing": True,
        # A service level of 1 tells a client that the server has no data (Part 4, 6.6.2.4.2).
        "Server_ServiceLevel": lambda live, *_: ua.Byte(255 if live.live_plant.cycling else 1),
        **{name: _unreadable for name in vars(Id) if name.startswith("Server_ServerDiagnostics_")},
        "Server_ServerDiagnostics_EnabledFlag": False,
        "Server_ServerRedundancy_RedundancySupport": ua.RedundancySupport.None_,
        "HistoryServerCapabilities_MaxReturnDataValues": ua.UInt32(limits.VALUES_PER_PAGE),
        "HistoryServerCapabilities_MaxReturnEventValues": ua.UInt32(limits.EVENTS_PER_HISTORY_READ),
        **_status(),
        **{f"Server_ServerCapabilities_{name}": each for name, each in _abilities(config).items()},
    }
    for name, value in values.items():
        space.edit(getattr(Id, name)).value = value if callable(value) else wrapped(value)
    for _, node in space.children(Id.HistoryServerCapabilities, Id.HasProperty):
        if node.data_type == Id.Boolean:
            space.edit(node.key).value = ua.Variant(node.name in _HISTORY_ABILITIES)
    for aggregate in AGGREGATES:
        space.link(Id.HistoryServerCapabilities_AggregateFunctions, Id.Organizes, aggregate)
        space.link(Id.Server_ServerCapabilities_AggregateFunctions, Id.Organizes, aggregate)


def _unreadable(*_: object) -> object:
    raise Fault(Code.BadNotReadable)


def _status() -> dict[str, object]:
    """ServerStatus as a whole, and each of its fields as a variable of its own."""
    product, release = ua.String("nitropilot"), ua.String(version("nitropilot"))
    build = ua.BuildInfo(ua.String(NAMESPACE), product, product, release, release)
    status = ua.ServerStatusDataType(State=ua.ServerState.Running, BuildInfo=build)
    build.BuildDate, status.SecondsTillShutdown = ua.get_win_epoch(), ua.UInt32(0)
    name = "Server_ServerStatus"
    return {
        **{f"{name}_{each.name}": getattr(status, each.name) for each in fields(status)},
        **{f"{name}_BuildInfo_{each.name}": getattr(build, each.name) for each in fields(build)},
        f"{name}_ShutdownReason": ua.LocalizedText(""),
        f"{name}_CurrentTime": lambda *_: datetime.now(UTC),
        name: lambda *_: replace(status, CurrentTime=cast(ua.UtcTime, datetime.now(UTC))),
    }


def _abilities(config: OpcUaConfig) -> dict[str, object]:
    most = {
        "MaxSessions": config.max_sessions,
        "MaxSubscriptions": config.max_sessions * limits.SUBSCRIPTIONS,
        "MaxSubscriptionsPerSession": limits.SUBSCRIPTIONS,
        "MaxMonitoredItems": config.max_monitored_items,
        "MaxMonitoredItemsPerSubscription": config.max_monitored_items,
        "MaxMonitoredItemsQueueSize": limits.VALUE_QUEUE,
        "MaxSelectClauseParameters": limits.SELECT_CLAUSES,
        "MaxWhereClauseParameters": limits.WHERE_OPERANDS,
        "OperationLimits_MaxMonitoredItemsPerCall": limits.NODES_PER_READ,
        **dict.fromkeys(("MaxArrayLength", "MaxStringLength", "MaxByteStringLength"), 0),
    }
    per_request = {
        limits.NODES_PER_READ: "Read Browse RegisterNodes TranslateBrowsePathsToNodeIds",
        limits.NODES_PER_WRITE: "Write MethodCall HistoryReadData HistoryReadEvents",
        0: "NodeManagement HistoryUpdateData HistoryUpdateEvents",
    }
    for limit, services in per_request.items():
        most |= {f"OperationLimits_MaxNodesPer{name}": limit for name in services.split()}
    points = ua.UInt16(limits.CONTINUATION_POINTS)
    return {
        **{name: ua.UInt32(limit) for name, limit in most.items()},
        **{f"Max{name}ContinuationPoints": points for name in ("Browse", "History", "Query")},
        "MinSupportedSampleRate": limits.INTERVAL_S[0] * 1000,
        "LocaleIdArray": list(LANGUAGES),
        "ServerProfileArray": ua.Variant([], Type.String),
        "ConformanceUnits": ua.Variant([], Type.QualifiedName),
        "SoftwareCertificates": ua.Variant([], Type.ExtensionObject),
    }
