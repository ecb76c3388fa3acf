"""The agent that does not plan."""

from typing import Any

from drddp_gym import checks
from drddp_gym.checks import Array
from drddp_gym.envs.base import ControlEnv


class Naive:
    """One constant action, which the environment names."""

    def __init__(self, env: ControlEnv) -> None:
        self._action = env.naive_action().clip(*env.problem.control_bounds)
        self._shape = env.observation_space.shape

    def reset(self, observation: Array, info: dict[str, Any]) -> None:
        """There is nothing to forget."""

    def act(self, observation: Array) -> Array:
        checks.array("observation", observation, self._shape)
        return self._action.copy()
