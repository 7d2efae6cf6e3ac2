"""Every published value, declared once. Nodes and registers derive from this."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from functools import lru_cache
from operator import attrgetter
from typing import Any

from windobs.estimate import Estimate, Quality, SensorStatus, reason_text, sensor_status
from windobs.publish.snapshot import Snapshot
from windobs.signals import MONITORED, si_unit

FLOAT32_MAX = 3.4e38


class Validity(Enum):
    """What a value's OPC UA status follows."""

    ESTIMATE = auto()  # The quality of the estimate.
    DATA = auto()  # Whether the service has fresh data, whatever it makes of them.
    ALWAYS = auto()


@dataclass(frozen=True)
class Value:
    """`layout` is the value's `struct` code in Modbus registers; text has none."""

    name: str
    description: str
    read: Callable[[Snapshot], Any]
    layout: str = "f"
    unit: str = ""
    validity: Validity = Validity.DATA
    states: type[IntEnum] | None = None


_reason_text = lru_cache(maxsize=256)(reason_text)


def _estimated(
    name: str, field: str, unit: str, description: str, validity: Validity = Validity.ESTIMATE
) -> Value:
    return Value(name, description, attrgetter(f"estimate.{field}"), "f", unit, validity)


def _health_name(signal: str, part: str) -> str:
    return f"Health.{signal.title().replace('_', '')}.{part}"


def _residual(signal: str) -> Value:
    name, field = _health_name(signal, "Residual"), f"{signal}_residual"
    return _estimated(name, field, si_unit(signal), "Measured minus expected", Validity.DATA)


def _status(signal: str) -> Value:
    return Value(
        _health_name(signal, "Status"),
        "State of the signal",
        lambda step: sensor_status(step.estimate.sensors, signal),
        "H",
        states=SensorStatus,
    )


RESIDUALS = tuple(signal for signal in MONITORED if f"{signal}_residual" in Estimate._fields)

# In the order of the registers, which other systems rely on: add at the end only.
VALUES = (
    _estimated("WindSpeed", "wind_speed", "m/s", "Rotor-effective wind speed"),
    _estimated("WindSpeedStd", "wind_speed_std", "m/s", "Standard deviation of the wind speed"),
    Value(
        "Quality",
        "0 good, 1 uncertain, 2 bad",
        attrgetter("estimate.quality"),
        "H",
        validity=Validity.ALWAYS,
        states=Quality,
    ),
    Value(
        "Reason",
        "Why the estimate is not good; empty when it is",
        lambda step: _reason_text(step.estimate.reason),
        "",
        validity=Validity.ALWAYS,
    ),
    Value(
        "ReasonBits",
        "The reasons as bits",
        lambda step: step.estimate.reason & 0xFFFF,
        "H",
        validity=Validity.ALWAYS,
    ),
    Value(
        "Sequence",
        "Rises by one with each step",
        lambda step: step.sequence & 0xFFFF_FFFF,
        "I",
        validity=Validity.ALWAYS,
    ),
    _estimated("AerodynamicTorque", "aerodynamic_torque", "Nm", "On the low-speed shaft"),
    _estimated("Thrust", "thrust", "N", "Aerodynamic thrust on the rotor"),
    _estimated("TipSpeedRatio", "tip_speed_ratio", "", "Blade tip speed over wind speed"),
    _estimated(
        "MeanWindSpeed", "mean_wind_speed", "m/s", "Of 10 minutes' good estimates", Validity.DATA
    ),
    _estimated(
        "TurbulenceIntensity", "turbulence_intensity", "", "Of the same estimates", Validity.DATA
    ),
    Value("Anemometer", "The anemometer's own reading", attrgetter("anemometer"), "f", "m/s"),
    *map(_residual, RESIDUALS),
    Value(
        "SampleTime",
        "The PLC's time of the sample",
        attrgetter("sample_time"),
        "d",
        "s",
        Validity.ALWAYS,
    ),
    Value(
        "AnemometerDisagrees",
        "Estimate and anemometer have differed for a long time",
        lambda step: bool(step.estimate.anemometer_disagrees),
        "?",
    ),
    *map(_status, MONITORED),
)
