"""What a policy sees, the same in training and in use: the scenario's features, and a memory."""

from typing import Any

import numpy as np
from gymnasium.spaces import flatdim

from drddp_gym.agents.sensing import measured
from drddp_gym.checks import Array
from drddp_gym.envs.attached.env import Attached
from drddp_gym.envs.hooks import Hooks
from drddp_gym.envs.modelled import ModelledEnv

MEAN_WINDOW = 256  # steps, as for the forecaster's local mean


class Senses:
    """The features of ``count`` episodes at once.

    Args:
        memory: how many past steps the policy sees, besides their running mean.
        recalls: what it keeps of each: the ``"disturbances"``, or else the ``"readings"`` and the
            controls.
    """

    def __init__(self, env: ModelledEnv, memory: int, recalls: str, count: int = 1) -> None:
        self._env, self.memory = env, memory
        self.recovers = bool(memory) and recalls == "disturbances"
        self._whole = measured(env) is None
        problem = env.problem
        self._readings = env.sensors.size if env.sensors else problem.state_dim
        size = problem.disturbance_dim if self.recovers else self._readings + problem.control_dim
        self.expected = np.zeros((count, problem.disturbance_dim))
        self._past, self._mean = np.zeros((count, memory, size)), np.zeros((count, size))
        self._seen = np.zeros(count, int)

    def start(self, index: int, samples: Array) -> None:
        """Begin an episode whose dataset is ``samples`` (T, N, nw)."""
        self.expected[index] = np.mean(samples, axis=(0, 1))
        self._past[index] = self._mean[index] = self._seen[index] = 0

    def remember(self, observations: Array, controls: Array, disturbances: Any) -> None:
        """Note a step from ``observations``. Only a policy that recovers them needs the last."""
        if not self.memory:
            return
        if self.recovers:
            rows = self.expected = disturbances.copy()
        else:
            rows = np.hstack([observations[:, : self._readings], controls])
        self._past[:, 1:], self._past[:, 0] = self._past[:, :-1], rows
        first = self._seen == 0
        self._past[first] = rows[first, None]
        self._seen += 1
        self._mean += (rows - self._mean) / np.minimum(self._seen, MEAN_WINDOW)[:, None]

    def features(self, observations: Array) -> Array:
        """(count, m), from ``observations`` (count, n)."""
        # A scenario's own features need the whole state.
        describe = type(self._env).policy_features if self._whole else Hooks.policy_features
        features = describe(self._env, observations, self.expected)
        if not self.memory:
            return features
        past = np.concatenate([self._past, self._mean[:, None]], axis=1)
        past[:, 1:] -= past[:, :1]  # neighbours are nearly equal, and their differences matter
        past = past[:, 1:] if self.recovers else past
        return np.hstack([features, past.reshape(len(past), -1)])

    def offset(self, observations: Array) -> Array | float:
        return self._env.policy_offset(observations) if self._whole else 0.0

    def action_range(self) -> tuple[Array, Array]:
        own = type(self._env) if self._whole else Hooks
        return own.policy_action_range(self._env)


def signature(env: ModelledEnv) -> dict[str, Any]:
    """What must be the same for a policy's inputs and outputs to keep their meaning."""
    if isinstance(env, Attached):  # the model may change, since the policy never sees it
        sizes = {"observations": flatdim(env.observation_space), "actions": env.problem.control_dim}
        return {"environment": env.display_name, **sizes}
    return {**env.policy_signature(), "measurement": measured(env)}
