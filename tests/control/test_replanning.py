"""From one step to the next: limits, angles, faults, restarts and bounded time."""

import warnings

import casadi
import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from drddp_gym import (
    DRDDP,
    BoxDDP,
    Constraint,
    Problem,
    RecedingHorizon,
    Status,
    make_agent,
    rk4,
    rollout,
)
from speed.models import standard
from speed.standard import STANDARDS
from support import mass, pendulum

WALL = Constraint("wall", lambda x, u: 1 - x[0])


def drive(controller, x0, steps, seen=lambda x: x, pushes=None, **start):
    """The states, controls and summed stage costs of a plain loop."""
    problem, states, controls = controller.solver.problem, [np.array(x0, float)], []
    calm = np.zeros(problem.disturbance_dim)
    controller.reset([calm], **start)
    for t in range(steps):
        controls.append(controller.act(seen(states[-1])))
        push = (pushes or {}).get(t, calm)
        states.append(problem.dynamics(states[-1], controls[-1], push, []).full().ravel())
    cost = sum(float(problem.stage_cost(x, u, [])) for x, u in zip(states, controls, strict=False))
    return np.array(states), np.array(controls), cost


@pytest.mark.parametrize("name", ["cstr", "cartpole", "van_der_pol"])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-12])
def test_the_limits_hold_in_closed_loop(name, tolerance):
    case = standard(name, STANDARDS[name](), limited=True)
    controller = RecedingHorizon(BoxDDP(case.problem, tolerance=tolerance), case.horizon)
    states = drive(controller, case.x0, 200)[0]
    low, high = case.problem.state_bounds
    assert np.maximum(low - states, states - high).max() <= 1e-6
    assert controller.metrics["failed_solves"] == 0
    assert controller.metrics["iterations"] < 5 * 200


@pytest.mark.parametrize("make", [BoxDDP, lambda problem: DRDDP(problem, 1e3)])
def test_pushed_through_a_limit_it_does_its_utmost_and_recovers(make):
    controller = RecedingHorizon(make(mass(constraints=[WALL], control_bounds=(-1, 1))), 30)
    states, controls, _ = drive(controller, [2, 0], 120, pushes={50: [-8.0]})
    assert states[:51, 0].min() > 1 - 1e-3 and states[-30:, 0].min() > 1 - 1e-3
    assert np.all(controls[51:61] == 1)
    assert 10 <= controller.metrics["infeasible"] == controller.metrics["failed_solves"] <= 25
    assert controller.metrics["fallbacks"] == 0 and controller.plan.converged


def test_a_terminal_limit_applies_at_the_end_of_each_horizon():
    rest = Constraint("rest", lambda x: x - casadi.DM([1, 0]), terminal=True, equality=True)
    controller = RecedingHorizon(BoxDDP(mass(constraints=[rest])), 15)
    controller.reset(steps=25)
    state = np.array([3.0, 0])
    for _ in range(25):
        controller.act(state)
        assert_allclose(controller.plan.states[-1], [1, 0], atol=1e-6)
        state = controller.plan.states[1]
    assert controller.metrics["failed_solves"] == 0


def swinging(**more):
    return Problem(
        rk4(lambda x, u, w: [x[1], -9.81 * casadi.sin(x[0]) + u + w], 0.05),
        lambda x, u: 10 * (1 + casadi.cos(x[0])) + 0.1 * x[1] ** 2 + 0.01 * u**2,
        lambda x: 100 * (1 + casadi.cos(x[0])) + x[1] ** 2,
        *(2, 1, 1),
        control_bounds=(-5, 5),
        **more,
    )


@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize("wraps", [False, True])
def test_an_encoder_that_wraps_and_a_plant_at_rest(wraps, learn):
    def encoder(x):
        return [np.angle(np.exp(1j * x[0])) if wraps else x[0], x[1]]

    controller = RecedingHorizon(BoxDDP(swinging(angles=[0] * wraps)), 30, learn=learn)
    assert drive(controller, [3.1, 1], 150, encoder)[2] == pytest.approx(1.3967, abs=1e-4)
    assert controller.metrics["failed_solves"] == 0


