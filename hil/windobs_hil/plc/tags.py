"""The PLC's tags: where each signal lives, and how finely it is resolved."""

import math
from dataclasses import dataclass, replace

import numpy as np

from windobs.bundle.machine import Machine
from windobs.signals import ENCODERS, INPUTS, SIGNALS
from windobs.sources.registers import width
from windobs_files.faults import full_scale
from windobs_files.trace import Array, Trace

LAYOUTS = ("mixed", "int16")

# Signal: type, unit and byte order in the "mixed" layout, which tries a client as real PLCs do.
# Any other is a float32 in its default unit.
_MIXED = {
    "rotor_speed": ("float32", "rpm", "ABCD"),
    "generator_speed": ("float32", "rpm", "CDAB"),
    "generator_torque": ("int32", "kNm", "ABCD"),
    "pitch": ("int16", "deg", "ABCD"),
    "torsion": ("int32", "mrad", "DCBA"),
    "rotor_angle": ("uint32", "counts", "ABCD"),
    "generator_angle": ("uint32", "counts", "BADC"),
    "anemometer": ("int16", "m/s", "ABCD"),
    "air_density": ("int16", "kg/m3", "ABCD"),
    "tower_acceleration": ("int16", "m/s2", "ABCD"),
    "generating": ("uint16", "flag", "ABCD"),
    "generator_power": ("float32", "kW", "ABCD"),
}
# The counts that full scale may take. A float32 holds each of them exactly.
_MAX_COUNTS = {"int16": 2**15 - 1, "int32": 2**24}
_MAX_STRETCH = 4


@dataclass(frozen=True)
class Tag:
    """A variable of the PLC. Its value in `unit` is its raw number times `scale`."""

    name: str
    register: int
    type: str
    unit: str | None = None
    order: str = "ABCD"
    scale: float | None = None  # Raw numbers are whole if this or `counts_per_turn` is set.
    counts_per_turn: int | None = None

    @property
    def registers(self) -> range:
        return range(self.register, self.register + width(self.type))

    @property
    def browse_name(self) -> str:
        return self.name.title().replace("_", "")

    @property
    def description(self) -> str:
        if self.counts_per_turn:
            return f"{self.type}, {self.counts_per_turn:,} counts a turn"
        return f"{self.type} in {f'steps of {self.scale:g} ' if self.scale else ''}{self.unit}"

    @property
    def si_per_count(self) -> float:
        if self.counts_per_turn:
            return math.tau / self.counts_per_turn
        return SIGNALS[self.name].to_si(self.unit) * (self.scale or 1.0)

    def quantise(self, values: Array) -> Array:
        """Turn SI values into raw numbers. NaN stays NaN."""
        raw = values / self.si_per_count
        if self.counts_per_turn:
            return np.round(raw) % self.counts_per_turn
        if self.scale:
            return np.round(raw)
        with np.errstate(over="ignore"):
            return raw.astype(np.float32).astype(np.float64)


COUNTER = Tag("counter", 0, "uint16")
# What the service may write back. Nothing else is writable.
OUTPUTS = (
    Tag("wind_speed", 100, "float32"),
    Tag("wind_speed_std", 102, "float32"),
    Tag("quality", 104, "uint16"),
    Tag("reason", 105, "uint16"),
    Tag("heartbeat", 106, "uint16"),
)


def lay_out(trace: Trace, machine: Machine, layout: str, counts_per_turn: int) -> list[Tag]:
    """Give each signal of the trace a tag, in one block of registers after the counter.

    Scales follow the machine, so they are the same for every trace that stays within full scale.
    An integer cannot say "missing", so a signal that has gaps keeps its scale in a float32.
    """
    tags = [COUNTER]
    for name in (name for name in INPUTS if name in trace.signals):
        kind, unit, order = _MIXED.get(name, ("float32", SIGNALS[name].default_unit, "ABCD"))
        values = trace.signals[name]
        tag = Tag(name, 0, kind, unit, order)
        if name in ENCODERS:
            tag = replace(tag, counts_per_turn=counts_per_turn)
        elif unit == "flag":
            tag = replace(tag, scale=1.0, type=kind if np.isin(values, (0, 1)).all() else "float32")
        elif layout == "int16":
            tag = _scaled(replace(tag, type="int16", order="ABCD"), values, machine)
        elif kind != "float32":
            tag = _scaled(tag, values, machine)
        if not np.isfinite(values).all():
            tag = replace(tag, type="float32")
        free = tags[-1].registers.stop
        tags.append(replace(tag, register=free + free % width(tag.type)))
    return tags[1:]


def _scaled(tag: Tag, values: Array, machine: Machine) -> Tag:
    usual = full_scale(machine, tag.name)
    top = np.abs(values[np.isfinite(values)]).max(initial=usual)
    if top > _MAX_STRETCH * usual:  # One wild value must not cost all others their resolution.
        return replace(tag, type="float32")
    return replace(tag, scale=_round_up(top / tag.si_per_count / _MAX_COUNTS[tag.type]))


def _round_up(step: float) -> float:
    """Return the next of 1, 2 and 5 times a power of ten."""
    exponent = math.floor(math.log10(step))
    return next(s for digit in (1, 2, 5, 10) if (s := float(f"{digit}e{exponent}")) >= step)
