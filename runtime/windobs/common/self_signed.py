"""Making a self-signed OPC UA application certificate."""

import ipaddress
import socket
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from windobs.common.files import write_atomically

DEFAULT_DAYS = 1825


class CertificateFiles(NamedTuple):
    """The values of the configuration keys of the same names."""

    certificate: Path
    private_key: Path
    trusted: Path

    @classmethod
    def at(cls, folder: Path, name: str) -> "CertificateFiles":
        return cls(folder / f"{name}.der", folder / f"{name}.key.pem", folder / "trusted")


def make_certificate(
    folder: Path,
    name: str = "windobs",
    hosts: Sequence[str] = (),
    days: int = DEFAULT_DAYS,
    uri: str | None = None,
) -> CertificateFiles:
    """Write a certificate for client and server use, its key, and an empty trust list."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    computer = socket.gethostname()
    hosts = list(dict.fromkeys([*hosts, computer, "localhost", "127.0.0.1"]))
    uri = uri or f"urn:{quote(computer)}:{quote(name)}"
    names = [x509.UniformResourceIdentifier(uri), *map(_host_name, hosts)]
    certificate = _sign(key, name, names, days)

    files = CertificateFiles.at(folder, name)
    files.trusted.mkdir(parents=True, exist_ok=True)
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    write_atomically(files.private_key, pem, mode=0o600)
    write_atomically(files.certificate, certificate.public_bytes(serialization.Encoding.DER))
    return files


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def _sign(
    key: rsa.RSAPrivateKey, name: str, names: list[x509.GeneralName], days: int
) -> x509.Certificate:
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, name),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "windobs"),
        ]
    )
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    roles = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    public, now = key.public_key(), datetime.now(UTC)
    return (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))  # A PLC's clock may be in another time zone.
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(roles), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )
