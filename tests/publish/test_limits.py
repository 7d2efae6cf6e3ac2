"""Clients that are too many, too slow or broken lose their own connection, and harm no other."""

import gc
import random
import socket
import struct
import time
from collections import Counter
from contextlib import ExitStack, suppress

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from publish.opcua_clients import BareClient, item, node_id
from publish.rig import (
    TIMEOUT_S,
    connect,
    eventually,
    get,
    inside_this_process,
    metric,
    read_estimate,
    read_to_end,
    running,
    tables,
    until_estimate,
)
from windobs.estimate import Quality
from windobs.publish import listener
from windobs.publish.opcua import channel, session, subscription
from windobs.publish.opcua import server as opcua_server
from windobs.publish.opcua.services import MAX_OPERATIONS
from windobs.publish.opcua.views import MAX_REFERENCES

SERVERS = ("opcua", "modbus", "http")
HELLO = struct.pack("<3scI5Ii", b"HEL", b"F", 32, 0, 8192, 8192, 0, 0, -1)
LIMIT = 8


@pytest.fixture
def bystanders(loop, bare):
    """Clients that were there first, and must be served as before."""
    bare.subscribe(item("WindSpeed", queue=1))
    with connect(loop.config.modbus) as link:
        yield
        assert until_estimate(link, Quality.GOOD)[0] == 12.5
    assert any(value.Value.Value == 12.5 for _, value in bare.values())
    assert get(loop.config, "/")[0] == 200


BROKEN = {
    "opcua-another-protocol": b"GET / HTTP/1.1\r\n\r\n",
    "opcua-huge-frame": struct.pack("<3scI", b"HEL", b"F", 2**32 - 1),
    "opcua-empty-frame": struct.pack("<3scI", b"HEL", b"F", 0),
    "opcua-short-hello": struct.pack("<3scIB", b"HEL", b"F", 9, 0),
    "opcua-tiny-buffers": struct.pack("<3scI5Ii", b"HEL", b"F", 32, 0, 30, 30, 0, 0, -1),
    "opcua-second-hello": 2 * HELLO,
    "opcua-no-channel": HELLO + struct.pack("<3scI20x", b"MSG", b"F", 28),
    "opcua-broken-channel": HELLO + struct.pack("<3scI", b"OPN", b"F", 28) + b"\x7f" * 20,
    "modbus-another-protocol": struct.pack(">HHHBBHH", 1, 9, 6, 1, 4, 0, 1),
    "modbus-huge-frame": struct.pack(">HHHB", 1, 0, 65535, 1),
    "modbus-empty-frame": struct.pack(">HHHB", 1, 0, 0, 1),
    "http-another-protocol": b"\x16\x03\x01\x02\x00\r\n\r\n",
    "http-huge-header": b"GET / HTTP/1.1\r\nHost: a\r\nA: " + b"a" * 20_000,
    "http-body": b"GET / HTTP/1.1\r\nHost: a\r\nContent-Length: 999999999\r\n\r\nabc",
    "http-broken-body": b"GET / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\nxyz\r\n",
}


@pytest.mark.parametrize("case", BROKEN)
def test_a_malformed_frame_is_refused_at_once(loop, bystanders, case):
    server = case.split("-")[0]
    before = metric(loop.config, "windobs_refused_connections_total", server=server)
    with connect(loop.config.servers[server]) as link:
        link.sendall(BROKEN[case])
        read_to_end(link)
    assert metric(loop.config, "windobs_refused_connections_total", server=server) == before + 1


def test_requests_with_flipped_bytes_harm_nobody(loop, bystanders):
    dice = random.Random(1)
    for _ in range(150):
        with BareClient(loop.config.opcua) as client:
            number, _ = client.log_in().subscribe()
            requests = [
                client.encode("Read", NodesToRead=[item("Thrust").ItemToMonitor]),
                client.encode("Browse", NodesToBrowse=[ua.BrowseDescription(node_id("Windobs"))]),
                client.encode(
                    "CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=[item("Reason")]
                ),
                client.encode("ModifySubscription", SubscriptionId=number),
                client.encode("Publish"),
            ]
            request = bytearray(dice.choice(requests))
            for _ in range(3):
                request[dice.randrange(8, len(request))] = dice.choice([0, 1, 127, 128, 255])
            client.send(bytes(request))
            with suppress(ua.UaStatusCodeError):
                assert client.answer().ResponseHeader.ServiceResult.is_good()


