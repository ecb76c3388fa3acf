"""Turn a plan into the plain geometry that an environment can draw."""

import math

import numpy as np

from drddp_gym.ddp.plan import Plan
from drddp_gym.problem import Problem
from drddp_gym.problem.tracing import SYMBOLIC, Evaluator
from drddp_gym.render.trace import Overlay

MAX_STEPS, MAX_ATOMS = 200, 20


class Overlays:
    """Makes the overlays of one problem's plans."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._dynamics = problem, problem.dynamics
        self._evaluators: dict[tuple[int, int], tuple[Evaluator, Evaluator]] = {}

    def __call__(self, plan: Plan, first: int) -> Overlay:
        """The plan from its step ``first`` on."""
        steps = min(MAX_STEPS, len(plan.controls) - first)
        planned = plan.states[first : first + steps + 1].copy()
        if math.isinf(plan.penalty):
            return Overlay(planned, planned, None, plan.penalty)
        # Padding to a round length lets a shrinking horizon keep its functions.
        padded = 10 * math.ceil(steps / 10)
        rows = np.minimum(first + np.arange(padded), first + steps - 1)
        u, p, atoms = plan.controls[rows], plan.task.parameters[rows], plan.atoms[rows, :MAX_ATOMS]
        count, nx = atoms.shape[1], self._problem.state_dim
        in_sequence, side_by_side = self._prepare(padded, count)
        predicted = in_sequence(planned[0], u, plan.task.means[rows], p)[0].reshape(-1, nx)[:steps]
        x, u, p = (np.repeat(values, count, axis=0) for values in (plan.states[rows], u, p))
        reached = side_by_side(x, u, atoms, p)[0].reshape(-1, count, nx)[:steps].copy()
        return Overlay(planned, np.vstack([planned[0], predicted]), reached, plan.penalty)

    def _prepare(self, steps: int, count: int) -> tuple[Evaluator, Evaluator]:
        dynamics = self._problem.dynamics
        if dynamics is not self._dynamics:
            self._dynamics, self._evaluators = dynamics, {}
        if (steps, count) not in self._evaluators:
            with SYMBOLIC:
                functions = dynamics.mapaccum(steps), dynamics.map(steps * count)
            self._evaluators[steps, count] = Evaluator(functions[0]), Evaluator(functions[1])
        return self._evaluators[steps, count]
