"""The agent that does not plan."""

from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array
from drddp_gym.envs.base import ControlEnv


class Naive:
    """One constant action, which the environment names."""

    physical = ("action",)

    def __init__(self, env: ControlEnv) -> None:
        self._action, self._problem = env.naive_action(), env.problem
        self._shape, self._has_sensors = env.observation_space.shape, env.sensors is not None

    def reset(self, observation: Array, info: dict[str, Any]) -> None:
        """There is nothing to forget."""

    def act(self, observation: Array) -> Array:
        if self._has_sensors:  # a missing reading is no mistake
            observation = np.nan_to_num(checks.floats("observation", observation))
        checks.array("observation", observation, self._shape)
        return self._action.clip(*self._problem.control_bounds)
