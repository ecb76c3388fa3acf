"""Hard and soft limits, against IPOPT and linear programming."""

import pickle

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from drddp_gym import DRDDP, GTDDP, BoxDDP, Constraint, Problem, Status
from drddp_gym.ddp.codegen import registry
from speed.models import standard
from speed.shooting import Shooting
from speed.standard import STANDARDS
from support import mass, simulate


def ipopt(problem, x0, horizon, parameters=()):
    shooting = Shooting(problem, horizon)
    guess = np.zeros((horizon + 1, problem.state_dim + problem.control_dim))
    calm = np.zeros((horizon, problem.disturbance_dim))
    return shooting.solve(shooting.solver("ipopt", tol=1e-10), guess, x0, calm, parameters)[1]


@pytest.mark.parametrize("name", STANDARDS)
def test_the_standard_problems(name):
    known = STANDARDS[name]()
    case = standard(name, known, limited=True)
    plan = BoxDDP(case.problem).solve(case.x0, case.horizon, initial_controls=case.guess)
    assert plan.converged and plan.violation <= 1e-6
    assert plan.cost == pytest.approx(known.optimum, rel=1e-5)
    low, high = case.problem.state_bounds
    assert np.all((low - 1e-6 <= plan.states[1:]) & (plan.states[1:] <= high + 1e-6))
    if "path" in known.limits:
        steps = zip(plan.states[:-1], plan.controls, strict=True)
        assert max(casadi.mmax(known.limits["path"](x, u)) for x, u in steps) <= 1e-6
    if "land" in known.limits:
        assert_allclose(plan.states[-1, :6], 0, atol=1e-6)


def any_convex(nx=3, nu=2):
    """Its parameters are A, B, three half-spaces, a ball's radius and an end point."""
    cuts = np.cumsum([0, nx * nx, nx * nu, 3 * nx, 3, nu, 1, 1]).tolist()

    def part(p, index, rows=None):
        flat = casadi.vertsplit(p, cuts)[index]
        return flat if rows is None else casadi.reshape(flat, -1, rows).T

    def sides(x, u, p):
        return part(p, 2, 3) @ x - part(p, 3) + casadi.vertcat(0, 0, casadi.dot(part(p, 4), u))

    return Problem(
        lambda x, u, w, p: part(p, 0, nx) @ x + part(p, 1, nx) @ u,
        lambda x, u, p: part(p, 5) * (casadi.sumsqr(x - 1) + 0.1 * casadi.sumsqr(u)),
        lambda x, p: part(p, 5) * casadi.sumsqr(x),
        *(nx, nu, 0, cuts[-1]),
        control_bounds=(-1, 1),
        state_bounds=(-4, 4),
        constraints=[
            Constraint("sides", sides),
            Constraint("end", lambda x, p: x[0] - part(p, 6), terminal=True, equality=True),
        ],
    )


def least_breach(a, b, normals, offsets, mixed, end, x0, horizon):
    """The smallest that the largest breach can be, by linear programming over (u, breach)."""
    count = b.shape[1] * horizon
    free, moved, rows, limits = x0, np.zeros((len(a), count)), [], []
    for t in range(horizon):
        pick = np.split(np.eye(count), horizon)[t]
        rows.append([normals[2] @ moved + mixed @ pick])
        limits.append([offsets[2] - normals[2] @ free])
        free, moved = a @ free, a @ moved + b @ pick
        rows += [normals[:2] @ moved, moved, -moved]
        limits += [offsets[:2] - normals[:2] @ free, 4 - free, 4 + free]
    rows, limits = (
        np.vstack([*rows, moved[0], -moved[0]]),
        np.hstack([*limits, end - free[0], free[0] - end]),
    )
    matrix, bounds = np.c_[rows, -np.ones(len(rows))], [(-1, 1)] * count + [(0, None)]
    return linprog(np.eye(count + 1)[-1], matrix, limits, bounds=bounds).fun


def test_random_convex_problems_feasible_and_not():
    problem, horizon, rng, feasible = any_convex(), 15, np.random.default_rng(0), []
    shooting = Shooting(problem, horizon)
    peer, solver = shooting.solver("ipopt", tol=1e-10, bound_relax_factor=0), BoxDDP(problem)
    for _ in range(150):
        a, b = np.eye(3) + 0.12 * rng.normal(size=(3, 3)), 0.3 * rng.normal(size=(3, 2))
        normals, offsets, x0 = (
            rng.normal(size=(3, 3)),
            rng.uniform(0, 2, 3),
            0.5 * rng.normal(size=3),
        )
        mixed, scale, end = rng.normal(size=2), 10 ** rng.uniform(-3, 3), rng.normal()
        parts = a, b, normals, offsets, mixed, scale, end
        parameters = np.tile(np.concatenate([np.ravel(part) for part in parts]), (horizon + 1, 1))
        plan = solver.solve(x0, horizon, parameters=parameters)
        breach = least_breach(a, b, normals, offsets, mixed, end, x0, horizon)
        feasible.append(breach < 1e-9)
        if feasible[-1]:
            optimum = shooting.solve(peer, np.zeros((horizon + 1, 5)), x0, parameters)[1]
            assert plan.converged and plan.violation <= 1e-6
            assert plan.cost == pytest.approx(optimum, rel=1e-5)
        else:
            assert plan.status is Status.INFEASIBLE
            assert breach * (1 - 1e-6) <= plan.violation <= 5 * breach
    assert 0.25 < np.mean(feasible) < 0.75


