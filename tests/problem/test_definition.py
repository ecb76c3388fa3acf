import math
import pickle

import casadi
import numpy as np
import pytest

from drddp_gym import DRDDP, BoxDDP, Constraint, Problem, rk4
from support import mass


def make(dynamics=lambda x, u, w, p: x + u + w, **changes):
    arguments = {
        "stage_cost": lambda x, u, p: x**2 + u**2,
        "terminal_cost": lambda x, p: x**2,
        "state_dim": 1,
        "control_dim": 1,
        "disturbance_dim": 1,
    }
    return Problem(dynamics, **arguments | changes)


def fills_an_array(x, u, w, p):
    result = np.zeros(1)
    result[0] = x[0] + u[0]
    return result


@pytest.mark.parametrize(
    ("dynamics", "advice"),
    [
        (lambda x, u, w, p: math.sin(x[0]) + u, "casadi.sin"),
        (lambda x, u, w, p: x if x[0] > 0 else u, "casadi.if_else"),
        (lambda x, u, w, p: max(x[0], 0) + u, "casadi.fmax"),
        (fills_an_array, "casadi.vertcat"),
        (lambda x, u, w, p: [x, u], "must return 1 number"),
        (lambda x, u: x, r"arguments \(x, u, w, p\)"),
        ("text", "must be a function"),
    ],
)
def test_a_model_that_cannot_be_traced_is_told_what_to_write(dynamics, advice):
    with pytest.raises(ValueError, match=f"dynamics.*{advice}"):
        make(dynamics)


@pytest.mark.parametrize("bounds", [(1, 0), (np.nan, 1), ([0, 0], [1, 1]), 3, (np.inf, np.inf)])
def test_bad_bounds(bounds):
    with pytest.raises(ValueError, match="control_bounds"):
        make(control_bounds=bounds)


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
@pytest.mark.parametrize("count", [3, 4])
def test_casadi_functions_work_as_they_are(kind, count):
    symbols = [kind.sym("v", size) for size in (1, 1, 1, 0)][:count]
    function = casadi.Function("f", symbols, [sum(symbols[:3])])
    # One step of x⁺ = x + u costs 1 + u² + (1 + u)², which is least at u = −½.
    assert BoxDDP(make(function)).solve([1], 1).controls[0, 0] == pytest.approx(-0.5)


def test_functions_with_no_scalar_form():
    grid = np.linspace(-3, 3, 25)
    table = casadi.interpolant("table", "bspline", [grid], grid**3 / 10)
    x, u = casadi.SX.sym("x"), casadi.SX.sym("u")
    flow = casadi.integrator("flow", "rk", {"x": x, "p": u, "ode": u}, 0, 1)
    opaque = make(lambda x, u, w, p: flow(x0=table(x), p=u)["xf"] + w)
    plain = make(lambda x, u, w, p: x**3 / 10 + u + w)
    found, expected = (DRDDP(p, 10).solve([2], 4, [[0.1], [0.3]]) for p in (opaque, plain))
    assert found.converged
    assert found.value == pytest.approx(expected.value, rel=1e-8)


def test_rk4_has_fourth_order():
    def error(substeps):
        problem = make(rk4(lambda x, u, w: -(x**2), 0.5, substeps))
        return abs(float(problem.dynamics(1, 0, 0, [])) - 1 / 1.5)

    assert error(16) / error(32) == pytest.approx(16, rel=0.1)


def test_solvers_and_plans_pickle():
    solver = DRDDP(make(), 10)
    plan = solver.solve([1], 5, [[0.1], [0.2]])
    solver, copy = pickle.loads(pickle.dumps((solver, plan)))
    assert solver.solve([1], 5, [[0.1], [0.2]]).value == copy.value == plan.value


def test_a_single_parameter_may_be_a_plain_sequence():
    problem = make(terminal_cost=lambda x, p: (x - p) ** 2, parameter_dim=1)
    assert BoxDDP(problem).solve([0], 1, parameters=[0, 3]).controls[0, 0] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("cost", "named"),
    [
        (lambda x, u: casadi.fmax(0, 0.5 - math.hypot(x[0] - 1, u[0])) ** 2, "math.hypot"),
        (lambda x, u: casadi.fmin(1, float(x[0])), r"float\(x"),
        (lambda x, u: casadi.fmax(0, casadi.DM(x)), "casadi.DM"),
    ],
)
def test_a_symbol_that_became_a_number_is_refused_with_its_line(cost, named):
    with pytest.raises(ValueError, match=rf"stage_cost.*test_definition.py, line \d+.*{named}"):
        make(stage_cost=cost)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"state_bounds": (1, 0)}, "state_bounds need low <= high"),
        ({"state_bounds": ([0, 0], 1)}, r"state_bounds.*shape \(1,\)"),
        ({"constraints": [Constraint("a", lambda x, u: x)] * 2}, "'a' appears twice"),
        ({"constraints": [Constraint("a", lambda x, u: x if x > 0 else u)]}, "'a'.*if_else"),
        ({"constraints": [Constraint("a", lambda x, u: x <= 1)]}, "'a' returns a comparison"),
        ({"constraints": [Constraint("a", lambda x, u, p: x, terminal=True)]}, r"'a'.*\(x, p\)"),
        ({"constraints": [Constraint("a", lambda x, u: [x, x + np.inf])]}, "Row 1 .*'a' is inf"),
        ({"constraints": [Constraint("a", lambda x, u: x - np.inf, equality=True)]}, "'a' is -inf"),
        ({"constraints": [Constraint("a", lambda x, u: x - np.inf)]}, "'a' .* limits nothing"),
        ({"angles": [1]}, "angles must be distinct indices below 1"),
    ],
)
def test_bad_limits_are_named(limits, message):
    with pytest.raises(ValueError, match=message):
        make(**limits)


