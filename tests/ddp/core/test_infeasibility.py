"""When the constraints count as kept, and what happens when they cannot be."""

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose

from drddp_gym import DRDDP, BoxDDP, Constraint, Problem, RecedingHorizon, Status, rk4
from support import mass

ARRIVE = Constraint("arrive", lambda x: x[0] - 1, terminal=True, equality=True)


@pytest.mark.parametrize("start", [0.0, -1e-7, 1.0])
def test_a_small_state_keeps_a_small_bound(start):
    problem = Problem(lambda x, u, w: x + 1e-7 * u, lambda x, u: (u - 5) ** 2, lambda x: 0, 1, 1, 0)
    problem.state_bounds = start - 1e-7, start + 1e-7
    plan = BoxDDP(problem).solve([start], 1)
    assert plan.converged and plan.controls[0, 0] == pytest.approx(1, abs=0.01 if start else 1e-4)


def test_rescaling_a_row_keeps_the_plan():
    rng, plans = np.random.default_rng(0), {}
    for factor in (1.0, 1e-9, 10 ** rng.uniform(-8, -2), 10 ** rng.uniform(1, 5), 1e6):
        wall = Constraint("wall", lambda x, u, k=factor: k * (1 - x[0]))
        stop = Constraint("stop", lambda x, k=factor: x[1] * 1e-3 / k, terminal=True, equality=True)
        solver = BoxDDP(mass(constraints=[wall, stop], control_bounds=(-2, 2)))
        for x0 in ((3, 0), (1.5, -1), (1, 0), (2, 2)):
            plan = solver.solve(x0, 30)
            assert plan.converged and not plan.handed_over and plan.violation <= 1e-6
            assert plan.states[:, 0].min() >= 1 - 1e-6 and abs(plan.states[-1, 1]) <= 1e-6
            assert_allclose(plan.states, plans.setdefault(x0, plan.states), atol=1e-3)


def least_time():
    """Each step's length is a control. At zero, nothing moves, and no small change helps."""
    return Problem(
        lambda x, u, w: x + u[1] * casadi.vertcat(x[1], u[0]),
        lambda x, u: u[1],
        lambda x: 0,
        *(2, 2, 0),
        control_bounds=(0, 1),
        constraints=[ARRIVE],
    )


FEASIBLE_GUESS = np.tile([0.5, 2 / np.sqrt(90)], (10, 1))


@pytest.mark.parametrize("guess", [None, FEASIBLE_GUESS])
def test_a_trajectory_that_collapses_proves_nothing(guess):
    controller = RecedingHorizon(BoxDDP(least_time()), "episode")
    controller.reset(steps=10, initial_controls=guess)
    controller.act([0, 0])
    for plan in (controller.plan, BoxDDP(least_time()).solve([0, 0], 10, initial_controls=guess)):
        assert plan.converged and plan.cost == pytest.approx(np.sqrt(20 / 9), rel=1e-5)


@pytest.mark.parametrize("iterations", [1, 2, 3, 5, 8])
def test_a_feasible_guess_is_never_traded_for_an_infeasible_plan(iterations):
    solver = BoxDDP(least_time(), max_iterations=iterations)
    plan = solver.solve([0, 0], 10, initial_controls=FEASIBLE_GUESS)
    assert plan.violation <= 1e-6 and plan.status is not Status.INFEASIBLE
    assert plan.cost <= FEASIBLE_GUESS[:, 1].sum() + 1e-12 and plan.iterations <= iterations


def test_the_least_time_under_a_speed_limit():
    problem = least_time()
    problem.dynamics = rk4(lambda x, u, w: u[1] * casadi.vertcat(x[1], u[0] - x[1]), 1)
    problem.control_bounds, problem.state_bounds = ([0, 0.001], [1, 0.1]), (-np.inf, [np.inf, 0.6])
    plan = BoxDDP(problem).solve([0, 0], 50)
    assert plan.converged and plan.cost == pytest.approx(2.055806, rel=1e-5)


def speeding(row_units=1.0, state_units=1.0):
    """The second state is the last control, which may change by 0.2."""
    return Problem(
        lambda x, u, w: [x[0] + 0.1 * state_units * (u + w), u],
        lambda x, u: (x[0] / state_units - 1) ** 2 + 0.1 * u**2,
        lambda x: 0,
        *(2, 1, 1),
        control_bounds=(-3, 3),
        constraints=[
            Constraint("rate", lambda x, u: [u - x[1] - 0.2, x[1] - u - 0.2]),
            Constraint("speed", lambda x, u: row_units * (x[0] - state_units)),
        ],
    )


def test_the_first_control_comes_first_and_the_rest_share_in_any_units():
    units = (1.0, 1.0), (1e-5, 1.0), (1.0, 3.6)
    plans = [BoxDDP(speeding(*pair)).solve([1.5 * pair[1], 0], 20) for pair in units]
    for plan in plans:
        assert plan.status is Status.INFEASIBLE
        assert plan.controls[0, 0] == pytest.approx(-0.2, abs=1e-6)
        assert_allclose(plan.controls, plans[0].controls, atol=1e-3)


@pytest.mark.parametrize("iterations", [1, 3, 200])
@pytest.mark.parametrize("game", [False, True])
def test_no_applied_control_breaks_the_rate_limit(iterations, game):
    problem = speeding()
    settings = {"max_iterations": iterations}
    solver = DRDDP(problem, 100, **settings) if game else BoxDDP(problem, **settings)
    controller, x = RecedingHorizon(solver, 20), np.array([1.5, 0])
    controller.reset([[0.0]])
    for _ in range(40):
        u = controller.act(x)
        assert abs(u[0] - x[1]) <= 0.2 + 1e-6
        x = problem.dynamics(x, u, 0, []).full().ravel()
    assert x[0] < 1.01


def test_a_thrust_limit_comes_before_a_wall_that_is_too_near():
    problem = Problem(
        lambda x, u, w: [x[:2] + 0.1 * x[2:], x[2:] + 0.1 * u],
        lambda x, u: casadi.sumsqr(u),
        lambda x: 0,
        *(4, 2, 0),
        constraints=[
            Constraint("thrust", lambda x, u: casadi.sumsqr(u) - 1),
            Constraint("wall", lambda x, u: 100 * (x[0] + x[1] - 1)),
        ],
    )
    plan = BoxDDP(problem).solve([0, 0, 2, 2], 15)
    assert plan.status is Status.INFEASIBLE
    assert_allclose(plan.controls[0], -np.sqrt(0.5), atol=1e-5)
