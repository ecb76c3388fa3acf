"""Run our agents under Stable-Baselines3's ``evaluate_policy``."""

import copy
from typing import Any

import numpy as np

from drddp_gym.agents.registry import Agent, check_agent
from drddp_gym.agents.sensing import check_sensing
from drddp_gym.agents.wrappers import check_vector_wrappers
from drddp_gym.checks import InputError
from drddp_gym.envs.attached.link import LINK


class SB3Adapter:
    """Gives an agent the ``predict`` method of a Stable-Baselines3 model.

    ``evaluate_policy`` passes observations only, so the adapter reads each episode's dataset from
    the vector environment's ``reset_infos``. Each of its environments gets a copy of the agent.

        evaluate_policy(SB3Adapter(agent, vec_env), vec_env)
    """

    def __init__(self, agent: Agent, vec_env: Any) -> None:
        check_agent(agent)
        if not hasattr(vec_env, "reset_infos"):
            raise InputError("vec_env must be a Stable-Baselines3 VecEnv, such as DummyVecEnv.")
        check_vector_wrappers(agent, vec_env)
        for env in getattr(vec_env.unwrapped, "envs", ()):
            check_sensing(agent, env)
        self._env = vec_env
        self._agents = [copy.deepcopy(agent) for _ in range(vec_env.num_envs)]

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        if (normaliser := self._normaliser()) is not None:
            observation = normaliser.get_original_obs()
        actions = []
        for index, (agent, row) in enumerate(zip(self._agents, _rows(observation), strict=True)):
            info = self._env.unwrapped.reset_infos[index]
            if (episode_start is not None and episode_start[index]) or _at_start(row, info):
                agent.reset(row, info)
            actions.append(agent.act(row))
        return np.array(actions), state

    def _normaliser(self) -> Any:
        from stable_baselines3.common.vec_env import unwrap_vec_normalize

        return unwrap_vec_normalize(self._env)


def _rows(observations: Any) -> Any:
    """Each environment's observation. A vector environment stacks the parts of a Dict or Tuple."""
    if isinstance(observations, dict):
        return [
            dict(zip(observations, row, strict=True)) for row in _rows((*observations.values(),))
        ]
    return zip(*observations, strict=True) if isinstance(observations, tuple) else observations


def _at_start(observation: Any, info: dict[str, Any]) -> bool:
    if LINK in info:
        return info[LINK].env.current_trace("predict()").time == 0
    return observation[-1] == 0  # t / T
