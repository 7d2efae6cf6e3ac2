"""The table of one device: `[source]`, or one of `[devices.NAME]`."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, Protocol, Self, TypeVar

from pydantic import BeforeValidator, Field, field_validator, model_validator

from windobs.common.schema import Table
from windobs.common.security import ClientSecurity, Endpoint, split_endpoint
from windobs.errors import suggest
from windobs.signals import INPUTS
from windobs.sources.points import (
    DeviceId,
    Input,
    NodeInput,
    NodeOutput,
    Number,
    Output,
    Register,
    RegisterInput,
    RegisterOutput,
    RegisterTable,
)

READABLE = ("counter", *INPUTS)

In = TypeVar("In", bound=Input)
Out = TypeVar("Out", bound=Output)


class WriteBack(Table, Generic[Out]):
    """What is written to the device. A value without its quality would be unsafe to act on."""

    period_s: Number = Field(default=0.0, ge=0, le=10)
    wind_speed: Out | None = None
    wind_speed_std: Out | None = None
    quality: Out
    reason: Out | None = None
    heartbeat: Out | None = None

    @property
    def points(self) -> dict[str, Out]:
        return {name: point for name, point in self if name != "period_s" and point is not None}


class _Device(Table, Generic[In, Out]):
    cycle_s: Number | None = Field(default=None, ge=1e-6, le=10)
    timeout_s: Number | None = Field(default=None, ge=0.01, le=10)
    signals: dict[str, In] = Field(min_length=1)
    write_back: WriteBack[Out] | None = None

    @field_validator("signals")
    @classmethod
    def _check_signals(cls, signals: dict[str, In]) -> dict[str, In]:
        for name, point in signals.items():
            if name not in READABLE:
                raise ValueError(f"unknown signal {name!r}: {suggest(name, READABLE)}")
            try:
                point.check(name)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return signals

    @property
    def outputs(self) -> dict[str, Out]:
        return self.write_back.points if self.write_back else {}


class ModbusSource(_Device[RegisterInput, RegisterOutput]):
    """The keys that Modbus TCP and RTU share."""

    device_id: DeviceId = 1
    table: RegisterTable = "holding"

    def bank(self, point: RegisterInput) -> tuple[int, RegisterTable]:
        """The device id and the table that hold `point`."""
        device_id = self.device_id if point.device_id is None else point.device_id
        return device_id, point.table or self.table

    @model_validator(mode="after")
    def _check_overlaps(self) -> Self:
        places: list[tuple[str, object, Register]] = [
            *((f"signals.{name}", self.bank(p), p) for name, p in self.signals.items()),
            *((f"write_back.{n}", (self.device_id, "holding"), p) for n, p in self.outputs.items()),
        ]
        for (name, bank, point), (other_name, other_bank, other) in combinations(places, 2):
            if bank == other_bank and (shared := set(point.span) & set(other.span)):
                raise ValueError(
                    f"{name} ({point.type} at {point.address}) and {other_name} "
                    f"({other.type} at {other.address}) share register {min(shared)}"
                )
        return self


class ModbusTcpSource(ModbusSource):
    protocol: Literal["modbus-tcp"]
    host: str = Field(default="127.0.0.1", pattern=r"^[A-Za-z0-9_.:%-]+$")
    port: int = Field(default=502, ge=1, le=65535, strict=True)

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class ModbusRtuSource(ModbusSource):
    protocol: Literal["modbus-rtu"]
    serial_port: str = Field(min_length=1)
    baudrate: int = Field(default=19200, ge=1200, le=12_000_000, strict=True)
    bytesize: Literal[8] = 8
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Literal[1, 2] = 1
    local_echo: bool = Field(default=False, strict=True)

    @field_validator("parity", mode="before")
    @classmethod
    def _abbreviate(cls, parity: Any) -> Any:
        words = {"none": "N", "even": "E", "odd": "O", "n": "N", "e": "E", "o": "O"}
        return words.get(str(parity).lower(), parity)

    @model_validator(mode="after")
    def _check_ids(self) -> Self:
        if any(self.bank(point)[0] == 0 for point in self.signals.values()):
            raise ValueError("device_id 0 is the broadcast address, which no device answers")
        return self

    @property
    def address(self) -> str:
        return self.serial_port


class OpcUaSource(_Device[NodeInput, NodeOutput], ClientSecurity):
    protocol: Literal["opcua"]
    endpoint: Endpoint

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self.require_choice(split_endpoint(self.endpoint)[0])
        read = {point.node for point in self.signals.values()}
        for name, point in self.outputs.items():
            if point.node in read:
                raise ValueError(f"write_back.{name} would overwrite the signal at {point.node}")
        return self

    @property
    def address(self) -> str:
        return self.endpoint


_PROTOCOLS: dict[str, type[Table]] = {
    "modbus-tcp": ModbusTcpSource,
    "modbus-rtu": ModbusRtuSource,
    "opcua": OpcUaSource,
}


def _by_protocol(data: Any) -> Any:
    """Choose the model here, because a union would put its tags into the places of errors."""
    if isinstance(data, _Device):
        return data
    if not isinstance(data, Mapping):
        raise ValueError("must be a table")
    if "protocol" not in data:
        raise ValueError(f"protocol is missing: choose from {', '.join(_PROTOCOLS)}")
    protocol = str(data["protocol"])
    if protocol not in _PROTOCOLS:
        raise ValueError(f"unknown protocol {protocol!r}: {suggest(protocol, _PROTOCOLS)}")
    return _PROTOCOLS[protocol].model_validate(data)


Source = Annotated[ModbusTcpSource | ModbusRtuSource | OpcUaSource, BeforeValidator(_by_protocol)]


class Devices(Protocol):
    """What the sources need of the service's configuration."""

    @property
    def sources(self) -> dict[str, Source]: ...
    @property
    def path(self) -> Path: ...
    @property
    def base_dir(self) -> Path: ...
    @property
    def lock_step(self) -> bool: ...
