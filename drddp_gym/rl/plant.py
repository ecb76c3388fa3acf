"""Copies of an attached plant, as a policy in training sees them. The model plays no part."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import DummyVecEnv

from drddp_gym.agents.policy import plant_features, to_controls
from drddp_gym.envs.base import control_env
from drddp_gym.envs.draws import FIRST_TRAINING_SEED
from drddp_gym.rl.settings import Training

CURVE_STEPS = 1000  # a point of the learning curve averages the episodes that ended in so many


class PlantEnvs(DummyVecEnv):
    """The plant's own observations, flattened, and its own rewards. Actions lie in [−1, 1]."""

    def __init__(
        self, make: Callable[[], gymnasium.Env], training: Training, steps_done: int = 0
    ) -> None:
        self.mean_costs: list[float] = []  # minus the return
        self._ended: list[float] = []
        self._steps = 0
        plants, rng = [make() for _ in range(training.envs)], [training.seed, steps_done]
        self.low, self.high = training.controls_between(*control_env(plants[0]).action_bounds())
        seeds = np.random.default_rng(rng).integers(2**60, size=len(plants)).tolist()
        for plant, seed in zip(plants, seeds, strict=True):
            plant.reset(seed=FIRST_TRAINING_SEED + seed)
        learners = (_Learner(plant, self.low, self.high, self._ended.append) for plant in plants)
        super().__init__([lambda: next(learners)] * len(plants))

    def step_wait(self) -> Any:
        outcome = super().step_wait()
        self._steps += self.num_envs
        if self._ended and self._steps >= CURVE_STEPS:
            self.mean_costs.append(float(np.mean(self._ended)))
            self._ended.clear()
            self._steps = 0
        return outcome


class _Learner(gymnasium.Wrapper):
    def __init__(
        self, env: gymnasium.Env, low: Any, high: Any, report: Callable[[float], None]
    ) -> None:
        super().__init__(env)
        self._attached, self._range, self._report = control_env(env), (low, high), report
        size = spaces.flatdim(env.observation_space)
        self.observation_space = spaces.Box(-np.inf, np.inf, (size,), np.float32)
        self.action_space = spaces.Box(-1, 1, low.shape, np.float32)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        # Stable-Baselines3 would seed it with 0, 1, 2..., on which policies are later compared.
        self._cost = 0.0
        return plant_features(self.env.observation_space, self.env.reset()[0]), {}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        action = self._attached.as_action(to_controls(action, *self._range))
        observation, reward, terminated, truncated, _ = self.env.step(action)
        self._cost -= float(reward)
        if terminated or truncated:
            self._report(self._cost)
        features = plant_features(self.env.observation_space, observation)
        return features, reward, terminated, truncated, {}
