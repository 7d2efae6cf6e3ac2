"""A blade's distributed mass and stiffness, reduced to the few numbers of a turbine file."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from windobs.bundle.drivetrain import Array

SPAN = np.linspace(0, 1, 2001)  # From root to tip: where `reduce_blade` takes its properties.


class Blade(NamedTuple):
    """One blade, with its tip mass."""

    mass: float
    centre_of_mass: float  # From the root.
    inertia: float  # About the shaft.
    stiffness: float  # Its share of the thrust per flapwise tip deflection.

    def table(self) -> dict[str, Any]:
        """As keys of `[blade]`."""
        return {
            "mass_kg": self.mass,
            "centre_of_mass_m": self.centre_of_mass,
            "stiffness_n_m": self.stiffness,
        }


def reduce_blade(
    root: float, tip: float, cone: float, density: Array, bending: Array, tip_mass: float = 0.0
) -> Blade:
    """Integrate from radius `root` to `tip`. The thrust is taken to rise linearly with radius."""
    radius = root + (tip - root) * SPAN
    mass, moment, inertia = (
        float(np.trapezoid(density * radius**power, radius)) + tip_mass * tip**power
        for power in range(3)
    )
    shear = (tip**2 - radius**2) / (tip**2 - root**2)  # Under a unit thrust.
    outboard = cumulative_trapezoid(shear[::-1], -radius[::-1], initial=0)[::-1]
    deflection = float(np.trapezoid(outboard * (tip - radius) / bending, radius))
    return Blade(mass, moment / mass - root, inertia * math.cos(cone) ** 2, 1 / deflection)
