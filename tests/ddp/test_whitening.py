import numpy as np
import pytest
from numpy.testing import assert_allclose

from drddp_gym import DRDDP, Problem
from drddp_gym.ddp.worst_case import monte_carlo_bound
from support import linear_quadratic, pendulum

SAMPLES = np.random.default_rng(0).normal(size=(20, 6, 2)) @ [[0.2, 0.1], [0, 0.05]] + [0.1, -0.1]


@pytest.mark.parametrize("settings", [{"penalty": 0.5}, {"radius": 0.3}])
def test_the_units_of_the_disturbance_do_not_matter(settings):
    plain, rescaled, units = pendulum(), pendulum(), np.array([1000, 1])
    rescaled.dynamics = lambda x, u, w: plain.dynamics(x, u, w / units, [])
    a = DRDDP(plain, **settings, whiten=True).solve([1.2, 0.5], 20, SAMPLES)
    b = DRDDP(rescaled, **settings, whiten=True).solve([1.2, 0.5], 20, SAMPLES * units)
    assert a.converged and np.abs(a.disturbances - SAMPLES.mean(axis=1)).max() > 0.01
    assert_allclose(b.controls, a.controls, atol=1e-6)
    assert_allclose(b.atoms / units, a.atoms, atol=1e-6)
    assert b.value == pytest.approx(a.value)


def test_it_is_the_plain_game_in_whitened_coordinates():
    lq = linear_quadratic(1)
    samples = lq.task.pop("samples")
    centred = (samples - samples.mean(axis=1, keepdims=True)).reshape(-1, 2)
    L = np.linalg.cholesky(centred.T @ centred / len(centred))
    white = Problem(
        lambda x, u, w: lq.problem.dynamics(x, u, L @ w, []),
        lq.problem.stage_cost,
        lq.problem.terminal_cost,
        *(3, 2, 2),
    )
    plan = DRDDP(lq.problem, 2, whiten=True).solve(**lq.task, samples=samples)
    same = DRDDP(white, 2).solve(**lq.task, samples=samples @ np.linalg.inv(L).T)
    assert plan.converged and plan.value == pytest.approx(same.value)
    assert_allclose(plan.atoms, same.atoms @ L.T, atol=1e-9)
    assert_allclose(plan.disturbance_gains, L @ same.disturbance_gains, atol=1e-9)
    bounds = [monte_carlo_bound(*pair, 0.3, 50, 0) for pair in [(lq.problem, plan), (white, same)]]
    assert_allclose(*bounds)


def test_the_adversary_cannot_push_where_the_samples_do_not_vary():
    solver = DRDDP(pendulum(), 0.5, whiten=True)
    constant = solver.solve([1.2, 0.5], 20, [[0.1, 0.3], [-0.3, 0.3], [0.2, 0.3]])
    assert constant.converged and np.ptp(constant.disturbances[:, 0]) > 0.01
    assert_allclose(constant.atoms[..., 1], 0.3, rtol=1e-15)
    along_a_line = solver.solve([1.2, 0.5], 20, [[0.1, 0.05], [-0.2, -0.1]])
    assert_allclose(along_a_line.atoms[..., 0], 2 * along_a_line.atoms[..., 1], atol=1e-12)