WALL = Constraint("wall", lambda x, u: 1 - x[0])


def test_a_soft_limit_is_priced_in_the_value_and_not_in_the_cost():
    problem = mass(constraints=[Constraint("wall", WALL.function, weight=30)])
    plan = BoxDDP(problem).solve([3, 0], 40)
    breaches = (1 - plan.states[1:, 0]).clip(0)
    assert plan.converged and plan.violation == 0
    assert plan.violations == {"wall": breaches.max()}
    assert plan.value == pytest.approx(plan.cost + 30 * breaches @ breaches)
    assert plan.value == pytest.approx(ipopt(problem, [3, 0], 40), rel=1e-7)
    written_out = mass()
    price = lambda x: 30 * casadi.fmax(1 - x[0], 0) ** 2  # noqa: E731
    written_out.stage_cost = lambda x, u: problem.stage_cost(x, u, []) + price(x)
    written_out.terminal_cost = lambda x: problem.terminal_cost(x, []) + price(x)
    a, b = (DRDDP(p, 200).solve([3, 0], 40, [[0.1], [-0.3]]) for p in (problem, written_out))
    assert a.converged and a.value == pytest.approx(b.value)
    assert_allclose(a.disturbances, b.disturbances, atol=1e-6)


def test_margins_tighten_and_compile_nothing():
    problem = mass(constraints=[WALL, Constraint("speed", lambda x, u: -1 - x[1])])
    solver = BoxDDP(problem)
    assert solver.solve([3, 0], 40).states.min(axis=0) == pytest.approx([1, -1], abs=1e-6)
    known = set(registry._kept)
    for margin, least in [(0.2, [1.2, -0.8]), ({"wall": 0.5}, [1.5, -1])]:
        solver.margin = margin
        for plan in (solver.solve([3, 0], 40), BoxDDP(problem, margin=margin).solve([3, 0], 40)):
            assert plan.states.min(axis=0) == pytest.approx(least, abs=1e-6)
    assert set(registry._kept) == known
    with pytest.raises(ValueError, match=r"margin.*'wal'.*'wall'"):
        BoxDDP(problem, margin={"wal": 0.1})
    with pytest.raises(ValueError, match="margin has no effect"):
        BoxDDP(mass(), margin=0.1)


def test_contradictory_limits_share_the_breach():
    problem = mass(constraints=[WALL, Constraint("ceiling", lambda x, u: x[0] - 0.5)])
    for solver in (BoxDDP(problem), DRDDP(problem, 100)):
        plan = solver.solve([0.75, 0], 20, [[0.0]])
        assert plan.status is Status.INFEASIBLE and not plan.converged
        assert plan.violations == pytest.approx({"wall": 0.25, "ceiling": 0.25}, abs=1e-4)


def test_the_centre_of_an_obstacle_is_not_hopeless():
    problem = Problem(
        lambda x, u, w: x + u,
        lambda x, u: casadi.sumsqr(u),
        lambda x: casadi.sumsqr(x),
        *(2, 2, 0),
        constraints=[Constraint("post", lambda x, u: 1 - casadi.sumsqr(x))],
    )
    plan = BoxDDP(problem).solve([0, 0], 3)
    assert plan.converged and plan.cost == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("name", ["mass", "van_der_pol", "cartpole"])
def test_a_game_keeps_the_limits_and_tends_to_the_nominal_plan(name):
    problem, x0, horizon, lowest = mass(constraints=[WALL]), [3, 0], 40, 30
    if name != "mass":
        case = standard(name, STANDARDS[name](), limited=True)
        problem, x0, horizon = case.problem, case.x0, case.horizon
    nominal, distances = BoxDDP(problem).solve(x0, horizon), []
    for penalty in lowest * np.array([10, 100, 1e4]):
        plan = GTDDP(problem, penalty).solve(x0, horizon)
        assert plan.converged and plan.violation <= 1e-6
        assert plan.value > nominal.value
        policies = (lambda t, x, p=plan: p.controls[t], lambda t, x, p=plan: p.disturbances[t])
        assert simulate(problem, x0, horizon, *policies)[0] == pytest.approx(plan.cost)
        distances.append(np.abs(plan.controls - nominal.controls).max())
    assert distances[0] > 5 * distances[1] > 100 * distances[2]


def test_the_adversary_maximises_the_controllers_limited_cost():
    problem, rng = mass(constraints=[WALL]), np.random.default_rng(0)
    plan = GTDDP(problem, 30).solve([3, 0], 40)

    def payoff(moves):
        return BoxDDP(problem).solve([3, 0], 40, moves[:, None]).cost - 30 * np.square(moves).sum()

    assert plan.converged and not plan.blind
    assert payoff(plan.disturbances) == pytest.approx(plan.value)
    for _ in range(10):
        assert payoff(plan.disturbances + 1e-3 * rng.normal(size=(40, 1))) < plan.value


