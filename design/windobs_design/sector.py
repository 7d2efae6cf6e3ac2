"""Sector nonlinearity: a matrix with n bounded nonlinear entries, as a blend of 2ⁿ constant ones.

The pendulum, with f = -g/l · sin(φ)/φ:

    model = sector_model(lambda f: [[0, 1], [f, 0]], Sector(-g / l, 0))
    model.vertices        # A₁ at the sector's top, A₂ at its bottom
    model.blend(f(φ))     # Σ hᵢ Aᵢ, which is A(φ) exactly
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from windobs.bundle.drivetrain import Array

MAX_NONLINEARITIES = 12


@dataclass(frozen=True)
class Sector:
    """The bounds of one nonlinear function."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not -math.inf < self.low < self.high < math.inf:
            raise ValueError(f"a sector needs finite low < high, not {self.low} and {self.high}")

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def weights(self, value: float) -> tuple[float, float]:
        """The weights of the top and of the bottom. Outside the sector, one is negative."""
        top = (value - self.low) / (self.high - self.low)
        return top, 1 - top


@dataclass(frozen=True)
class SectorModel:
    """A Takagi-Sugeno model. Tops come before bottoms, and the last sector alternates fastest."""

    sectors: tuple[Sector, ...]
    vertices: Array

    def memberships(self, *values: float) -> Array:
        """The hᵢ at these values of the functions. Their sum is 1; within the sectors, all ≥ 0."""
        pairs = (sector.weights(value) for sector, value in zip(self.sectors, values, strict=True))
        return np.array([math.prod(weights) for weights in product(*pairs)])

    def blend(self, *values: float) -> Array:
        """Σ hᵢ Aᵢ."""
        return np.tensordot(self.memberships(*values), self.vertices, axes=1)


def sector_model(matrix: Callable[..., ArrayLike], *sectors: Sector) -> SectorModel:
    """Take the vertices of `matrix(f₁, …, fₙ)`, which must be affine in each argument.

    Raise ValueError if it is not, because the blend would then be a mere approximation.
    """
    if len(sectors) > MAX_NONLINEARITIES:
        raise ValueError(f"{len(sectors)} nonlinearities: the limit is {MAX_NONLINEARITIES}")
    corners = product(*((sector.high, sector.low) for sector in sectors))
    model = SectorModel(sectors, np.array([matrix(*corner) for corner in corners], dtype=float))
    size = np.abs(model.vertices).max(axis=0)
    for shares in np.random.default_rng(0).uniform(0.1, 0.9, (3, len(sectors))):
        probe = [s.low + share * (s.high - s.low) for s, share in zip(sectors, shares, strict=True)]
        if (np.abs(model.blend(*probe) - np.asarray(matrix(*probe))) > 1e-9 * size).any():
            raise ValueError("the matrix is not affine in each function: give each its own sector")
    return model
