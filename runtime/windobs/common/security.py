"""The keys of a configuration that secure an OPC UA client or server.

The cryptography is imported only when a link uses it, since it costs a process 15 MB.
"""

import ipaddress
import os
import re
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from windobs.common.files import read_text, relative_to
from windobs.common.schema import Table
from windobs.errors import InputError

if TYPE_CHECKING:
    from windobs.common.identity import Identity, KeyPair

# The security policies that a client accepts, in the order in which it tries them.
Policy = Literal["Basic256Sha256", "Aes256Sha256RsaPss", "Aes128Sha256RsaOaep"]
POLICIES: tuple[Policy, ...] = get_args(Policy)
_MAX_PASSWORD_FILE_BYTES = 2**20
_MOVED = {
    "identity": ("Identity", "secure_client"),
    "trust": ("TrustList", "UntrustedError", "describe", "read_certificates"),
}


def __getattr__(name: str) -> Any:
    """Serve the names that were released in this module."""
    for module, names in _MOVED.items():
        if name in names:
            return getattr(import_module(f"windobs.common.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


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
                path = _at(base_dir, self.password_file)
                password = read_text(path, _MAX_PASSWORD_FILE_BYTES).strip("\n")
            except InputError as error:
                cause = str(error).rpartition(": ")[2]
                raise InputError(f"user {self.name!r}: {place}: {cause}") from None
        if not password:
            raise InputError(f"user {self.name!r}: {place} leads to no password")
        return SecretStr(password)

    def read_secret(self, base_dir: Path) -> "SecretStr | KeyPair":
        """What proves who the user is."""
        return self.read_password(base_dir)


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

    def read_secret(self, base_dir: Path) -> "SecretStr | KeyPair":
        from windobs.common.identity import read_key_pair

        if self.certificate and self.private_key:
            return read_key_pair(_at(base_dir, self.certificate), _at(base_dir, self.private_key))
        return self.read_password(base_dir)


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

    def load_identity(self, base_dir: Path) -> "Identity | None":
        """Read and check the files, or return None for an unsecured link."""
        if not (self.certificate and self.private_key and self.trusted):
            return None
        from windobs.common.identity import read_identity

        paths = (self.certificate, self.private_key, self.trusted)
        return read_identity(*(_at(base_dir, path) for path in paths))

    def expiries(self, base_dir: Path) -> dict[str, float]:
        """When each of our certificates expires, in seconds since 1970, by its key."""
        identity = self.load_identity(base_dir)
        return {"certificate": identity.expires_at} if identity else {}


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

    def load_identity(self, base_dir: Path) -> "Identity | None":
        """Also refuse a login that cannot be read, before anything connects."""
        if (identity := super().load_identity(base_dir)) is None:
            return None
        if self.user:
            self.user.read_secret(base_dir)
        policies = (self.policy,) if self.policy else POLICIES
        return replace(identity, encrypt=self.security != "sign", policies=policies)

    def expiries(self, base_dir: Path) -> dict[str, float]:
        expiries = super().expiries(base_dir)
        if self.user and isinstance(secret := self.user.read_secret(base_dir), tuple):
            expiries["user.certificate"] = secret[0].not_valid_after_utc.timestamp()
        return expiries


def _at(base_dir: Path, written: Path) -> Path:
    return relative_to(base_dir, str(written))
