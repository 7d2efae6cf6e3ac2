"""Faults to inject: their specification, and what the sensor faults do to a trace."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from windobs.bundle.machine import Machine
from windobs.common.units import DEG, is_unit, to_si
from windobs.errors import InputError, suggest
from windobs.signals import ENCODERS, INPUTS, PITCHES, SIGNALS
from windobs_files.trace import Array, Fault, Trace

SYNTAX = "TARGET:KIND[=VALUE]@START[+DURATION], as in pitch:stuck@60+10 or link:silent@30+2"

# Each kind, with the default of its value where it takes one.
SENSOR_KINDS: dict[str, float | None] = {
    "missing": None,
    "nan": None,  # Like missing, but for one sample unless a duration is given.
    "spike": None,  # One sample at full scale.
    "stuck": None,
    "zero": None,
    "full-scale": None,
    "sign": None,
    "gain": 1.2,
    "icing": 0.5,  # The gain falls to this within ICING_S, as ice grows on an anemometer's cups.
    "offset": 1.0,  # In SI, unless it has a unit.
    "drift": math.nan,  # An offset that grows by so much each second.
    "noise": math.nan,  # White noise with this standard deviation.
    "delay": 0.3,  # The signal is so many seconds old.
    "slip": 0.01,  # An encoder falls behind by this many radians, for good.
}
LINK_KINDS: dict[str, float | None] = {
    "silent": None,  # The PLC keeps its connections and answers nothing.
    "refuse": None,  # It closes them and refuses new ones.
    "restart": None,  # Like refuse, and its counter then starts from zero.
    "slow": 0.3,  # Each answer is this many seconds late.
    "freeze": None,  # It answers with the same sample and counter.
    "skip": 2.0,  # Only one sample in this many is served.
    "repeat": 2.0,  # Each sample is served for this many cycles.
}

ICING_S = 120.0

# These take a value in the signal's own quantity, and `delay` and `slow` take a time.
_IN_SIGNAL_UNITS = ("offset", "drift", "noise", "slip")
# The size of a drift, per second, and of a noise that have no value, as shares of full scale.
_DRIFT_SHARE, _NOISE_SHARE = 0.002, 0.02

_SPEC = re.compile(
    r"(?P<target>\w+):(?P<kind>[a-z_-]+)"
    r"(=(?P<written>(?P<value>[-+]?[\d.]+([eE][-+]?\d+)?) ?(?P<unit>[^@\d.+-][^@]*)?))?"
    r"@(?P<start>[\d.]+)(\+(?P<duration>[\d.]+))?"
)


def parse_fault(spec: str, place: str = "--fault") -> Fault:
    """Parse the argument of `--fault`. An error names it as `place`."""
    try:
        return _parse(spec.strip())
    except ValueError as error:
        raise InputError(f"{place} {spec[:200]!r}: {error}") from None


def _parse(spec: str) -> Fault:
    match = _SPEC.fullmatch(spec) if len(spec) <= 200 else None
    if match is None:
        raise ValueError(f"expected {SYNTAX}")
    target, kind = match["target"], match["kind"].replace("_", "-")
    if target != "link" and target not in INPUTS:
        raise ValueError(f"unknown target: {suggest(target, (*INPUTS, 'link'))}")
    kinds = LINK_KINDS if target == "link" else SENSOR_KINDS
    if kind not in kinds:
        raise ValueError(f"unknown kind: {suggest(kind, kinds)}")
    if kinds[kind] is None and match["value"]:
        raise ValueError(f"{kind} takes no value")
    if kind == "slip" and target not in ENCODERS:
        raise ValueError(f"only {' and '.join(ENCODERS)} can slip")
    momentary = kind in ("nan", "spike", "slip")
    try:
        start = float(match["start"])
        duration = float(match["duration"] or (0 if momentary else math.inf))
        value = float(match["value"] or kinds[kind] or math.nan)
    except ValueError:
        raise ValueError(f"expected {SYNTAX}") from None
    if match["unit"]:
        value *= _to_si(target, kind, match["unit"])
    if math.isinf(value):
        raise ValueError("the value is too large")
    if kind in ("noise", "delay") and value < 0:
        raise ValueError(f"a {kind} cannot be negative")
    return Fault(target, kind, start, duration, value, match["written"] if match["unit"] else "")


def _to_si(target: str, kind: str, unit: str) -> float:
    if kind in ("delay", "slow"):
        return to_si("time", unit)
    if kind not in _IN_SIGNAL_UNITS:
        raise ValueError(f"{kind} takes a plain number, without a unit")
    quantity = SIGNALS[target].quantity
    amount, _, per = unit.rpartition("/")
    if kind == "drift" and is_unit(amount, quantity) and is_unit(per, "time"):
        return to_si(quantity, amount) / to_si("time", per)
    return to_si(quantity, unit)


def full_scale(machine: Machine, signal: str) -> float:
    """The top of a typical sensor's range, in SI."""
    shaft_torque = machine.rated_generator_torque * machine.gearbox_ratio
    limits = SIGNALS[signal].limits
    if signal in (*ENCODERS, "azimuth") or limits is None:
        return 2 * math.pi * (1 - 1e-9)
    return {
        "rotor_speed": 2 * machine.rated_rotor_speed,
        "generator_speed": 2 * machine.rated_rotor_speed * machine.gearbox_ratio,
        "generator_torque": 2 * machine.rated_generator_torque,
        **dict.fromkeys((*PITCHES, "pitch_demand"), 90 * DEG),
        "generating": 1.0,
        "torsion": 4 * shaft_torque / (machine.shaft_stiffness_nm_rad or 200 * shaft_torque),
        "anemometer": 50.0,
        "air_density": 2.0,
        "tower_acceleration": 20.0,
    }.get(signal, 1.2 * limits.high * machine.limits_unit(signal, limits.unit))


