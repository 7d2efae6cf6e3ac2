"""Certificates, trust lists and secrets, for OPC UA clients and servers alike.

A client that is configured by a `Security` table connects like this:

    client = asyncua.Client(endpoint)
    await secure_client(client, table.load_identity(base_dir), login, base_dir)
    await client.connect()
"""

import ipaddress
import os
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from windobs.common.files import detect_encoding, read_text, relative_to
from windobs.common.schema import Table
from windobs.errors import InputError

if TYPE_CHECKING:
    from asyncua import Client

CERTIFICATE_SUFFIXES = (".der", ".pem", ".crt", ".cer")
MAX_FILE_BYTES = 2**20


class UntrustedError(ConnectionError):
    """A peer's certificate is not in the trust list, or is not valid today."""


def is_loopback(host: str) -> bool:
    """Whether only this computer can reach `host`. A name other than localhost counts as remote."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def split_endpoint(endpoint: str) -> tuple[str, int]:
    """Return the host and port of an OPC UA endpoint. Raise ValueError if it is not one."""
    try:
        url = urlsplit(endpoint)
        host, port = url.hostname, 4840 if url.port is None else url.port
    except ValueError:
        host, port = None, 0
    if "@" in endpoint:
        raise ValueError("must not hold a user name or a password")
    if not host or not port or url.scheme != "opc.tcp":
        raise ValueError("must look like opc.tcp://127.0.0.1:4840")
    return host, port


def _checked(endpoint: str) -> str:
    split_endpoint(endpoint)
    return endpoint


Endpoint = Annotated[str, AfterValidator(_checked)]


class User(Table):
    """A user name and where its password is kept, which is never the configuration itself."""

    name: str = Field(min_length=1)
    password_file: Path | None = None
    password_env: str | None = None

    @model_validator(mode="after")
    def _has_one_password(self) -> Self:
        if (self.password_file is None) == (self.password_env is None):
            raise ValueError("give either password_file or password_env")
        return self

    def read_password(self, base_dir: Path) -> SecretStr:
        """Fetch the password. No message repeats the key's value, in case it is the password."""
        if self.password_file is None:
            password, place = os.environ.get(str(self.password_env), ""), "password_env"
        else:
            place = "password_file"
            try:
                password = read_text(_at(base_dir, self.password_file), MAX_FILE_BYTES).strip("\n")
            except InputError as error:
                cause = str(error).rpartition(": ")[2]
                raise InputError(f"user {self.name!r}: {place}: {cause}") from None
        if not password:
            raise InputError(f"user {self.name!r}: {place} leads to no password")
        return SecretStr(password)


@dataclass(frozen=True)
class TrustList:
    """A certificate file, or a folder of them. It is read at each check, so edits need no restart.

    A peer is trusted by its own certificate alone, never through the authority that issued it.
    """

    path: Path

    def check(self, certificate: x509.Certificate) -> None:
        """Raise UntrustedError unless `certificate` is listed and valid today."""
        if not any(_holds(file, certificate) for file in self.files()):
            raise UntrustedError(f"{describe(certificate)} is not in the trust list {self.path}")
        if problem := _time_problem(certificate):
            raise UntrustedError(f"{describe(certificate)} {problem}")

    def files(self) -> list[Path]:
        if not self.path.is_dir():
            return [self.path]
        return sorted(p for p in self.path.glob("*") if p.suffix.lower() in CERTIFICATE_SUFFIXES)


@dataclass(frozen=True)
class Identity:
    """Who we are, and whom we trust."""

    certificate: x509.Certificate
    private_key: rsa.RSAPrivateKey
    trusted: TrustList

    @property
    def application_uri(self) -> str:
        return _application_uris(self.certificate)[0]


