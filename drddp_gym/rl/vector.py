"""Many episodes of a ``ControlEnv`` stepped at once, as a policy in training sees them."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from drddp_gym import checks
from drddp_gym.agents.policy import to_controls
from drddp_gym.checks import Array, InputError
from drddp_gym.envs.base import ControlEnv
from drddp_gym.problem.tracing import Evaluator
from drddp_gym.rl.settings import Training

FIRST_TRAINING_SEED = 2**40  # far above any seed that a comparison would use


class TrainingEnvs(VecEnv):
    """Observations are features, and actions lie in [−1, 1].

    Under equal information, each step's disturbance is one of that step's samples. Under the
    oracle regime it is the environment's true one.
    """

    def __init__(self, env: ControlEnv, training: Training, steps_done: int = 0) -> None:
        self._env, self._training = env, training
        self._features = env.policy_features
        self._rng = np.random.default_rng([training.seed, steps_done])
        self._transition = Evaluator(env.transition.function.map(training.envs))
        self.low, self.high = _action_range(env, training)
        # SAC replays old steps, so it must not spend them on episodes that are lost.
        hopeless = env.hopeless_cost() if training.algo == "sac" else np.inf
        self._restart_cost = training.restart_cost or hopeless
        self.num_envs = training.envs
        self.mean_costs: list[float] = []  # per T steps, averaged over the environments
        self._recent: list[float] = []
        super().__init__(
            training.envs,
            gymnasium.spaces.Box(-np.inf, np.inf, self.reset().shape[1:], np.float32),
            gymnasium.spaces.Box(-1, 1, self.low.shape, np.float32),
        )

    def reset(self) -> Any:
        problem, steps, count = self._env.problem, self._env.steps, self.num_envs
        self._times = np.zeros(count, dtype=int)
        self._states = np.empty((count, problem.state_dim))
        self._parameters = np.empty((count, steps + 1, problem.parameter_dim))
        self.disturbances = np.empty((count, steps, problem.disturbance_dim))
        self._sample_means = np.empty((count, problem.disturbance_dim))
        for index in range(count):
            self._restart(index)
        return self._observe()

    def _restart(self, index: int) -> None:
        _, info = self._env.reset(seed=FIRST_TRAINING_SEED + int(self._rng.integers(2**60)))
        trace, samples = self._env.current_trace("train"), info["samples"]
        steps, count, _ = samples.shape
        resampled = samples[np.arange(steps), self._rng.integers(count, size=steps)]
        is_oracle = self._training.regime == "oracle"
        self.disturbances[index] = trace.disturbances if is_oracle else resampled
        self._times[index], self._states[index] = 0, trace.states[0]
        self._parameters[index], self._sample_means[index] = trace.parameters, samples.mean((0, 1))

    def _now(self, sequences: Array) -> Array:
        return sequences[np.arange(self.num_envs), self._times]

    def _observe(self) -> Any:
        clock = self._times[:, None] / self._env.steps
        observations = np.hstack([self._states, self._now(self._parameters), clock])
        return self._features(observations, self._sample_means).astype(np.float32)

    def step_async(self, actions: Any) -> None:
        self._controls = to_controls(actions, self.low, self.high)

    def step_wait(self) -> Any:
        w, p = self._now(self.disturbances), self._now(self._parameters)
        outputs = self._transition(self._states, self._controls, w, p)
        self._states, _, scalars = (out.reshape(self.num_envs, -1).copy() for out in outputs)
        costs = scalars[:, 0]
        self._times += 1
        ended = self._times == self._env.steps
        if ended.any():
            final = self._env.problem.terminal_cost(self._states.T, self._parameters[:, -1].T)
            costs += np.where(ended, final.full().ravel(), 0)
        if not np.isfinite(scalars).all():
            raise FloatingPointError(
                "The model overflowed under the policy's actions; try a narrower action_range."
            )
        self._recent.append(costs.mean())
        if len(self._recent) == self._env.steps:
            self.mean_costs.append(sum(self._recent))
            self._recent.clear()

        features = self._observe()
        done = ended | (costs > self._restart_cost)
        infos: list[dict[str, Any]] = [{} for _ in done]
        for index in np.flatnonzero(done).tolist():
            infos[index]["terminal_observation"] = features[index]
            infos[index]["TimeLimit.truncated"] = not ended[index]
            self._restart(index)
        # An untrained policy's huge costs would otherwise set the reward's scale for good.
        relative = costs / self._training.cost_knee
        rewards = -10 * (np.minimum(relative, 1) + np.log(np.maximum(relative, 1)))
        return self._observe() if done.any() else features, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise TypeError("The episodes share one environment, which cannot be changed in training.")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _action_range(env: ControlEnv, training: Training) -> tuple[Array, Array]:
    if training.action_range is None:
        low, high = env.policy_action_range()
    else:
        low, high = checks.array(
            "action_range", training.action_range, (2, env.problem.control_dim)
        )
    if not np.isfinite([low, high]).all():
        raise InputError(
            "A policy needs a finite range of controls. Give the problem control_bounds, or set "
            "action_range = [[low, ...], [high, ...]] in the training settings."
        )
    return low, high
