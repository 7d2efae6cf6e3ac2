"""Where one value lives on a device, and what its raw number means."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from windobs.common.schema import Table
from windobs.signals import ENCODERS, SIGNALS
from windobs.sources import registers

Number = Annotated[float, Field(strict=True)]
DeviceId = Annotated[int, Field(ge=0, le=255, strict=True)]
RegisterTable = Literal["holding", "input"]

_NODE_ID = re.compile(
    r"(ns=\d{1,5};|nsu=[^;]+;)?(i=\d{1,10}|s=.+|g=[\dA-Fa-f]{8}(-[\dA-Fa-f]{4}){3}-[\dA-Fa-f]{12}|b=.+)"
)


class Register(Table):
    """A number in Modbus registers."""

    # Not called `register`, which pydantic's base class has as a method.
    address: int = Field(alias="register", ge=0, le=65535, strict=True)
    type: registers.RegisterType
    order: registers.Order = "ABCD"

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.span.stop > 65536:
            raise ValueError(f"a {self.type} at register {self.address} ends after register 65535")
        return self

    @property
    def span(self) -> range:
        return range(self.address, self.address + registers.width(self.type))


class Node(Table):
    """A variable of an OPC UA server."""

    node: str = Field(max_length=4096)

    @field_validator("node")
    @classmethod
    def _check_node(cls, node: str) -> str:
        if not _NODE_ID.fullmatch(node):
            raise ValueError(
                f"{node!r} is not a node id such as 'ns=2;s=Pitch', 'ns=4;i=17' or "
                "'nsu=urn:plc;s=Pitch'"
            )
        return node


class Scaled(Table):
    """A value is its raw number times `scale`, plus `offset`."""

    scale: Number = 1.0
    offset: Number = 0.0

    @field_validator("scale")
    @classmethod
    def _check_scale(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("must not be zero")
        return scale


class Input(Scaled):
    """A signal that is read."""

    unit: str | None = None
    counts_per_turn: Number | None = Field(default=None, gt=1)
    wrap: int | None = Field(default=None, ge=16, strict=True)

    def check(self, name: str) -> None:
        """Raise ValueError if these keys do not suit the signal `name`."""
        if name == "counter" and (self.scale, self.offset) != (1, 0):
            raise ValueError("takes no scale or offset: cycle_s says what one step means")
        if name != "counter" and self.wrap is not None:
            raise ValueError("only the counter takes wrap")
        if self.counts_per_turn is not None and not self._in_counts(name):
            raise ValueError("only an encoder that is read in counts takes counts_per_turn")
        if self.counts_per_turn is None and self._in_counts(name):
            raise ValueError('give counts_per_turn, or a unit such as "deg"')
        self.to_si(name)

    def to_si(self, name: str) -> float:
        """The factor from this point's unit to SI."""
        if self.counts_per_turn:
            return math.tau / self.counts_per_turn
        return SIGNALS[name].to_si(self.unit)

    def unit_of(self, name: str) -> str:
        return self.unit or SIGNALS[name].default_unit

    def _in_counts(self, name: str) -> bool:
        return name in ENCODERS and self.unit_of(name).strip().lower() in ("counts", "count")


class Output(Scaled):
    """A value that is written back."""

    bad_value: Number | None = None

    def raw(self, value: float) -> float:
        """The number to write for `value`."""
        if math.isnan(value) and self.bad_value is not None:
            value = self.bad_value
        return (value - self.offset) / self.scale


class RegisterInput(Input, Register):
    table: RegisterTable | None = None
    device_id: DeviceId | None = None


class NodeInput(Input, Node):
    pass


class RegisterOutput(Output, Register):
    pass


class NodeOutput(Output, Node):
    pass


def conversions(points: Mapping[str, Input]) -> list[tuple[str, float, float]]:
    """Return each signal's name, with the gain and the bias that turn its raw number into SI."""
    return [
        (name, point.scale * point.to_si(name), point.offset * point.to_si(name))
        for name, point in points.items()
        if name != "counter"
    ]
