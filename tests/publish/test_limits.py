"""Clients that are too many, too slow or broken lose their own connection, and harm no other."""

import asyncio
import gc
import random
import socket
import struct
import threading
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from publish.opcua_clients import BareClient, item, node_id
from publish.rig import (
    INFO,
    TIMEOUT_S,
    Loop,
    connect,
    eventually,
    get,
    metric,
    read_estimate,
    read_to_end,
    running,
    tables,
    until_estimate,
)
from windobs.estimate import Quality
from windobs.publish import listener
from windobs.publish.feed import Feed
from windobs.publish.handover import Sender
from windobs.publish.opcua import subscription
from windobs.publish.opcua.session import MAX_OPERATIONS
from windobs.publish.servers import open_servers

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
    with pytest.raises(uaerrors.BadResponseTooLarge):
        bare.call("Browse", NodesToBrowse=[crowded] * MAX_OPERATIONS)
    with pytest.raises((uaerrors.BadRequestTooLarge, ConnectionError)):
        bare.read("x" * 40_000)


def test_an_address_outside_allow_is_refused():
    config = tables(
        "modbus", "http", modbus={"allow": ["127.0.0.2"]}, http={"allow": ["127.0.0.0/8"]}
    )
    with running(config), connect(config.modbus) as link:
        assert read_to_end(link) == b""
        assert metric(config, "windobs_refused_connections_total", server="modbus") == 1


@pytest.fixture(scope="module")
def inside():
    """The servers in a thread of this process, where their objects can be counted."""
    config = tables(*SERVERS, **{name: {"max_connections": LIMIT} for name in SERVERS})
    sender, events = Sender(), asyncio.new_event_loop()
    feed = Feed(sender.read_fd, INFO.rate_hz, lossless=True)
    listeners = events.run_until_complete(open_servers(config, INFO, Path(), feed))
    thread = threading.Thread(target=events.run_forever)
    thread.start()
    with Loop(config, sender.send) as loop:
        loop.listeners = {each.name: each for each in listeners}
        loop.soon = events.call_soon_threadsafe
        yield loop
    loop.soon(events.stop)
    thread.join()
    for each in listeners:
        each.close()
    for task in asyncio.all_tasks(events):
        task.cancel()
    events.run_until_complete(asyncio.sleep(0))
    events.close()
    sender.close()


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
        unsent = connection.writer.transport.get_write_buffer_size
        eventually(lambda: unsent() > listener.SEND_BUFFER_BYTES)
        for _ in range(20):
            assert get(inside.config, "/")[0] == 200
        assert unsent() < 2 * listener.SEND_BUFFER_BYTES


def test_an_abandoned_subscription_is_deleted(inside, monkeypatch):
    monkeypatch.setattr(subscription, "MIN_LIFETIME_S", 0.0)
    with BareClient(inside.config.opcua) as client:
        number, _ = client.log_in().subscribe(item("WindSpeed"))
        asked = {"SubscriptionIds": [number], "PublishingEnabled": True}
        eventually(lambda: client.call("SetPublishingMode", **asked).Parameters.Results[0].is_bad())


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

    with inside.by_hand():
        for k in range(8):
            visit(k)
        before = count_objects(inside)
        for k in range(1000):
            visit(k)
        grown = count_objects(inside) - before
    assert not grown.keys() & {"Session", "Channel", "Subscription", "Item", "Connection"}
    assert sum(grown.values()) < 250
