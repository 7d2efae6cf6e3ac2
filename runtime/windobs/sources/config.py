"""The table of one device: `[source]`, or one of `[devices.NAME]`."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, Protocol, Self, TypeVar

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from windobs.common.schema import Table
from windobs.common.security import ClientSecurity, Endpoint, split_endpoint
from windobs.errors import suggest
from windobs.estimate import RESULTS
from windobs.signals import INPUTS
from windobs.sources.points import (
    BIT_TABLES,
    Constant,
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
from windobs.sources.registers import MAX_BLOCK

READABLE = ("counter", *INPUTS)
VALID = ".valid"  # After a signal's name, it names the word that says whether the signal is valid.
# A secondary device that is slower than both this and the source may only give MAY_BE_SLOW: what
# changes so slowly that its latest value can stand in for many samples.
FAST_CYCLE_S = 0.1
MAY_BE_SLOW = {"counter", "anemometer", "air_density", "yaw_error", "generating"}
MAY_BE_SLOW |= {"fault_reset", "curtailed", "brake"}

In = TypeVar("In", bound=Input)
Out = TypeVar("Out", bound=Output)


def signal_of(read: str) -> str:
    """The signal that a key of a device's `reads` belongs to."""
    return read.removesuffix(VALID)


def _or_constant(point: type[Input]) -> BeforeValidator:
    """Choose the model here, because a union would put its tags into the places of errors."""

    def choose(data: Any) -> Any:
        constant = isinstance(data, Constant) or (isinstance(data, Mapping) and "constant" in data)
        return (Constant if constant else point).model_validate(data)

    return BeforeValidator(choose)


class WriteBack(Table, Generic[Out]):
    """What is written to the device. A value without its quality would be unsafe to act on.

    The name of any other result is a key as well.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Out] = Field(init=False)

    period_s: Number = Field(default=0.0, ge=0, le=10)
    wind_speed: Out | None = None
    wind_speed_std: Out | None = None
    quality: Out
    reason: Out | None = None
    reason_2: Out | None = None
    heartbeat: Out | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = dict.fromkeys((*cls.model_fields, *RESULTS))
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                raise ValueError(f"unknown key {key!r}: {suggest(key, known)}")
        return data

    @property
    def points(self) -> dict[str, Out]:
        return {name: point for name, point in self if name != "period_s" and point is not None}


class _Device(Table, Generic[In, Out]):
    protocol: str
    cycle_s: Number | None = Field(default=None, ge=1e-6, le=10)
    timeout_s: Number | None = Field(default=None, ge=0.01, le=10)
    signals: Mapping[str, In | Constant]
    write_back: WriteBack[Out] | None = None

    @field_validator("signals")
    @classmethod
    def _check_signals(cls, signals: dict[str, In | Constant]) -> dict[str, In | Constant]:
        for name, point in signals.items():
            if name not in READABLE:
                raise ValueError(f"unknown signal {name!r}: {suggest(name, READABLE)}")
            try:
                point.check(name)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        if all(isinstance(point, Constant) for point in signals.values()):
            raise ValueError("must hold at least one signal to read")
        return signals

    @property
    def points(self) -> dict[str, In]:
        """The signals that are read."""
        return {name: p for name, p in self.signals.items() if not isinstance(p, Constant)}

    @property
    def constants(self) -> dict[str, Constant]:
        return {name: p for name, p in self.signals.items() if isinstance(p, Constant)}

    @property
    def reads(self) -> dict[str, Any]:
        """The place of every number to read: the signals, and the words that validate them."""
        points = self.points
        return points | {name + VALID: point.valid for name, point in points.items() if point.valid}

    @property
    def outputs(self) -> dict[str, Out]:
        return self.write_back.points if self.write_back else {}


class ModbusSource(_Device[RegisterInput, RegisterOutput]):
    """The keys that Modbus TCP and RTU share."""

    signals: Mapping[str, Annotated[RegisterInput | Constant, _or_constant(RegisterInput)]]
    device_id: DeviceId = 1
    table: Literal["holding", "input"] = "holding"
    max_registers: int = Field(default=MAX_BLOCK, ge=1, le=MAX_BLOCK, strict=True)
    max_gap: int | None = Field(default=None, ge=0, le=MAX_BLOCK, strict=True)
    write_function: Literal[6, 16] | None = None

    def bank(self, read: str) -> tuple[int, RegisterTable]:
        """The device id and the table of one of `reads`. A validity word follows its signal."""
        own, signal = self.reads[read], self.points[signal_of(read)]
        ids = (own.device_id, signal.device_id, self.device_id)
        table = own.table or (None if signal.table in BIT_TABLES else signal.table) or self.table
        return next(device_id for device_id in ids if device_id is not None), table

    @property
    def fits_singly(self) -> bool:
        """Whether the outputs bear being written register by register, as long integers do not."""
        return all(len(p.span) == 1 or "float" in p.type for p in self.outputs.values())

    @model_validator(mode="after")
    def _check_requests(self) -> Self:
        for name, point in (self.reads | self.outputs).items():
            if len(point.span) > self.max_registers:
                raise ValueError(f"max_registers is too small for {name}, a {point.type}")
        if self.write_function == 6 and not self.fits_singly:
            raise ValueError("write_function 6 would tear a long integer: write 16 bits or a float")
        if self.protocol != "modbus-tcp" and any(self.bank(name)[0] == 0 for name in self.reads):
            raise ValueError("device_id 0 is the broadcast address, which no device answers")
        return self

    @model_validator(mode="after")
    def _check_overlaps(self) -> Self:
        """Status words may be shared among the signals, but nothing with the write-back."""
        places: list[tuple[str, object, Register]] = [
            *((f"signals.{name}", self.bank(name), p) for name, p in self.reads.items()),
            *((f"write_back.{n}", (self.device_id, "holding"), p) for n, p in self.outputs.items()),
        ]
        for (name, bank, point), (other_name, other_bank, other) in combinations(places, 2):
            if other_name.endswith(VALID):
                continue
            if bank == other_bank and (shared := set(point.span) & set(other.span)):
                raise ValueError(
                    f"{name} ({point.type} at {point.address}) and {other_name} "
                    f"({other.type} at {other.address}) share register {min(shared)}"
                )
        return self


class ModbusTcpSource(ModbusSource):
    protocol: Literal["modbus-tcp", "modbus-rtu-over-tcp"]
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

    @property
    def address(self) -> str:
        return self.serial_port


class OpcUaLink(ClientSecurity):
    """The keys that lead to an OPC UA server."""

    endpoint: Endpoint


class OpcUaSource(OpcUaLink, _Device[NodeInput, NodeOutput]):
    protocol: Literal["opcua"]
    signals: Mapping[str, Annotated[NodeInput | Constant, _or_constant(NodeInput)]]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self.require_choice(split_endpoint(self.endpoint)[0])
        read = {point.node for point in self.reads.values()}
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
    "modbus-rtu-over-tcp": ModbusTcpSource,
    "opcua": OpcUaSource,
}


def _by_protocol(data: Any) -> Any:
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
