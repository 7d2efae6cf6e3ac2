"""Keys, logins and security modes, for OPC UA clients and servers alike.

A client that is configured by a `Security` table connects like this:

    client = asyncua.Client(endpoint)
    await secure_client(client, table.load_identity(base_dir), login, base_dir)
    await client.connect()
"""

import ipaddress
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from windobs.common.files import read_text, relative_to
from windobs.common.schema import Table
from windobs.common.trust import (
    MAX_FILE_BYTES,
    TrustList,
    UntrustedError,
    alternative_names,
    read_certificates,
    read_der_or_pem,
    time_problem,
)
from windobs.common.trust import describe as describe
from windobs.errors import InputError

if TYPE_CHECKING:
    from asyncua import Client

# The security policies that a client accepts, in the order in which it tries them.
Policy = Literal["Basic256Sha256", "Aes256Sha256RsaPss", "Aes128Sha256RsaOaep"]
POLICIES: tuple[Policy, ...] = get_args(Policy)
KeyPair = tuple[x509.Certificate, rsa.RSAPrivateKey]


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


class Login(User):
    """How a client logs in: as a User, or with a user's certificate and its key."""

    name: str = ""
    certificate: Path | None = None
    private_key: Path | None = None

    @model_validator(mode="after")
    def _has_one_password(self) -> Self:
        given = {key for key, value in self if value}
        ways = ("name", "password_file"), ("name", "password_env"), ("certificate", "private_key")
        if given not in map(set, ways):
            raise ValueError(
                "give a name and either password_file or password_env, or else certificate and "
                "private_key"
            )
        return self

    def read_secret(self, base_dir: Path) -> SecretStr | KeyPair:
        if self.certificate and self.private_key:
            return _read_key_pair(_at(base_dir, self.certificate), _at(base_dir, self.private_key))
        return self.read_password(base_dir)


@dataclass(frozen=True)
class Identity:
    """Who we are, and whom we trust."""

    certificate: x509.Certificate
    private_key: rsa.RSAPrivateKey
    trusted: TrustList
    encrypt: bool = True  # Otherwise messages are only signed.
    policies: tuple[Policy, ...] = POLICIES

    @property
    def application_uri(self) -> str:
        return alternative_names(self.certificate, x509.UniformResourceIdentifier)[0]


class Security(Table):
    """The keys that secure one end of an OPC UA link. Paths are relative to the configuration."""

    security: Literal["none", "sign-and-encrypt"] | None = None
    certificate: Path | None = None
    private_key: Path | None = None
    trusted: Path | None = None

    @field_validator("security", mode="before")
    @classmethod
    def _accept_the_standard_spelling(cls, value: Any) -> Any:
        spellings = {"none": "none", "sign": "sign", "signandencrypt": "sign-and-encrypt"}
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
        return self.security not in (None, "none")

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
        path = _at(base_dir, self.certificate)
        certificate, key = _read_key_pair(path, _at(base_dir, self.private_key))
        if not alternative_names(certificate, x509.UniformResourceIdentifier):
            raise InputError(f"{path}: names no application URI, which OPC UA requires")
        trusted = TrustList(_at(base_dir, self.trusted))
        trusted.check_files()
        return Identity(certificate, key, trusted)


class ClientSecurity(Security):
    """A client takes what a PLC offers, so it has more choices than our server."""

    security: Literal["none", "sign", "sign-and-encrypt"] | None = None  # type: ignore[assignment]
    policy: Policy | None = None
    user: Login | None = None

    @field_validator("policy", mode="before")
    @classmethod
    def _accept_the_policy_uri(cls, value: Any) -> Any:
        spelled = re.sub(r".*#|[-_ ]", "", str(value).lower())
        return next((policy for policy in POLICIES if policy.lower() == spelled), value)

    @model_validator(mode="after")
    def _choices_need_security(self) -> Self:
        for key in ("user", "policy"):
            if getattr(self, key) and not self.secure:
                raise ValueError(f'{key} needs security = "sign-and-encrypt" or "sign"')
        return self

    def load_identity(self, base_dir: Path) -> Identity | None:
        """Also refuse a login that cannot be read, before anything connects."""
        if (identity := super().load_identity(base_dir)) is None:
            return None
        if self.user:
            self.user.read_secret(base_dir)
        policies = (self.policy,) if self.policy else POLICIES
        return replace(identity, encrypt=self.security != "sign", policies=policies)


async def secure_client(
    client: "Client", identity: Identity | None, user: User | None = None, base_dir: Path = Path()
) -> None:
    """Prepare an asyncua client for `connect`: the policy, the mode and the login.

    Asks the server for its certificate, and raises UntrustedError unless that is trusted. The
    channel is then bound to that certificate, so no other server can answer.
    """
    if identity is not None:
        await _bind_to_server(client, identity)
    if user is None:
        return
    secret = user.read_secret(base_dir) if isinstance(user, Login) else user.read_password(base_dir)
    if not isinstance(secret, SecretStr):
        client.user_certificate, client.user_private_key = secret
        return
    client.set_user(user.name)
    client.set_password(secret.get_secret_value())
    if identity is not None and not identity.encrypt:
        _forbid_plain_passwords(client)


async def _bind_to_server(client: "Client", identity: Identity) -> None:
    from asyncua import ua
    from asyncua.crypto import security_policies, uacrypto

    mode = ua.MessageSecurityMode["SignAndEncrypt" if identity.encrypt else "Sign"]
    offers = {
        (endpoint.SecurityPolicyUri or "", endpoint.SecurityMode): endpoint.ServerCertificate
        for endpoint in await client.connect_and_get_server_endpoints()
    }
    policies = (getattr(security_policies, f"SecurityPolicy{name}") for name in identity.policies)
    if (policy := next((p for p in policies if offers.get((p.URI, mode))), None)) is None:
        offered = (f"{uri.rpartition('#')[2]} with {m.name.strip('_')}" for uri, m in offers)
        raise UntrustedError(
            f"the server does not offer {' or '.join(identity.policies)} with {mode.name}, "
            f"only {', '.join(offered)}"
        )
    peer = uacrypto.x509_from_der(offers[policy.URI, mode])
    identity.trusted.check(peer, client.server_url.hostname)
    client.application_uri = identity.application_uri
    client.security_policy = policy(peer, identity.certificate, identity.private_key, mode)
    client.uaclient.set_security(client.security_policy)


def _forbid_plain_passwords(client: Any) -> None:
    """On a channel that is only signed, the server's token policy must encrypt the password."""
    choose = client.server_policy

    def checked(token_type: Any) -> Any:
        if (policy := choose(token_type)).SecurityPolicyUri.endswith("#None"):
            raise UntrustedError('the server wants a plain password: use "sign-and-encrypt"')
        return policy

    client.server_policy = checked


def _read_key_pair(path: Path, key_path: Path) -> KeyPair:
    certificate, key = read_certificates(path)[0], _read_private_key(key_path)
    if key.public_key() != certificate.public_key():
        raise InputError(f"{key_path}: is not the key of {path}")
    if problem := time_problem(certificate):
        raise InputError(f"{path}: {problem}")
    return certificate, key


def _read_private_key(path: Path) -> rsa.RSAPrivateKey:
    data, is_pem = read_der_or_pem(path)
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


def _at(base_dir: Path, written: Path) -> Path:
    return relative_to(base_dir, str(written))
