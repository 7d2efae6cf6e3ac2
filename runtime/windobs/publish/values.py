"""Every published value: the declared results and statuses, and the few of the service itself."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any

from windobs.estimate import FIELDS, RESULTS, STATUS_FIELDS, Quality, SensorStatus, reason_text
from windobs.publish.snapshot import Snapshot
from windobs.signals import MONITORED

FLOAT32_MAX = 3.4e38
# The statuses take one register each, in the order of the signals, in two blocks.
_STATUS_REGISTERS = (*range(35, 43), *range(80, 110))


class Validity(Enum):
    """What a value's OPC UA status follows."""

    ESTIMATE = auto()  # The quality of the estimate.
    DATA = auto()  # Whether the service has fresh data, whatever it makes of them.
    ALWAYS = auto()


@dataclass(frozen=True)
class Value:
    """`layout` is the value's `struct` code in the Modbus registers; text has none."""

    name: str
    register: int
    description: str
    read: Callable[[Snapshot], Any]
    layout: str = "f"
    unit: str = ""
    validity: Validity = Validity.DATA
    states: type[IntEnum] | None = None
    status: Callable[[Snapshot], int] | None = None  # Reads its ValueStatus, if it has one.


_reason_text = lru_cache(maxsize=256)(reason_text)


def node_name(name: str) -> str:
    return name.title().replace("_", "")


def _result(field: str) -> Value:
    result, read = RESULTS[field], attrgetter(f"estimate.{field}")
    name, signal = node_name(field), field.removesuffix("_residual")
    name = name if signal == field else f"Health.{node_name(signal)}.Residual"
    if result.states:
        return Value(name, result.register, result.description, read, "H", states=result.states)
    if FIELDS[field] is int:
        return Value(name, result.register, result.description, lambda s: bool(read(s)), "?")
    validity = Validity.ESTIMATE if result.instant else Validity.DATA
    value = Value(name, result.register, result.description, read, "f", result.unit, validity)
    status = STATUS_FIELDS.get(field)
    return replace(value, status=attrgetter(f"estimate.{status}")) if status else value


def _status(signal: str, register: int) -> Value:
    return Value(
        f"Health.{node_name(signal)}.Status",
        register,
        "State of the signal",
        lambda step: step.estimate.status(signal),
        "H",
        states=SensorStatus,
    )


RESIDUALS = tuple(signal for signal in MONITORED if f"{signal}_residual" in RESULTS)

_always = partial(Value, validity=Validity.ALWAYS)
_OF_THE_SERVICE = (
    _always(
        "Quality",
        4,
        "0 good, 1 uncertain, 2 bad",
        attrgetter("estimate.quality"),
        "H",
        states=Quality,
    ),
    _always(
        "Reason",
        5,
        "Why the estimate is not good; empty when it is",
        lambda step: _reason_text(step.estimate.reason),
        "",
    ),
    _always("ReasonBits", 5, "The reasons as bits", lambda s: s.estimate.reason & 0xFFFF, "H"),
    _always("ReasonBits2", 77, "Reason bits 16 to 31", lambda s: s.estimate.reason >> 16, "H"),
    _always("Sequence", 6, "Rises by one with each step", lambda s: s.sequence & 0xFFFF_FFFF, "I"),
    Value("Anemometer", 18, "The anemometer's own reading", attrgetter("anemometer"), "f", "m/s"),
    _always("SampleTime", 30, "The PLC's time of the sample", attrgetter("sample_time"), "d", "s"),
)
VALUES = tuple(
    sorted(
        (*_OF_THE_SERVICE, *map(_result, RESULTS), *map(_status, MONITORED, _STATUS_REGISTERS)),
        key=attrgetter("register"),
    )
)


def _lay_out(values: list[Value]) -> struct.Struct:
    """Pack `values` from register 0 on. The registers between them read zero."""
    codes = ">"
    for value in values:
        hole = 2 * value.register - struct.calcsize(codes)
        if hole < 0:
            raise ValueError(f"register {value.register} of {value.name} is taken")
        codes += "x" * hole + value.layout.replace("?", "H")
    return struct.Struct(codes)


IN_REGISTERS = [value for value in VALUES if value.layout]
REGISTER_BLOCK = _lay_out(IN_REGISTERS)

# One count of a float's scaled 16-bit register, in its SI unit. 32,767 counts hold the largest
# value of a 15 MW turbine.
_SCALE_BY_UNIT = {"m/s": 0.01, "Nm": 100.0, "N": 100.0, "rad/s": 0.001, "rad": 1e-5, "": 0.001}
_SCALE_BY_UNIT |= {"W": 1000.0}
SCALES = {value.name: _SCALE_BY_UNIT[value.unit] for value in VALUES if value.layout == "f"}
SCALES |= {"AerodynamicTorque": 1000.0, "TurbinePitch": 1e-4}
