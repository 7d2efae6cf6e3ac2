"""Certificates, the trust list and users, on a real secure endpoint."""

import asyncio
import shutil
import stat
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.ua import uaerrors
from cryptography.hazmat.primitives import serialization

from publish.opcua_clients import BareClient, node_id
from publish.rig import INFO, TIMEOUT_S, eventually, inside_this_process, running, tables
from service.authority import Authority
from windobs.cli import main
from windobs.common.schema import validate
from windobs.common.security import (
    Security,
    TrustList,
    UntrustedError,
    User,
    read_certificates,
    secure_client,
)
from windobs.common.self_signed import make_certificate
from windobs.errors import InputError
from windobs.publish import PublishConfig, Publishers

PASSWORD = "sesam öffne dich"
REFUSED = (ua.UaStatusCodeError, ConnectionError)


def keys(name):
    return {
        "security": "sign-and-encrypt",
        "certificate": f"{name}/windobs.der",
        "private_key": f"{name}/windobs.key.pem",
        "trusted": f"{name}/trusted",
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Certificates of a server, a client that it trusts, and a stranger."""
    folder = tmp_path_factory.mktemp("certificates")
    server = make_certificate(folder / "server")
    for name in ("client", "stranger"):
        shutil.copy(server.certificate, make_certificate(folder / name).trusted)
    shutil.copy(folder / "client/windobs.der", server.trusted / "client.der")
    (folder / "password").write_bytes(f"{PASSWORD}\r\n".encode("utf-8-sig"))
    (folder / "wrong").write_text("a wrong secret")
    return folder


@pytest.fixture(scope="module")
def table(folder):
    users = [{"name": name, "password_file": "password"} for name in ("admin", "guest")]
    with running(tables("opcua", opcua={**keys("server"), "users": users}), folder) as loop:
        yield loop.config.opcua


@pytest.fixture
def visit(folder, table):
    """Connect with an identity and a login, and return what `act` makes of the client."""

    def visit(identity="client", user="admin", password="password", act=read_wind, policy=None):
        if isinstance(identity, str):
            identity = Security(**keys(identity)).load_identity(folder)

        async def run():
            client = Client(table.endpoint, TIMEOUT_S, watchdog_intervall=TIMEOUT_S)
            login = user and User(name=user, password_file=password)
            await secure_client(client, identity, login, folder)
            if policy:
                files = folder / "client/windobs.der", folder / "client/windobs.key.pem"
                await client.set_security(
                    policy[0],
                    *files,
                    mode=policy[1],
                    server_certificate=str(folder / "server/windobs.der"),
                )
            async with client:
                return await act(client)

        return asyncio.run(run())

    return visit


async def read_wind(client):
    """Wait for a good value through a subscription."""
    received = asyncio.Queue()

    class Handler:
        def datachange_notification(self, node, value, data):
            if value is not None:
                received.put_nowait(value)

    subscription = await client.create_subscription(10, Handler())
    await subscription.subscribe_data_change(client.get_node(node_id("WindSpeed")))
    return await asyncio.wait_for(received.get(), TIMEOUT_S)


@pytest.mark.parametrize("name", ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
def test_a_trusted_user_subscribes_with_each_policy(visit, name):
    policy = getattr(security_policies, f"SecurityPolicy{name}")
    assert visit(policy=(policy, ua.MessageSecurityMode.SignAndEncrypt)) == 12.5


def test_a_subscription_outlasts_the_renewal_of_the_channels_keys(visit):
    async def renew(client):
        await read_wind(client)
        await client.open_secure_channel(renew=True)
        return await read_wind(client)

    assert visit(act=renew) == 12.5


def test_even_a_user_called_admin_cannot_write(visit):
    async def write(client):
        wind = client.get_node(node_id("WindSpeed"))
        for change in (wind.write_value(1.0), wind.set_writable(), wind.add_variable(2, "New", 1)):
            with pytest.raises(uaerrors.BadUserAccessDenied):
                await change
        return await read_wind(client)

    assert visit(act=write) == 12.5


def test_an_unsecured_channel_may_list_the_endpoints_but_open_no_session(table):
    with BareClient(table) as client:
        modes = {endpoint.SecurityMode for endpoint in client.call("GetEndpoints").Endpoints}
        assert modes == {ua.MessageSecurityMode.SignAndEncrypt}
        for service in ("Read", "Publish", "CreateSession"):
            with pytest.raises(uaerrors.BadSecurityPolicyRejected):
                client.call(service)


def test_signing_without_encryption_is_refused(visit):
    with pytest.raises(REFUSED):
        visit(policy=(security_policies.SecurityPolicyBasic256Sha256, ua.MessageSecurityMode.Sign))


def test_the_trust_list_decides_and_needs_no_restart(visit, folder, caplog):
    with pytest.raises(REFUSED):
        visit("stranger")
    eventually(lambda: "is not in the trust list" in caplog.text)
    listed = shutil.copy(folder / "stranger/windobs.der", folder / "server/trusted")
    assert visit("stranger") == 12.5
    (folder / listed).unlink()
    with pytest.raises(REFUSED):
        visit("stranger")


def test_an_authority_admits_a_client_until_it_revokes_its_certificate(visit, folder, caplog):
    authority, files = Authority(), make_certificate(folder / "member")
    shutil.copy(folder / "server/windobs.der", files.trusted)
    certificate = authority.issue(files.certificate)
    authority.install(folder / "server/trusted")

    async def renew_when_revoked(client):
        assert await read_wind(client) == 12.5
        authority.install(folder / "server/trusted", certificate)
        with pytest.raises(REFUSED):
            await client.open_secure_channel(renew=True)
        return "refused"

    assert visit("member", act=renew_when_revoked) == "refused"
    with pytest.raises(REFUSED):
        visit("member")
    eventually(lambda: "is revoked by 'CN=plant'" in caplog.text)


def test_a_session_returns_only_to_its_own_application_and_user(visit, folder):
    listed = shutil.copy(folder / "stranger/windobs.der", folder / "server/trusted")

    def take_over(owner, **login):
        async def act(client):
            client.uaclient.protocol.authentication_token = (
                owner.uaclient.protocol.authentication_token
            )
            client._server_nonce = owner._server_nonce
            await client.activate_session(client._username, client._password)
            return await read_wind(client)

        return asyncio.to_thread(visit, act=act, **login)

    async def lend(owner):
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            await take_over(owner, identity="stranger")
        with pytest.raises(uaerrors.BadIdentityTokenRejected):
            await take_over(owner, user="guest")
        return await take_over(owner)

    assert visit(act=lend) == 12.5
    (folder / listed).unlink()


def test_a_trusted_certificate_is_useless_without_its_key(visit, folder):
    client, stranger = (Security(**keys(n)).load_identity(folder) for n in ("client", "stranger"))
    with pytest.raises(REFUSED):
        visit(replace(client, private_key=stranger.private_key))


def test_a_client_refuses_a_server_that_it_does_not_trust(visit, folder):
    identity = Security(**keys("client")).load_identity(folder)
    with pytest.raises(UntrustedError, match="not in the trust list"):
        visit(replace(identity, trusted=TrustList(folder / "stranger/windobs.der")))


def test_a_wrong_login_is_refused_and_logged_without_its_secret(visit, caplog):
    for login in ({"password": "wrong"}, {"user": "nobody"}, {"user": None}):
        with pytest.raises(REFUSED):
            visit(**login)
    eventually(lambda: caplog.text.count("its session was refused") >= 3)
    assert "secret" not in caplog.text and "sesam" not in caplog.text


def test_an_expired_certificate_is_refused_on_both_sides(tmp_path):
    files = make_certificate(tmp_path / "old", days=0)
    with pytest.raises(UntrustedError, match="expired on"):
        TrustList(files.certificate).check(read_certificates(files.certificate)[0])
    with pytest.raises(InputError, match="expired on"):
        Security(**keys("old")).load_identity(tmp_path)


def test_a_pem_certificate_saved_on_windows_is_read(folder, tmp_path):
    (certificate,) = read_certificates(folder / "client/windobs.der")
    text = certificate.public_bytes(serialization.Encoding.PEM).decode().replace("\n", "\r\n")
    (tmp_path / "PLC.CER").write_bytes(text.encode("utf-16"))
    (tmp_path / "half-copied.der").write_bytes(b"\x30\x82")
    TrustList(tmp_path).check(certificate)
    assert read_certificates(tmp_path / "PLC.CER") == [certificate]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"private_key": "client/windobs.key.pem"}, "is not the key of"),
        ({"private_key": "server/windobs.der"}, "not a private key"),
        ({"certificate": "password"}, "not a certificate"),
        ({"trusted": "nowhere"}, "nowhere: No such file"),
    ],
)
def test_a_wrong_file_is_named(folder, change, message):
    with pytest.raises(InputError, match=message):
        Security(**keys("server") | change).load_identity(folder)


def test_an_unreadable_key_stops_the_start(folder):
    config = tables("opcua", opcua=keys("server") | {"private_key": "nowhere.pem"})
    with Publishers(config, INFO, folder) as publishers:  # noqa: SIM117
        with pytest.raises(InputError, match=r"\[publish.opcua\]: .*nowhere.pem: No such file"):
            publishers.wait_ready(TIMEOUT_S)


@pytest.mark.parametrize("key", ["password_file", "password_env"])
def test_a_password_written_in_place_of_its_source_is_not_repeated(tmp_path, key):
    with pytest.raises(InputError, match=key) as caught:
        User(name="scada", **{key: "hunter2"}).read_password(tmp_path)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("publish", "message"),
    [
        ({"opcua": {"endpoint": "opc.tcp://0.0.0.0:4840"}}, "security must be written out"),
        ({"opcua": {"endpoint": "opc.tcp://turbine7:4840"}}, "security must be written out"),
        ({"opcua": {"endpoint": "127.0.0.1:4840"}}, "must look like"),
        ({"opcua": {"endpoint": "opc.tcp://127.0.0.1:99999"}}, "must look like"),
        ({"opcua": {"endpoint": "opc.tcp://a:hunter2@127.0.0.1"}}, "must not hold"),
        ({"opcua": {"security": "SignAndEncrypt"}}, "certificate is missing"),
        ({"opcua": {"certificate": "a.der"}}, "has no effect without"),
        ({"opcua": {"users": [{"name": "a", "password_env": "A"}]}}, "users need security"),
        ({"opcua": {"users": [{"name": "a", "password": "hunter2"}]}}, "did you mean 'password_"),
        ({"modbus": {"prot": 1}}, "did you mean 'port'"),
        ({"modbus": {"port": True}}, "modbus.port"),
        ({"modbus": {"port": 8080}, "http": {}}, "cannot share port 8080"),
        ({"modbus": {"scales": {"Thrust": 10}}}, "no effect without scaled_integers"),
        ({"modbus": {"scales": {"Trust": 10}}}, "did you mean 'Thrust'"),
        ({"modbus": {"scales": {"Thrust": 0}}}, "greater than 0"),
        ({"opcua": {"sampling": "fast"}}, "'every-step' or 'as-requested'"),
        ({"http": {"allow": ["everyone"]}}, "http.allow"),
    ],
)
def test_a_doubtful_table_is_refused(publish, message):
    with pytest.raises(InputError, match=message) as caught:
        validate(PublishConfig, publish, "windobs.toml")
    assert "hunter2" not in str(caught.value)


def test_every_server_is_on_loopback_unless_told_otherwise():
    config = PublishConfig(opcua={}, modbus={}, http={})
    assert {table.host for table in config.servers.values()} == {"127.0.0.1"}


def test_an_open_server_without_a_login_is_named_at_the_start(caplog, monkeypatch):
    anywhere = {"host": "0.0.0.0"}
    config = PublishConfig(modbus=anywhere, http=anywhere | {"allow": ["192.0.2.0/24"]})
    (warning,) = config.warnings()
    assert warning.startswith("[publish.modbus]: any computer") and "`allow`" in warning
    assert PublishConfig(modbus={}, http={"host": "::1"}).warnings() == []
    monkeypatch.setattr(Publishers, "_supervise", lambda _: None)  # Listen on nothing.
    with Publishers(config, INFO, Path()):
        assert caplog.messages == [warning]


def test_certs_prints_keys_that_work_and_never_overwrites_by_accident(tmp_path, capsys):
    assert main(["certs", str(tmp_path), "--host", "192.0.2.20", "--uri", "urn:t7:windobs"]) == 0
    table = Security(**tomllib.loads(capsys.readouterr().out.split("\n\n")[1]))
    assert table.load_identity(tmp_path).application_uri == "urn:t7:windobs"
    assert stat.S_IMODE(table.private_key.stat().st_mode) == 0o600
    key = table.private_key.read_bytes()
    for words in ([], ["--force", "--name", "../x"], ["--force", "--host", "a b"], ["--days", "0"]):
        assert main(["certs", str(tmp_path), *words]) == 2
    assert table.private_key.read_bytes() == key


@pytest.mark.parametrize("checked", [False, True])
def test_an_application_uri_that_is_not_the_certificates_is_logged_or_refused(
    folder, caplog, checked
):
    async def read(uri=None):
        client = Client(config.opcua.endpoint, TIMEOUT_S, watchdog_intervall=TIMEOUT_S)
        await secure_client(client, Security(**keys("client")).load_identity(folder))
        client.application_uri = uri or client.application_uri
        try:
            async with client:
                return await read_wind(client)
        except uaerrors.BadCertificateUriInvalid:
            return "refused"

    config = tables("opcua", opcua={**keys("server"), "check_application_uri": checked})
    with inside_this_process(config, folder):
        assert asyncio.run(read()) == 12.5 and "states the application URI" not in caplog.text
        assert asyncio.run(read("urn:other")) == ("refused" if checked else 12.5)
    assert "states the application URI 'urn:other', but its certificate" in caplog.text
