"""Linear-quadratic problems, where everything has a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from drddp_gym import DRDDP, GTDDP, BoxDDP, Status, simulate_worst_case
from drddp_gym.ddp.worst_case import monte_carlo_bound, squared_wasserstein
from support import linear_quadratic, minimax_riccati


def threshold(lq):
    works = lambda exponent: (minimax_riccati(lq, np.exp(exponent)) is not None) - 0.5  # noqa: E731
    return np.exp(brentq(works, -10, 15))


# The larger ones take each width of the vector kernels, and the last is for BLAS.
SIZES = [(1, 1, 1), (3, 2, 2), (4, 1, 4), (2, 3, 1), (14, 5, 9), (20, 3, 20)]
SIZES += [(13, 4, 3), (15, 1, 8), (28, 3, 5), (34, 2, 30)]


@pytest.mark.parametrize(("seed", "sizes"), list(enumerate(SIZES)))
def test_closed_form(seed, sizes):
    lq = linear_quadratic(seed, *sizes)
    penalty = 2 * threshold(lq)
    exact, plan = minimax_riccati(lq, penalty), DRDDP(lq.problem, penalty).solve(**lq.task)
    assert plan.converged
    offsets = plan.controls - np.einsum("tij,tj->ti", plan.gains, plan.states[:-1])
    assert_allclose(plan.gains, exact.gains, rtol=0, atol=1e-8)
    assert_allclose(offsets, exact.offsets, rtol=0, atol=1e-8)
    assert_allclose(plan.atoms, exact.atoms, rtol=0, atol=1e-8)
    assert plan.value == pytest.approx(exact.value, abs=1e-8)


@pytest.mark.parametrize("sizes", [(3, 2, 2), (14, 5, 9)])
@pytest.mark.parametrize("share", [0.95, 0.3, 1e-6])
def test_a_penalty_below_the_threshold_says_so(share, sizes):
    lq = linear_quadratic(1 if sizes[0] == 3 else 4, *sizes)
    least = threshold(lq)
    solver = DRDDP(lq.problem, share * least)
    warm = DRDDP(lq.problem, 3 * least).solve(**lq.task)
    for plan in (solver.solve(**lq.task), solver.solve(**lq.task, warm_start=warm)):
        assert plan.status is Status.PENALTY_TOO_SMALL
        assert not plan.converged
        assert least < plan.penalty <= 1.1 * least
        assert plan.value == pytest.approx(minimax_riccati(lq, plan.penalty).value, rel=1e-6)


def expected_squared_distances(lq, plan):
    """Σ E[W₂²] under the worst case, by propagating the state's covariance."""
    total, C = 0.0, np.zeros_like(lq.A)
    for t, samples in enumerate(lq.task["samples"]):
        H = plan.disturbance_gains[t]
        total += np.square(plan.atoms[t] - samples).sum(axis=1).mean() + np.trace(H @ C @ H.T)
        F = lq.A + lq.B @ plan.gains[t] + lq.E @ H
        C = F @ C @ F.T + lq.E @ np.cov(plan.atoms[t].T, bias=True) @ lq.E.T
    return total


@pytest.mark.parametrize("radius", [0.003, 0.1, 1.0])
def test_the_chosen_penalty_spends_exactly_the_radius(radius):
    lq = linear_quadratic(1)
    plan = DRDDP(lq.problem, radius=radius).solve(**lq.task)
    assert plan.converged
    assert expected_squared_distances(lq, plan) == pytest.approx(8 * radius**2, rel=2e-3)
    exact = plan.penalty * 8 * radius**2 + minimax_riccati(lq, plan.penalty).value
    assert plan.bound == pytest.approx(exact)


def test_with_nothing_to_spend_it_on_the_penalty_falls_to_the_threshold():
    lq = linear_quadratic(1)
    plan = DRDDP(lq.problem, radius=0.1).solve(np.zeros(3), 8, np.zeros((1, 2)))
    assert plan.converged
    assert plan.penalty == pytest.approx(threshold(lq), rel=0.011)


