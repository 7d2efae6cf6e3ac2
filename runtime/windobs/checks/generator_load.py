"""The generator's load on the low-speed shaft, from any of the signals that measure a torque."""

from typing import Any

from windobs.checks.tracker import trend
from windobs.kernel.jit import jit
from windobs.signals import MONITORED

TORQUE, POWER = MONITORED.index("generator_torque"), MONITORED.index("generator_power")
TORSION, DEMAND = MONITORED.index("torsion"), MONITORED.index("torque_demand")
ELECTRICAL = (TORQUE, POWER, DEMAND)
LEAST_SPEED = 0.1  # Per rated. Below it, power over speed would be mostly noise.


@jit
def load_of(checks: Any, index: int, value: float, speed: float, acceleration: float) -> float:
    """The load that a value of the sensor `index` stands for. All are per rated value."""
    if index not in ELECTRICAL:  # What the shaft delivers also speeds the generator up.
        return value - checks.generator_inertia * acceleration
    value = value / max(speed, LEAST_SPEED) if index == POWER else value
    # In motoring, the gearbox's losses take from the drive.
    return (value if value * speed >= 0 else value * checks.efficiency**2) + checks.friction


@jit
def smooth_load_of(checks: Any, index: int, value: float) -> float:
    """The same for a smoothed value."""
    speed = checks.sensors.all[checks.speed_source].tracker
    return load_of(checks, index, value, speed.smooth, trend(speed))
