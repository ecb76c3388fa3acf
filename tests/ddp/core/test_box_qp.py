import numba
import numpy as np
from scipy.optimize import lsq_linear

from drddp_gym.ddp.core.box_qp import solve_box_qp
from drddp_gym.ddp.core.workspace import box_qp


@numba.njit
def _solve(H, g, qp):
    return solve_box_qp(H, g, qp)


def solve(H, g, low, high):
    qp = box_qp(len(g))
    qp.lower[:], qp.upper[:] = low, high
    return _solve(np.tril(H), g, qp), qp.k


def test_against_bounded_least_squares():
    rng = np.random.default_rng(0)
    for _ in range(1000):
        n = rng.integers(1, 8)
        root = rng.normal(size=(n + 1, n)) * 10 ** rng.uniform(-1, 1, n)
        target = 5 * rng.normal(size=n + 1)
        low, high = rng.choice([0, 1e-9, 0.1, 1, np.inf], size=(2, n)) * [[-1], [1]]
        expected, movable = np.zeros(n), low < high
        if movable.any():
            bounds = low[movable], high[movable]
            expected[movable] = lsq_linear(root[:, movable], target, bounds, "bvls", 1e-14).x
        solved, found = solve(root.T @ root, -root.T @ target, low, high)
        assert solved
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


def test_curvature_matters_only_where_the_control_is_free():
    H, low, high = np.diag([-1.0, 2.0]), np.array([0.0, -9]), np.array([1.0, 9])
    solved, found = solve(H, np.array([1.0, -4]), low, high)
    assert solved and list(found) == [0, 2]
    assert not solve(H, np.array([-1.0, -4]), low, high)[0]
