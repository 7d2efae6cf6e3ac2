"""open62541, which many PLCs and SCADA systems contain, on both sides of the wire."""

import json
import shutil
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from asyncua.common.connection import SecureConnection
from pydantic import TypeAdapter

from peers import open62541_flags
from publish.rig import HOST, inside_this_process, tables
from publish.test_peers import PATIENCE_S, run_peer
from service.test_farm import secured
from windobs.common.self_signed import make_certificate
from windobs.estimate import Estimate, Quality
from windobs.sources.config import Source
from windobs.sources.link import Link
from windobs_hil.rig.service import reserved_port

SIGNALS = {
    "counter": {"node": "ns=1;s=Counter"},
    "pitch": {"node": "ns=1;s=Pitch", "index": 2},
}
WRITE_BACK = {"wind_speed": {"node": "ns=1;s=Wind"}, "quality": {"node": "ns=1;s=Quality"}}
NEAR_THE_END = 2**32 - 105
either_way = pytest.mark.parametrize("secure", [False, True], ids=["plain", "encrypted"])


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    flags, folder = open62541_flags(), tmp_path_factory.mktemp("open62541")
    for name in ("subscriber", "plc"):
        source = Path(__file__).with_name(f"{name}.c")
        subprocess.run(["cc", source, *flags, "-o", folder / name], check=True)
    return folder


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Our table's keys, and the peer's arguments, for certificates that trust each other."""
    ours = make_certificate(tmp_path_factory.mktemp("ours"), hosts=[HOST])
    peer = make_certificate(tmp_path_factory.mktemp("peer"), hosts=[HOST], uri="urn:peer")
    shutil.copy(peer.certificate, ours.trusted)
    return secured(ours), [peer.certificate, peer.private_key, ours.certificate, "urn:peer"]


@pytest.fixture
def channels(monkeypatch):
    """Each of our secure channels, which begins as if it had run for 497 days."""
    made, begin = [], SecureConnection.__init__

    def begin_late(channel, *args):
        begin(channel, *args)
        channel._sequence_number = NEAR_THE_END
        made.append(channel)

    monkeypatch.setattr(SecureConnection, "__init__", begin_late)
    return made


def subscribe(built, config, *arguments):
    command = [built / "subscriber", "stay", *arguments, config.opcua.endpoint]
    return json.loads(subprocess.check_output(command, timeout=PATIENCE_S).splitlines()[-1])


def test_a_subscription_is_kept_when_the_connection_drops(built):
    with inside_this_process(tables("opcua")) as loop:
        seen = run_peer(loop, built / "subscriber", "cut")
    assert (seen["turbine"], seen["deleted"], seen["reconnects"]) == ("Test turbine", 0, 1)
    assert {"WindSpeed", "TurbineId"} <= set(seen["names"].split())
    assert len(seen["sequences"]) == 60 and seen["sequences"] == sorted(seen["sequences"])


@either_way
def test_a_subscriber_follows_our_sequence_numbers_past_their_end(built, keys, channels, secure):
    table, arguments = (keys[0] | {"check_application_uri": True}, keys[1]) if secure else ({}, [])
    with inside_this_process(tables("opcua", opcua=table)) as loop:
        seen = subscribe(built, loop.config, *arguments)
    assert (len(seen["sequences"]), seen["reconnects"]) == (60, 0)
    assert 0 < channels[-1]._sequence_number < 1000


@contextmanager
def link_to_plc(built, arguments, **keys):
    with reserved_port() as port:
        command = [built / "plc", str(port), *arguments]
        table = {"protocol": "opcua", "endpoint": f"opc.tcp://{HOST}:{port}", "timeout_s": 10}
        source = TypeAdapter(Source).validate_python(table | {"signals": SIGNALS} | keys)
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as plc:
            try:
                assert "up\n" in plc.stdout
                with closing(Link("source", source, Path())) as link:
                    yield link
            finally:
                plc.kill()


@either_way
def test_a_plc_is_read_and_written_past_the_end_of_every_counter(built, keys, channels, secure):
    table, arguments = keys if secure else ({}, [])
    with link_to_plc(built, arguments, write_back=WRITE_BACK, **table) as link:
        assert link.read(), link.problem
        protocol = link.device._client.uaclient.protocol
        protocol._request_id = protocol._request_handle = NEAR_THE_END
        for step in range(150):
            link.offer(Estimate(wind_speed=step / 4, quality=Quality.GOOD))
            link.write_back()
            assert link.read().numbers == {"counter": 7, "pitch": 6}
        wind = link.device._client.get_node("ns=1;s=Wind")
        assert link.device._run(wind.read_value(), 10) == 149 / 4
        assert link.connections == 1
        assert max(channels[-1]._sequence_number, protocol._request_handle) < 1000


def test_a_plc_that_does_not_trust_us_is_named(built, keys):
    table, (certificate, key, _, uri) = keys
    with link_to_plc(built, [certificate, key, certificate, uri], **table) as link:
        assert link.read() is None and "refuses our certificate" in link.problem
