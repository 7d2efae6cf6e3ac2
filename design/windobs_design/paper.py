"""The paper's four-state TS observer, with the state (θs, ωr, ωg, v)."""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from windobs.errors import InputError
from windobs.machine import Machine
from windobs.paper_gains import PaperGains, PaperMode
from windobs_design.turbine import Turbine

Array = NDArray[np.float64]

WIND_TIME_CONSTANT_S = 4.0
WIND_RANGE = (1.0, 60.0)
MIN_CQ = 0.001
PUBLISHED_GAIN = np.array(
    [[0.147, -176.5, 143.6], [-0.022, 133.0, -28.6], [0.183, -286.1, 303.2], [0.08, 6698.1, 741.2]]
)


def model(machine: Machine, f: float) -> tuple[Array, Array]:
    """Return A at one value of the nonlinearity f, and B for u = (T_g, mean wind)."""
    k, d = machine.shaft_stiffness_nm_rad, machine.shaft_damping_nm_s_rad
    if k is None or d is None:
        raise InputError(f"{machine.name}: the published gains need a flexible shaft")
    jr, jg, tau = machine.rotor_inertia_kg_m2, machine.generator_inertia, WIND_TIME_CONSTANT_S
    a = [
        [0, 1, -1, 0],
        [-k / jr, -d / jr, d / jr, f],
        [k / jg, d / jg, -d / jg, 0],
        [0, 0, 0, -1 / tau],
    ]
    return np.array(a), np.array([[0, 0], [0, 0], [-1 / jg, 0], [0, 1 / tau]])


def discretise(a: Array, b: Array, gain: Array, period: float) -> Array:
    """Integrate one vertex exactly over a period in which inputs and measurements are held."""
    block = np.zeros((9, 9))
    block[:4] = np.hstack([a - gain @ np.eye(3, 4), b, gain])
    return expm(block * period)[:4]


def design_paper(turbine: Turbine, observer: str, rate_hz: float) -> PaperGains:
    """Return the paper's observer, discretised for each set of sensors."""
    if observer != "published":
        raise InputError(f"no design method for the observer {observer!r}")
    machine = turbine.keys
    scale = math.pi * machine.air_density_kg_m3 * machine.rotor_radius_m**3
    scale /= 2 * machine.rotor_inertia_kg_m2
    f_min, f_max = scale * WIND_RANGE[0] * MIN_CQ, scale * WIND_RANGE[1] * turbine.table.cq.max()
    modes = []
    for torsion, rotor, generator in product((False, True), repeat=3):
        if rotor or generator:
            gain = PUBLISHED_GAIN * (torsion, rotor, generator)
            upper, lower = (
                discretise(*model(machine, f), gain, 1 / rate_hz).tolist() for f in (f_max, f_min)
            )
            modes.append(
                PaperMode(
                    torsion=torsion,
                    rotor_speed=rotor,
                    generator_speed=generator,
                    gains=(gain.tolist(), gain.tolist()),
                    transitions=(upper, lower),
                )
            )
    return PaperGains(f_min=f_min, f_max=f_max, modes=modes)
