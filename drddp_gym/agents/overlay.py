"""Turn a plan into the plain geometry that an environment can draw."""

import math

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.ddp.plan import Plan
from drddp_gym.ddp.records import Task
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
        rows = _padded(first, steps)
        u, p, atoms = plan.controls[rows], plan.task.parameters[rows], plan.atoms[rows, :MAX_ATOMS]
        count, nx = atoms.shape[1], self._problem.state_dim
        in_sequence, side_by_side = self._prepare(len(rows), count)
        predicted = in_sequence(planned[0], u, plan.task.means[rows], p)[0].reshape(-1, nx)[:steps]
        x, u, p = (np.repeat(values, count, axis=0) for values in (plan.states[rows], u, p))
        reached = side_by_side(x, u, atoms, p)[0].reshape(-1, count, nx)[:steps].copy()
        return Overlay(planned, np.vstack([planned[0], predicted]), reached, plan.penalty)

    def simulate(self, task: Task, controls: Array) -> Array:
        """The states (H + 1, nx) that ``controls`` (H, nu) lead to."""
        steps = min(MAX_STEPS, len(controls))
        rows = _padded(0, steps)
        in_sequence = self._prepare(len(rows), 1)[0]
        states = in_sequence(task.x0, controls[rows], task.means[rows], task.parameters[rows])[0]
        return np.vstack([task.x0, states.reshape(len(rows), -1)[:steps]])

    def _prepare(self, steps: int, count: int) -> tuple[Evaluator, Evaluator]:
        dynamics = self._problem.dynamics
        if dynamics is not self._dynamics:
            self._dynamics, self._evaluators = dynamics, {}
        if (steps, count) not in self._evaluators:
            with SYMBOLIC:
                functions = dynamics.mapaccum(steps), dynamics.map(steps * count)
            self._evaluators[steps, count] = Evaluator(functions[0]), Evaluator(functions[1])
        return self._evaluators[steps, count]


def _padded(first: int, steps: int) -> np.ndarray:
    """These steps, padded to a round number so that a shrinking horizon keeps its functions."""
    return first + np.minimum(np.arange(10 * math.ceil(steps / 10)), steps - 1)
