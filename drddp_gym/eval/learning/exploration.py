"""Controls that show a plant's dynamics."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.models.learned.model import LearnedModel

LONGEST_HOLD = 30
DITHER = 0.05  # its standard deviation, as a share of each control's range


def random_controls(low: Array, high: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Uniform levels, each control holding its own for a random number of steps.

    Holds of every length excite slow modes as well as fast ones. A level that has lasted k steps
    ends with chance 1 / (k + 1), so half of them last one step and a tenth ten or more.
    """
    control, age = rng.uniform(low, high), np.ones(len(low))
    while True:
        yield control
        ends = (rng.random(len(low)) < 1 / (age + 1)) | (age == LONGEST_HOLD)
        control, age = np.where(ends, rng.uniform(low, high), control), np.where(ends, 1, age + 1)


class Explorer:
    """A planner that follows a plan which leaves the data, as far as the plan's farthest point.

    Replanning at each step can put off for ever the part of a plan that the model only guesses at,
    and then the guess is never tested. Noise is added to every control, which would otherwise
    follow the state, so that its own effect could not be told apart.
    """

    def __init__(self, agent: Any, model: LearnedModel, rng: np.random.Generator) -> None:
        self._agent, self._model, self._rng = agent, model, rng
        self._step = self._farthest = 0

    def act(self, observation: Any, state: Array) -> Array:
        problem, step = self._agent.problem, self._step + 1
        if step <= self._farthest:
            plan = self._agent.plan
            gap = problem.difference(state, plan.states[step])
            self._step, control = step, plan.controls[step] + plan.gains[step] @ gap
        else:
            earlier, control = self._agent.plan, np.ravel(self._agent.act(observation))
            plan = self._agent.plan
            self._step, self._farthest = 0, 0 if plan is earlier else self._find_farthest(plan)
        low, high = problem.control_bounds
        return self._rng.normal(control.clip(low, high), DITHER * (high - low)).clip(low, high)

    def _find_farthest(self, plan: Any) -> int:
        if not np.isfinite(plan.gains).all():
            return 0
        return int(self._model.distance_from_data(plan.states[:-1], plan.controls).argmax())
