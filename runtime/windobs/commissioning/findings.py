"""What looks wrong in a capture: the link, the counter, the decoding, and then the physics."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from windobs.bundle.machine import Machine
from windobs.commissioning.capture import Capture
from windobs.commissioning.decoding import (
    TURNING,
    better_decoding,
    in_si,
    limits_of,
    signal_roughness,
)
from windobs.commissioning.links import link_findings
from windobs.commissioning.links import measure_cycle as measure_cycle
from windobs.commissioning.mistakes import MIN_ROWS, Array, find_mistakes
from windobs.common import units
from windobs.signals import PITCHES, SIGNALS, TORQUES
from windobs.sources.points import Constant, Input, RegisterInput

Series = tuple[Array, Array]  # Times, and values in SI.

_BLADE_SPREAD = 8 * units.DEG  # More than individual pitch control makes.
# A loaded turbine takes every torque, power and moment above this share of its upper limit.
_LOADED = 2e-3


def find_all(machine: Machine, captures: Sequence[Capture], cycle_s: float) -> list[str]:
    """`cycle_s` is the source's, which comes first in `captures`."""
    findings: list[str] = []
    for capture in captures:
        own_cycle_s = cycle_s if capture is captures[0] else capture.config.cycle_s
        findings += link_findings(capture, own_cycle_s)
    series, wrongly_decoded = decode_all(machine, captures)
    if not series:
        return findings + wrongly_decoded
    signals = align(series)
    found = find_mistakes(machine, signals)
    mistakes: list[str] = [*found]
    # What the drivetrain's physics has not named is held against its declared limits.
    named = {name for mistake in found for name in mistake.signals}
    points = {name: p for capture in captures for name, p in capture.config.signals.items()}
    loaded = not mistakes and _is_loaded(machine, signals)
    for name in (name for name in signals if name not in named and name not in TURNING):
        mistakes += _beyond_limits(machine, name, points[name], signals[name], loaded)
    if loaded and np.median(signals.get("generating", 1)) == 0:
        mistakes.append("generating is 0 while the turbine generates: check its bit, or equals")
    mistakes = mistakes or [*_blades(signals), *_angles(machine, series)]
    return findings + wrongly_decoded + mistakes


def decode_all(
    machine: Machine, captures: Sequence[Capture]
) -> tuple[dict[str, Series], list[str]]:
    """Return each signal as it should be decoded, and what is wrong with how it is."""
    series, findings = {}, []
    for capture in (capture for capture in captures if len(capture.time)):
        for name in (name for name in capture.raw if name != "counter"):
            finding, values = _decoded(machine, capture, name)
            findings += [finding] if finding else []
            series[name] = (capture.time, values)
        for name, constant in capture.config.constants.items():
            series[name] = (capture.time, np.full(len(capture.time), constant.in_si(name)))
    return series, findings


def align(series: dict[str, Series]) -> dict[str, Array]:
    """Take each signal's latest value at the times of the first."""
    times = next(iter(series.values()))[0]
    return {
        name: values[np.maximum(np.searchsorted(own, times, "right") - 1, 0)]
        for name, (own, values) in series.items()
    }


def _decoded(machine: Machine, capture: Capture, name: str) -> tuple[str, Array]:
    """Return a finding or none, and the signal in SI as it should be decoded."""
    point, raw = capture.config.points[name], capture.raw[name]
    values = in_si(machine, name, point, raw)
    roughness = partial(signal_roughness, machine, name, point)
    missing = float(np.isnan(raw).mean())
    if missing < 1 and isinstance(point, RegisterInput) and math.isinf(roughness(raw)):
        if better := better_decoding(point, raw, roughness):
            finding = f"{name} looks like the wrong byte order or type: try {better[0]}"
            return finding, in_si(machine, name, point, better[1])
        if _is_garbage(raw):
            return f"{name} is no measurement: check its register, type and order", values * np.nan
    if missing > 0.05:
        cause = capture.signal_problems.get(name, "it reads NaN")
        return f"{name} has no value in {missing:.0%} of the reads: {cause}", values
    return "", values


