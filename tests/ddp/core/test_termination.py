"""A converged plan is right, whatever the guess, the units or a constant in the cost."""

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose

from drddp_gym import DRDDP, GTDDP, BoxDDP, Problem, Status, rk4
from speed.models import cart_pole, standard
from speed.shooting import Shooting, as_guess
from speed.standard import STANDARDS
from support import pendulum, simulate

A, B = np.array([[1.025, 0.05], [1.0125, 1.025]]), np.array([0.00125, 0.05])


def unstable():
    return Problem(
        lambda x, u, w: casadi.DM(A) @ x + B * (u + w),
        lambda x, u: casadi.sumsqr(x) + 0.1 * u**2,
        lambda x: casadi.sumsqr(x),
        *(2, 1, 1),
    )


@pytest.mark.parametrize("horizon", [200, 1000, 5000])
@pytest.mark.parametrize("guess", [None, [0.0], [2.5]])
@pytest.mark.parametrize(("bound", "optimum"), [(np.inf, 3.96703), (3, 4.03748)])
def test_an_unstable_plant_over_a_long_horizon(horizon, guess, bound, optimum):
    problem = unstable()
    problem.control_bounds = -bound, bound
    plan = BoxDDP(problem).solve([0.1, 0], horizon, initial_controls=guess)
    assert plan.converged and not plan.has_gaps
    assert plan.cost == pytest.approx(optimum, abs=1e-5)
    assert_allclose(plan.states[1:], plan.states[:-1] @ A.T + plan.controls * B, atol=1e-14)
    for solver, samples in [(DRDDP(problem, 1e7), [[0.0]]), (GTDDP(problem, 1e7), None)]:
        game = solver.solve([0.1, 0], horizon, samples, initial_controls=guess)
        assert game.converged
        assert game.cost == pytest.approx(optimum, rel=1e-4)


def any_linear_quadratic(nx, nu):
    """Its parameters are A, B, the diagonals of Q and R, and a constant: one model serves all."""
    cuts = np.cumsum([0, nx * nx, nx * nu, nx, nu, 1]).tolist()

    def dynamics(x, u, w, p):
        a, b = casadi.vertsplit(p, cuts)[:2]
        return casadi.reshape(a, nx, nx).T @ x + casadi.reshape(b, nu, nx).T @ u

    def stage_cost(x, u, p):
        q, r, shift = casadi.vertsplit(p, cuts)[2:]
        return casadi.dot(q, x**2) + casadi.dot(r, u**2) + shift

    zero = np.zeros(nu)
    return Problem(dynamics, stage_cost, lambda x, p: stage_cost(x, zero, p), nx, nu, 0, cuts[-1])


@pytest.mark.parametrize(("nx", "nu"), [(2, 1), (4, 2)])
def test_random_linear_quadratic_problems_match_riccati(nx, nu):
    solver, rng, converged = BoxDDP(any_linear_quadratic(nx, nu)), np.random.default_rng(nx), []
    for trial in range(300):
        a, b = rng.normal(size=(nx, nx)), rng.normal(size=(nx, nu))
        a *= rng.choice([0.5, 0.95, 1.0, 1.05, 1.3, 2]) / np.abs(np.linalg.eigvals(a)).max()
        q, r, x0 = rng.uniform(0.1, 2, nx), rng.uniform(0.01, 1, nu), rng.normal(size=nx)
        horizon, P, gains = int(rng.choice([1, 5, 40, 200, 1000])), np.diag(q), []
        for _ in range(horizon):
            gains.insert(0, -np.linalg.solve(np.diag(r) + b.T @ P @ b, b.T @ P @ a))
            closed = a + b @ gains[0]
            P = np.diag(q) + gains[0].T @ np.diag(r) @ gains[0] + closed.T @ P @ closed
        x, good = x0, []
        for K in gains:
            good.append(K @ x * (1 + 1e-3 * rng.normal()))
            x = (a + b @ K) @ x
        guess = [good, np.zeros((horizon, nu)), 1e6 * rng.normal(size=(horizon, nu))][trial % 3]

        # The same problem in other units.
        X, U, cost = (10.0 ** rng.uniform(-4, 4, size) for size in (nx, nu, None))
        optimum = cost * x0 @ P @ x0
        shift = optimum * rng.choice([0, -1 / horizon, 1e3, 1e6])
        parts = X[:, None] * a / X, X[:, None] * b / U, cost * q / X**2, cost * r / U**2, shift
        parameters = np.concatenate([np.ravel(part) for part in parts])
        plan = solver.solve(X * x0, horizon, None, parameters, U * guess if trial % 7 else None)
        converged.append(plan.converged)
        if plan.converged:
            total = (horizon + 1) * shift
            assert plan.cost - total == pytest.approx(optimum, rel=1e-6, abs=1e-14 * abs(total))
    assert np.mean(converged) >= 0.99