class Security(Table):
    """The keys that secure one end of an OPC UA link. Paths are relative to the configuration."""

    security: Literal["none", "sign-and-encrypt"] | None = None
    certificate: Path | None = None
    private_key: Path | None = None
    trusted: Path | None = None

    @field_validator("security", mode="before")
    @classmethod
    def _accept_the_standard_spelling(cls, value: Any) -> Any:
        spellings = {"none": "none", "signandencrypt": "sign-and-encrypt"}
        return spellings.get(re.sub(r"[-_ ]", "", str(value).lower()), value) if value else value

    @model_validator(mode="after")
    def _keys_match_the_mode(self) -> Self:
        for key in ("certificate", "private_key", "trusted"):
            if self.secure and getattr(self, key) is None:
                raise ValueError(f"{key} is missing: `windobs certs` makes the files")
            if not self.secure and getattr(self, key) is not None:
                raise ValueError(f'{key} has no effect without security = "sign-and-encrypt"')
        return self

    @property
    def secure(self) -> bool:
        return self.security == "sign-and-encrypt"

    def require_choice(self, host: str) -> None:
        """Raise ValueError if a link to or on `host` would be unsecured by mere omission."""
        if self.security is None and not is_loopback(host):
            raise ValueError(
                f"{host} is not a loopback address, so security must be written out: "
                '"sign-and-encrypt", or "none" on a network that you trust'
            )

    def load_identity(self, base_dir: Path) -> Identity | None:
        """Read and check the files, or return None for an unsecured link."""
        if not (self.certificate and self.private_key and self.trusted):
            return None
        path, key_path = _at(base_dir, self.certificate), _at(base_dir, self.private_key)
        certificate, key = read_certificates(path)[0], _read_private_key(key_path)
        if key.public_key() != certificate.public_key():
            raise InputError(f"{key_path}: is not the key of {path}")
        if not _application_uris(certificate):
            raise InputError(f"{path}: names no application URI, which OPC UA requires")
        if problem := _time_problem(certificate):
            raise InputError(f"{path}: {problem}")
        trusted = TrustList(_at(base_dir, self.trusted))
        for file in trusted.files():
            read_certificates(file)
        return Identity(certificate, key, trusted)


async def secure_client(
    client: "Client", identity: Identity | None, user: User | None = None, base_dir: Path = Path()
) -> None:
    """Prepare an asyncua client for `connect`: Basic256Sha256, SignAndEncrypt, and the login.

    Asks the server for its certificate, and raises UntrustedError unless the trust list has it.
    The channel is then encrypted to that certificate, so no other server can answer.
    """
    from asyncua import ua
    from asyncua.crypto import security_policies, uacrypto

    if identity is not None:
        policy = security_policies.SecurityPolicyBasic256Sha256
        mode = ua.MessageSecurityMode.SignAndEncrypt
        offers = [
            endpoint.ServerCertificate
            for endpoint in await client.connect_and_get_server_endpoints()
            if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (policy.URI, mode)
        ]
        if not offers or not offers[0]:
            raise UntrustedError("the server does not offer Basic256Sha256 with SignAndEncrypt")
        peer = uacrypto.x509_from_der(offers[0])
        identity.trusted.check(peer)
        client.application_uri = identity.application_uri
        secured: Any = policy(peer, identity.certificate, identity.private_key, mode)
        client.security_policy = secured
        client.uaclient.set_security(secured)
    if user is not None:
        client.set_user(user.name)
        client.set_password(user.read_password(base_dir).get_secret_value())


def describe(certificate: x509.Certificate) -> str:
    """Name a certificate by its subject and its SHA-1 thumbprint, as OPC UA tools do."""
    thumbprint = certificate.fingerprint(hashes.SHA1()).hex()
    return f"certificate {certificate.subject.rfc4514_string()[:80]!r} (thumbprint {thumbprint})"


def read_certificates(path: Path) -> list[x509.Certificate]:
    """Read a DER file, or a PEM file with one or more certificates."""
    data, is_pem = _read_der_or_pem(path)
    try:
        if is_pem:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path}: not a certificate in DER or PEM form") from None


def _read_private_key(path: Path) -> rsa.RSAPrivateKey:
    data, is_pem = _read_der_or_pem(path)
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        key = load(data, password=None)
    except TypeError:
        raise InputError(f"{path}: is encrypted; protect it by file permissions instead") from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{path}: not a private key in DER or PEM form") from None
    if not isinstance(key, rsa.RSAPrivateKey) or not 2048 <= key.key_size <= 4096:
        raise InputError(f"{path}: must be an RSA key of 2048 to 4096 bits")
    return key


def _read_der_or_pem(path: Path) -> tuple[bytes, bool]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    text = data.decode(detect_encoding(data), errors="replace")
    if "-----BEGIN" not in text:
        return data, False
    return "\n".join(filter(None, map(str.strip, text.splitlines()))).encode(), True


def _at(base_dir: Path, written: Path) -> Path:
    return relative_to(base_dir, str(written))


def _holds(file: Path, certificate: x509.Certificate) -> bool:
    try:
        return certificate in read_certificates(file)
    except InputError:  # A file that is half copied must not lock out the other peers.
        return False


def _time_problem(certificate: x509.Certificate) -> str | None:
    if datetime.now(UTC) > certificate.not_valid_after_utc:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    if datetime.now(UTC) < certificate.not_valid_before_utc:
        return f"is not valid before {certificate.not_valid_before_utc:%Y-%m-%d}: check the clock"
    return None


def _application_uris(certificate: x509.Certificate) -> list[str]:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except x509.ExtensionNotFound:
        return []
    return names.value.get_values_for_type(x509.UniformResourceIdentifier)
