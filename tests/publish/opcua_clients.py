"""Two OPC UA clients: asyncua's, and a bare one that sends just what a test tells it to."""

import time
from contextlib import contextmanager, suppress

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.sync import Client
from asyncua.ua import ua_binary

from publish.rig import TIMEOUT_S, connect, receive


@contextmanager
def session(table):
    with Client(table.endpoint, timeout=TIMEOUT_S, watchdog_intervall=TIMEOUT_S) as client:
        yield client


def node_id(name):
    return ua.NodeId(name, 2)


def item(name, handle=0, queue=10_000, **parameters):
    return ua.MonitoredItemCreateRequest(
        ua.ReadValueId(node_id(name) if isinstance(name, str) else name, ua.AttributeIds.Value),
        ua.MonitoringMode.Reporting,
        ua.MonitoringParameters(handle, QueueSize=queue, **{"DiscardOldest": True, **parameters}),
    )


class BareClient:
    """Opens an unsecured channel, whatever the server offers."""

    def __init__(self, table, lifetime_ms=0, most_bytes=0, most_chunks=0):
        self.link = connect(table)
        self.token = ua.NodeId()
        self._channel = SecureConnection(SecurityPolicyNone(), TransportLimits(8192, 8192))
        self._requests = 0
        hello = ua.Hello(0, 8192, 8192, most_bytes, most_chunks)
        self.link.sendall(ua_binary.uatcp_to_binary(ua.MessageType.Hello, hello))
        self._frame()
        self.ask_for_token(lifetime_ms, ua.SecurityTokenRequestType.Issue)

    def ask_for_token(self, lifetime_ms, kind=ua.SecurityTokenRequestType.Renew):
        asked = ua.OpenSecureChannelParameters(0, kind, ua.MessageSecurityMode.None_)
        asked.RequestedLifetime = lifetime_ms
        request = ua.OpenSecureChannelRequest(Parameters=asked)
        self.send(ua_binary.struct_to_binary(request), ua.MessageType.SecureOpen)
        while not isinstance(opened := self.answer().Parameters, ua.OpenSecureChannelResult):
            pass
        self._channel.set_channel(opened, kind, b"")
        self.lifetime_ms = opened.SecurityToken.RevisedLifetime

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self.send(self.encode("CloseSession"))
        self.link.close()

    def send(self, body, kind=ua.MessageType.SecureMessage):
        self._requests += 1
        self.link.sendall(self._channel.message_to_binary(body, kind, self._requests))

    def encode(self, service, **parameters):
        request = getattr(ua, f"{service}Request")()
        request.RequestHeader.AuthenticationToken = self.token
        for name, value in parameters.items():
            setattr(request.Parameters, name, value)
        return ua_binary.struct_to_binary(request)

    def answer(self):
        while (message := self._frame()) is None:
            pass
        if isinstance(message, ua.ErrorMessage):
            message.Error.check()
        body = message.body()
        kind = ua.extension_objects_by_typeid[ua_binary.nodeid_from_binary(body.copy())]
        response = ua_binary.struct_from_binary(kind, body)
        response.ResponseHeader.ServiceResult.check()
        return response

    def call(self, service, **parameters):
        self.send(self.encode(service, **parameters))
        return self.answer()

    def log_in(self, identity=None):
        self.token = self.call("CreateSession").Parameters.AuthenticationToken
        self.call("ActivateSession", UserIdentityToken=identity or ua.AnonymousIdentityToken())
        return self

    def resume(self, token):
        self.token = token
        self.call("ActivateSession")
        return self

    def subscribe(self, *items, interval_ms=10, timestamps=ua.TimestampsToReturn.Both, **keys):
        """Return the subscription's id, and the result for each item."""
        created = self.call("CreateSubscription", RequestedPublishingInterval=interval_ms, **keys)
        number = created.Parameters.SubscriptionId
        asked = {"SubscriptionId": number, "ItemsToCreate": list(items)}
        asked["TimestampsToReturn"] = timestamps
        return number, self.call("CreateMonitoredItems", **asked).Results if items else []

    def values(self):
        """Yield each notification's handle and value, asking for more only when needed."""
        deadline = time.monotonic() + TIMEOUT_S
        while True:
            assert time.monotonic() < deadline, "timed out"
            for data in self.call("Publish").Parameters.NotificationMessage.NotificationData:
                yield from ((each.ClientHandle, each.Value) for each in data.MonitoredItems)

    def read(self, *names):
        targets = [ua.ReadValueId(node_id(name), ua.AttributeIds.Value) for name in names]
        return dict(zip(names, self.call("Read", NodesToRead=targets).Results, strict=True))

    def _frame(self):
        start = receive(self.link, 8)
        assert int.from_bytes(start[4:], "little") <= 8192
        frame = Buffer(start + receive(self.link, int.from_bytes(start[4:], "little") - 8))
        header = ua_binary.header_from_binary(frame)
        return self._channel.receive_from_header_and_body(header, frame)
