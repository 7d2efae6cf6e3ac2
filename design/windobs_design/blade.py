"""A blade's distributed mass and stiffness, reduced to the few numbers of a turbine file."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from windobs.bundle.drivetrain import Array

SPAN = np.linspace(0, 1, 2001)  # From root to tip: where `reduce_blade` takes its properties.
_ITERATIONS = 6  # Each shrinks the second mode's share by a factor of ten or more.


class Blade(NamedTuple):
    """One blade, with its tip mass."""

    mass: float
    centre_of_mass: float  # From the root.
    inertia: float  # About the shaft.
    stiffness: float  # Its share of the thrust per flapwise tip deflection.
    edgewise_frequency: float  # Of its first mode at rest, in rad/s; 0 if it is not known.

    def table(self) -> dict[str, Any]:
        """As keys of `[blade]`."""
        return {
            "mass_kg": self.mass,
            "centre_of_mass_m": self.centre_of_mass,
            "stiffness_n_m": self.stiffness,
            "edgewise_frequency_rad_s": self.edgewise_frequency or None,
        }


def reduce_blade(
    root: float,
    tip: float,
    cone: float,
    density: Array,
    bending: Array,
    tip_mass: float = 0.0,
    edgewise: Array | None = None,
) -> Blade:
    """Integrate from radius `root` to `tip`. The thrust is taken to rise linearly with radius."""
    radius = root + (tip - root) * SPAN
    mass, moment, inertia = (
        float(np.trapezoid(density * radius**power, radius)) + tip_mass * tip**power
        for power in range(3)
    )
    shear = (tip**2 - radius**2) / (tip**2 - root**2)  # Under a unit thrust.
    deflection = float(np.trapezoid(_to_tip(shear, radius) * (tip - radius) / bending, radius))
    frequency = 0.0
    if edgewise is not None and edgewise.min() > 0:
        frequency = _first_frequency(radius, density, edgewise, tip_mass)
    inertia *= math.cos(cone) ** 2
    return Blade(mass, moment / mass - root, inertia, 1 / deflection, frequency)


def _to_tip(values: Array, radius: Array) -> Array:
    return cumulative_trapezoid(values[::-1], -radius[::-1], initial=0)[::-1]


def _first_frequency(radius: Array, density: Array, bending: Array, tip_mass: float) -> float:
    """Stodola's iteration: a mode's own inertial load bends the beam into that mode, over ω²."""
    shape = SPAN**2
    for _ in range(_ITERATIONS):
        shape = shape / shape[-1]
        curvature = _to_tip(_to_tip(density * shape, radius) + tip_mass, radius) / bending
        slope = cumulative_trapezoid(curvature, radius, initial=0)
        shape = cumulative_trapezoid(slope, radius, initial=0)
    return 1 / math.sqrt(shape[-1])
