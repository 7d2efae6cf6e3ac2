"""Decodes each request, decides whether it is allowed, and passes it to its service."""

import re
from dataclasses import replace
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.ua import ua_binary

from windobs.publish.feed import Feed
from windobs.publish.listener import BadClientError
from windobs.publish.opcua import attributes, encoding
from windobs.publish.opcua.channel import Channel
from windobs.publish.opcua.nodes import Nodes
from windobs.publish.opcua.request import Request
from windobs.publish.opcua.session import Session, Sessions
from windobs.publish.opcua.status_codes import Codes, as_status
from windobs.publish.opcua.views import Views

# All clients share one thread, so no request may keep it for long.
MAX_REQUEST_BYTES = 32768
MAX_OPERATIONS = 200

# Each service that we offer, with the field that lists its operations.
OFFERED = {
    "GetEndpoints": "",
    "FindServers": "",
    "CreateSession": "",
    "ActivateSession": "",
    "CloseSession": "",
    "Cancel": "",
    "Read": "NodesToRead",
    "Browse": "NodesToBrowse",
    "BrowseNext": "ContinuationPoints",
    "TranslateBrowsePathsToNodeIds": "BrowsePaths",
    "RegisterNodes": "NodesToRegister",
    "UnregisterNodes": "NodesToUnregister",
    "CreateSubscription": "",
    "ModifySubscription": "",
    "SetPublishingMode": "SubscriptionIds",
    "DeleteSubscriptions": "SubscriptionIds",
    "Publish": "",
    "Republish": "",
    "CreateMonitoredItems": "ItemsToCreate",
    "ModifyMonitoredItems": "ItemsToModify",
    "SetMonitoringMode": "MonitoredItemIds",
    "DeleteMonitoredItems": "MonitoredItemIds",
}
DENIED = (
    *("Write", "Call", "HistoryUpdate", "RegisterServer", "RegisterServer2"),
    *("AddNodes", "DeleteNodes", "AddReferences", "DeleteReferences"),
)
_DISCOVERY = ("GetEndpoints", "FindServers")
# After one of these the connection is closed, which slows the guessing of passwords.
_FAILED_LOGINS = (
    Codes.BadUserAccessDenied,
    Codes.BadIdentityTokenInvalid,
    Codes.BadIdentityTokenRejected,
    Codes.BadApplicationSignatureInvalid,
)


def _type_id(name: str) -> Any:
    return getattr(ua.ObjectIds, f"{name}_Encoding_DefaultBinary")


_NAMES = {ua.NodeId(_type_id(f"{name}Request")): name for name in (*OFFERED, *DENIED)}


