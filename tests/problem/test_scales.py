"""What counts as a violation follows each row's scale."""

import numpy as np
import pytest

from drddp_gym import Constraint, ControlEnv, Problem
from drddp_gym.problem.scales import row_scales


def integrator(gain=1.0, **constraints):
    return Problem(
        lambda x, u, w: x + gain * u, lambda x, u: (u - 5) ** 2, lambda x: 0, 1, 1, 1, **constraints
    )


def violated(problem, start, control):
    env = ControlEnv(problem, steps=1, initial_state=[start], disturbance=lambda rng: 0.0)
    env.reset(seed=0)
    return env.step(np.array([control]))[-1]["violated"]


@pytest.mark.parametrize("bound", [0.0, 1.0])
def test_an_environment_reports_a_violation_of_one_percent_in_any_units(bound):
    for factor in 10 ** np.r_[-9, 6, np.random.default_rng(0).uniform(-9, 6, 10)]:
        row = Constraint("wall", lambda x, u, factor=factor: factor * (x - bound))
        problem = integrator(constraints=[row])
        assert violated(problem, bound - 1, 1.01)
        assert not violated(problem, bound - 1, 1 + 1e-13)


@pytest.mark.parametrize("start", [0.0, -1e-7, 1.0])
def test_a_small_state_has_a_small_tolerance(start):
    problem = integrator(1e-7, state_bounds=(-np.inf, start + 1e-7))
    assert violated(problem, start, 1.05)
    assert not violated(problem, start, 1.0)


def test_an_ordinary_row_keeps_the_usual_tolerance():
    problem = integrator(0.1, state_bounds=(-1e4, 2), constraints=[Constraint("u", lambda x, u: u)])
    assert row_scales(problem).tolerance.tolist() == [1e-6] * 3
