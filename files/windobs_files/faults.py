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
    signals = dict(trace.signals)
    for fault in faults:
        if not trace.time[0] <= fault.start <= trace.time[-1]:
            raise InputError(
                f"--fault {fault.label}: starts at {fault.start:g} s, but {trace.name} runs "
                f"from {trace.time[0]:g} to {trace.time[-1]:g} s"
            )
        if fault.target == "link":
            continue
        # A fault of the pitch is one of every blade.
        targets = PITCHES if fault.target == "pitch" else (fault.target,)
        if signals.keys().isdisjoint(targets):
            raise InputError(f"--fault {fault.label}: {trace.name} has no {fault.target}")
        for name in signals.keys() & targets:
            signals[name] = _spoil(trace.time, signals[name], fault, machine)
    return replace(trace, signals=signals)


def _spoil(time: Array, clean: Array, fault: Fault, machine: Machine) -> Array:
    first, last = np.searchsorted(time, (fault.start, fault.end))
    during = slice(first, max(last, first + 1))
    values = clean.copy()
    match fault.kind:
        case "missing" | "nan":
            values[during] = np.nan
        case "spike" | "full-scale":
            values[during] = full_scale(machine, fault.target)
        case "stuck":
            values[during] = clean[first]
        case "zero":
            values[during] = 0.0
        case "sign":
            values[during] *= -1
        case "gain":
            values[during] *= fault.value
        case "offset":
            values[during] += fault.value
        case "drift":
            values[during] += _size(fault, machine, _DRIFT_SHARE) * (time[during] - fault.start)
        case "noise":
            # Seeded by the fault, so that a run repeats and two signals get different noise.
            random = np.random.default_rng([INPUTS.index(fault.target), int(first)])
            deviation = _size(fault, machine, _NOISE_SHARE)
            values[during] += random.normal(0.0, deviation, len(values[during]))
        case "delay":
            older = np.searchsorted(time, time[during] - fault.value + 1e-9, side="right") - 1
            values[during] = clean[np.maximum(older, 0)]
        case "slip":
            values[first:] -= fault.value
    return values % (2 * math.pi) if fault.target in ENCODERS else values


def _size(fault: Fault, machine: Machine, share: float) -> float:
    """The fault's value, or else that share of the signal's full scale."""
    return share * full_scale(machine, fault.target) if math.isnan(fault.value) else fault.value
