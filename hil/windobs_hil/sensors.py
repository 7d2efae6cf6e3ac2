"""Which sensors a turbine has, and what real ones add to a simulated trace."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from windobs.bundle.machine import Machine
from windobs.common.units import DEG
from windobs.errors import InputError
from windobs.signals import BLADES, INPUTS, PITCHES, SIGNALS, SPEEDS, TORQUES
from windobs_files.trace import Array, Trace

ANEMOMETER_GAIN = 1.08
DRIVETRAIN = (*SPEEDS, "generator_torque", *PITCHES)
_LEAST_LOAD = 0.01  # Of the rated torque or power. Below it the generator counts as unloaded.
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


@dataclass(frozen=True)
class Sensors:
    """What the turbine measures. `signals` is "all", "fewest", or their names."""

    signals: str | tuple[str, ...] = "all"
    encoders: bool = False
    noise_seed: int | None = None  # None for clean sensors.
    noise_last: bool = False  # The noise comes after the faults, so a stuck sensor still has it.


def add_noise(trace: Trace, machine: Machine, seed: int | Sequence[int] = 0) -> Trace:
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


def with_encoders(
    trace: Trace, machine: Machine, zero_offset: float = 1.0, first_angle: float = 0.0
) -> Trace:
    """Replace torsion by the angles of two absolute encoders whose zeros do not line up."""
    signals = dict(trace.signals)
    if "torsion" not in signals or "generator_speed" not in signals:
        raise InputError(f"{trace.name}: simulated encoders need torsion and generator_speed")
    generator = first_angle + _integral(trace.time, signals["generator_speed"])
    rotor = generator / machine.gearbox_ratio + signals.pop("torsion") + zero_offset
    signals["rotor_angle"] = rotor % (2 * math.pi)
    signals["generator_angle"] = generator % (2 * math.pi)
    return replace(trace, signals=signals)


def sensor_sets(trace: Trace, machine: Machine) -> Iterator[tuple[str, Trace]]:
    """The turbine with all its sensors, with encoders for torsion, and with the fewest."""
    signals = {name: trace.signals[name] for name in INPUTS if name in trace.signals}
    if machine.shaft_stiffness_nm_rad is None:
        signals.pop("torsion", None)
    signals.setdefault("air_density", np.full(len(trace.time), machine.air_density_kg_m3))
    yield "all sensors", replace(trace, signals=signals)
    if "torsion" in signals and "generator_speed" in signals:
        yield "encoders", with_encoders(only(trace, *DRIVETRAIN, "torsion"), machine)
    yield "fewest sensors", chosen(replace(trace, signals=signals), "fewest")


def chosen(trace: Trace, signals: str | Sequence[str]) -> Trace:
    """The trace with "all" its signals, the "fewest" that the observer needs, or those named."""
    have = trace.signals
    if signals == "all":
        return trace
    if signals == "fewest":
        speed = next(name for name in reversed(SPEEDS) if name in have)
        torque = next(name for name in TORQUES if name in have)
        signals = (speed, torque, "pitch")
    for name in (name for name in signals if name not in have and name != "pitch"):
        raise InputError(f"{trace.name} has no {name}")
    return replace(trace, signals={n: trace.pitch if n == "pitch" else have[n] for n in signals})


def only(trace: Trace, *names: str) -> Trace:
    """The trace with those of the signals that it has."""
    return replace(trace, signals={k: v for k, v in trace.signals.items() if k in names})


def further_sensor_sets(trace: Trace, machine: Machine) -> Iterator[tuple[str, Trace]]:
    """The sets between the fewest and all, in which some signals have a partner and some none."""
    have = trace.signals
    speed = next(name for name in reversed(SPEEDS) if name in have)
    torque = next(name for name in TORQUES if name in have)
    fewest = {speed: have[speed], torque: have[torque], "pitch": trace.pitch}
    speeds = {name: have[name] for name in SPEEDS if name in have}
    sets = {"two speeds": fewest | speeds} if len(speeds) == 2 else {}
    for name, more in (
        ("anemometer and density", ("anemometer", "air_density")),
        ("demands", ("torque_demand", "pitch_demand", "generating")),
    ):
        if present := {signal: have[signal] for signal in more if signal in have}:
            sets[f"fewest with {name}"] = fewest | present
    if (speed, torque) == ("generator_speed", "generator_torque"):
        power = have[speed] * have[torque] * machine.generator_efficiency
        by_power = {speed: have[speed], "generator_power": power, "pitch": fewest["pitch"]}
        sets["power for torque"] = by_power
        if len(speeds) == 2:
            sets["power and two speeds"] = by_power | speeds
    return ((name, replace(trace, signals=signals)) for name, signals in sets.items())


def generating(trace: Trace, machine: Machine, for_s: float = 0.0) -> NDArray[np.bool_]:
    """The rows in which a healthy turbine has been under load for at least `for_s` seconds."""
    name = next(name for name in TORQUES if name in trace.signals)
    limits = SIGNALS[name].limits
    assert limits is not None
    loaded = trace.signals[name] > _LEAST_LOAD * machine.limits_unit(name, limits.unit)
    unloaded_at = np.maximum.accumulate(np.where(loaded, trace.time[0], trace.time))
    return loaded & (trace.time >= unloaded_at + for_s)


def _integral(time: Array, rate: Array) -> Array:
    steps = np.diff(time) * np.nan_to_num(rate[1:] + rate[:-1]) / 2
    return np.concatenate(([0.0], np.cumsum(steps)))
