"""What real sensors add to a simulated trace: noise, offsets, gain errors and encoders."""

import math
from dataclasses import replace

import numpy as np

from windobs.bundle.machine import Machine
from windobs.common.units import DEG
from windobs.errors import InputError
from windobs.signals import BLADES
from windobs_files.trace import Array, Trace

ANEMOMETER_GAIN = 1.08
# The generator on which the benchmark's levels below are stated: 97:1, 5 MW at 12.1 rpm.
_BENCHMARK_RATIO = 97.0
_BENCHMARK_TORQUE_NM = 40_680.0

_GRAVITY = 9.81
_MOMENTS = [f"{kind}_moment_{blade}" for kind in ("root", "flap", "edge") for blade in (1, 2, 3)]
# By signal: the standard deviation of its white noise, and the largest offset and gain error.
# Moments are in units of the rated shaft torque, and the rest in SI.
_FLAWS = {
    **dict.fromkeys(_MOMENTS, (0.01, 0.05, 0.04)),
    "azimuth": (0.2 * DEG, 1.0 * DEG, 0.0),
    "yaw_error": (3.0 * DEG, 2.0 * DEG, 0.03),
    "nacelle_pitch_rate": (0.02 * DEG, 0.1 * DEG, 0.02),
    "tower_acceleration": (0.02, 0.1, 0.02),
}


def add_noise(trace: Trace, machine: Machine, seed: int = 0) -> Trace:
    """Add white noise at the levels of Odgaard's fault-tolerant control benchmark.

    The generator's levels are scaled to this machine's ratio and rated torque. The anemometer
    also reads 8 % high.
    """
    deviations = {
        "rotor_speed": 0.025,
        "generator_speed": 0.05 * machine.gearbox_ratio / _BENCHMARK_RATIO,
        "generator_torque": 90.0 * machine.rated_generator_torque / _BENCHMARK_TORQUE_NM,
        "pitch": 0.2 * DEG,
        "anemometer": 0.5,
        **dict.fromkeys(BLADES, 0.2 * DEG),
    }
    random = np.random.default_rng(seed)
    signals = dict(trace.signals)
    for name, deviation in deviations.items():
        noise = random.normal(0.0, deviation, len(trace.time))
        if name in signals:
            signals[name] = signals[name] * (ANEMOMETER_GAIN if name == "anemometer" else 1) + noise
    return replace(trace, signals=signals)


def with_site_sensors(trace: Trace, machine: Machine, seed: int = 0) -> Trace:
    """Give moments, azimuth, vane and nacelle motion each a noise, an offset and a gain error.

    The accelerometer also sees gravity as the nacelle tilts, by the integral of its pitch rate.
    """
    random = np.random.default_rng([seed, 1])
    signals = dict(trace.signals)
    if {"tower_acceleration", "nacelle_pitch_rate"} <= signals.keys():
        tilt = _integral(trace.time, signals["nacelle_pitch_rate"])
        signals["tower_acceleration"] = signals["tower_acceleration"] - _GRAVITY * np.sin(tilt)
    for name, (std, most_offset, most_gain) in _FLAWS.items():
        offset, gain = random.uniform(-1, 1, 2) * (most_offset, most_gain)
        error = random.normal(offset, std, len(trace.time))
        if name in signals:
            unit = machine.rated_shaft_torque if name in _MOMENTS else 1.0
            signals[name] = signals[name] * (1 + gain) + error * unit
    return replace(trace, signals=signals)


def with_encoders(trace: Trace, machine: Machine, zero_offset: float = 1.0) -> Trace:
    """Replace torsion by the angles of two absolute encoders whose zeros do not line up."""
    signals = dict(trace.signals)
    if "torsion" not in signals or "generator_speed" not in signals:
        raise InputError(f"{trace.name}: simulated encoders need torsion and generator_speed")
    generator = _integral(trace.time, signals["generator_speed"])
    rotor = generator / machine.gearbox_ratio + signals.pop("torsion") + zero_offset
    signals["rotor_angle"] = rotor % (2 * math.pi)
    signals["generator_angle"] = generator % (2 * math.pi)
    return replace(trace, signals=signals)


def _integral(time: Array, rate: Array) -> Array:
    steps = np.diff(time) * np.nan_to_num(rate[1:] + rate[:-1]) / 2
    return np.concatenate(([0.0], np.cumsum(steps)))
