"""The agent that does not plan."""

from typing import Any

from drddp_gym.agents.observations import observations_of
from drddp_gym.checks import Array
from drddp_gym.envs.modelled import ModelledEnv


class Naive:
    """One constant action, which the environment names."""

    physical = ("action",)

    def __init__(self, env: ModelledEnv) -> None:
        self._action, self._problem = env.naive_action(), env.problem
        self._observations = observations_of(env)

    def reset(self, observation: Array, info: dict[str, Any]) -> None:
        """There is nothing to forget."""

    def act(self, observation: Array) -> Array:
        self._observations.check(observation)
        return self._observations.action(self._action.clip(*self._problem.control_bounds))
