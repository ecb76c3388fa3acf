"""``radau`` against scipy, closed forms and finite differences."""

import pickle

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from drddp_gym import BoxDDP, Problem, radau, rk4
from drddp_gym.checks import InputError
from drddp_gym.problem import Weights


def robertson(x, u, w):
    slow, fast = 0.04 * u[0] * x[0] - 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return [-slow, slow - fast, fast]


def van_der_pol(x, u, w):
    return [x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0] + u[0]]


def tank(x, u, w):
    return [u[0] - 50 * casadi.sqrt(x[0])]


def diode(x, u, w):
    return [1e3 * (u[0] - x[0]) - 1e-9 * casadi.exp(x[0] / 0.026)]


def stepper(dynamics, size):
    problem = Problem(dynamics, lambda x, u: u**2, lambda x: 0, size, 1, 0)
    return lambda x, u=1: problem.dynamics(x, u, [], [])


@pytest.mark.parametrize(
    ("derivative", "x0", "dt"),
    [(robertson, [1, 0, 0], 1), (van_der_pol, [2, 0], 100), (tank, [0], 0.1), (diode, [0], 0.1)],
)
def test_stiff_models_agree_with_scipy(derivative, x0, dt):
    step, x = stepper(radau(derivative, dt, substeps=2), len(x0)), x0
    for _ in range(5):
        x = step(x).full().ravel()
    slope = lambda t, x: derivative(x, [1], None)  # noqa: E731
    expected = solve_ivp(slope, (0, 5 * dt), x0, "LSODA", rtol=1e-10, atol=1e-14).y[:, -1]
    assert_allclose(x, expected, rtol=1e-6)


def test_the_order_is_five():
    steps = [stepper(radau(lambda x, u, w: casadi.cos(x), 1, n), 1) for n in (4, 8)]
    coarse, fine = (float(step(0)) - np.arcsin(np.tanh(1)) for step in steps)
    assert coarse / fine == pytest.approx(32, rel=0.15)


def test_rest_is_kept_despite_rounding():
    pendulum = radau(lambda x, u, w: [x[1], u - 1 + 9.81 * casadi.sin(x[0]) - 1e3 * x[1]], 0.1)
    for state in ([np.pi, 0], [0, 0], [1e-17, 0]):
        assert_allclose(stepper(pendulum, 2)(state).full().ravel(), state, atol=1e-14)


def test_a_step_with_no_solution_is_nan():
    step = stepper(radau(lambda x, u, w: x**2, 1), 1)  # x = 1/(1/x₀ − t)
    assert float(step(0.1)) == pytest.approx(1 / 9) and np.isnan(float(step(2)))


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_two_orders_of_derivatives_match_finite_differences(kind):
    z, point = kind.sym("z", 4), np.array([0.9, 2e-5, 0.1, 1.3])
    value = stepper(radau(robertson, 2), 3)(z[:3], z[3])
    for _ in range(2):
        slope = casadi.jacobian(value, z)
        both = casadi.Function("both", [z], [value, slope])
        moves = np.diag(1e-3 * point)
        changes = np.hstack([(both(point + m)[0] - both(point - m)[0]).full() for m in moves])
        assert_allclose(2 * both(point)[1].full() @ moves, changes, rtol=1e-3, atol=1e-14)
        value = casadi.vec(slope)


def test_it_is_compiled_follows_weights_and_plans_as_scipy_does():
    gain = Weights([1])
    dynamics = radau(lambda x, u, w: robertson(x, gain.vector() * u, w), 1)
    costs = lambda x, u: (u - 1) ** 2, lambda x: 100 * (x[0] - 0.7) ** 2
    solver = BoxDDP(Problem(dynamics, *costs, 3, 1, 0, control_bounds=(0.1, 5)))
    solver.prepare(wait=True)
    gain.values = [2]
    plan, step = solver.solve([1, 0, 0], 3), stepper(radau(robertson, 1), 3)

    def cost(u):
        end = step(step(step([1, 0, 0], 2 * u[0]), 2 * u[1]), 2 * u[2])
        return np.sum((u - 1) ** 2) + float(costs[1](end))

    assert plan.converged and plan.iterations < 10 and solver.models.nominal.step.handle < 0
    assert_allclose(plan.controls.ravel(), minimize(cost, np.ones(3)).x, rtol=1e-4)
    copy = pickle.loads(pickle.dumps(solver.problem))
    assert_allclose(copy.dynamics([1, 0, 0], plan.controls[0], [], []).T, plan.states[1:2])


@pytest.mark.parametrize("method", [rk4, radau])
def test_a_function_that_needs_no_parameters_may_leave_them_out(method):
    dynamics = method(lambda x, u, w: u, 0.5)
    problem = Problem(dynamics, lambda x, u, p: (x - p) ** 2, lambda x: x**2, 1, 1, 0, 1)
    assert float(problem.dynamics(1, 2, [], 7)) == pytest.approx(2)
    assert problem.terminal_cost(3, 7) == 9


@pytest.mark.parametrize(
    "change",
    [{"dynamics": lambda x, u, goal: x + u - goal}, {"stage_cost": lambda x, p: (x - p) ** 2}],
)
def test_leaving_out_another_argument_is_refused(change):
    given = {"dynamics": lambda x, u, w: x + u, "stage_cost": lambda x, u: u**2} | change
    with pytest.raises(InputError, match="must take the arguments"):
        Problem(*given.values(), lambda x: x**2, 1, 1, 0, 1)