@pytest.mark.parametrize("column", [casadi.DM, lambda x: np.reshape(x, (-1, 1))])
def test_a_state_may_be_a_column(column):
    solver = BoxDDP(mass())
    assert solver.solve(column([1, 2]), 5).cost == solver.solve([1, 2], 5).cost


def test_a_default_argument_keeps_its_value():
    """A loop's ``lambda x, u, limit=limit`` must not get the empty p in its place."""
    limits = [Constraint("slow", lambda x, u, limit=1.0: [-x[1] - limit, x[0] - 5])]
    assert BoxDDP(mass(constraints=limits)).solve([3, 0], 40).states[:, 1].min() > -1 - 1e-6
    problem = make(
        rk4(lambda x, u, w, gain=3.0: casadi.sum1(gain * u), 1),
        stage_cost=lambda x, u, weight=2.0: casadi.sumsqr(weight * u),
    )
    assert (problem.dynamics(0, 1, 0, []), problem.stage_cost(0, 1, [])) == (3, 4)
    with pytest.warns(UserWarning, match=r"stage_cost.*write \(x, u, p, weight=2.0\)"):
        make(stage_cost=lambda x, u, weight=2.0: weight * u**2, parameter_dim=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"terminal_cost": lambda x, p: casadi.sumsqr(x - p)}, "Set parameter_dim"),
        ({"stage_cost": lambda x, u, p: casadi.sumsqr(2 * p - x) + u**2}, "Set parameter_dim"),
        ({"dynamics": rk4(lambda x, u, w, p: u + casadi.sum1(p * x), 1)}, "Set parameter_dim"),
        ({"terminal_cost": lambda x, u: x**2 + casadi.sumsqr(u)}, "cannot use the control"),
        ({"constraints": [Constraint("a", lambda x, u: [x, u], terminal=True)]}, "'a'.*control"),
    ],
)
def test_an_empty_p_swallows_no_term(changes, message):
    with pytest.raises(ValueError, match=message):
        make(**changes)


def test_a_model_may_be_written_for_any_number_of_parameters():
    problem = make(
        stage_cost=lambda x, u, p: x**2 + casadi.sumsqr(2 * p) + casadi.sumsqr(p - p),
        terminal_cost=lambda x, u: x**2,
    )
    assert problem.stage_cost(3, 0, []) == problem.terminal_cost(3, []) == 9


@pytest.mark.parametrize(
    "function",
    [
        lambda x, u: 2 * (x >= 1),
        lambda x, u: casadi.logic_not(x >= 1),
        lambda x, u: [u, casadi.if_else(x > 1, 1, -1)],
        lambda x, u: casadi.sign(u),
    ],
)
def test_a_limit_with_no_slope_is_refused(function):
    with pytest.raises(ValueError, match="'a' returns a comparison"):
        make(constraints=[Constraint("a", function)])


@pytest.mark.parametrize("weight", [None, 100])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, u: x - [np.inf, 0.5],
        lambda x, u: casadi.vertcat(-np.inf - x, x - np.array([np.inf, 0.5])),
        lambda x, u: [-3 * (np.inf - u) / 7, -np.inf, x[1] - 0.5, 2 * (x[0] ** 2 - np.inf)],
    ],
)
def test_an_infinite_bound_leaves_its_row_free(function, weight):
    plans = [
        BoxDDP(mass(constraints=[Constraint("a", g, weight=weight)]), margin=0.1).solve([-3, 0], 20)
        for g in (function, lambda x, u: x[1] - 0.5)
    ]
    assert plans[0].converged and plans[0].cost == pytest.approx(plans[1].cost)


def two_controls(stage_cost=lambda x, u: x**2, **more):
    return Problem(lambda x, u, w: x + u[0] + u[1], stage_cost, lambda x: 0, 1, 2, 1, **more)


@pytest.mark.parametrize("bounds", [[(-1, 1), (-1, 1)], [(-1, 1), (0, 2)], ((0, 1), (0, 1))])
def test_bounds_in_pairs_as_for_scipy_get_a_warning(bounds, recwarn):
    two_controls(control_bounds=([-2, -1], [1, 2]))
    assert not recwarn
    with pytest.warns(UserWarning, match="all the lows, all the highs"):
        two_controls(control_bounds=bounds)


def test_a_cost_or_a_constraint_cannot_use_the_disturbance():
    with pytest.raises(ValueError, match=r"stage_cost .* cannot use the disturbance"):
        two_controls(lambda x, u, w: x**2 + casadi.sumsqr(w))
    with pytest.raises(ValueError, match=r"'a' .* cannot use the disturbance"):
        two_controls(constraints=[Constraint("a", lambda x, u, w: x + w[0])])
