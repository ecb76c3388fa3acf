"""Simulate a policy against a plan's worst-case distribution, as the paper's forward pass does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.ddp.plan import Plan, check_plan
from drddp_gym.ddp.whitening import whitened
from drddp_gym.problem import Problem, check_problem
from drddp_gym.problem.tracing import Evaluator


@dataclass(frozen=True)
class Simulation:
    """R runs: ``states`` (T + 1, R, nx), ``controls`` (T, R, nu), ``disturbances`` (T, R, nw).

    ``costs`` (R,) are their stage and terminal costs.
    """

    states: Array
    controls: Array
    disturbances: Array
    costs: Array


def simulate_worst_case(
    problem: Problem,
    plan: Plan,
    policy: Callable[[int, Array], Any] | None = None,
    *,
    runs: int = 1000,
    seed: int = 0,
) -> Simulation:
    """At each step, draw one of the plan's atoms and move it with the state.

    Args:
        problem: the model to simulate.
        plan: supplies x₀, the parameters and the adversary.
        policy: ``(t, x) -> u``, clipped to the bounds. It is called for every run at one step
            before any run takes the next. By default, the plan's own feedback law.
    """
    check_plan("plan", plan, check_problem(problem))
    runs = checks.integer("runs", runs)
    rng = np.random.default_rng(checks.integer("seed", seed, 0))
    if policy is not None and not callable(policy):
        raise InputError(f"policy must be a function of (t, x), not {policy!r}.")
    atoms, parameters = plan.atoms, plan.task.parameters
    horizon, count, nw = atoms.shape
    nx, nu = problem.state_dim, problem.control_dim
    checks.memory(f"{runs} runs of {horizon} steps", 8.0 * runs * horizon * (nx + nu + nw))
    states = np.empty((horizon + 1, runs, nx))
    controls, disturbances = np.empty((horizon, runs, nu)), np.empty((horizon, runs, nw))
    states[0], costs = plan.states[0], np.zeros(runs)
    dynamics, stage, terminal = (
        Evaluator(function.map(runs))
        for function in (problem.dynamics, problem.stage_cost, problem.terminal_cost)
    )
    for t, x in enumerate(states[:-1]):
        offsets, p = problem.difference(x, plan.states[t]), np.tile(parameters[t], runs)
        if policy is None:
            u = plan.controls[t] + offsets @ plan.gains[t].T
        else:
            u = checks.array(
                "The policy's controls", [policy(t, row.copy()) for row in x], (runs, nu)
            )
        controls[t] = u.clip(*problem.control_bounds)
        drawn = atoms[t, rng.integers(count, size=runs)]
        disturbances[t] = drawn + offsets @ plan.disturbance_gains[t].T
        costs += stage(x, controls[t], p)[0]
        states[t + 1] = dynamics(x, controls[t], disturbances[t], p)[0].reshape(runs, nx)
    costs += terminal(states[-1], np.tile(parameters[-1], runs))[0]
    return Simulation(states, controls, disturbances, costs)


def squared_wasserstein(first: Array, second: Array) -> float:
    """W₂² between two sets of equally likely points, (N, n) and (M, n), by linear programming."""
    from scipy import sparse
    from scipy.optimize import linprog
    from scipy.spatial.distance import cdist

    costs = cdist(first, second, "sqeuclidean")
    n, m = costs.shape
    scale = costs.max() or 1.0  # the solver's tolerances are absolute
    marginals = sparse.vstack(
        [sparse.kron(sparse.eye(n), np.ones(m)), sparse.kron(np.ones(n), sparse.eye(m))]
    )
    masses = np.concatenate([np.full(n, 1 / n), np.full(m, 1 / m)])
    result = linprog(costs.ravel() / scale, A_eq=marginals, b_eq=masses)
    if not result.success:
        raise FloatingPointError(f"The transport programme failed: {result.message}")
    return float(result.fun * scale)


def monte_carlo_bound(
    problem: Problem, plan: Plan, radius: float, runs: int, seed: int
) -> tuple[float, float]:
    """The paper's estimate of λTθ² + E[cost − λ Σ W₂²], and its standard error.

    A run's atoms are the plan's, all moved by H δx. Moving a distribution by s adds
    ‖s‖² + 2 s·(the difference of the means) to W₂², so one programme per step serves every run.
    """
    simulation = simulate_worst_case(problem, plan, runs=runs, seed=seed)
    centre = plan.task.means[:, None]
    atoms, samples = (whitened(plan.root, points - centre) for points in (plan.atoms, plan.samples))
    transport = sum(map(squared_wasserstein, atoms, samples))
    with np.errstate(over="ignore", invalid="ignore"):  # a feedback law is local; runs may diverge
        offsets = problem.difference(simulation.states, plan.states[:, None])
        shifts = whitened(plan.root, offsets[:-1] @ plan.disturbance_gains.mT)
        moved = np.sum(shifts * (shifts + 2 * plan.moves[:, None]), axis=(0, 2))
        budget = len(plan.controls) * radius**2
        bounds = simulation.costs + plan.penalty * (budget - transport - moved)
        return float(bounds.mean()), float(bounds.std() / np.sqrt(runs))
