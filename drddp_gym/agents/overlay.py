"""Turn a plan into the plain geometry that an environment can draw."""

import math
from functools import lru_cache

import numpy as np

from drddp_gym.ddp.plan import Plan
from drddp_gym.problem import Problem
from drddp_gym.problem.tracing import Evaluator
from drddp_gym.render.trace import Overlay

MAX_STEPS, MAX_ATOMS = 200, 20


def plan_overlay(problem: Problem, plan: Plan, first: int) -> Overlay:
    """The plan from its step ``first`` on."""
    steps = min(MAX_STEPS, len(plan.controls) - first)
    planned = plan.states[first : first + steps + 1].copy()
    if math.isinf(plan.penalty):
        return Overlay(planned, planned, None, plan.penalty)
    # Padding to a round length lets a shrinking horizon keep its functions.
    padded = 10 * math.ceil(steps / 10)
    rows = np.minimum(first + np.arange(padded), first + steps - 1)
    u, p, atoms = plan.controls[rows], plan.task.parameters[rows], plan.atoms[rows, :MAX_ATOMS]
    count, nx = atoms.shape[1], problem.state_dim
    in_sequence, side_by_side = _evaluators(problem, padded, count)
    predicted = in_sequence(planned[0], u, plan.task.means[rows], p)[0].reshape(-1, nx)[:steps]
    x, u, p = (np.repeat(values, count, axis=0) for values in (plan.states[rows], u, p))
    reached = side_by_side(x, u, atoms, p)[0].reshape(-1, count, nx)[:steps].copy()
    return Overlay(planned, np.vstack([planned[0], predicted]), reached, plan.penalty)


@lru_cache(maxsize=4)
def _evaluators(problem: Problem, steps: int, count: int) -> tuple[Evaluator, Evaluator]:
    dynamics = problem.dynamics
    return Evaluator(dynamics.mapaccum(steps)), Evaluator(dynamics.map(steps * count))
