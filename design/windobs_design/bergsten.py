"""Bergsten's condition for a TS observer whose premises are not measured, as a test and a design.

    P (Aᵢ − L C) + (Aᵢ − L C)ᵀ P ≤ −Q,    [[Q − μ² I, P], [P, I]] > 0

The error from the estimated premise is taken as any disturbance of at most μ ‖e‖, in SI units.
"""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from windobs_design import lmi
from windobs_design.paper_model import WIND_TIME_CONSTANT_S, ObserverModel, Sensors, f_scale
from windobs_design.resample import resample
from windobs_design.sector import Array
from windobs_design.turbine import Turbine

# Power production, where μ is taken: winds in m/s, then speed and torque per their rated values.
WINDS = np.linspace(3.0, 25.0, 45)
SPEEDS, TORQUES = (0.3, 1.2), (0.0, 1.5)


class PremiseBound(NamedTuple):
    """The least μ with |f(z) − f(ẑ)| v ≤ μ ‖e‖ for small errors, over power production."""

    wind: float  # From the error in wind alone, as if the premise used the measured rotor speed.
    full: float  # From the errors in wind and rotor speed, as the paper's premise has them.


def premise_bound(turbine: Turbine) -> PremiseBound:
    """Take the steepest slope of f, times the wind, from the rotor table."""
    machine, rotor = turbine.keys, resample(turbine.table)
    cq, tsr, wind = np.array(rotor.cq), np.array(rotor.tsr)[:, None], WINDS[:, None, None]
    slope, scale = np.gradient(cq, rotor.tsr_step, axis=0), f_scale(machine) * wind
    speed = tsr * wind / (machine.rotor_radius_m * machine.rated_rotor_speed)
    torque = scale * wind * cq * machine.rotor_inertia_kg_m2 * machine.rated_rotor_speed
    torque /= machine.rated_power_w
    inside = (SPEEDS[0] < speed) & (speed < SPEEDS[1])
    inside = inside & (TORQUES[0] < torque) & (torque < TORQUES[1])
    by_wind, by_speed = scale * (cq - tsr * slope), scale * machine.rotor_radius_m * slope
    return PremiseBound(
        float(np.abs(by_wind).max(where=inside, initial=0)),
        float(np.hypot(by_wind, by_speed).max(where=inside, initial=0)),
    )


def largest_mu(error_vertices: Array) -> float:
    """The largest μ for which given gains meet the condition. Raise Infeasible if there is none."""
    # The answer is no larger than this, the vertices' least singular value; it sets the scale.
    unit = float(np.linalg.svd(error_vertices, compute_uv=False).min())
    p, square = cp.Variable(error_vertices[0].shape, symmetric=True), cp.Variable()
    products = [p @ vertex / unit for vertex in error_vertices]
    inequalities = _condition(p, products, square) | {"μ²": cp.reshape(square, (1, 1), order="C")}
    lmi.solve("Bergsten's condition", inequalities, -square, margin=1e-4)
    return unit * math.sqrt(np.asarray(square.value))


def bergsten_gain(model: ObserverModel, sensors: Sensors, mu: float) -> Array:
    """The gain that meets the condition with the least bound on Lᵀ P L."""
    rows, size = model.measured(sensors), len(model.b)
    p, n = cp.Variable((size, size), symmetric=True), cp.Variable((size, len(rows)))
    bound = cp.Variable()
    products = [p @ vertex - n @ model.c[rows] for vertex in model.ts.vertices]
    inequalities = _condition(p, products, mu**2)
    inequalities["gain"] = cp.bmat([[p, n], [n.T, bound * np.eye(len(rows))]])
    try:
        lmi.solve(f"Bergsten's design {sensors.label}", inequalities, bound, margin=1e-3 * mu**2)
    except lmi.Infeasible as error:
        if mu < 1 / WIND_TIME_CONSTANT_S:
            raise
        raise lmi.Infeasible(
            f"{error}. This rotor needs μ = {mu:.3g}, and no gain allows more than the wind "
            f"model's 1/τ_v = {1 / WIND_TIME_CONSTANT_S:g}; use another --observer",
            error.proved,
        ) from None
    gain = np.zeros((size, 3))
    gain[:, rows] = np.linalg.solve(np.asarray(p.value), np.asarray(n.value))
    return gain


def _condition(p: Any, products: list[Any], mu_squared: Any) -> dict[str, Any]:
    """The inequalities, from P (Aᵢ − L C) at each vertex."""
    q, one = cp.Variable(p.shape, symmetric=True), np.eye(p.shape[0])
    decays = {f"decay at vertex {i}": -(m + m.T) - q for i, m in enumerate(products, start=1)}
    return {"P": p, "disturbance": cp.bmat([[q - mu_squared * one, p], [p, one]])} | decays