@pytest.mark.parametrize("tolerance", [1e-6, 1e-12])
@pytest.mark.parametrize("shift", [1e6, -1e6, 1e9])
def test_a_constant_in_the_cost_changes_nothing(shift, tolerance):
    plain, shifted = pendulum(), pendulum()
    shifted.stage_cost = lambda x, u: plain.stage_cost(x, u, []) + shift
    for make in (BoxDDP, lambda problem, **more: DRDDP(problem, 5, **more)):
        a, b = (
            make(problem, tolerance=tolerance).solve([2.5, 0.5], 40, [[0.1, 0]])
            for problem in (plain, shifted)
        )
        assert a.status is b.status
        assert_allclose(b.controls, a.controls, atol=1e-5)


@pytest.mark.parametrize("angle", [2.0, 2.5, 3.0])
@pytest.mark.parametrize("guess", [None, [0.0]])
def test_a_pole_swung_up_does_not_fall_and_come_round_again(angle, guess):
    plan = BoxDDP(cart_pole().problem).solve([0, angle, 0, 0], 100, initial_controls=guess)
    assert plan.converged and plan.iterations < 200
    upright = np.cos(plan.states[:, 1]) > 0.95
    assert upright[upright.argmax() :].all()


def test_a_falling_quadrotor_needs_no_guess():
    case = standard("quadrotor", STANDARDS["quadrotor"](), limited=False)
    solver = BoxDDP(case.problem)
    unaided, hovering = (solver.solve(case.x0, 80, initial_controls=g) for g in (None, case.guess))
    assert unaided.converged
    assert unaided.cost == pytest.approx(hovering.cost, rel=1e-9)


@pytest.mark.parametrize("name", ["cartpole", "van_der_pol"])
def test_ipopt_cannot_improve_a_converged_plan(name):
    case, rng = standard(name, STANDARDS[name](), limited=False), np.random.default_rng(0)
    shooting = Shooting(case.problem, case.horizon)
    ipopt = shooting.solver("ipopt", mu_init=1e-6)
    for _ in range(3):
        guess = rng.uniform(*case.problem.control_bounds, size=(case.horizon, 1))
        plan = BoxDDP(case.problem).solve(case.x0, case.horizon, initial_controls=guess)
        start = as_guess(plan.states, plan.controls)
        assert plan.converged
        polished = shooting.solve(ipopt, start, case.x0, np.zeros(case.horizon))[1]
        assert polished == pytest.approx(plan.cost, rel=1e-5)


