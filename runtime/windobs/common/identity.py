"""Our own certificate and key, and securing an OPC UA client with them.

A client that is configured by a `Security` table connects like this:

    client = asyncua.Client(endpoint)
    await secure_client(client, table.load_identity(base_dir), login, base_dir)
    await client.connect()
"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from pydantic import SecretStr

from windobs.common.trust import (
    TrustList,
    UntrustedError,
    alternative_names,
    read_certificates,
    read_der_or_pem,
    time_problem,
)
from windobs.errors import InputError

if TYPE_CHECKING:
    from asyncua import Client

KeyPair = tuple[x509.Certificate, rsa.RSAPrivateKey]


class Credentials(Protocol):
    """A user, who proves who they are by a password or by a certificate with its key."""

    @property
    def name(self) -> str: ...

    def read_secret(self, base_dir: Path) -> SecretStr | KeyPair: ...


@dataclass(frozen=True)
class Identity:
    """Who we are, and whom we trust."""

    certificate: x509.Certificate
    private_key: rsa.RSAPrivateKey
    trusted: TrustList
    encrypt: bool = True  # Otherwise messages are only signed.
    policies: tuple[str, ...] = ("Basic256Sha256",)  # That we accept as a client, the best first.

    @property
    def application_uri(self) -> str:
        return alternative_names(self.certificate, x509.UniformResourceIdentifier)[0]

    @property
    def expires_at(self) -> float:
        """In seconds since 1970."""
        return self.certificate.not_valid_after_utc.timestamp()


def read_identity(certificate: Path, private_key: Path, trusted: Path) -> Identity:
    """Read the files, or raise an InputError that names one that is wrong."""
    identity = Identity(*read_key_pair(certificate, private_key), TrustList(trusted))
    if not alternative_names(identity.certificate, x509.UniformResourceIdentifier):
        raise InputError(f"{certificate}: names no application URI, which OPC UA requires")
    identity.trusted.check_files()
    return identity


async def secure_client(
    client: "Client",
    identity: Identity | None,
    user: Credentials | None = None,
    base_dir: Path = Path(),
) -> None:
    """Prepare an asyncua client for `connect`: the policy, the mode and the login.

    Asks the server for its certificate, and raises UntrustedError unless that is trusted. The
    channel is then bound to that certificate, so no other server can answer.
    """
    if identity is not None:
        await _bind_to_server(client, identity)
    if user is None:
        return
    secret = user.read_secret(base_dir)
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


def read_key_pair(path: Path, key_path: Path) -> KeyPair:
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
