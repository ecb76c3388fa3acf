"""Awkward problems, and wrong input."""

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from drddp_gym import DRDDP, GTDDP, BoxDDP, Problem, Status
from support import KURAMOTO, pendulum, scenario, simulate

seeded = settings(derandomize=True, deadline=None, max_examples=30, database=None)
states = st.lists(st.floats(-1, 1), min_size=2, max_size=2)
points = st.lists(st.floats(-0.3, 0.3), min_size=2, max_size=2)
datasets = st.lists(points, min_size=1, max_size=4)
BOUNDED, FREE, PENALTY = pendulum(), pendulum(bounds=None), 10.0


def solve(problem, x0, horizon, samples, penalty=PENALTY, **start):
    """A converged plan within bounds, whose cost a plain simulation confirms."""
    plan = DRDDP(problem, penalty).solve(x0, horizon, samples, **start)
    assert plan.converged
    assert np.array_equal(plan.controls, plan.controls.clip(*problem.control_bounds))
    policies = (lambda t, x: plan.controls[t], lambda t, x: plan.disturbances[t])
    assert plan.cost == pytest.approx(simulate(problem, x0, horizon, *policies)[0], rel=1e-9)
    return plan


@seeded
@given(states, points, st.integers(2, 5))
def test_one_sample_or_identical_ones_have_no_spread(x0, point, count):
    single, repeated = (solve(BOUNDED, x0, 10, [point] * n) for n in (1, count))
    assert_allclose(repeated.atoms, np.repeat(single.disturbances[:, None], count, 1), atol=1e-7)
    moved = PENALTY * np.square(single.disturbances - point).sum()
    assert single.value == pytest.approx(single.cost - moved) == repeated.value


@seeded
@given(states, datasets)
def test_horizon_one(x0, samples):
    plan = solve(BOUNDED, x0, 1, samples)
    u, w, mean = plan.controls[0], plan.disturbances[0], np.mean(samples, axis=0)

    def objective(u, w):
        cost = simulate(BOUNDED, x0, 1, lambda t, x: u, lambda t, x: w)[0]
        return cost - PENALTY * np.square(w - mean).sum()

    for step in (-1e-2, 1e-2):
        assert objective(u + step, w) >= objective(u, w) >= objective(u, w + step)


@seeded
@given(states, datasets)
def test_no_bounds_is_the_same_as_distant_ones(x0, samples):
    free, wide = (solve(p, x0, 10, samples) for p in (FREE, pendulum(bounds=(-50, 50))))
    assert_allclose(free.controls, wide.controls, atol=1e-4)


@seeded
@given(states, datasets)
def test_a_start_at_the_optimum_takes_no_step(x0, samples):
    plan = solve(BOUNDED, x0, 10, samples)
    assert solve(BOUNDED, x0, 10, samples, warm_start=plan).iterations == 0
    assert solve(BOUNDED, [0, 0], 10, [[0, 0]]).iterations == 0


@seeded
@given(states, datasets, st.sampled_from([-1e9, -2.0, 7.0]))
def test_a_guess_outside_the_bounds(x0, samples, guess):
    plan = solve(BOUNDED, x0, 10, samples, initial_controls=[guess])
    assert_allclose(plan.controls, solve(BOUNDED, x0, 10, samples).controls, atol=1e-4)


@seeded
@given(states, datasets, st.sampled_from([1e-6, 1e6]))
def test_scaled_costs_give_the_same_plan(x0, samples, scale):
    plain = solve(BOUNDED, x0, 10, samples)
    scaled = solve(pendulum(scale), x0, 10, samples, scale * PENALTY)
    assert_allclose(scaled.controls, plain.controls, atol=1e-6)
    assert scaled.value == pytest.approx(scale * plain.value)


def scalar(dynamics, stage_cost, terminal_cost=lambda x: 0 * x, controls=1, **rest):
    return Problem(dynamics, stage_cost, terminal_cost, 1, controls, 1, **rest)


@seeded
@given(st.floats(800, 1e5))
def test_a_trial_step_that_overflows(x0):
    # The cost is e^u − x₀u, so from u = 0 Newton's step is x₀ − 1, whose exponential overflows.
    problem = scalar(lambda x, u, w: casadi.exp(u) + w, lambda x, u: -x * u, lambda x: x)
    plan = solve(problem, [x0], 1, [[0.0]])
    assert plan.controls[0, 0] == pytest.approx(np.log(x0), abs=1e-5)