def test_a_sketch_that_ignores_the_dynamics_picks_the_way_round():
    goal, s = np.array([10, 0, 0, 0]), np.linspace(0, 1, 51)

    def stage_cost(x, u):
        hill = casadi.exp(-(((x[0] - 5) / 0.8) ** 2) - ((x[1] - 0.5) / 2.5) ** 4)
        return 200 * hill + 0.1 * casadi.sumsqr(u)

    problem = Problem(
        lambda x, u, w: [x[:2] + 0.1 * x[2:] + 0.005 * u, x[2:] + 0.1 * (u + w)],
        stage_cost,
        lambda x: 10 * casadi.sumsqr(x - goal),
        *(4, 2, 2),
        control_bounds=(-5, 5),
    )
    sketch = np.c_[10 * s, -5 * np.sin(np.pi * s), 0 * s, 0 * s]
    for solver in (BoxDDP(problem), DRDDP(problem, 1e6)):
        plan = solver.solve(np.zeros(4), 50, [[0, 0]], initial_states=sketch)
        assert plan.converged
        assert plan.cost == pytest.approx(28.26, abs=5e-3)
        policies = (lambda t, x, p=plan: p.controls[t], lambda t, x, p=plan: p.disturbances[t])
        assert simulate(problem, np.zeros(4), 50, *policies)[0] == pytest.approx(plan.cost)
    stopped = BoxDDP(problem, max_iterations=1).solve(np.zeros(4), 50, initial_states=sketch)
    assert stopped.status is Status.ITERATION_LIMIT and stopped.has_gaps
    resumed = BoxDDP(problem).solve(np.zeros(4), 50, warm_start=stopped)
    assert resumed.cost == pytest.approx(28.26, abs=5e-3)
    with pytest.raises(ValueError, match=r"initial_states must have shape \(51, 4\)"):
        BoxDDP(problem).solve(np.zeros(4), 50, initial_states=sketch[1:])
    with pytest.raises(ValueError, match="initial_states or warm_start"):
        BoxDDP(problem).solve(np.zeros(4), 50, initial_states=sketch, warm_start=stopped)


def test_a_solver_follows_changes_to_its_problem():
    problem = unstable()
    solver = BoxDDP(problem)

    def peak():
        return np.abs(solver.solve([0.1, 0], 100).controls).max()

    free = peak()
    problem.control_bounds = -3.5, 3.5
    assert peak() == 3.5 < free
    problem.control_bounds[0][:] = -3
    assert peak() == 3
    problem.stage_cost = lambda x, u: u**2
    problem.terminal_cost = lambda x: 0 * x[0]
    assert peak() == 0
    problem.control_bounds[0][:] = 4
    with pytest.raises(ValueError, match="low <= high"):
        peak()


def test_a_warm_start_does_not_leave_the_adversary_on_a_far_peak():
    """Its feedback holds the state on the peak, at a price above what the peak is worth."""
    problem = Problem(
        lambda x, u, w: x + u + w,
        lambda x, u: 100 * u**2,
        lambda x: 0.1 * x**2 + 10 * casadi.exp(-4 * (x - 5) ** 2),
        1,
        1,
        1,
    )
    solver = GTDDP(problem, 1.0)
    on_peak = solver.solve([4.8], 1)
    plan = solver.solve([0.5], 1, warm_start=on_peak)
    assert on_peak.converged and plan.converged
    assert plan.value == pytest.approx(0.5**2 / (1 / 0.1 + 1 / 100 - 1))


def test_a_start_that_is_almost_at_rest_is_no_harder_than_one_at_rest():
    def miss(x, p):
        angles = casadi.vertcat(x[0], x[0] + x[1])
        tip = casadi.horzcat(casadi.cos(angles), casadi.sin(angles)).T @ casadi.DM([0.1, 0.11])
        return casadi.sqrt(casadi.sumsqr(tip - p) + 1e-4)

    arm = Problem(
        rk4(lambda x, u, w, p: [x[2:], 200 * u - x[2:]], 0.02),
        lambda x, u, p: miss(x, p) + casadi.sumsqr(u),
        miss,
        *(4, 2, 0, 2),
        control_bounds=(-1, 1),
    )
    solver, rng = BoxDDP(arm, tolerance=1e-6), np.random.default_rng(0)
    plan = solver.solve([-0.016, 0.085, 0.003, 0], 50, parameters=[-0.076, 0.087])
    assert plan.converged and plan.cost == pytest.approx(4.63, abs=0.01)
    for _ in range(300):
        x0 = np.r_[rng.uniform(-0.1, 0.1, 2), rng.uniform(-0.005, 0.005, 2)]
        plan = solver.solve(x0, 50, parameters=rng.uniform(-0.14, 0.14, 2))
        assert plan.converged and plan.iterations < 100