def inject(trace: Trace, faults: Iterable[Fault], machine: Machine) -> Trace:
    """Return `trace` with the sensor faults in it. Link faults are the PLC's to act out."""
    injector = Injector(faults, machine)
    injector.check_span(trace.name, trace.time[0], trace.time[-1])
    return injector.spoil(trace)


class Injector:
    """Injects faults into a trace that comes in chunks. The result is that of one whole chunk."""

    def __init__(self, faults: Iterable[Fault], machine: Machine) -> None:
        self.faults, self._machine = tuple(faults), machine
        self._courses: dict[tuple[int, str], _Course] = {}  # By fault and signal.

    def check_span(self, name: str, first: float, last: float) -> None:
        """Refuse a fault that starts outside the trace."""
        for fault in self.faults:
            if not first <= fault.start <= last:
                raise InputError(
                    f"--fault {fault.label}: starts at {fault.start:g} s, but {name} runs "
                    f"from {first:g} to {last:g} s"
                )

    def spoil(self, chunk: Trace) -> Trace:
        """Return the next chunk with the faults in it."""
        signals = dict(chunk.signals)
        for number, fault in enumerate(self.faults):
            if fault.target == "link":
                continue
            # A fault of the pitch is one of every blade.
            targets = PITCHES if fault.target == "pitch" else (fault.target,)
            if signals.keys().isdisjoint(targets):
                raise InputError(f"--fault {fault.label}: {chunk.name} has no {fault.target}")
            for name in signals.keys() & targets:
                course = self._courses.setdefault((number, name), _Course(fault, self._machine))
                signals[name] = course.spoil(chunk.time, signals[name])
        return replace(chunk, signals=signals)


class _Course:
    """One fault of one signal, and what it must remember from chunk to chunk."""

    def __init__(self, fault: Fault, machine: Machine) -> None:
        self._fault, self._machine = fault, machine
        self._rows = 0  # Before this chunk.
        self._first_row: int | None = None
        self._first_value = math.nan
        self._random: np.random.Generator | None = None
        self._past_time = self._past = np.empty(0)  # As far back as a delay reaches.

    def spoil(self, time: Array, clean: Array) -> Array:
        fault, machine, values = self._fault, self._machine, clean.copy()
        started = time >= fault.start
        during = started & (time < fault.end)
        if self._first_row is None and started.any():
            first = int(started.argmax())
            self._first_row, self._first_value = self._rows + first, clean[first]
            during[first] = True  # However short, a fault takes one sample.
        self._rows += len(time)
        match fault.kind:
            case "missing" | "nan":
                values[during] = np.nan
            case "spike" | "full-scale":
                values[during] = full_scale(machine, fault.target)
            case "stuck":
                values[during] = self._first_value
            case "zero":
                values[during] = 0.0
            case "sign":
                values[during] *= -1
            case "gain":
                values[during] *= fault.value
            case "icing":
                grown = np.minimum((time[during] - fault.start) / ICING_S, 1.0)
                values[during] *= 1 + (fault.value - 1) * grown
            case "offset":
                values[during] += fault.value
            case "drift":
                values[during] += _size(fault, machine, _DRIFT_SHARE) * (time[during] - fault.start)
            case "noise":
                values[during] += self._noise(int(during.sum()))
            case "delay":
                values[during] = self._delayed(time, clean)[during]
            case "slip":
                values[started] -= fault.value
        return values % (2 * math.pi) if fault.target in ENCODERS else values

    def _noise(self, count: int) -> Array:
        if self._first_row is None:
            return np.empty(0)
        # Seeded by the fault, so that a run repeats and two signals get different noise.
        seed = [INPUTS.index(self._fault.target), self._first_row]
        self._random = self._random or np.random.default_rng(seed)
        return self._random.normal(0.0, _size(self._fault, self._machine, _NOISE_SHARE), count)

    def _delayed(self, time: Array, clean: Array) -> Array:
        times, values = np.r_[self._past_time, time], np.r_[self._past, clean]
        older = np.searchsorted(times, time - self._fault.value + 1e-9, side="right") - 1
        older = np.maximum(older, 0)
        self._past_time, self._past = times[older[-1] :], values[older[-1] :]
        return values[older]


def sensor_faults(specs: Iterable[str]) -> tuple[Fault, ...]:
    """Parse the arguments of `--fault` for a command that has no link."""
    faults = tuple(map(parse_fault, specs))
    for fault in (fault for fault in faults if fault.target == "link"):
        raise InputError(f"--fault {fault}: a file has no link; 'windobs hil' acts this out")
    return faults


def _size(fault: Fault, machine: Machine, share: float) -> float:
    """The fault's value, or else that share of the signal's full scale."""
    return share * full_scale(machine, fault.target) if math.isnan(fault.value) else fault.value