def test_an_array_that_announces_more_than_it_holds_is_refused(loop, bystanders):
    one_byte = ua.ua_binary.struct_to_binary(
        ua.LiteralOperand(ua.Variant([7], ua.VariantType.Byte))
    )
    with BareClient(loop.config.opcua) as client:
        number, _ = client.log_in().subscribe()
        operand = item("Thrust", Filter=ua.LiteralOperand(ua.Variant([7], ua.VariantType.Byte)))
        request = client.encode(
            "CreateMonitoredItems", SubscriptionId=number, ItemsToCreate=[operand]
        )
        client.send(request.replace(one_byte, struct.pack("<BiB", 0x80, 2**31 - 1, 0)))
        with pytest.raises(uaerrors.BadSecurityChecksFailed):
            client.answer()


def test_one_request_may_ask_only_so_much(bare):
    with pytest.raises(uaerrors.BadTooManyOperations):
        bare.read(*["Thrust"] * (MAX_OPERATIONS + 1))
    crowded = ua.BrowseDescription(ua.NodeId(ua.ObjectIds.Structure))
    assert bare.call("Browse", NodesToBrowse=[crowded]).Results[0].References
    results = bare.call("Browse", NodesToBrowse=[crowded] * MAX_OPERATIONS).Results
    assert sum(len(each.References) for each in results) == MAX_REFERENCES
    assert results[-1].ContinuationPoint
    with pytest.raises(uaerrors.BadRequestTooLarge):
        bare.read("x" * 40_000)
    with pytest.raises((uaerrors.BadRequestTooLarge, ConnectionError)):
        bare.read("x" * 300_000)


def test_an_address_outside_allow_is_refused():
    config = tables(
        "modbus", "http", modbus={"allow": ["127.0.0.2"]}, http={"allow": ["127.0.0.0/8"]}
    )
    with running(config), connect(config.modbus) as link:
        assert read_to_end(link) == b""
        assert metric(config, "windobs_refused_connections_total", server="modbus") == 1


@pytest.fixture(scope="module")
def inside():
    config = tables(*SERVERS, **{name: {"max_connections": LIMIT} for name in SERVERS})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(opcua_server, "POLL_S", 0.05)
        with inside_this_process(config) as loop:
            yield loop


def count_objects(inside):
    eventually(lambda: not any(each.connections for each in inside.listeners.values()))
    gc.collect()
    return Counter(type(each).__name__ for each in gc.get_objects())


def real_client(config, server):
    """Return a socket on which the server has served a client."""
    if server == "opcua":
        return BareClient(config.opcua).log_in().link
    link = connect(config.servers[server])
    if server == "modbus":
        read_estimate(link)
    else:
        link.sendall(b"HEAD / HTTP/1.1\r\nHost: a\r\n\r\n")
        assert link.recv(4096).startswith(b"HTTP/1.1 200")
    return link


@pytest.mark.parametrize("server", SERVERS)
def test_connections_are_limited_and_silent_ones_make_room(inside, server, monkeypatch):
    monkeypatch.setattr(listener, "HANDSHAKE_S", 0.0)
    table, served = inside.config.servers[server], inside.listeners[server]
    with ExitStack() as stack:
        silent = [stack.enter_context(connect(table)) for _ in range(LIMIT)]
        eventually(lambda: len(served.connections) == LIMIT)
        stack.enter_context(real_client(inside.config, server))
        assert read_to_end(silent[0]) == b""

        eventually(lambda: any(each.proven for each in list(served.connections)))
        inside.soon(served.drop_overdue)
        assert [read_to_end(link) for link in silent] == [b""] * LIMIT
        eventually(lambda: len(served.connections) == 1)

        for _ in range(LIMIT - 1):
            stack.enter_context(real_client(inside.config, server))
        assert read_to_end(stack.enter_context(connect(table))) == b""
    eventually(lambda: not served.connections)


def test_a_client_that_never_reads_fills_only_a_small_buffer(inside):
    served = inside.listeners["http"]
    with socket.socket() as link:
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        link.settimeout(TIMEOUT_S)
        link.connect((inside.config.http.host, inside.config.http.port))
        link.sendall(b"GET /status.js HTTP/1.1\r\nHost: a\r\n\r\n" * 1000)
        (connection,) = eventually(lambda: list(served.connections))
        unsent = connection.transport.get_write_buffer_size
        eventually(lambda: unsent() > listener.SEND_BUFFER_BYTES)
        for _ in range(20):
            assert get(inside.config, "/")[0] == 200
        assert unsent() < 2 * listener.SEND_BUFFER_BYTES


