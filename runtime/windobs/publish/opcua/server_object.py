"""Makes the standard `Server` object (Part 5) tell the truth about this server."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace

from windobs.publish.opcua.services import MAX_OPERATIONS, MAX_REQUEST_BYTES
from windobs.publish.opcua.status_codes import Codes, as_status
from windobs.publish.opcua.subscription_service import MAX_ITEMS, MAX_QUEUE, MAX_SUBSCRIPTIONS
from windobs.publish.opcua.views import MAX_CONTINUATION_POINTS

_Kind, _Attribute = ua.VariantType, ua.AttributeIds
_PER_CALL = ("Read", "Browse", "RegisterNodes", "TranslateBrowsePathsToNodeIds")
# No event, no method and no write is offered, whatever the standard's nodes allow.
_PERMISSIONS = {
    _Attribute.EventNotifier: ua.Variant(0, _Kind.Byte),
    _Attribute.Executable: ua.Variant(False),
    _Attribute.UserExecutable: ua.Variant(False),
    _Attribute.AccessLevel: ua.Variant(ua.AccessLevel.CurrentRead.mask, _Kind.Byte),
    _Attribute.UserAccessLevel: ua.Variant(ua.AccessLevel.CurrentRead.mask, _Kind.Byte),
}


def _capabilities(step_s: float, sessions: int) -> dict[str, ua.Variant]:
    counts = {
        "MaxSessions": sessions,
        "MaxSubscriptions": sessions * MAX_SUBSCRIPTIONS,
        "MaxMonitoredItems": sessions * MAX_ITEMS,
        "MaxSubscriptionsPerSession": MAX_SUBSCRIPTIONS,
        "MaxMonitoredItemsPerSubscription": MAX_ITEMS,
        "MaxMonitoredItemsQueueSize": MAX_QUEUE,
        "OperationLimits_MaxMonitoredItemsPerCall": MAX_OPERATIONS,
        **{f"OperationLimits_MaxNodesPer{service}": MAX_OPERATIONS for service in _PER_CALL},
        **{f"Max{kind}Length": MAX_REQUEST_BYTES for kind in ("Array", "String", "ByteString")},
        **{f"Max{kind}ClauseParameters": 0 for kind in ("Select", "Where")},
    }
    points = {"Browse": MAX_CONTINUATION_POINTS, "Query": 0, "History": 0}
    return {
        **{name: ua.Variant(count, _Kind.UInt32) for name, count in counts.items()},
        **{f"Max{k}ContinuationPoints": ua.Variant(n, _Kind.UInt16) for k, n in points.items()},
        "MinSupportedSampleRate": ua.Variant(1000 * step_s),
        "LocaleIdArray": ua.Variant(["en"]),
        "ServerProfileArray": ua.Variant([], _Kind.String),  # We are certified for none.
        "ConformanceUnits": ua.Variant([], _Kind.QualifiedName),
        "SoftwareCertificates": ua.Variant([], _Kind.ExtensionObject),
    }


def describe_server(space: AddressSpace, step_s: float, sessions: int) -> None:
    values = {
        **{f"ServerCapabilities_{k}": v for k, v in _capabilities(step_s, sessions).items()},
        "Auditing": ua.Variant(False),
        "ServerDiagnostics_EnabledFlag": ua.Variant(False),
        "ServerRedundancy_RedundancySupport": ua.Variant(0, _Kind.Int32),
        "ServerStatus_SecondsTillShutdown": ua.Variant(0, _Kind.UInt32),
        "ServerStatus_ShutdownReason": ua.Variant(ua.LocalizedText()),
    }
    for node_id in space.keys():  # noqa: SIM118 (It is no mapping.)
        attributes = space[node_id].attributes
        for attribute in _PERMISSIONS.keys() & attributes.keys():
            attributes[attribute].value = ua.DataValue(_PERMISSIONS[attribute])
        if _Attribute.Value not in attributes:
            continue
        if node_id.NamespaceIndex:
            interval = ua.Variant(1000 * step_s)
            attributes[_Attribute.MinimumSamplingInterval].value = ua.DataValue(interval)
        elif ua.ObjectIdNames[node_id.Identifier].startswith("Server_ServerDiagnostics_"):
            attributes[_Attribute.Value].value = ua.DataValue(None, as_status(Codes.BadNotReadable))
    for name, value in values.items():
        _value(space, name).value = ua.DataValue(value)

    status = _value(space, "ServerStatus").value.Value.Value
    _value(space, "ServerStatus").value_callback = lambda *_: ua.DataValue(
        ua.Variant(replace(status, CurrentTime=datetime.now(UTC)))
    )
    _value(space, "ServerStatus_CurrentTime").value_callback = lambda *_: ua.DataValue(
        ua.Variant(datetime.now(UTC))
    )


def _value(space: AddressSpace, name: str) -> Any:
    return space[ua.NodeId(getattr(ua.ObjectIds, f"Server_{name}"))].attributes[_Attribute.Value]
