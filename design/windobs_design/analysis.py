"""The paper's two stability tests, applied to one gain."""

import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from windobs_design import lmi
from windobs_design.bergsten import largest_mu
from windobs_design.paper import discretise, spectral_radius
from windobs_design.paper_model import WIND_TIME_CONSTANT_S, ObserverModel
from windobs_design.sector import Array


@dataclass(frozen=True)
class Analysis:
    """What the tests find. None stands for a test that failed, which proves no instability."""

    gain: Array
    poles: NDArray[np.complex128]  # Of the error, at the design point.
    correction_rate: float
    decay_rate: float | None  # That a common Lyapunov function proves, in 1/s.
    discrete_decay_rate: float | None  # Likewise, for the step that really runs.
    step_growth: float  # The spectral radius of that step,
    euler_growth: float  # and of a forward Euler step.
    largest_mu: float | None  # For which Bergsten's condition holds.

    @property
    def found_share(self) -> float:
        """How much of a lasting departure from the mean wind shows in the estimate."""
        return self.correction_rate / (self.correction_rate + 1 / WIND_TIME_CONSTANT_S)


def analyse(model: ObserverModel, gain: Array, rate_hz: float) -> Analysis:
    """Run every test on one gain."""
    errors, steps = model.error_vertices(gain), discretise(model, gain, 1 / rate_hz)
    try:
        mu = largest_mu(errors)
    except lmi.Infeasible:
        mu = None
    size, rated = len(model.b), model.ts.blend(model.rated_slope) - gain @ model.c
    return Analysis(
        gain=gain,
        poles=np.sort(np.linalg.eigvals(rated).astype(complex)),
        correction_rate=model.correction_rate(gain),
        decay_rate=common_lyapunov(errors),
        discrete_decay_rate=common_lyapunov(steps[:, :, :size], 1 / rate_hz),
        step_growth=spectral_radius(steps),
        euler_growth=spectral_radius(np.eye(size) + errors / rate_hz),
        largest_mu=mu,
    )


def common_lyapunov(vertices: Array, period: float | None = None) -> float | None:
    """The decay rate α (1/s) that one P proves for every blend of the vertices, or None.

    Continuous: Aᵢᵀ P + P Aᵢ < −2 α P. With a period T: Aᵢᵀ P Aᵢ < exp(−2 α T) P.
    """
    poles, one = np.linalg.eigvals(vertices), np.eye(vertices.shape[1])
    high = -poles.real.max() if period is None else -math.log(np.abs(poles).max()) / period
    if not high > 1e-9:
        return None
    # In coordinates where the mean vertex has P = I, the problem is well scaled.
    lyapunov = solve_continuous_lyapunov if period is None else solve_discrete_lyapunov
    for centre in (vertices.mean(axis=0), vertices[0]):
        guess = lyapunov(centre.T, -one if period is None else one)
        if lmi.definiteness(guess) > 0:
            break
    root = np.linalg.cholesky((guess + guess.T) / 2).T
    scaled, low = root @ vertices @ np.linalg.inv(root), 0.0
    if not _decays(scaled, low, period):
        return None
    for _ in range(8):
        rate = (low + high) / 2
        low, high = (rate, high) if _decays(scaled, rate, period) else (low, rate)
    return float(low)


def _decays(vertices: Array, rate: float, period: float | None) -> bool:
    p = cp.Variable(vertices[0].shape, symmetric=True)
    inequalities = {"P": p - np.eye(p.shape[0])}
    for i, a in enumerate(vertices, start=1):
        if period is None:
            inequalities[f"vertex {i}"] = -(a.T @ p + p @ a) - 2 * rate * p
        else:
            inequalities[f"vertex {i}"] = (math.exp(-2 * rate * period) * p - a.T @ p @ a) / period
    try:
        lmi.solve("a common Lyapunov function", inequalities, cp.trace(p), margin=1e-3)
    except lmi.Infeasible:
        return False
    return True