def _is_garbage(raw: Array) -> bool:
    """Whether many numbers are beyond any unit's reach, as those of misplaced float bytes are."""
    size = abs(raw)
    return float(((size > 1e12) | ((size > 0) & (size < 1e-20))).mean()) > 0.2


def _rotor_speed(machine: Machine, signals: Mapping[str, Array]) -> float:
    if "generator_speed" in signals:
        return _median(signals["generator_speed"]) / machine.gearbox_ratio
    return _median(signals.get("rotor_speed", np.array([])))


def _is_loaded(machine: Machine, signals: dict[str, Array]) -> bool:
    """Whether the turbine turns at speed, with a tenth or more of its highest torque or power."""
    loads = [_median(signals[n]) / limits_of(machine, n)[1] for n in TORQUES if n in signals]
    at_speed = _rotor_speed(machine, signals) > 0.45 * machine.rated_rotor_speed
    return at_speed and any(0.1 < load < 1 for load in loads)


def _beyond_limits(
    machine: Machine, name: str, point: Input | Constant, values: Array, loaded: bool
) -> list[str]:
    """Name a signal that is too large, or far too small under load, and a unit that would fit."""
    low, high = limits_of(machine, name)
    signal, level, size = SIGNALS[name], _median(values), _median(abs(values))
    least = _LOADED * high if loaded and signal.quantity in ("torque", "power") else 0
    if math.isnan(level) or (low <= level <= high and least <= size <= max(high, -low)):
        return []
    unit = point.unit or signal.default_unit
    factor = signal.to_si(unit)
    fitting = [
        f'try unit = "{other}"'
        for other, to_si in units.UNITS[signal.quantity].items()
        if low <= level / factor * to_si <= high and size / factor * to_si > _LOADED * high
    ]
    if signal.quantity == "flag":
        fitting = ["choose from a status word with bit or equals"]
    why = (
        "too little under load"
        if size < least
        else f"outside {low / factor:.3g} to {high / factor:.3g}"
    )
    advice = fitting[0] if fitting else "check its address, unit and scale"
    return [f"{name} is {level / factor:.4g} {unit}, {why}: {advice}"]


def _blades(signals: dict[str, Array]) -> Iterator[str]:
    """Name the pitches that stand apart from the median of all."""
    levels = {
        name: _median(signals[name]) for name in (*PITCHES, "pitch_demand") if name in signals
    }
    levels = {name: level for name, level in levels.items() if not math.isnan(level)}
    if len(levels) > 1 and (spread := float(np.ptp(list(levels.values())))) > _BLADE_SPREAD:
        middle = np.median(list(levels.values()))
        apart = [name for name, level in levels.items() if abs(level - middle) > 0.4 * spread]
        verb = "differ" if len(apart) > 1 else "differs from the other pitches"
        yield f"{', '.join(apart)} {verb} by {spread / units.DEG:.0f} deg: check unit and address"


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else math.nan


def _angles(machine: Machine, signals: dict[str, Series]) -> Iterator[str]:
    """Compare how far each angle turns between two reads with how far its shaft does."""
    rotor_speed = _rotor_speed(machine, {name: values for name, (_, values) in signals.items()})
    if not rotor_speed > 0.2 * machine.rated_rotor_speed:
        return
    for name in TURNING:
        ratio = machine.gearbox_ratio if name == "generator_angle" else 1
        if name not in signals or not np.isfinite(signals[name][1]).all():
            continue
        time, angle = signals[name]
        moved = np.flatnonzero(np.diff(angle)) + 1
        if not moved.size and len(time) >= MIN_ROWS:
            yield f"{name} stands still while its shaft turns"
        if moved.size < MIN_ROWS:
            continue
        expected = rotor_speed * ratio * np.diff(time[moved])
        excess = (np.diff(angle[moved]) - expected + math.pi) % math.tau - math.pi
        factor = float(np.median(1 + excess / expected))
        if abs(factor + 1) < 0.3:
            yield f"{name} turns backwards: give it scale = -1"
        elif abs(factor - 1) > 0.3:
            keys = "its unit" if name == "azimuth" else "counts_per_turn, and for swapped encoders"
            yield f"{name} turns about {factor:.2g} times as fast as its shaft: check {keys}"
