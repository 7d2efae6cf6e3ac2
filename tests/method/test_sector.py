import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from windobs_design.sector import Sector, sector_model

G_OVER_L = 9.81 / 0.7


@given(st.floats(-math.pi, math.pi), st.floats(-10, 10))
def test_the_pendulum_is_exact(angle, speed):
    model = sector_model(lambda f: [[0, 1], [f, 0]], Sector(-G_OVER_L, 0))
    f = -G_OVER_L * np.sinc(angle / math.pi)
    slope = model.blend(f) @ (angle, speed)
    assert slope == pytest.approx((speed, -G_OVER_L * math.sin(angle)), abs=1e-12)
    assert (model.memberships(f) >= -1e-15).all()


@given(st.floats(-1, 1), st.floats(0, 4), st.floats(2, 3))
def test_three_nonlinearities_give_eight_vertices(a, b, c):
    def matrix(a, b, c):
        return [[a, 2 * a - b], [a * c, 5]]

    model = sector_model(matrix, Sector(-1, 1), Sector(0, 4), Sector(2, 3))
    assert model.vertices.shape == (8, 2, 2)
    assert model.memberships(a, b, c).sum() == pytest.approx(1)
    assert model.memberships(a, b, c).min() >= 0
    assert model.blend(a, b, c) == pytest.approx(np.array(matrix(a, b, c)), abs=1e-12)


def test_outside_the_sector_the_blend_is_exact_but_not_convex():
    model = sector_model(lambda f: [[f]], Sector(1.0, 3.0))
    assert 4.0 not in model.sectors[0]
    assert model.blend(4.0).item() == 4.0
    assert model.memberships(4.0).min() < 0


def test_a_matrix_that_is_not_affine_is_refused():
    with pytest.raises(ValueError, match="not affine"):
        sector_model(lambda f: [[1e9, f**3]], Sector(-1e-3, 1e-3))


@pytest.mark.parametrize("bounds", [(1, 1), (2, 1), (0, math.inf), (math.nan, 1)])
def test_an_empty_or_endless_sector_is_refused(bounds):
    with pytest.raises(ValueError, match="low < high"):
        Sector(*bounds)
