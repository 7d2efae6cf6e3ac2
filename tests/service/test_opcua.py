import asyncio
import math
import shutil
import threading
import tomllib
from contextlib import closing
from datetime import UTC, datetime

import pytest
from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.common.structures104 import new_struct, new_struct_field
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.ua.ua_binary import struct_to_binary
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from service.authority import Authority
from service.rig import wait_for
from windobs.cli import main
from windobs.common.self_signed import make_certificate
from windobs.common.trust import read_certificates
from windobs.errors import InputError
from windobs.estimate import Estimate, Quality, Reason
from windobs.sources import opcua
from windobs.sources.config import Source
from windobs.sources.link import Link
from windobs.sources.opcua_poll import plain_numbers

Type = ua.VariantType
NODES = {
    "Counter": ua.Variant(7, Type.UInt16),
    '"DB1"."Pitch";a=b': ua.Variant(-2.5, Type.Double),
    "Speed": ua.Variant(12.0, Type.Float),
    "Text": ua.Variant("12", Type.String),
    "Array": ua.Variant([1.0], Type.Double),
    "Matrix": ua.Variant([[1, 2, 3], [4, 5, 6]], Type.Int16),
    "Generating": ua.Variant(True),
    "Wind": ua.Variant(0.0, Type.Float),
    "Quality": ua.Variant(2, Type.Byte),
    "Beat": ua.Variant(0, Type.Int16),
}
SIGNALS = {
    "counter": {"node": "ns=2;s=Counter"},
    "pitch": {"node": 'ns=2;s="DB1"."Pitch";a=b'},
    "rotor_speed": {"node": "nsu=urn:plc;s=Speed"},
}


class Plc:
    """An OPC UA server with a secure and an open endpoint."""

    def __init__(self, files):
        self.files, self.written, self.logins, self.reads = files, [], [], []
        self.authority, self.users, self.distrusts = Authority(), [], False
        self.authority.issue(files.certificate)
        self.loop = asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()
        self.call(self._start())

    def call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result()

    def get_user(self, iserver, username=None, password=None, certificate=None):
        self.logins.append(username)
        self.users.append(certificate)
        return User(UserRole.User) if username is None or password == "right horse" else None

    def set(self, name, value):
        self.call(self.server.write_attribute_value(ua.NodeId(name, 2), value))

    async def _validate(self, certificate, application):
        if self.distrusts:
            self.logins.append("distrusted")
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    async def _add_structure(self):
        server, field = self.server, new_struct_field
        fields = [field("Label", Type.String), field("Pitch", Type.Float)]
        blade, _ = await new_struct(server, 2, "PlcBlade", fields)
        fields = [field("Spare", Type.Double, optional=True), field("Blades", blade, array=True)]
        fields += [
            field("CycleCounter", Type.UInt16),
            field("GenTrq_kNm", Type.Double, optional=True),
        ]
        drive, _ = await new_struct(server, 2, "PlcDrive", fields)
        await server.load_data_type_definitions()
        blades = [ua.PlcBlade("b" * n, 4.0 + n) for n in range(3)]
        value = ua.Variant(ua.PlcDrive(Blades=blades, CycleCounter=9, GenTrq_kNm=43.0))
        folder = await server.nodes.objects.add_folder(2, "Generator")
        await folder.add_variable(ua.NodeId("Drive", 2), "2:Drive", value, datatype=drive.nodeid)
        speed = await folder.add_variable(ua.NodeId("Fast", 2), "2:rActSpeed", 1173.0)
        unit = ua.EUInformation(DisplayName=ua.LocalizedText("r/min"))
        await speed.add_property(ua.NodeId("Unit", 2), "0:EngineeringUnits", unit)

    async def _start(self):
        self.server = server = Server(user_manager=self)
        await server.init()
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        await server.load_certificate(self.files.certificate)
        await server.load_private_key(self.files.private_key)
        offers = ["Basic256Sha256_SignAndEncrypt", "Basic256Sha256_Sign", "NoSecurity"]
        offers += ["Aes128Sha256RsaOaep_SignAndEncrypt", "Aes256Sha256RsaPss_Sign"]
        server.set_security_policy([ua.SecurityPolicyType[offer] for offer in offers])
        server.set_certificate_validator(self._validate)
        await server.register_namespace("urn:plc")
        for name, value in NODES.items():
            node = await server.nodes.objects.add_variable(
                ua.NodeId(name, 2), ua.QualifiedName(name, 2), value
            )
            await node.set_writable(name != "Speed")
        server.subscribe_server_callback(
            CallbackType.PreWrite, lambda e, _: self.written.append(e.request_params.NodesToWrite)
        )
        server.subscribe_server_callback(
            CallbackType.PreRead, lambda e, _: self.reads.append(e.request_params.NodesToRead)
        )
        await self._add_structure()
        await server.start()
        self.endpoint = f"opc.tcp://127.0.0.1:{server.bserver.port}"


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    plc = Plc(make_certificate(tmp_path_factory.mktemp("plc"), "plc"))
    yield plc
    plc.call(plc.server.stop())
    plc.loop.call_soon_threadsafe(plc.loop.stop)