def test_an_abandoned_subscription_is_deleted(inside, monkeypatch):
    monkeypatch.setattr(subscription, "MIN_LIFETIME_S", 0.0)
    with BareClient(inside.config.opcua) as client:
        number, _ = client.log_in().subscribe(
            RequestedLifetimeCount=3, RequestedMaxKeepAliveCount=1
        )
        ended = eventually(lambda: pause_and_publish(client))
        assert ended.SubscriptionId == number
        assert ended.NotificationMessage.NotificationData[0].Status.name == "BadTimeout"
        asked = {"SubscriptionIds": [number], "PublishingEnabled": True}
        assert client.call("SetPublishingMode", **asked).Parameters.Results[0].is_bad()


def pause_and_publish(client):
    time.sleep(0.2)
    result = client.call("Publish").Parameters
    return result if result.NotificationMessage.NotificationData else None


def test_a_session_without_a_connection_ends_at_its_timeout(inside, monkeypatch):
    monkeypatch.setattr(session, "SESSION_TIMEOUT_S", (0.1, 600))

    def is_gone_after_a_pause():
        with BareClient(inside.config.opcua) as client:
            client.token = client.call("CreateSession").Parameters.AuthenticationToken
            with suppress(uaerrors.BadSessionIdInvalid):  # A busy machine has paused already.
                client.call("ActivateSession")
            client.link.close()
        time.sleep(0.3)
        with BareClient(inside.config.opcua) as later:
            try:
                later.resume(client.token)
            except uaerrors.BadSessionIdInvalid:
                return True

    assert eventually(is_gone_after_a_pause)


def test_sessions_are_limited_and_those_without_a_connection_make_room(inside):
    table, tokens = inside.config.opcua, []
    for _ in range(2 * LIMIT):
        with BareClient(table) as client:
            client.log_in().subscribe(item("WindSpeed"))
            tokens.append(client.token)
            client.link.close()
        eventually(lambda: not inside.listeners["opcua"].connections)
    with BareClient(table) as first, BareClient(table) as second:
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            first.resume(tokens[LIMIT - 1])
        first.resume(tokens[LIMIT])
        for _ in range(session.MAX_SESSIONS_PER_CHANNEL - 1):
            first.log_in()
        for _ in range(LIMIT - session.MAX_SESSIONS_PER_CHANNEL):
            second.log_in()
        for client in (first, second):
            with pytest.raises(uaerrors.BadTooManySessions):
                client.log_in()
            assert client.read("Sequence")["Sequence"].Value.Value > 0


def test_a_tokens_lifetime_is_capped_and_enforced(inside, monkeypatch, caplog):
    with BareClient(inside.config.opcua, lifetime_ms=2**32 - 1) as client:
        assert client.log_in().lifetime_ms == 600_000
        monkeypatch.setattr(channel, "TOKEN_LIFETIME_S", (0.1, 600))
        client.ask_for_token(100)
        assert b"BadSecureChannelTokenUnknown" in read_to_end(client.link)
    eventually(lambda: "did not renew its security token" in caplog.text)


def test_the_new_token_is_used_once_the_old_one_has_expired(inside, monkeypatch):
    monkeypatch.setattr(channel, "TOKEN_LIFETIME_S", (0.1, 600))
    monkeypatch.setattr(channel, "TOKEN_GRACE", 1000)
    with BareClient(inside.config.opcua, lifetime_ms=100) as client:
        client.log_in().subscribe(interval_ms=100, RequestedMaxKeepAliveCount=1)
        client.call("Publish")
        for _ in range(6):
            client.send(client.encode("Publish"))
        old = client._channel.security_token.TokenId
        client.ask_for_token(60_000)
        eventually(lambda: client.answer() and client._channel.security_token.TokenId > old)


def test_a_thousand_connections_leave_nothing_behind(inside):
    config = inside.config

    def visit(k):
        with connect(config.modbus) as link:
            read_estimate(link)
        get(config, "/healthz")
        with BareClient(config.opcua) as client:
            if k % 4 > 0:
                client.log_in()
            if k % 4 > 1:
                client.subscribe(item("WindSpeed"))
                client.send(client.encode("Publish"))
            if k % 4 > 2:
                client.send(client.encode("CloseSession"))
            client.link.close()

    with inside.by_hand():
        for k in range(8 * LIMIT):  # Until the sessions that await their clients fill the limit.
            visit(k)
        before = count_objects(inside)
        for k in range(1000):
            visit(k)
        grown = count_objects(inside) - before
    assert not grown.keys() & {"Session", "Channel", "Subscription", "Item", "Connection"}
    assert sum(grown.values()) < 250
