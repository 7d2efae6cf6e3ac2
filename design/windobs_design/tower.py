"""A tower's first bending mode by the transfer-matrix method, and the spring that stands for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from windobs.bundle.drivetrain import Array

_SEGMENTS = 100


@dataclass(frozen=True)
class Tower:
    """A beam clamped at its foot. Its properties are linear between the stations."""

    height: float
    fraction: Array  # Of the height, from 0 to 1.
    mass_per_length: Array
    bending_stiffness: Array  # EI, fore-aft.

    @property
    def mass(self) -> float:
        return self.height * float(np.trapezoid(self.mass_per_length, self.fraction))


@dataclass(frozen=True)
class EquivalentBeam:
    """The uniform beam with a tower's height, mass and first frequency."""

    frequency: float  # ω₁, rad/s.
    wave_number: float  # κ₁, 1/m.
    bending_stiffness: float  # B = ω₁² μ / κ₁⁴.
    stiffness: float  # k_T = 3 B / l³.


def equivalent_beam(tower: Tower, top_mass: float) -> EquivalentBeam:
    """Reduce a tower that carries a point mass."""
    frequency = first_frequency(tower, top_mass)
    wave_number = _uniform_root(top_mass / tower.mass) / tower.height
    bending = frequency**2 * (tower.mass / tower.height) / wave_number**4
    return EquivalentBeam(frequency, wave_number, bending, 3 * bending / tower.height**3)


def first_frequency(tower: Tower, top_mass: float) -> float:
    """The lowest ω (rad/s) at which the free end's moment and force can both vanish."""
    edges = np.union1d(tower.fraction, np.linspace(0, 1, _SEGMENTS + 1))
    middles = (edges[1:] + edges[:-1]) / 2
    # In units of the height, the mean mass per length and the least stiffness.
    mean_mass, softest = tower.mass / tower.height, tower.bending_stiffness.min()
    masses = np.interp(middles, tower.fraction, tower.mass_per_length) / mean_mass
    stiffnesses = np.interp(middles, tower.fraction, tower.bending_stiffness) / softest
    mass_ratio = top_mass / tower.mass

    def determinant(omega: float) -> float:
        total = np.eye(4)
        for length, mass, stiffness in zip(np.diff(edges), masses, stiffnesses, strict=True):
            total = _segment(length, mass * omega**2, stiffness) @ total
        total[3] += mass_ratio * omega**2 * total[0]
        return float(np.linalg.det(total[2:, 2:]))

    # No mode is slower than that of the softest beam with all the mass at its top.
    root = _first_root(determinant, start=0.9 * math.sqrt(3 / (1 + mass_ratio)))
    return root * math.sqrt(softest / mean_mass) / tower.height**2


def _segment(length: float, load: float, stiffness: float) -> Array:
    """Carry (w, w', EI w'', (EI w'')') along a uniform piece in which (EI w'')'' = load · w."""
    q = load / stiffness
    # The Krylov functions by their series, which has no cancellation in a short piece.
    s, t, u, v = (
        sum(q**k * length ** (4 * k + n) / math.factorial(4 * k + n) for k in range(4))
        for n in range(4)
    )
    return np.array(
        [
            [s, t, u / stiffness, v / stiffness],
            [q * v, s, t / stiffness, u / stiffness],
            [load * u, load * v, s, t],
            [load * t, load * u, q * v, s],
        ]
    )


def _uniform_root(mass_ratio: float) -> float:
    """κ₁ l of a uniform cantilever whose top mass is `mass_ratio` times its own."""

    def characteristic(x: float) -> float:
        cos, sin, cosh, sinh = math.cos(x), math.sin(x), math.cosh(x), math.sinh(x)
        return 1 + cos * cosh + mass_ratio * x * (cos * sinh - sin * cosh)

    return float(brentq(characteristic, 0, 1.9))


def _first_root(function: Callable[[float], float], start: float, growth: float = 1.25) -> float:
    while function(start * growth) > 0:
        start *= growth
    return float(brentq(function, start, start * growth))