def test_an_adversary_that_could_outbid_any_price_plays_blind():
    problem = mass(constraints=[WALL])
    problem.dynamics = lambda x, u, w: [x[0] + 0.1 * x[1] + w, x[1] + 0.1 * u]
    problem.control_bounds = -0.5, 0.5
    for x0 in ([1, 0], [1.9, -0.9]):
        plan = GTDDP(problem, 1e4).solve(x0, 30)
        assert plan.converged and plan.violation <= 1e-6 and plan.disturbances.any()


def test_a_limited_problem_and_plan_survive_pickling():
    problem = pickle.loads(pickle.dumps(mass(constraints=[WALL], state_bounds=(-1.5, 9))))
    plan = BoxDDP(problem).solve([3, 0], 40)
    copy = pickle.loads(pickle.dumps(plan))
    assert copy.violations == plan.violations and set(plan.violations) == {"state_bounds", "wall"}
    assert BoxDDP(problem).solve([3, 0], 40, warm_start=copy).iterations <= 2
    free = BoxDDP(mass()).solve([3, 0], 30, warm_start=copy)
    assert free.converged and free.cost == pytest.approx(BoxDDP(mass()).solve([3, 0], 30).cost)
    assert BoxDDP(problem).solve([3, 0], 40, warm_start=free).cost == pytest.approx(plan.cost)


@pytest.mark.parametrize("start", [0.0, 1e-30, 1e-15, 1e-12, 1e-9, 1e-7, 1e-6, 1e-5, 1e-3])
def test_a_guess_that_costs_nothing_does_not_make_the_limits_hopeless(start):
    there = Constraint("there", lambda x: x - casadi.DM([1, 0]), terminal=True, equality=True)
    problem = mass(constraints=[there])
    solver = BoxDDP(problem)
    at_rest = BoxDDP(mass()).solve([start, 0], 20)
    for how in ({}, {"warm_start": at_rest}, {"initial_states": at_rest.states}):
        plan = solver.solve([start, 0], 20, **how)
        assert plan.converged
        assert plan.cost == pytest.approx(ipopt(problem, [start, 0], 20), rel=1e-5)


def test_a_valley_of_equal_optima_converges():
    """In the least time, with the steps' lengths as controls, any lengths of the same sum do."""
    arrive = Constraint("arrive", lambda x: [x[0] - 1, x[1]], terminal=True, equality=True)
    problem = Problem(
        lambda x, u, w: [x[0] + u[1] * x[1] + u[1] ** 2 * u[0] / 2, x[1] + u[1] * u[0]],
        lambda x, u: u[1],
        lambda x: 0,
        2,
        2,
        0,
        control_bounds=([-1, 0.01], [1, 0.2]),
        constraints=[arrive],
    )
    plan = BoxDDP(problem).solve([0, 0], 30)
    assert plan.converged and plan.iterations < 150
    assert plan.cost == pytest.approx(2, rel=1e-6)  # a second to speed up, and one to brake


@pytest.mark.parametrize("free", [1e3, 1e6, 1e9, 1e12, 1e20])
def test_a_huge_bound_switches_a_limit_off(free):
    problem = Problem(
        lambda x, u, w, p: [x[0] + 0.1 * x[1], x[1] + 0.1 * u],
        lambda x, u, p: x[0] ** 2 + 0.1 * u**2,
        lambda x, p: 10 * casadi.sumsqr(x),
        2,
        1,
        0,
        parameter_dim=1,
        constraints=[Constraint("thrust", lambda x, u, p: [u - p, -u - p])],
    )
    plans = [
        BoxDDP(problem).solve([3, 0], 40, parameters=[0 if 5 <= t < 20 else b for t in range(41)])
        for b in (free, 100)
    ]
    assert plans[0].converged and np.abs(plans[1].controls).max() < 100
    assert plans[0].cost == pytest.approx(plans[1].cost, rel=1e-5)


@pytest.mark.parametrize("name", STANDARDS)
def test_a_solution_as_the_guess_is_not_left_for_a_worse_one(name):
    case = standard(name, STANDARDS[name](), limited=True)
    best = BoxDDP(case.problem).solve(case.x0, case.horizon, initial_controls=case.guess)
    again = BoxDDP(case.problem).solve(case.x0, case.horizon, initial_controls=best.controls)
    assert again.converged and again.cost <= best.cost * (1 + 1e-5)


@pytest.mark.parametrize("name", STANDARDS)
def test_a_loose_tolerance_is_hardly_slower(name):
    case = standard(name, STANDARDS[name](), limited=True)
    loose, tight = (
        BoxDDP(case.problem, tolerance=t).solve(case.x0, case.horizon, initial_controls=case.guess)
        for t in (1e-3, 1e-12)
    )
    assert loose.converged and loose.iterations <= tight.iterations + 5
