"""Many episodes of a ``ControlEnv`` stepped at once, as a policy in training sees them."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.envs.base import ControlEnv
from drddp_gym.rl.features import action_range, features_for, to_controls
from drddp_gym.rl.settings import Training
from drddp_gym.tracing import Evaluator

FIRST_TRAINING_SEED = 2**40  # far above any seed that a comparison would use


class TrainingEnvs(VecEnv):
    """Observations are features, and actions lie in [−1, 1]. All episodes run in step.

    Under equal information, each step's disturbance is one of that step's samples. Under the
    oracle regime it is the environment's true one.
    """

    def __init__(self, env: ControlEnv, training: Training, steps_done: int = 0) -> None:
        self._env, self._training = env, training
        self._features = features_for(env)
        self._rng = np.random.default_rng([training.seed, steps_done])
        self._transition = Evaluator(env._transition.function.map(training.envs))
        self.low, self.high = _action_range(env, training)
        self.num_envs = training.envs
        self.mean_costs: list[float] = []  # one for each finished round of episodes
        super().__init__(
            training.envs,
            gymnasium.spaces.Box(-np.inf, np.inf, self.reset().shape[1:], np.float32),
            gymnasium.spaces.Box(-1, 1, self.low.shape, np.float32),
        )

    def reset(self) -> Any:
        episodes = [self._draw_episode() for _ in range(self.num_envs)]
        self._states, self._parameters, self.disturbances, self._sample_means = (
            np.stack(column, axis=-2) for column in zip(*episodes, strict=True)
        )
        self._time, self._total = 0, 0.0
        return self._observe()

    def _draw_episode(self) -> tuple[Array, Array, Array, Array]:
        _, info = self._env.reset(seed=FIRST_TRAINING_SEED + int(self._rng.integers(2**60)))
        trace, samples = self._env._started("train"), info["samples"]
        steps, count, _ = samples.shape
        resampled = samples[np.arange(steps), self._rng.integers(count, size=steps)]
        disturbances = trace.disturbances if self._training.regime == "oracle" else resampled
        return trace.states[0], trace.parameters, disturbances, samples.mean(axis=(0, 1))

    def _observe(self) -> Any:
        clock = np.full((self.num_envs, 1), self._time / self._env.steps)
        observations = np.hstack([self._states, self._parameters[self._time], clock])
        return self._features(observations, self._sample_means).astype(np.float32)

    def step_async(self, actions: Any) -> None:
        self._controls = to_controls(actions, self.low, self.high)

    def step_wait(self) -> Any:
        w, p = self.disturbances[self._time], self._parameters[self._time]
        outputs = self._transition(self._states, self._controls, w, p)
        states, _, scalars = (out.reshape(self.num_envs, -1) for out in outputs)
        self._states, costs = states.copy(), scalars[:, 0].copy()
        self._time += 1
        ended = self._time == self._env.steps
        if ended:
            terminal = self._env.problem.terminal_cost(states.T, self._parameters[-1].T)
            costs += terminal.full().ravel()
        if not np.isfinite(costs + scalars[:, 1]).all():
            raise FloatingPointError(
                "The model overflowed under the policy's actions; try a narrower action_range."
            )
        self._total += costs.mean()
        features = self._observe()
        infos = [{"terminal_observation": row} if ended else {} for row in features]
        if ended:
            self.mean_costs.append(self._total)
            features = self.reset()
        # An untrained policy's huge costs would otherwise set the reward's scale for good.
        relative = costs / self._training.cost_knee
        rewards = -10 * (np.minimum(relative, 1) + np.log(np.maximum(relative, 1)))
        return features, rewards.astype(np.float32), np.full(self.num_envs, ended), infos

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
        low, high = action_range(env)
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