@pytest.fixture
def link_to(plc, tmp_path):
    def make(**keys):
        table = {"protocol": "opcua", "endpoint": plc.endpoint, "timeout_s": 10, "signals": SIGNALS}
        return closing(Link("source", TypeAdapter(Source).validate_python(table | keys), tmp_path))

    return make


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return make_certificate(tmp_path_factory.mktemp("ours"))


@pytest.fixture
def secure(plc, ours, tmp_path):
    shutil.copytree(ours.trusted.parent, tmp_path / "pki")
    shutil.copy(plc.files.certificate, tmp_path / "pki/trusted")
    paths = {key: f"pki/{path.name}" for key, path in ours._asdict().items()}
    return {"security": "sign-and-encrypt"} | paths


def test_nodes_are_read_and_nothing_is_written(plc, link_to):
    plc.written.clear()
    with link_to() as link:
        assert link.read().numbers == {"counter": 7, "pitch": -2.5, "rotor_speed": 12.0}
        assert link.device.counter_range == 2**16
        link.offer(Estimate())
        link.write_back()
    assert plc.written == []


@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainLastUsableValue"])
def test_a_status_that_is_not_good_makes_only_its_signal_nan(plc, link_to, status):
    with link_to() as link:
        code = ua.StatusCode(getattr(ua.StatusCodes, status))
        plc.set("Speed", ua.DataValue(NODES["Speed"], code))
        numbers = link.read().numbers
        assert math.isnan(numbers["rotor_speed"]) and numbers["pitch"] == -2.5
        assert link.signal_problems == {"rotor_speed": status}
        plc.set("Speed", ua.DataValue(NODES["Speed"]))
        assert link.read().numbers["rotor_speed"] == 12.0
        assert link.signal_problems == {}


@pytest.mark.parametrize(
    ("node", "problem"), [("Typo", "BadNodeIdUnknown"), ("Text", "String"), ("Array", "an array")]
)
def test_a_node_without_a_number_is_nan(link_to, node, problem):
    with link_to(signals={"pitch": {"node": f"ns=2;s={node}"}}) as link:
        assert math.isnan(link.read().numbers["pitch"])
        assert problem in link.signal_problems["pitch"]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"node": "Array", "index": 0}, 1),
        ({"node": "Matrix", "index": [1, 2]}, 6),
        ({"node": "Drive", "member": "Blades[2].Pitch"}, 6),
        ({"node": "Drive", "member": "GenTrq_kNm"}, 43),
        ({"node": "Speed", "valid": {"node": "ns=2;s=Generating"}}, 12),
        ({"node": "Speed", "valid": {"node": "ns=2;s=Counter", "bit": 3}}, "marked invalid"),
        ({"node": "Array", "index": 1}, "1 elements, so it has no index 1"),
        ({"node": "Matrix", "index": 1}, "give index"),
        ({"node": "Drive"}, "give member"),
        ({"node": "Drive", "member": "Spare"}, "no member 'Spare' among Blades, CycleCounter"),
        ({"node": "Drive", "member": "Blades[0].Label"}, "holds String"),
        ({"node": "Speed", "member": "Pitch"}, "no member 'Pitch'"),
        ({"node": "Typo", "member": "Pitch"}, "BadNodeIdUnknown"),
        ({"node": "Generating"}, "holds Boolean"),
    ],
)
def test_elements_members_and_flags(link_to, keys, expected):
    signals = {"pitch": keys | {"node": f"ns=2;s={keys['node']}"}}
    signals["generating"] = {"node": "ns=2;s=Generating"}
    signals["counter"] = {"node": "ns=2;s=Drive", "member": "CycleCounter"}
    with link_to(signals=signals) as link:
        numbers = link.read().numbers
        assert (numbers["generating"], numbers["counter"], link.device.counter_range) == (
            1,
            9,
            2**16,
        )
        if isinstance(expected, str):
            assert math.isnan(numbers["pitch"]) and expected in link.signal_problems["pitch"]
        else:
            assert numbers["pitch"] == expected