def test_a_start_on_a_ridge_is_left():
    plan = BoxDDP(scalar(lambda x, u, w: x, lambda x, u: (u**2 - 1) ** 2)).solve([0], 3)
    assert plan.converged
    assert_allclose(np.abs(plan.controls), 1, atol=1e-5)


def test_redundant_controls_that_cost_nothing():
    problem = scalar(lambda x, u, w: x + u[0] + u[1], lambda x, u: x**2, lambda x: x**2, controls=2)
    plan = BoxDDP(problem).solve([1], 3)
    assert plan.converged
    assert plan.cost == pytest.approx(1)


def test_failures_have_a_status_and_leave_the_solver_clean():
    solver = DRDDP(
        scalar(lambda x, u, w: casadi.sqrt(x) + u + w, lambda x, u: (x - 2) ** 2 + u**2), 50
    )
    before = solver.solve([1], 5, [[0.1]])
    assert solver.solve([-1], 5, [[0.1]]).status is Status.NOT_FINITE
    assert np.array_equal(solver.solve([1], 5, [[0.1]]).controls, before.controls)
    short = DRDDP(BOUNDED, PENALTY, max_iterations=1).solve([1, 1], 20, [[0, 0]])
    assert (short.status, short.iterations, short.converged) == (Status.ITERATION_LIMIT, 1, False)
    endless = BoxDDP(scalar(lambda x, u, w: x, lambda x, u: -(u**2))).solve([0], 2)
    assert not endless.converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x0": [1]}, r"x0 must have shape \(2,\), not \(1,\)"),
        ({"x0": [1, np.nan]}, r"x0.*\[1\] is NaN"),
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"horizon": 10**9}, r"would need about [\d,.]+ GB"),
        ({"samples": None}, "needs samples"),
        ({"samples": np.zeros((4, 3, 2))}, r"samples must have shape \(5, N, 2\) or \(N, 2\)"),
        ({"samples": np.zeros((0, 2))}, "samples must have shape"),
        ({"parameters": [1.0]}, "parameters must have shape"),
        ({"initial_controls": np.zeros((4, 1))}, "initial_controls must have shape"),
        ({"warm_start": "plan"}, "warm_start must be a Plan"),
    ],
)
def test_wrong_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        DRDDP(BOUNDED, 1).solve(**{"x0": [0, 0], "horizon": 5, "samples": [[0, 0]]} | change)


def test_wrong_solver_settings_are_named():
    for arguments in ({}, {"penalty": 1, "radius": 1}):
        with pytest.raises(ValueError, match="exactly one"):
            DRDDP(BOUNDED, **arguments)
    with pytest.raises(ValueError, match="penalty must be a number above 0"):
        GTDDP(BOUNDED, -1)
    with pytest.raises(ValueError, match="takes no samples"):
        GTDDP(BOUNDED, 1).solve([0, 0], 5, [[0, 0]])
    problem, task = scenario(KURAMOTO, oscillators=2000, steps=2)
    with pytest.raises(ValueError, match=r"2000 states.*GB"):
        DRDDP(problem, 1).solve(**task)


def test_the_layout_of_an_array_in_memory_does_not_matter():
    problem, task = scenario(KURAMOTO, steps=12)
    solver = DRDDP(problem, 1e4)
    transposed = {key: np.asfortranarray(task[key]) for key in ("samples", "parameters")}
    strided = transposed | {"x0": np.repeat(task["x0"], 2)[::2]}
    assert solver.solve(**task | strided).value == pytest.approx(solver.solve(**task).value)


def test_verbose_prints_a_line_for_each_iteration(capsys):
    solver = DRDDP(pendulum(), 20)
    quiet = solver.solve([2.5, 0.5], 40, [[0.1, 0]])
    assert not capsys.readouterr().out
    plan = solver.solve([2.5, 0.5], 40, [[0.1, 0]], verbose=True)
    header, *lines, last = capsys.readouterr().out.splitlines()
    assert "cost" in header and last == repr(plan) and plan.cost == quiet.cost
    assert [int(line.split()[0]) for line in lines] == list(range(1, plan.iterations + 1))
    assert float(lines[-1].split()[1]) == pytest.approx(plan.cost)
