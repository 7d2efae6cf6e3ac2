"""The [publish] table of the service configuration."""

from typing import Literal, Self

from pydantic import Field, IPvAnyNetwork, PositiveFloat, field_validator, model_validator

from windobs.common.schema import Table
from windobs.common.security import Endpoint, Security, User, is_loopback, split_endpoint
from windobs.errors import suggest
from windobs.publish.values import SCALES


class ServerConfig(Table):
    """Who may connect. An empty `allow` admits every address that can reach the server."""

    allow: tuple[IPvAnyNetwork, ...] = ()
    max_connections: int = Field(default=50, ge=1, le=250, strict=True)


class OpcUaConfig(ServerConfig, Security):
    endpoint: Endpoint = "opc.tcp://127.0.0.1:4840"
    users: tuple[User, ...] = ()
    sampling: Literal["every-step", "as-requested"] = "every-step"
    check_application_uri: bool = Field(default=False, strict=True)

    @model_validator(mode="after")
    def _is_secured_on_purpose(self) -> Self:
        self.require_choice(self.host)
        if self.users and not self.secure:
            raise ValueError('users need security = "sign-and-encrypt", which hides passwords')
        if self.check_application_uri and not self.secure:
            raise ValueError('check_application_uri needs security = "sign-and-encrypt"')
        if len({user.name for user in self.users}) < len(self.users):
            raise ValueError("users: a name is given twice")
        return self

    @property
    def host(self) -> str:
        return split_endpoint(self.endpoint)[0]

    @property
    def port(self) -> int:
        return split_endpoint(self.endpoint)[1]


class ModbusConfig(ServerConfig):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=5021, ge=1, le=65535, strict=True)
    holding_registers: bool = Field(default=False, strict=True)
    order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
    scaled_integers: bool = Field(default=False, strict=True)
    scales: dict[str, PositiveFloat] = Field(default_factory=dict)

    @field_validator("scales")
    @classmethod
    def _are_of_known_values(cls, scales: dict[str, float]) -> dict[str, float]:
        for name in scales.keys() - SCALES.keys():
            raise ValueError(f"{name!r} has no scale: {suggest(name, SCALES)}")
        return scales

    @model_validator(mode="after")
    def _scales_are_used(self) -> Self:
        if self.scales and not self.scaled_integers:
            raise ValueError("scales has no effect without scaled_integers = true")
        return self


class HttpConfig(ServerConfig):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8080, ge=1, le=65535, strict=True)


class PublishConfig(Table):
    """A server runs if its table is present, even an empty one."""

    opcua: OpcUaConfig | None = None
    modbus: ModbusConfig | None = None
    http: HttpConfig | None = None

    @property
    def servers(self) -> dict[str, OpcUaConfig | ModbusConfig | HttpConfig]:
        return {name: table for name, table in self if table is not None}

    def warnings(self) -> list[str]:
        """Name each server without a login that any computer on the network may read."""
        return [
            f"[publish.{name}]: any computer that reaches {table.host} port {table.port} can read "
            "it, without login or encryption: list those that may in `allow`"
            for name, table in self.servers.items()
            if name != "opcua" and not table.allow and not is_loopback(table.host)
        ]

    @model_validator(mode="after")
    def _ports_differ(self) -> Self:
        taken: dict[tuple[str, int], str] = {}
        for name, table in self.servers.items():
            if (other := taken.setdefault((table.host, table.port), name)) != name:
                raise ValueError(f"{other} and {name} cannot share port {table.port}")
        return self