def test_a_read_keeps_to_the_servers_limit(plc, link_to):
    limit = ua.NodeId(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
    plc.call(plc.server.write_attribute_value(limit, ua.DataValue(ua.Variant(2, Type.UInt32))))
    with link_to(signals=dict(reversed(SIGNALS.items()))) as link:
        assert link.read().numbers == {"counter": 7, "pitch": -2.5, "rotor_speed": 12.0}
        assert [len(nodes) for nodes in plc.reads[-2:]] == [2, 1]
        assert plc.reads[-2][0].NodeId.Identifier == "Counter"
    plc.call(plc.server.write_attribute_value(limit, ua.DataValue(ua.Variant(0, Type.UInt32))))


def test_browse_proposes_a_table_that_reads(plc, link_to, capsys):
    assert main(["browse", plc.endpoint]) == 0
    output = capsys.readouterr().out
    assert '{ node = "nsu=urn:plc;s=Matrix", index = [1, 2] }' in output
    source = tomllib.loads(output)["source"]
    assert [
        source["signals"][name]["unit"] for name in ("generator_speed", "generator_torque")
    ] == ["r/min", "kNm"]
    with link_to(**source) as link:
        assert link.read().numbers == {
            **{"counter": 7, "generator_speed": 1173, "generator_torque": 43, "generating": 1},
            **{"pitch_1": 4, "pitch_2": 5, "pitch_3": 6},
        }
    assert main(["browse", plc.endpoint, "--max-nodes", "3"]) == 0
    assert "Stopped after 3 nodes" in capsys.readouterr().out
    assert main(["browse", plc.endpoint, "--root", "ns=2;s=Typo"]) == 2
    assert "BadNodeIdUnknown" in capsys.readouterr().err


def test_an_unknown_namespace_is_named(link_to):
    with link_to(signals={"pitch": {"node": "nsu=urn:typo;s=Speed"}}) as link:
        assert link.read() is None
        assert "no namespace 'urn:typo'" in link.problem and "urn:plc" in link.problem


def test_write_back_sends_bare_values_of_the_nodes_types(plc, link_to):
    nodes = {"wind_speed": "Wind", "quality": "Quality", "heartbeat": "Beat"}
    with link_to(write_back={name: {"node": f"ns=2;s={n}"} for name, n in nodes.items()}) as link:
        link.read()
        client, sent = link.device._client.uaclient, []
        write = client.write
        client.write = lambda request: sent.extend(request.NodesToWrite) or write(request)
        link.offer(Estimate(wind_speed=12.5, quality=Quality.GOOD))
        link.write_back()
    values = [write.Value for write in plc.written[-1]]
    assert [value.Value for value in values] == [
        ua.Variant(12.5, Type.Float),
        ua.Variant(0, Type.Byte),
        ua.Variant(1, Type.Int16),
    ]
    # The first byte on the wire is a mask, in which 1 means a value and nothing else.
    assert [struct_to_binary(write.Value)[0] for write in sent] == [1, 1, 1]


@pytest.mark.parametrize("node", ["Speed", "Typo", "Text"])
def test_a_refused_write_is_logged_and_costs_no_reading(link_to, caplog, node):
    with link_to(write_back={"quality": {"node": f"ns=2;s={node}"}}) as link:
        link.read()
        link.offer(Estimate(reason=Reason.STALE))
        link.write_back()
        assert link.read() and link.connections == 1
    assert "write-back: quality: " in caplog.text


def test_a_secure_link_logs_in_and_outlives_its_channel_token(plc, link_to, secure, monkeypatch):
    class ShortLived(opcua.Session):
        def __init__(self, *args, **keys):
            super().__init__(*args, **keys)
            self.secure_channel_timeout = 400

    monkeypatch.setattr(opcua, "Session", ShortLived)
    monkeypatch.setenv("PLC_PASSWORD", "right horse")
    with link_to(**secure, user={"name": "observer", "password_env": "PLC_PASSWORD"}) as link:
        assert link.read().numbers["pitch"] == -2.5
        channel = link.device._client.uaclient.protocol._connection
        assert channel.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        first = channel.security_token.TokenId
        wait_for(lambda: link.read().numbers and channel.security_token.TokenId > first + 1)
        assert (link.connections, plc.logins[-1]) == (1, "observer")


def test_an_unsecured_link_outlives_its_channel_token(link_to):
    with link_to() as link:
        link.read()
        client = link.device._client
        first = client.uaclient.protocol._connection.security_token.TokenId
        link.device._run(client.open_secure_channel(renew=True), 10)
        assert link.read() and link.read() and link.connections == 1
        assert client.uaclient.protocol._connection.security_token.TokenId > first


def test_an_untrusted_server_is_refused_until_it_is_trusted(plc, link_to, secure, tmp_path):
    (tmp_path / "pki/trusted/plc.der").unlink()
    with link_to(**secure) as link:
        assert link.read() is None
        assert "not in the trust list" in link.problem
        shutil.copy(plc.files.certificate, tmp_path / "pki/trusted")
        assert link.read()


@pytest.mark.parametrize(
    ("security", "policy"),
    [("sign", None), ("sign", "Aes256_Sha256_RsaPss"), ("sign-and-encrypt", "Aes128Sha256RsaOaep")],
)
def test_other_modes_and_policies_with_a_users_certificate(
    plc, link_to, secure, ours, security, policy
):
    user = {"certificate": str(plc.files.certificate), "private_key": str(plc.files.private_key)}
    with link_to(**secure | {"security": security, "policy": policy, "user": user}) as link:
        assert link.read().numbers["pitch"] == -2.5
        chosen = link.device._client.security_policy
    assert chosen.Mode.name == ("Sign" if security == "sign" else "SignAndEncrypt")
    assert (policy or "Basic256")[:6] in chosen.URI
    assert plc.users[-1] == plc.files.certificate.read_bytes()


def test_a_policy_that_is_not_on_offer_is_named_with_those_that_are(link_to, secure):
    with link_to(**secure, policy="Aes256Sha256RsaPss") as link:
        assert link.read() is None
        assert "only Basic256Sha256 with SignAndEncrypt, " in link.problem


def test_a_server_is_trusted_through_its_authority_until_revoked(plc, link_to, secure, tmp_path):
    (tmp_path / "pki/trusted/plc.der").unlink()
    plc.authority.install(tmp_path / "pki/trusted")
    with link_to(**secure) as link:
        assert link.read()
        plc.authority.install(tmp_path / "pki/trusted", *read_certificates(plc.files.certificate))
        link.close()
        assert link.read() is None and "is revoked" in link.problem


def test_a_server_that_distrusts_us_is_named_once_and_left_in_peace(
    plc, link_to, secure, caplog, monkeypatch
):
    monkeypatch.setattr(plc, "distrusts", True)
    monkeypatch.setattr(opcua, "_OTHER_BACK_OFF", (600, 2, 600))
    with link_to(**secure) as link:
        assert [link.read() for _ in range(5)] == [None] * 5
        assert plc.logins.count("distrusted") == 1
        assert caplog.text.count("the server refuses our certificate") == 1
        plc.distrusts, link.device._back_off._until = False, 0
        assert link.read()


def test_a_wrong_password_is_tried_once_and_not_shown(plc, link_to, secure, tmp_path, caplog):
    user = {"name": "locked", "password_file": "secret"}
    with pytest.raises(InputError, match="password_file"):
        link_to(**secure, user=user)
    (tmp_path / "secret").write_text("wrong horse\n")
    with link_to(**secure, user=user) as link:
        assert [link.read() for _ in range(5)] == [None] * 5
        assert plc.logins.count("locked") == 1
        (tmp_path / "secret").write_text("right horse\n")
        assert link.read()
    assert caplog.text.count("BadUserAccessDenied") == 1 and "horse" not in caplog.text


STAMP = st.sampled_from([None, datetime(2024, 1, 1, tzinfo=UTC)])
PICOSECONDS = st.sampled_from([None, 5])
VARIANTS = st.one_of(
    *(st.builds(ua.Variant, st.integers(*span), st.just(t)) for t, span in opcua._INTEGERS.items()),
    st.builds(ua.Variant, st.floats(allow_nan=False, width=32), st.sampled_from(opcua._REALS)),
    st.builds(ua.Variant, st.booleans()),
)
STATUS = st.sampled_from([None, ua.StatusCode()])
PLAIN = st.builds(ua.DataValue, VARIANTS, STATUS, STAMP, STAMP, PICOSECONDS, PICOSECONDS)
ODD = [ua.DataValue(NODES["Text"]), ua.DataValue(NODES["Array"]), ua.DataValue(b"1")]
ODD += [ua.DataValue(), ua.DataValue(1.0, ua.StatusCode(ua.StatusCodes.Uncertain))]


@given(st.lists(PLAIN, min_size=1, max_size=4), st.sampled_from(ODD), st.integers(0, 99))
def test_the_quick_decoder_agrees_with_the_library_or_stands_back(values, odd, cut):
    body = struct_to_binary(ua.ReadResponse(Results=values))
    assert plain_numbers(body) == opcua._decode(body)
    assert plain_numbers(body[: cut % len(body)]) is None
    assert plain_numbers(struct_to_binary(ua.ReadResponse(Results=[odd, *values]))) is None


def test_a_service_fault_is_raised_by_its_name():
    fault = ua.ServiceFault()
    fault.ResponseHeader.ServiceResult = ua.StatusCode(ua.StatusCodes.BadSessionIdInvalid)
    assert plain_numbers(struct_to_binary(fault)) is None
    with pytest.raises(ua.uaerrors.BadSessionIdInvalid):
        opcua._decode(struct_to_binary(fault))
