"""The agent that does not plan."""

from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array
from drddp_gym.envs.base import ControlEnv
from drddp_gym.envs.car import CarEnv
from drddp_gym.envs.kuramoto import Kuramoto


class Naive:
    """One constant action: cruising for the car, full coupling for Kuramoto, otherwise zero."""

    def __init__(self, env: ControlEnv) -> None:
        low, high = env.problem.control_bounds
        action = high if isinstance(env, Kuramoto) else np.zeros_like(low)
        if isinstance(env, CarEnv):
            action[0] = env.settings.reference_speed
        self._action, self._shape = action.clip(low, high), env.observation_space.shape

    def reset(self, observation: Array, info: dict[str, Any]) -> None:
        """There is nothing to forget."""

    def act(self, observation: Array) -> Array:
        checks.array("observation", observation, self._shape)
        return self._action.copy()
