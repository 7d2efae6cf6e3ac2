"""The [publish] table of the service configuration."""

from typing import Self

from pydantic import Field, IPvAnyNetwork, model_validator

from windobs.common.schema import Table
from windobs.common.security import Endpoint, Security, User, split_endpoint


class ServerConfig(Table):
    """Who may connect. An empty `allow` admits every address that can reach the server."""

    allow: tuple[IPvAnyNetwork, ...] = ()
    max_connections: int = Field(default=50, ge=1, le=250, strict=True)


class OpcUaConfig(ServerConfig, Security):
    endpoint: Endpoint = "opc.tcp://127.0.0.1:4840"
    users: tuple[User, ...] = ()

    @model_validator(mode="after")
    def _is_secured_on_purpose(self) -> Self:
        self.require_choice(self.host)
        if self.users and not self.secure:
            raise ValueError('users need security = "sign-and-encrypt", which hides passwords')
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

    @model_validator(mode="after")
    def _ports_differ(self) -> Self:
        taken: dict[tuple[str, int], str] = {}
        for name, table in self.servers.items():
            if (other := taken.setdefault((table.host, table.port), name)) != name:
                raise ValueError(f"{other} and {name} cannot share port {table.port}")
        return self
