"""Weights can be replaced: problems and solvers follow, and nothing is compiled again."""

import copy
import pickle

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose

from drddp_gym import DRDDP, BoxDDP, Constraint, Problem, rk4
from drddp_gym.checks import InputError
from drddp_gym.ddp.codegen import registry
from drddp_gym.problem import Weights


def line(weights, wall):
    """x⁺ = x + (a·u + w)/2, to the goal b + p, and below the wall."""

    def miss(x, p):
        return (x - weights.vector()[1] - p) ** 2

    dynamics = rk4(lambda x, u, w, p: weights.vector()[0] * u + w, 0.5)
    below = Constraint("wall", lambda x, u, p: x - wall.vector())
    return Problem(dynamics, lambda x, u, p: u**2, miss, 1, 1, 1, 1, constraints=[below])


def test_a_solver_follows_and_compiles_nothing():
    weights, wall = Weights([2, 1]), Weights([9])
    solver = BoxDDP(line(weights, wall))
    assert solver.solve([0], 1, parameters=[1]).controls[0, 0] == pytest.approx(1)
    known = set(registry._kept)
    weights.values = [4, 4]  # u = (b + p)·g/(1 + g²), with the gain g = a/2
    assert solver.solve([0], 1, parameters=[1]).controls[0, 0] == pytest.approx(2)
    wall.values = [1]
    assert solver.solve([0], 1, parameters=[1]).controls[0, 0] == pytest.approx(0.5, abs=1e-5)
    other = BoxDDP(line(Weights([0, 0]), Weights([5])))
    assert other.solve([0], 1, parameters=[1]).cost == pytest.approx(1)
    assert set(registry._kept) == known


def test_functions_copies_and_problems_built_on_them_follow():
    weights = Weights([0, 1])
    problem = line(weights, Weights([9]))
    twice = Problem(
        lambda x, u, w: problem.dynamics(problem.dynamics(x, u, w, 0), u, w, 0),
        lambda x, u: problem.terminal_cost(x=x, p=0)["out"],
        lambda x: 0,
        *(1, 1, 1),
    )
    shared, revision = copy.copy(problem), problem.revision
    pairs = [pickle.loads(pickle.dumps((weights, problem))), copy.deepcopy((weights, problem))]
    weights.values = [6, 2]
    assert problem.revision != revision and list(problem.weights) == [6, 2, 9]
    assert problem.dynamics(0, 1, 0, 0) == shared.dynamics(0, 1, 0, 0) == 3
    assert twice.dynamics(0, 1, 0, []) == 6 and twice.stage_cost(0, 0, []) == 4
    for own, apart in pairs:
        assert apart.dynamics(0, 1, 0, 0) == 0
        own.values = [8, 0]
        assert apart.dynamics(0, 1, 0, 0) == 4


@pytest.mark.parametrize("values", [[1, 2, 3], [1, np.nan]])
def test_bad_values_change_nothing(values):
    weights = Weights([1, 2])
    with pytest.raises(InputError, match="weights"):
        weights.values = values
    assert list(weights.values) == [1, 2]


def network(vector):
    def dynamics(x, u, w):
        values, start, layer = vector(), 0, casadi.vertcat(x, u)
        for size in (32, 32, 2):
            end = start + size * layer.numel()
            layer = casadi.tanh(casadi.reshape(values[start:end], size, -1) @ layer)
            start = end
        return x + 0.2 * layer + w

    costs = lambda x, u: casadi.sumsqr(x) + u**2, lambda x: casadi.sumsqr(x)
    return Problem(dynamics, *costs, 2, 1, 2, state_bounds=(-5, 5))


def test_a_layer_over_many_states_is_unrolled():
    weights = Weights(np.zeros(64 * 12))

    def dynamics(x, u, w):
        layer = casadi.reshape(weights.vector(), 64, 12)
        return layer.T @ casadi.tanh(layer @ x) + u + w

    problem = Problem(dynamics, lambda x, u: u**2, lambda x: 0, 12, 1, 1)
    assert problem.dynamics.symbolic.is_a("SXFunction")


def test_a_network_stays_in_loops_and_its_plan_is_stationary():
    generator = np.random.default_rng(0)
    weights = Weights(np.zeros(96 + 1024 + 64))
    problem, samples = network(weights.vector), generator.normal(0, 0.01, (5, 2))
    weights.values = generator.normal(0, 0.2, weights.values.size)
    code = registry.code_of(problem, False, False)
    assert max(function.n_instructions() for function in code.expansion.functions) < 1000
    plan = BoxDDP(problem).solve([1, -1], 8)
    controls, x, cost = casadi.MX.sym("u", 8), [1, -1], 0
    for u in casadi.vertsplit(controls):
        x, cost = problem.dynamics(x, u, 0, []), cost + problem.stage_cost(x, u, [])
    cost += problem.terminal_cost(x, [])
    check = casadi.Function("check", [controls], [cost, casadi.gradient(cost, controls)])
    value, slope = check(plan.controls)
    assert plan.converged and plan.cost == pytest.approx(float(value), rel=1e-12)
    assert_allclose(slope, 0, atol=1e-5)
    # The whitening matrix and the weights share one input.
    game = DRDDP(problem, 1e9, whiten=True).solve([1, -1], 8, samples - samples.mean(0))
    assert_allclose(game.controls, plan.controls, atol=1e-5)
