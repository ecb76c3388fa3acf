"""Nonlinear problems, against IPOPT, dynamic programming and finite differences."""

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from drddp_gym import DRDDP, GTDDP, BoxDDP, Problem, Status
from support import CAR, DRIFT, KURAMOTO, pendulum, scenario, simulate


def ipopt_cost(problem, x0, parameters):
    horizon = len(parameters) - 1
    X, U = casadi.MX.sym("X", 5, horizon + 1), casadi.MX.sym("U", 2, horizon)
    stages = problem.stage_cost.map(horizon)(X[:, :-1], U, parameters[:-1].T)
    following = problem.dynamics.map(horizon)(X[:, :-1], U, [0, 0], parameters[:-1].T)
    nlp = {
        "x": casadi.veccat(X, U),
        "f": casadi.sum2(stages) + problem.terminal_cost(X[:, -1], parameters[-1]),
        "g": casadi.veccat(X[:, 0] - x0, X[:, 1:] - following),
    }
    quiet = {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    obstacle = x0[3:] + np.cumsum(parameters[:, 3:], axis=0) - parameters[:, 3:]
    guess = np.r_[np.hstack([parameters[:, :3], obstacle]).ravel(), np.tile([1, 0], horizon)]
    low, high = (
        np.r_[np.full(X.numel(), side * np.inf), np.tile(bound, horizon)]
        for side, bound in zip((-1, 1), problem.control_bounds, strict=True)
    )
    solver = casadi.nlpsol("nlp", "ipopt", nlp, quiet)
    return float(solver(x0=guess, lbx=low, ubx=high, lbg=0, ubg=0)["f"])


@pytest.mark.parametrize(
    ("name", "optimum", "digits", "closest"),
    [(CAR, 590.465, 3, 0.630), (DRIFT, 26.97272, 5, 0.485)],
)
def test_the_nominal_optima(name, optimum, digits, closest):
    problem, task = scenario(name)
    del task["samples"]
    reference = ipopt_cost(problem, task["x0"], task["parameters"])
    for guess in (None, [1, 0]):
        plan = BoxDDP(problem).solve(**task, initial_controls=guess)
        assert plan.converged
        assert round(plan.cost, digits) == optimum
        assert plan.cost == pytest.approx(reference, rel=1e-6)
        gaps = np.linalg.norm(plan.states[:, :2] - plan.states[:, 3:], axis=1)
        assert gaps.min() == pytest.approx(closest, abs=1e-3)


def test_the_papers_penalty_solves_with_jitter_only():
    problem, task = scenario(CAR)
    plan = DRDDP(problem, 9000).solve(**task)
    assert plan.status is Status.PENALTY_TOO_SMALL
    assert 5e4 < plan.penalty < 2e5
    problem, task = scenario(CAR, obstacle_noise="jitter")
    plan, nominal = DRDDP(problem, 9000).solve(**task), BoxDDP(problem).solve(**task)
    assert plan.converged
    assert np.abs(plan.states - nominal.states)[:, :2].max() < 2e-3


@pytest.mark.parametrize("oscillators", [2, 10, 24])
def test_kuramoto_from_a_cold_start(oscillators):
    problem, task = scenario(KURAMOTO, oscillators=oscillators)
    plan = DRDDP(problem, 1e4).solve(**task)
    assert plan.converged
    assert plan.cost > BoxDDP(problem).solve(**task).cost


def grid_optimum(values, choices):
    """The least of each row and where it is, refined by a parabola through its neighbours."""
    rows, best = np.arange(len(values)), values.argmin(axis=1).clip(1, len(choices) - 2)
    left, middle, right = (values[rows, best + shift] for shift in (-1, 0, 1))
    offset = (left - right) / (2 * (left - 2 * middle + right))
    return middle - (left - right) * offset / 4, choices[best] + offset * (choices[1] - choices[0])


def dynamic_programming(x0, horizon, samples, penalty):
    states, controls, moves = (
        np.linspace(-3, 3, 601),
        np.linspace(-7, 7, 1401),
        np.linspace(-1, 1, 801),
    )
    value = CubicSpline(states, states**2)
    for _ in range(horizon):
        worst = [
            -grid_optimum(penalty * moves**2 - value(states[:, None] + w + moves), moves)[0]
            for w in samples
        ]
        after = CubicSpline(states, np.mean(worst, axis=0))
        following = states[:, None] + 0.3 * (np.sin(states)[:, None] + controls)
        least, control = grid_optimum(0.2 * controls**2 + after(following), controls)
        value = CubicSpline(states, states**2 + least)
    return float(CubicSpline(states, control)(x0)), float(value(x0))


def test_one_state_against_dynamic_programming():
    """DDP expands about the atoms' mean, so with no spread it is exact, up to the grid's 1e-5.

    With spread σ it drops V‴σ² from the gradient: the control's error must be O(σ²), falling
    fourfold as σ halves. The value keeps the σ² term, so its error must be far below that term.
    """
    problem = Problem(
        lambda x, u, w: x + 0.3 * (casadi.sin(x) + u) + w,
        lambda x, u: x**2 + 0.2 * u**2,
        lambda x: x**2,
        1,
        1,
        1,
    )
    errors = {}
    for spread in (0, 0.05, 0.1):
        samples = 0.05 + spread * np.array([-1.0, 1.0])
        plan = DRDDP(problem, 15).solve([1.0], 4, samples[:, None])
        control, value = dynamic_programming(1.0, 4, samples, 15)
        errors[spread] = abs(plan.controls[0, 0] - control)
        if spread == 0:
            without_spread = value
        assert abs(plan.value - value) < 1e-5 + 0.01 * (value - without_spread)
    assert errors[0] < 1e-5
    assert errors[0.1] < 0.1**2
    assert errors[0.1] / errors[0.05] == pytest.approx(4, rel=0.1)


SAMPLES = np.random.default_rng(0).normal([0.2, -0.1], 0.2, size=(25, 6, 2))
X0, PENALTY = np.array([1.2, 0.5]), 3.0


@pytest.fixture(scope="module")
def game():
    problem = pendulum()
    plan = DRDDP(problem, PENALTY, tolerance=1e-16).solve(X0, 25, SAMPLES)
    assert plan.converged
    held = np.abs(plan.controls[:, 0]) == 1.5
    assert held.any() and not held.all()

    def objective(du, dw, controller_reacts, adversary_reacts):
        K, H = plan.gains * controller_reacts, plan.disturbance_gains * adversary_reacts
        cost, seen = simulate(
            problem,
            X0,
            25,
            lambda t, x: plan.controls[t] + du[t] + K[t] @ (x - plan.states[t]),
            lambda t, x: plan.disturbances[t] + dw[t] + H[t] @ (x - plan.states[t]),
        )
        return cost - PENALTY * np.square(seen - SAMPLES.mean(axis=1)).sum()

    return problem, plan, held, objective


def test_projected_stationarity(game):
    _, plan, held, objective = game
    still_u, still_w, h = np.zeros((25, 1)), np.zeros((25, 2)), 1e-6
    base = objective(still_u, still_w, 0, 0)
    for t, bump in enumerate(h * np.eye(25)[:, :, None]):
        if held[t]:
            assert objective(-np.sign(plan.controls[t]) * bump, still_w, 0, 0) > base
        else:
            rise = objective(bump, still_w, 0, 0) - objective(-bump, still_w, 0, 0)
            assert abs(rise / (2 * h)) < 1e-6
        for dw in (bump * [1, 0], bump * [0, 1]):
            rise = objective(still_u, dw, 0, 0) - objective(still_u, -dw, 0, 0)
            assert abs(rise / (2 * h)) < 1e-6


def test_feedback_saddle(game):
    objective, rng = game[3], np.random.default_rng(1)
    still_u, still_w = np.zeros((25, 1)), np.zeros((25, 2))
    base = objective(still_u, still_w, 1, 1)
    for _ in range(20):
        assert objective(1e-3 * rng.normal(size=(25, 1)), still_w, 0, 1) > base
        assert objective(still_u, 1e-3 * rng.normal(size=(25, 2)), 1, 0) < base


def test_gains_are_the_derivatives_of_the_solution(game):
    problem, whole, held, _ = game
    solver, h = DRDDP(problem, PENALTY, tolerance=1e-18), 1e-5
    # The plan's tail is the solution from any of its states. Start where the control is free.
    t = int(np.flatnonzero(~held)[0])
    assert held[t:].any()
    for axis, bump in enumerate(h * np.eye(2)):
        ahead, behind = (
            solver.solve(whole.states[t] + sign * bump, 25 - t, SAMPLES[t:]) for sign in (1, -1)
        )
        for plan in (ahead, behind):
            assert np.array_equal(np.abs(plan.controls[:, 0]) == 1.5, held[t:])
        for name, gains in (("controls", whole.gains), ("disturbances", whole.disturbance_gains)):
            slope = (getattr(ahead, name)[0] - getattr(behind, name)[0]) / (2 * h)
            assert_allclose(gains[t, :, axis], slope, rtol=1e-4, atol=1e-6)
    assert not whole.gains[held].any()


def test_limits_of_the_game():
    problem = pendulum()
    limit, mean = (s.solve(X0, 25, SAMPLES) for s in (DRDDP(problem, 1e12), BoxDDP(problem)))
    assert_allclose(limit.controls, mean.controls, atol=1e-6)
    assert_allclose(limit.atoms, SAMPLES, atol=1e-9)
    zero, minimax = DRDDP(problem, 3).solve(X0, 25, 0 * SAMPLES), GTDDP(problem, 3).solve(X0, 25)
    assert_allclose(zero.controls, minimax.controls, atol=1e-12)
    assert zero.value == pytest.approx(minimax.value)
    assert minimax.value > BoxDDP(problem).solve(X0, 25).value


def test_a_radius_whose_best_penalty_is_the_threshold():
    problem, task = scenario(CAR)
    plan = DRDDP(problem, radius=0.1).solve(**task)
    assert plan.converged
    above = DRDDP(problem, 1.5 * plan.penalty).solve(**task)
    assert plan.bound < above.penalty * 800 * 0.1**2 + above.value
