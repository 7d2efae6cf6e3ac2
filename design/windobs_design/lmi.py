"""Solving linear matrix inequalities, without taking the solver's word for the answer."""

import warnings
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from windobs.bundle.certificate import definiteness
from windobs.errors import InputError


class Infeasible(InputError):
    """No answer that satisfies the inequalities was found.

    `proved` tells a solver's certificate of infeasibility from its mere failure.
    """

    def __init__(self, message: str, proved: bool = False) -> None:
        super().__init__(message)
        self.proved = proved


def solve(
    what: str, positive: Mapping[str, Any], minimise: Any = 0, margin: float = 1e-6
) -> dict[str, float]:
    """Make the symmetric part of each matrix positive definite. The variables hold the answer.

    The solver is asked for eigenvalues of at least `margin`, so scale the problem to numbers near
    one. Its answer is put back in with numpy, and each matrix's `definiteness` is returned.
    Raise Infeasible, with a message that starts with `what`, if one is not positive.
    """
    constraints = [m >> margin * np.eye(m.shape[0]) for m in positive.values()]
    problem = cp.Problem(cp.Minimize(minimise), constraints)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # Checked below.
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        raise Infeasible(f"{what}: the solver broke down without an answer") from None
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise Infeasible(f"{what}: the LMIs have no solution", problem.status == cp.INFEASIBLE)
    if any(matrix.value is None for matrix in positive.values()):
        raise Infeasible(f"{what}: the solver ended as {problem.status}")
    margins = {name: definiteness(matrix.value) for name, matrix in positive.items()}
    for name, value in margins.items():
        if not value > 1e-13:
            raise Infeasible(f"{what}: the solver's answer violates '{name}' by {-value:.2g}")
    return margins
