"""The paper's observer: dx/dt = Σ h_i (A_i x + B u + L_i (y − C x)), with x = (θs, ωr, ωg, v)."""

import math
from typing import Any

import numpy as np

from windobs.bundle import Bundle
from windobs.jit import jit
from windobs.kernel.aero import clamp, torque_coefficient

MEAN_WINDOW_S = 600.0

PAPER = np.dtype(
    [
        ("period", "f8"),
        ("f_min", "f8"),
        ("f_max", "f8"),
        ("f_scale", "f8"),  # π R³ / (2 J_r)
        ("transitions", "f8", (8, 2, 4, 9)),  # By set of sensors, then vertex.
        ("x", "f8", (4,)),
        ("operands", "f8", (9,)),
        ("mean_wind", "f8"),
        ("mean_span", "f8"),
    ],
    align=True,
)


def load_paper(paper: Any, bundle: Bundle) -> None:
    """Fill the constants of a PAPER record."""
    gains, machine = bundle.paper, bundle.machine
    assert gains is not None
    paper["period"], paper["f_min"], paper["f_max"] = bundle.period_s, gains.f_min, gains.f_max
    paper["f_scale"] = math.pi * machine.rotor_radius_m**3 / (2 * machine.rotor_inertia_kg_m2)
    for mode in gains.modes:
        index = mode.torsion + 2 * mode.rotor_speed + 4 * mode.generator_speed
        paper["transitions"][index] = mode.transitions


@jit
def start_paper(paper: Any, torsion: float, rotor: float, generator: float, wind: float) -> None:
    """Set the state, at the first sample and after a gap."""
    paper.x[0], paper.x[1], paper.x[2], paper.x[3] = torsion, rotor, generator, wind


@jit
def step_paper(paper: Any, rotor: Any, inputs: Any) -> None:
    """Advance `paper.x` by one period. At least one speed in `inputs` is a number."""
    x, operands = paper.x, paper.operands
    paper.mean_span = min(paper.mean_span + paper.period, MEAN_WINDOW_S)
    wind = x[3] if math.isnan(inputs.anemometer) else inputs.anemometer
    paper.mean_wind += (wind - paper.mean_wind) * paper.period / paper.mean_span

    for i in range(4):
        operands[i] = x[i]
    operands[4], operands[5] = inputs.torque, paper.mean_wind
    mode = 0
    for i, measured in enumerate((inputs.torsion, inputs.rotor_speed, inputs.generator_speed)):
        operands[6 + i] = 0.0 if math.isnan(measured) else measured
        mode += 0 if math.isnan(measured) else 1 << i

    wind = max(x[3], 1.0)
    cq = torque_coefficient(rotor, x[1] * rotor.radius / wind, inputs.pitch)
    f = paper.f_scale * inputs.air_density * wind * cq
    h = clamp((f - paper.f_min) / (paper.f_max - paper.f_min), 0.0, 1.0)
    for i in range(4):
        x[i] = 0.0
        for j in range(9):
            upper, lower = paper.transitions[mode, 0, i, j], paper.transitions[mode, 1, i, j]
            x[i] += (lower + h * (upper - lower)) * operands[j]