def test_a_warm_start_from_another_turn():
    solver = BoxDDP(swinging(angles=[0]))
    plan = solver.solve([3.1, 1], 30)
    turned = solver.solve([3.1 - 4 * np.pi, 1], 30, warm_start=plan)
    assert turned.iterations <= 1
    assert_allclose(turned.controls, plan.controls, atol=1e-6)


def test_rounding_inside_the_model_is_not_a_failure():
    problem = mass()
    problem.dynamics = lambda x, u, w: [x[0] + 0.1 * x[1], x[1] + 0.1 * ((29.43 + u) / 3 - 9.81)]
    controller = RecedingHorizon(BoxDDP(problem), 30)
    assert np.abs(drive(controller, [1, 0], 800)[0][-1]).max() < 1e-9
    assert controller.metrics["failed_solves"] == 0


def drag(floor):
    def derivative(x, u, w):
        return [x[2:], u - 0.3 * casadi.sqrt(casadi.sumsqr(x[2:]) + floor) * x[2:]]

    def error(x):
        return casadi.sumsqr(x - casadi.DM([2, 1, 0, 0]))

    return Problem(rk4(derivative, 0.1), lambda x, u: error(x) + casadi.sumsqr(u), error, 4, 2, 0)


def tank(floor):
    return Problem(
        lambda x, u, w: x + 0.1 * (u - 0.5 * casadi.sqrt(x + floor)),
        lambda x, u: (x - 1) ** 2 + 0.1 * u**2,
        lambda x: (x - 1) ** 2,
        *(1, 1, 0),
        control_bounds=(0, 2),
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [drag, tank])
def test_a_start_where_the_derivative_is_not_finite(make):
    controller, x0 = RecedingHorizon(BoxDDP(make(0)), 20), np.zeros(make(0).state_dim)
    expected = drive(RecedingHorizon(BoxDDP(make(1e-12)), 20), x0, 50)[0]
    assert expected[-1, 0] > 0.9
    assert_allclose(drive(controller, x0, 50)[0], expected, atol=1e-4)
    assert controller.metrics["failed_solves"] == 0


def test_a_fallback_warns_once_in_each_episode_and_names_the_function():
    problem = mass()
    problem.dynamics = lambda x, u, w: [x[0] - 0.25, x[1] + u + casadi.log(x[0])]
    controller = RecedingHorizon(BoxDDP(problem), 6)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for _ in range(2):
            drive(controller, [1.6, 0], 6)
    assert len(caught) == 2 and controller.metrics["fallbacks"] == 4
    said = str(caught[0].message)
    assert "At step 2" in said and "entry 1 of dynamics" in said and "step 5 of the horizon" in said


def test_a_restart_leaves_a_manoeuvre_that_has_gone_bad():
    problem = Problem(
        lambda x, u, w, p: x,
        lambda x, u, p: (u**2 - 1) ** 2 + p * u,
        lambda x, p: 0 * x,
        1,
        1,
        0,
        1,
    )
    for restart, side in [(False, 1), (True, -1)]:
        controller = RecedingHorizon(BoxDDP(problem), 3, restart=restart)
        controller.reset(parameters=[-0.5])
        assert controller.act([0]) > 0
        assert np.sign(controller.act([0], [0.5])) == side
    with pytest.raises(ValueError, match="restart needs"):
        RecedingHorizon(BoxDDP(problem, max_iterations=1), 3, restart=True)


BOUNDS = [({"max_iterations": 1}, {}), ({}, {"time_budget": 1e-9})]


