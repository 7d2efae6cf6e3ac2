"""Whether a reference wind can be the wind that drove the rotor."""

import math

import numpy as np

from windobs.bundle.machine import Machine
from windobs.errors import InputError
from windobs_files.trace import Array

BETZ = 16 / 27  # No rotor takes a larger share of the wind's power.
# No rotor table is wrong by such a factor in power: a peak of 0.48 would be 0.30.
MOST_POWER_FACTOR = 1.6

_CHECK_MAST = "Check the reference's gain, unit, height and clock"


def check_power(name: str, machine: Machine, power: Array, density: Array, wind: Array) -> None:
    """Refuse a reference that holds too little power for what the rotor took from it."""
    offered = float(np.mean(density * wind**3)) * math.pi * machine.rotor_radius_m**2 / 2
    if power.mean() > BETZ * offered:
        share = power.mean() / offered if offered > 0 else math.inf
        raise InputError(
            f"{name}: the rotor would take {share:.0%} of the power in the reference wind, where "
            f"Betz's limit is {BETZ:.0%}. The mast may stand in a wake, or read low. "
            f"{_CHECK_MAST}, the torque's scale and the air's density; or leave this period out"
        )


def check_gain(name: str, gain: float) -> None:
    """Refuse a reference whose mean is `gain` times the wind that the rotor table finds."""
    if not 1 / MOST_POWER_FACTOR < gain**3 < MOST_POWER_FACTOR:
        higher = gain > 1
        cause = "rotor may stand in a wake that misses the mast" if higher else "mast may be waked"
        raise InputError(
            f"{name}: the reference wind is {abs(gain - 1):.0%} {'above' if higher else 'below'} "
            f"the rotor's, which is more than a rotor table can be wrong by. The {cause}. "
            f"{_CHECK_MAST}, and the scales of torque and pitch; or leave this period out"
        )
