"""The paper's optimal LMI design: guaranteed-cost control of the dual system (Aᵢᵀ, Cᵀ).

With Σ = X⁻¹ and Nᵢ = X Lᵢ, its inequalities say that Σ bounds the covariance of the error under
white noises of intensity W on the states and R on the outputs:

    (Aᵢ − Lᵢ C) Σ + Σ (Aᵢ − Lᵢ C)ᵀ + W + Lᵢ R Lᵢᵀ < 0

All vertices share C, so Lᵢ = Σ Cᵀ R⁻¹ is the best gain for each, and one gain serves them all.
The paper minimises e₀ᵀ Σ e₀ at e₀ = 0, which any answer does. We minimise det Σ, the volume of the
error ellipsoid: it has one minimum, whatever the units of the states.
"""

import math

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_continuous_are

from windobs.bundle.machine import Machine
from windobs.common.units import RPM
from windobs_design import lmi
from windobs_design.paper_model import ObserverModel, Sensors
from windobs_design.sector import Array

_MAXIMA = np.array([0.01, 15 * RPM, 15 * RPM, 60.0])
STATE_WEIGHTS = np.array([0.25, 15.708, 1.5708, 60e7]) / _MAXIMA**2
OUTPUT_WEIGHTS = np.array([0.05, 0.1571, 1.5708]) / _MAXIMA[:3] ** 2
# The turbine that they were chosen for: its rated speed and torsion, and the correction rate that
# the printed gains give it.
_PAPER_SPEED = 12.1 * RPM
_PAPER_TORSION = 5e6 / _PAPER_SPEED / 867_637_000
PAPER_RATE = 1.79  # 1/s
_RATE_BAND = (0.8, 1.25)


def optimal_gain(machine: Machine, model: ObserverModel, sensors: Sensors) -> Array:
    """Solve with the paper's weights, carried over in units of rated speed and torsion.

    They suit a shaft like the 5 MW's with both speeds measured. Where they miss the paper's
    correction rate, as with one speed or a rigid drivetrain, the wind's weight is scaled to it.
    """
    rated_torque = machine.rated_power_w / machine.rated_rotor_speed
    torsion = rated_torque / (machine.shaft_stiffness_nm_rad or math.inf) / _PAPER_TORSION
    speed = machine.rated_rotor_speed / _PAPER_SPEED
    size = np.array([torsion, speed, speed, 1.0]) ** 2
    states, outputs = model.spread.T @ (size * STATE_WEIGHTS), size[:3] * OUTPUT_WEIGHTS
    gain = solve_optimal(model, sensors, states, outputs)
    low, high = _RATE_BAND
    for _ in range(8):
        ratio = model.correction_rate(gain) / PAPER_RATE
        if low < ratio < high:
            break
        low, high = 0.97, 1.03
        states[-1] /= np.clip(ratio, 0.01, 100) ** 2
        gain = solve_optimal(model, sensors, states, outputs)
    return gain


def solve_optimal(model: ObserverModel, sensors: Sensors, states: Array, outputs: Array) -> Array:
    """Return L for the diagonals of W and R. An output that is not measured gets no gain."""
    rows = model.measured(sensors)
    c, r = model.c[rows], outputs[rows]
    # Scale the states by their deviations under the Riccati solution of the weakest vertex.
    riccati = solve_continuous_are(model.ts.vertices[-1].T, c.T, np.diag(states), np.diag(r))
    unit = np.sqrt(np.diag(riccati))
    seen, noise = c * unit / np.sqrt(r)[:, None], np.diag(np.sqrt(states) / unit)
    x = cp.Variable((len(unit), len(unit)), symmetric=True)
    inequalities = {"X": x}
    for i, vertex in enumerate(model.ts.vertices * unit / unit[:, None], start=1):
        inequalities[f"cost at vertex {i}"] = -cp.bmat(
            [
                [vertex.T @ x + x @ vertex - seen.T @ seen, x @ noise],
                [noise @ x, -np.eye(len(unit))],
            ]
        )
    lmi.solve(f"the optimal design {sensors.label}", inequalities, -cp.log_det(x))
    gain = np.zeros((len(unit), 3))
    gain[:, rows] = np.linalg.inv(np.asarray(x.value)) * np.outer(unit, unit) @ c.T / r
    return gain
