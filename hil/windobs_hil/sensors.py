"""What real sensors add to a simulated trace: noise and encoders."""

import math
from dataclasses import replace

import numpy as np

from windobs.bundle.machine import Machine
from windobs.common.units import DEG
from windobs.errors import InputError
from windobs.signals import BLADES
from windobs_files.trace import Trace

ANEMOMETER_GAIN = 1.08
# The generator on which the benchmark's levels below are stated: 97:1, 5 MW at 12.1 rpm.
_BENCHMARK_RATIO = 97.0
_BENCHMARK_TORQUE_NM = 40_680.0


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


def with_encoders(trace: Trace, machine: Machine, zero_offset: float = 1.0) -> Trace:
    """Replace torsion by the angles of two absolute encoders whose zeros do not line up."""
    signals = dict(trace.signals)
    if "torsion" not in signals or "generator_speed" not in signals:
        raise InputError(f"{trace.name}: simulated encoders need torsion and generator_speed")
    speed = signals["generator_speed"]
    turned = np.cumsum(np.diff(trace.time) * np.nan_to_num(speed[1:] + speed[:-1]) / 2)
    generator = np.concatenate(([0.0], turned))
    rotor = generator / machine.gearbox_ratio + signals.pop("torsion") + zero_offset
    signals["rotor_angle"] = rotor % (2 * math.pi)
    signals["generator_angle"] = generator % (2 * math.pi)
    return replace(trace, signals=signals)
