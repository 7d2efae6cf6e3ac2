"""The paper's observer model in TS form: dx/dt = A(f) x + B (T_g, mean wind), y = C x.

The one nonlinearity is f = ρ π R³ v C_Q(λ, β) / (2 J_r), the rotor's acceleration per unit wind.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from windobs.bundle.machine import Machine
from windobs_design.sector import Array, Sector, SectorModel, sector_model
from windobs_design.structure import design_point
from windobs_design.turbine import Turbine

WIND_TIME_CONSTANT_S = 4.0
WIND_RANGE = (1.0, 60.0)
MIN_CQ = 0.001


class Sensors(NamedTuple):
    """Which of the outputs (θs, ωr, ωg) are measured."""

    torsion: bool = True
    rotor_speed: bool = True
    generator_speed: bool = True

    @property
    def label(self) -> str:
        return "with " + ", ".join(name for name, on in self._asdict().items() if on)


@dataclass(frozen=True)
class ObserverModel:
    """The state is (θs, ωr, ωg, v), or (ω, v) for a rigid drivetrain. Gains have 3 columns."""

    ts: SectorModel
    b: Array
    spread: Array  # From the state to (θs, ωr, ωg, v).
    rated_slope: float  # ∂T_a/∂v over J_r, at the design point.

    @property
    def c(self) -> Array:
        return self.spread[:3]

    @property
    def rigid(self) -> bool:
        return len(self.b) == 2

    def measured(self, sensors: Sensors) -> list[int]:
        """The rows of C that these sensors give."""
        return [i for i, present in enumerate(sensors) if present and self.c[i].any()]

    def error_vertices(self, gain: Array) -> Array:
        """Aᵢ − L C."""
        return self.ts.vertices - gain @ self.c

    def correction_rate(self, gain: Array) -> float:
        """How fast the measurements pull on a lasting wind error at the design point, in 1/s.

        The wind model pulls toward the mean wind at 1/τ_v, so only the share
        rate / (rate + 1/τ_v) of a departure from that mean is ever found.
        """
        settled = -np.linalg.inv(self.ts.blend(self.rated_slope) - gain @ self.c)
        return float(1 / settled[-1, -1] - 1 / WIND_TIME_CONSTANT_S)


def f_scale(machine: Machine) -> float:
    """f / (v C_Q)."""
    swept = machine.air_density_kg_m3 * math.pi * machine.rotor_radius_m**3
    return swept / (2 * machine.rotor_inertia_kg_m2)


def observer_model(turbine: Turbine) -> ObserverModel:
    """Build the model by sector nonlinearity.

    The generator's equation is divided by the gearbox efficiency η, so its inertia is J_g / η and
    its input is the torque that the generator takes from the low-speed shaft.
    """
    machine, best = turbine.keys, design_point(turbine)
    k, d = machine.shaft_stiffness_nm_rad, machine.shaft_damping_nm_s_rad
    jr, jg = machine.rotor_inertia_kg_m2, machine.generator_inertia / machine.gearbox_efficiency
    scale, pull = f_scale(machine), 1 / WIND_TIME_CONSTANT_S
    sector = Sector(
        scale * WIND_RANGE[0] * MIN_CQ, scale * WIND_RANGE[1] * float(turbine.table.cq.max())
    )
    slope = 3 * scale * best.wind * best.cp / best.tsr  # At the peak of C_P, torque goes as v³.
    if k is None or d is None:
        return ObserverModel(
            sector_model(lambda f: [[0, f * jr / (jr + jg)], [0, -pull]], sector),
            np.array([[-1 / (jr + jg), 0], [0, pull]]),
            np.array([[0.0, 0], [1, 0], [1, 0], [0, 1]]),
            slope,
        )

    def a(f: float) -> list[list[float]]:
        return [
            [0, 1, -1, 0],
            [-k / jr, -d / jr, d / jr, f],
            [k / jg, d / jg, -d / jg, 0],
            [0, 0, 0, -pull],
        ]

    b = np.array([[0, 0], [0, 0], [-1 / jg, 0], [0, pull]])
    return ObserverModel(sector_model(a, sector), b, np.eye(4), slope)
