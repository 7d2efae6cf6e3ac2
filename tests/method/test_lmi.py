import cvxpy as cp
import numpy as np
import pytest

from windobs_design import lmi


def lyapunov(a):
    p = cp.Variable((2, 2), symmetric=True)
    return p, {"P": p - np.eye(2), "decay": -(a.T @ p + p @ a)}


def test_an_answer_comes_with_its_margins():
    a = np.array([[0, 1], [-4, -1]])
    p, inequalities = lyapunov(a)
    margins = lmi.solve("damped", inequalities, cp.trace(p))
    assert min(margins.values()) > 0
    assert np.linalg.eigvalsh(a.T @ p.value + p.value @ a).max() < 0


def test_infeasibility_is_named():
    with pytest.raises(lmi.Infeasible, match="unstable: the LMIs have no solution") as caught:
        lmi.solve("unstable", lyapunov(np.array([[0, 1], [-4, 1]]))[1])
    assert caught.value.proved


def test_an_answer_that_misses_an_inequality_is_refused():
    p, inequalities = lyapunov(np.array([[0, 1], [-4, -1]]))
    with pytest.raises(lmi.Infeasible, match="violates 'P'") as caught:
        lmi.solve("lax", inequalities, cp.trace(p), margin=-0.1)
    assert not caught.value.proved


def test_a_small_negative_direction_shows_beside_a_huge_one():
    assert lmi.definiteness(np.diag([1e20, -1e-20])) == pytest.approx(-1)
