"""Where one value lives on a device, and what its raw number means."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from windobs.common.schema import Table
from windobs.signals import ENCODERS, SIGNALS
from windobs.sources import registers

Number = Annotated[float, Field(strict=True)]
DeviceId = Annotated[int, Field(ge=0, le=255, strict=True)]
RegisterTable = Literal["holding", "input", "coil", "discrete"]
BIT_TABLES = ("coil", "discrete")
# One whole number, or a list of them.
Integers = Annotated[
    tuple[Annotated[int, Field(strict=True)], ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else (value,)),
    Field(min_length=1, max_length=64),
]

_NODE_ID = re.compile(
    r"(ns=\d{1,5};|nsu=[^;]+;)?(i=\d{1,10}|s=.+|g=[\dA-Fa-f]{8}(-[\dA-Fa-f]{4}){3}-[\dA-Fa-f]{12}|b=.+)"
)
# A name in a structure's path, in quotation marks if it holds a dot or a bracket; or an index.
_STEP = r'"([^"]+)"|([^."\[\]]+)|\[(\d{1,9})\]'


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


class Readable(Register):
    """Registers or a bit to read. Without `table` and `device_id`, those of the device apply."""

    table: RegisterTable | None = None
    device_id: DeviceId | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_bit_has_no_type(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("table") not in BIT_TABLES:
            return data
        if data.keys() & {"type", "order", "bit", "mask"}:
            raise ValueError("a coil or a discrete input takes no type, order, bit or mask")
        return data | {"type": "uint16"}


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


class Element(Node):
    """A variable to read, or the part of it that `index` and then `member` lead to."""

    index: Integers | None = None
    member: str | None = Field(default=None, max_length=1000)

    @model_validator(mode="after")
    def _check_path(self) -> Self:
        if min(self.index or (0,)) < 0:
            raise ValueError("index counts from 0")
        if self.member is not None and (
            not self.member or re.sub(_STEP, "", self.member).strip(".")
        ):
            raise ValueError(f"member {self.member!r} is not a path such as 'Blades[0].Pitch'")
        return self

    @property
    def path(self) -> tuple[int | str, ...]:
        steps = re.findall(_STEP, self.member or "")
        return *(self.index or ()), *(quoted or name or int(i) for quoted, name, i in steps)


class Condition(Table):
    """Reads a status word as true or false: by default, true if the chosen bits are not all 0."""

    bit: int | None = Field(default=None, ge=0, le=63, strict=True)
    mask: int | None = Field(default=None, ge=1, strict=True)
    equals: Integers | None = None

    @model_validator(mode="after")
    def _check_bits(self) -> Self:
        if self.bit is not None and self.mask is not None:
            raise ValueError("give either bit or mask")
        chosen = self.mask or (0 if self.bit is None else 1 << self.bit)
        if isinstance(self, Register) and chosen >> 16 * len(self.span):
            raise ValueError(f"a {self.type} has only bits 0 to {16 * len(self.span) - 1}")
        possible = 1 if self.bit is not None else self.mask
        if possible and any(value & ~possible for value in self.equals or ()):
            raise ValueError("equals holds a value that the chosen bits cannot have")
        return self

    @property
    def is_set(self) -> bool:
        return (self.bit, self.mask, self.equals) != (None, None, None)

    def test(self, raw: float) -> float:
        """Return 1 or 0; NaN for a word that was not read."""
        if not math.isfinite(raw):
            return math.nan
        word = round(raw) >> self.bit & 1 if self.bit is not None else round(raw)
        word &= self.mask or -1
        return float(word in self.equals if self.equals else word != 0)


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


class Constant(Table):
    """A signal that no device offers, such as the pitch of a fixed blade."""

    constant: Number
    unit: str | None = None

    def check(self, name: str) -> None:
        """Raise ValueError if these keys do not suit the signal `name`."""
        if name in ("counter", "azimuth", *ENCODERS):
            raise ValueError("cannot be a constant")
        self.in_si(name)

    def in_si(self, name: str) -> float:
        return self.constant * SIGNALS[name].to_si(self.unit)


class Input(Scaled, Condition):
    """A signal that is read. It counts as missing while its condition `valid` is false."""

    unit: str | None = None
    counts_per_turn: Number | None = Field(default=None, gt=1)
    wrap: int | None = Field(default=None, ge=16, strict=True)
    valid: Condition | None = None

    def check(self, name: str) -> None:
        """Raise ValueError if these keys do not suit the signal `name`."""
        is_bit = self.is_set or getattr(self, "table", None) in BIT_TABLES
        if is_bit and SIGNALS[name].quantity != "flag":
            raise ValueError("is a number, not a bit: give a validity bit as valid = { ... }")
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

    def conversion(self, name: str) -> tuple[float, float]:
        """The gain and the bias that turn the raw number into SI."""
        return self.scale * self.to_si(name), self.offset * self.to_si(name)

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


class RegisterValidity(Condition, Readable):
    type: registers.RegisterType = "uint16"


class NodeValidity(Condition, Element):
    pass


class RegisterInput(Input, Readable):
    valid: RegisterValidity | None = None


class NodeInput(Input, Element):
    valid: NodeValidity | None = None


class RegisterOutput(Output, Register):
    pass


class NodeOutput(Output, Node):
    pass