class Services:
    def __init__(
        self, core: InternalServer, feed: Feed, nodes: Nodes, views: Views, sessions: Sessions
    ) -> None:
        self._core, self._feed, self._nodes = core, feed, nodes
        self._views, self._sessions = views, sessions

    def answer(self, channel: Channel, request_id: int, body: bytes) -> None:
        self._feed.current()
        if usual := encoding.read_publish_request(body):
            token, handle, timeout_ms, acks = usual
            session = self._sessions.by_token.get(token)
            if session and session.channel is channel and session.user is not None:
                request = session.request(channel, request_id, handle)
                session.subscriptions.publishing.accept(request, timeout_ms, acks)
                return
        start = Buffer(body[:MAX_REQUEST_BYTES])
        name = _NAMES.get(ua_binary.nodeid_from_binary(start), "")
        header = ua_binary.struct_from_binary(ua.RequestHeader, start)
        request = Request(channel, request_id, header.RequestHandle, channel.max_response_bytes)
        try:
            session = self._permit(name, channel, header.AuthenticationToken)
            if session and session.channel is channel and session.user is not None:
                request = session.request(channel, request_id, request.handle)
            result = self._serve(name, request, session, _decode(name, body), header.TimeoutHint)
        except ServiceError as error:
            request.fail(error.code)
            if name == "ActivateSession" and error.code in _FAILED_LOGINS:
                cause = f"its session was refused with {as_status(error.code).name}"
                raise BadClientError(cause) from None
            return
        if result is not None:
            request.reply(_type_id(f"{name}Response"), _encode(result))
        if session:
            session.subscriptions.publishing.send_due()

    def _permit(self, name: str, channel: Channel, token: ua.NodeId) -> Session | None:
        """Return the request's session, if its service has one."""
        if name not in _DISCOVERY and not channel.is_secure_enough:
            raise ServiceError(Codes.BadSecurityPolicyRejected)
        if name in DENIED:
            raise ServiceError(Codes.BadUserAccessDenied)
        if name in (*_DISCOVERY, "CreateSession"):
            return None
        session = self._sessions.by_token.get(ua_binary.nodeid_to_binary(token))
        if session is None or (session.channel is not channel and name != "ActivateSession"):
            raise ServiceError(Codes.BadSessionIdInvalid)
        if session.user is None and name not in ("ActivateSession", "CloseSession"):
            raise ServiceError(Codes.BadSessionNotActivated)
        if name not in OFFERED:
            raise ServiceError(Codes.BadServiceUnsupported)
        return session

    def _serve(self, name: str, request: Request, session: Any, asked: Any, timeout_ms: int) -> Any:
        """Return what `_encode` takes, or None if the response comes later."""
        channel = request.channel
        match name:
            case "FindServers":
                return encoding.array(self._core.find_servers(asked, _address(channel)))
            case "GetEndpoints":
                offered, profiles = self._endpoints(channel, asked), asked.ProfileUris
                fitting = [e for e in offered if not profiles or e.TransportProfileUri in profiles]
                return encoding.array(fitting)
            case "CreateSession":
                endpoints = self._endpoints(channel, asked)
                result: Any = self._sessions.create(channel, asked)
                result.ServerEndpoints, result.MaxRequestMessageSize = endpoints, MAX_REQUEST_BYTES
                return result
            case "ActivateSession":
                return self._sessions.activate(session, channel, asked)
            case "CloseSession":  # No other session could take its subscriptions over.
                self._sessions.close(session)
                return b""
            case "Cancel":
                code, fail = (
                    Codes.BadRequestCancelledByClient,
                    session.subscriptions.publishing.fail,
                )
                return ua.CancelResult(fail(code, lambda each: each.handle == asked.RequestHandle))
            case "Read":
                return attributes.read(self._nodes, self._core.aspace, asked)
            case "Browse":
                return session.browser.browse(asked, request.room)
            case "BrowseNext":
                return session.browser.browse_next(asked, request.room)
            case "TranslateBrowsePathsToNodeIds":
                return self._views.translate(asked.BrowsePaths)
            case "RegisterNodes":
                return ua.RegisterNodesResult(asked.NodesToRegister)
            case "UnregisterNodes":
                return b""
            case "Publish":
                acks = asked.SubscriptionAcknowledgements
                pairs = [(ack.SubscriptionId, ack.SequenceNumber) for ack in acks]
                return session.subscriptions.publishing.accept(request, timeout_ms, pairs)
        method = re.sub(r"\B([A-Z])", r"_\1", name).lower()
        return getattr(session.subscriptions, method)(asked)

    def _endpoints(self, channel: Channel, asked: Any) -> list[ua.EndpointDescription]:
        """Describe the endpoints under the address at which the client has reached us."""
        query = ua.FindServersParameters(asked.EndpointUrl)
        (server,) = self._core.find_servers(query, _address(channel))
        url = server.DiscoveryUrls[0]
        return [replace(each, EndpointUrl=url, Server=server) for each in self._core.endpoints]


def _address(channel: Channel) -> Any:
    return channel.client.transport.get_extra_info("sockname")


def _decode(name: str, body: bytes) -> Any:
    """Return a request's parameters, within the limits."""
    if len(body) > MAX_REQUEST_BYTES:
        raise ServiceError(Codes.BadRequestTooLarge)
    try:
        request = ua_binary.struct_from_binary(getattr(ua, f"{name}Request"), Buffer(body))
    except ValueError:  # Such as a number that its enumeration lacks.
        raise ServiceError(Codes.BadDecodingError) from None
    asked = getattr(request, "Parameters", None)
    if OFFERED[name]:
        if not (operations := getattr(asked, OFFERED[name])):
            raise ServiceError(Codes.BadNothingToDo)
        if len(operations) > MAX_OPERATIONS:
            raise ServiceError(Codes.BadTooManyOperations)
    return asked


def _encode(result: Any) -> bytes:
    """Take bytes as they are, a list as the operations' results, and anything else as a whole."""
    if isinstance(result, list):
        return encoding.results(result)
    return result if isinstance(result, bytes) else ua_binary.struct_to_binary(result)