def test_no_distribution_within_the_radius_exceeds_the_bound():
    lq, radius, rng = linear_quadratic(1), 0.2, np.random.default_rng(0)
    plan = DRDDP(lq.problem, radius=radius).solve(**lq.task)
    samples = lq.task["samples"]

    def expected_cost(moves):
        points = samples + radius * moves / np.sqrt(np.square(moves).sum(2).mean(1))[:, None, None]
        mean, C, total = lq.task["x0"], np.zeros((3, 3)), 0.0
        for t, K in enumerate(plan.gains):
            u, F = plan.controls[t] + K @ (mean - plan.states[t]), lq.A + lq.B @ K
            total += mean @ lq.Q @ mean + u @ lq.R @ u + np.trace((lq.Q + K.T @ lq.R @ K) @ C)
            mean = lq.A @ mean + lq.B @ u + lq.E @ points[t].mean(axis=0)
            C = F @ C @ F.T + lq.E @ np.cov(points[t].T, bias=True) @ lq.E.T
        return total + mean @ lq.F @ mean + np.trace(lq.F @ C)

    worst = plan.atoms - samples
    tried = [worst + size * rng.normal(size=worst.shape) for size in (0, 0.01, 0.1, 9) * 50]
    costs = [expected_cost(moves) for moves in tried]
    assert max(costs) <= plan.bound
    assert max(costs) > 0.95 * plan.bound  # the attempts were serious


def test_the_transport_programme_matches_the_formula():
    lq = linear_quadratic(1)
    penalty = 1.5 * threshold(lq)
    plan = DRDDP(lq.problem, penalty).solve(**lq.task)
    samples = lq.task["samples"][-1]
    A = penalty * np.linalg.inv(penalty * np.eye(2) - lq.E.T @ lq.F @ lq.E) - np.eye(2)
    shift = np.square(plan.disturbances[-1] - samples.mean(axis=0)).sum()
    formula = shift + np.trace(A @ np.cov(samples.T, bias=True) @ A.T)
    assert squared_wasserstein(plan.atoms[-1][::-1], samples) == pytest.approx(formula, rel=1e-8)
    assert squared_wasserstein(np.array([[0.0], [2.0]]), np.array([[3.0]])) == pytest.approx(5)


def test_simulating_the_worst_case_gives_the_value():
    lq = linear_quadratic(1)
    plan = DRDDP(lq.problem, radius=0.3).solve(**lq.task)
    estimate, error = monte_carlo_bound(lq.problem, plan, 0.3, runs=40_000, seed=0)
    assert abs(estimate - plan.bound) < 3 * error < 0.01 * plan.bound


def test_any_policy_can_meet_the_worst_case():
    lq = linear_quadratic(1)
    plan = DRDDP(lq.problem, 3 * threshold(lq)).solve(**lq.task)

    def law(t, x):
        return plan.controls[t] + plan.gains[t] @ (x - plan.states[t])

    own, same, idle = (
        simulate_worst_case(lq.problem, plan, policy, runs=50)
        for policy in (None, law, lambda t, x: [0, 0])
    )
    assert_allclose(same.costs, own.costs)
    assert idle.costs.mean() > own.costs.mean()
    assert {tuple(w) for w in own.disturbances[0]} == {tuple(w) for w in plan.atoms[0]}


def test_gt_ddp_and_box_ddp_have_closed_forms_too():
    lq = linear_quadratic(1)
    plan = BoxDDP(lq.problem).solve(**lq.task)
    assert_allclose(plan.gains, minimax_riccati(lq, 1e13).gains, atol=1e-8)
    assert plan.value == plan.cost
    lq.task["samples"] *= 0
    penalty = 2 * threshold(lq)
    plan = GTDDP(lq.problem, penalty).solve(lq.task["x0"], 8)
    assert plan.value == pytest.approx(minimax_riccati(lq, penalty).value, abs=1e-8)
