"""The certified observer's model of the drivetrain, shared by its design and its verification."""

import math

import numpy as np
from numpy.typing import NDArray

from windobs.bundle.machine import Machine

Array = NDArray[np.float64]


def generator_inertia(machine: Machine) -> float:
    """J_g as the shaft feels it: accelerating the generator passes through the gearbox's losses."""
    return machine.generator_inertia / machine.gearbox_efficiency


def torque_per_slope(machine: Machine) -> float:
    """π R⁴ / 2, which turns the premise p times the map's slope m into ∂T/∂v."""
    return math.pi * machine.rotor_radius_m**4 / 2


def discrete_model(machine: Machine, period: float) -> tuple[Array, Array, Array]:
    """Return A, b_a and b_g, exact for torques and a wind that are held over the period.

        J_r dωr/dt = T_a − k θs − d (ωr − ωg)        dθs/dt = ωr − ωg
        J_g dωg/dt = k θs + d (ωr − ωg) − T_g        dv/dt  = 0

    The state is (θs, ωr, ωg, v), or (ω, v) for a rigid drivetrain.
    """
    jr, jg = machine.rotor_inertia_kg_m2, generator_inertia(machine)
    k, d = machine.shaft_stiffness_nm_rad, machine.shaft_damping_nm_s_rad
    if k is None or d is None:
        push = np.array([period / (jr + jg), 0.0])
        return np.eye(2), push, -push
    rates = np.zeros((6, 6))
    rates[0] = 0, 1, -1, 0, 0, 0
    rates[1] = -k / jr, -d / jr, d / jr, 0, 1 / jr, 0
    rates[2] = k / jg, d / jg, -d / jg, 0, 0, -1 / jg
    held = _exponential(rates * period)
    return held[:4, :4], held[:4, 4], held[:4, 5]


def _exponential(matrix: Array) -> Array:
    """The matrix exponential by scaling and squaring, since the runtime has no scipy."""
    squarings = max(0, math.ceil(math.log2(np.abs(matrix).sum(axis=1).max())) + 1)
    term = total = np.eye(len(matrix))
    for order in range(1, 18):
        term = term @ matrix / (2**squarings * order)
        total = total + term
    return np.linalg.matrix_power(total, 2**squarings)
