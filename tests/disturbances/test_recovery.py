import casadi
import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

from drddp_gym import Problem, make_agent, recover_disturbances, rollout
from support import DRIFT, pendulum


def test_a_log_gives_back_its_disturbances_unless_the_model_is_wrong():
    env = gym.make(DRIFT)
    log = rollout(env, make_agent("dr-ddp", env), 13)
    arguments = log.states, log.controls, env.reset(seed=13)[1]["parameters"]
    assert_allclose(
        recover_disturbances(env.unwrapped.problem, *arguments), log.disturbances, atol=1e-12
    )
    with pytest.raises(ValueError, match=r"cannot explain \d+ of the log's 160 steps.*x\[2\]"):
        recover_disturbances(gym.make(DRIFT, wheelbase=0.3).unwrapped.problem, *arguments)


def test_a_disturbance_that_enters_nonlinearly():
    problem, rng = pendulum(), np.random.default_rng(0)
    controls, true = rng.uniform(-1, 1, (10, 1)), rng.normal(0, 0.3, (10, 2))
    states = [[0.3, 0]]
    for u, w in zip(controls, true, strict=True):
        states.append(problem.dynamics(states[-1], u, w, []).full().ravel())
    assert_allclose(recover_disturbances(problem, states, controls), true, atol=1e-8)


def test_disturbances_that_the_log_cannot_tell_apart():
    problem = Problem(lambda x, u, w: x + casadi.sum1(w), lambda x, u: x, lambda x: x, 1, 1, 2)
    with pytest.raises(ValueError, match="does not determine w"):
        recover_disturbances(problem, [[0], [1]], [[0]])