@pytest.mark.parametrize(("cap", "budget"), BOUNDS)
@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("penalty", [None, 20])
def test_bounded_steps_add_up_to_the_converged_plan(cap, budget, limited, penalty):
    problem = pendulum()
    if limited:
        problem.state_bounds = [-np.inf, -0.9], np.inf

    def make(**settings):
        return (
            BoxDDP(problem, **settings) if penalty is None else DRDDP(problem, penalty, **settings)
        )

    whole, controller = (
        make().solve([1.2, 0.5], 25, [[0, 0]]),
        RecedingHorizon(make(**cap), 25, **budget),
    )
    controller.reset([[0, 0]])
    for _ in range(80):  # time stands still
        controller.act_at(np.array([1.2, 0.5]), 0)
        assert controller.plan.iterations <= 1
    if limited and penalty:  # bounded steps play blind, and a warm start goes on so
        whole = make().solve([1.2, 0.5], 25, [[0, 0]], warm_start=controller.plan)
    assert whole.converged and (whole.states[:, 1].min() < -0.91) != limited
    assert_allclose(controller.plan.controls, whole.controls, atol=1e-3)
    assert controller.metrics["failed_solves"] == 0 < controller.metrics["unfinished"]


@pytest.mark.parametrize(("cap", "budget"), BOUNDS)
def test_bounded_steps_carry_the_search_over_the_penalty(cap, budget):
    problem = mass()
    whole = DRDDP(problem, 1e-3).solve([1, 0], 20, [[0]])
    controller = RecedingHorizon(DRDDP(problem, 1e-3, **cap), 20, **budget)
    states = drive(controller, [1, 0], 150)[0]
    assert whole.status is Status.PENALTY_TOO_SMALL
    assert whole.penalty / 4 < controller.plan.penalty < 4 * whole.penalty
    assert np.abs(states[-1]).max() < 1e-2 and controller.metrics["failed_solves"] == 0


def test_with_no_time_to_fit_a_radius_it_says_so_and_still_plans():
    rushed = RecedingHorizon(DRDDP(mass(), radius=0.1), 20, time_budget=1e-9)
    with pytest.warns(RuntimeWarning, match="no time to fit") as said:
        cost = drive(rushed, [3, 0], 40)[2]
    assert len(said) == 1
    nominal = RecedingHorizon(BoxDDP(mass()), 20)
    assert cost == pytest.approx(drive(nominal, [3, 0], 40)[2], rel=0.01)


def test_a_new_penalty_on_the_solver_counts_from_the_next_step():
    solver = DRDDP(mass(), 1e3)
    controller = RecedingHorizon(solver, 10)
    drive(controller, [3, 0], 2)
    solver.penalty = 500.0
    controller.act([2.9, -0.5])
    assert controller.plan.penalty == 500


def test_one_iteration_a_step_keeps_moving_among_moving_limits():
    env = gymnasium.make("CrowdCrossing-v0")
    agent = make_agent("dr-ddp", env, max_iterations=1)
    episodes = [rollout(env, agent, seed).metrics for seed in range(30)]
    assert np.mean([metrics["violated"] for metrics in episodes]) < 0.55


@pytest.mark.parametrize("iterations", [1, 2, 3])
def test_a_step_that_reaches_a_small_cap_is_unfinished_and_has_not_failed(iterations):
    controller = RecedingHorizon(BoxDDP(pendulum(), max_iterations=iterations), 30)
    drive(controller, [2.5, 0.5], 20)
    assert controller.metrics["failed_solves"] == 0 < controller.metrics["unfinished"]


def test_real_time_steps_keep_a_constraint_that_a_linear_cost_pulls_against():
    problem = Problem(
        lambda x, u, w: x + 0.25 * (u + w - 0.1 * (x - 5)),
        lambda x, u: u + 0.02 * u**2 - 3,
        lambda x: 0,
        *(1, 1, 1),
        control_bounds=(0, 8),
        state_bounds=(20, np.inf),
    )
    states = drive(RecedingHorizon(BoxDDP(problem, max_iterations=1), 16), [21], 80)[0]
    assert states.min() > 19.8
    assert_allclose(states[-20:], 20, atol=0.01)
