"""The OPC UA source against node-opcua, which shares no code with our library."""

import os
import shutil
import socket
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.serialization import Encoding
from pydantic import TypeAdapter

from windobs.common.self_signed import make_certificate
from windobs.common.trust import read_certificates
from windobs.sources.config import Source
from windobs.sources.link import Link

MODULES = Path(__file__).parents[2] / "node_modules"
SIGNALS = {
    "counter": {"node": "ns=1;s=Counter"},
    "pitch": {"node": "ns=1;s=Pitch", "index": 2},
    "generator_torque": {"node": "ns=1;s=Torque", "member": "High"},
}


def as_pem(certificate, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(read_certificates(certificate)[0].public_bytes(Encoding.PEM))
    return path


@pytest.mark.skipif(
    not (shutil.which("node") and (MODULES / "node-opcua-server").is_dir()),
    reason="needs node-opcua-server, as .ci/run installs it",
)
def test_refusals_logins_and_nested_values(tmp_path, caplog):
    def read(files, times=1, **keys):
        table = {"protocol": "opcua", "endpoint": f"opc.tcp://127.0.0.1:{port}", "timeout_s": 10}
        table |= {"security": "sign-and-encrypt", "signals": SIGNALS} | files._asdict() | keys
        with closing(Link("source", TypeAdapter(Source).validate_python(table), tmp_path)) as link:
            readings = [link.read() for _ in range(times)]
            return readings[-1].numbers if readings[-1] else link.problem

    plc = make_certificate(tmp_path, "plc", uri="urn:plc")
    ours = make_certificate(tmp_path)
    stranger = plc  # The PLC's trust list lacks its own certificate.
    shutil.copy(plc.certificate, ours.trusted)
    as_pem(ours.certificate, tmp_path / "store/trusted/certs/ours.pem")
    for password in ("right", "wrong"):
        (tmp_path / password).write_text(password)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = ["node", Path(__file__).with_name("node_plc.js"), str(port), tmp_path / "store"]
    command += [as_pem(plc.certificate, tmp_path / "plc.pem"), plc.private_key]
    env = os.environ | {"HOME": str(tmp_path)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as server:
        try:
            assert "up\n" in server.stdout
            assert "refuses our certificate" in read(stranger, times=3)
            wrong = {"name": "a", "password_file": "wrong"}
            assert "refuses the login" in read(ours, times=3, user=wrong)
            expected = {"counter": 7, "pitch": 6, "generator_torque": 43}
            unsecured = dict.fromkeys(ours._fields) | {"security": "none"}
            assert read(ours, times=3, **unsecured) == expected
            user = {"name": "b", "password_file": "right"}
            assert read(ours, security="sign", policy="Aes128Sha256RsaOaep", user=user) == expected
            user = {"certificate": ours.certificate, "private_key": ours.private_key}
            assert read(ours, policy="Aes256Sha256RsaPss", user=user) == expected
        finally:
            server.kill()
        assert server.stdout.read().count("login a") == 1
    assert [record.levelname for record in caplog.records].count("WARNING") == 2
