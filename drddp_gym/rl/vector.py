"""Many episodes of a ``ControlEnv`` stepped at once, as a policy in training sees them."""

from contextlib import suppress
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from drddp_gym import checks
from drddp_gym.agents.defaults import default_forecaster
from drddp_gym.agents.policy import to_controls
from drddp_gym.agents.senses import Senses
from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.recovery import Inverse
from drddp_gym.envs.base import ControlEnv
from drddp_gym.envs.draws import training_streams
from drddp_gym.problem.tracing import SYMBOLIC, Evaluator
from drddp_gym.rl.settings import Training

SENSOR_MEMORY = 8  # steps: one reading seldom shows the state


def choose_senses(env: ControlEnv, training: Training) -> dict[str, Any]:
    """How much of the past a policy sees, and what it keeps of each step."""
    memory = training.memory
    if memory is None:
        memory = SENSOR_MEMORY if env.sensors else 0
        if env.log is not None:
            with suppress(InputError):  # too short to fit, so the planners have no memory either
                memory = max(memory, default_forecaster(env, training.algo).memory)
    recovers = not memory or (env.sensors is None and _shows_its_disturbances(env))
    recalls = "disturbances" if recovers else "readings"
    return {"memory": memory, "recalls": recalls, "sensors": env.sensors is not None}


def _shows_its_disturbances(env: ControlEnv) -> bool:
    """Whether a step determines w. If so, training may hand over what the policy would recover."""
    problem, (state, samples, parameters) = env.problem, env.draw_example()
    step = state, env.naive_action().clip(*problem.control_bounds), samples[0, 0], parameters[0]
    following = problem.dynamics(*step).full().ravel()
    rank = Inverse(problem)(state, step[1], parameters[0], following, step[2])[2]
    return rank == problem.disturbance_dim


class TrainingEnvs(VecEnv):
    """Observations are features of the readings, and actions lie in [−1, 1].

    Under equal information, episodes are made of what the agent is shown. Under the oracle regime
    they are the environment's true ones. A step's cost includes the constraints' penalties.
    """

    def __init__(self, env: ControlEnv, training: Training, steps_done: int = 0) -> None:
        self._env, self._training = env, training
        self.num_envs = count = training.envs
        width = env.problem.parameter_dim + env.problem.disturbance_dim
        checks.memory(f"Training on {count:,} episodes at once", 8 * count * env.steps * width)
        senses = choose_senses(env, training)
        self._senses = Senses(env, senses["memory"], senses["recalls"], count)
        self._rng = np.random.default_rng([training.seed, steps_done])
        with SYMBOLIC:
            self._transition = Evaluator(env.transition.step.function.map(count))
            self._read = env.sensors and Evaluator(env.sensors.function.map(count))
        self.low, self.high = training.controls_between(*self._senses.action_range())
        self._restart_cost = training.restart_cost or env.hopeless_cost(training.algo)
        self.mean_costs: list[float] = []  # per T steps, averaged over the environments
        self._recent: list[float] = []
        super().__init__(
            count,
            gymnasium.spaces.Box(-np.inf, np.inf, self.reset().shape[1:], np.float32),
            gymnasium.spaces.Box(-1, 1, self.low.shape, np.float32),
        )

    def reset(self) -> Any:
        problem, steps, count = self._env.problem, self._env.steps, self.num_envs
        self._times = np.zeros(count, dtype=int)
        self._states = np.empty((count, problem.state_dim))
        self._parameters = np.empty((count, steps + 1, problem.parameter_dim))
        self.disturbances = np.empty((count, steps, problem.disturbance_dim))
        for index in range(count):
            self._restart(index)
        return self._observe()

    def _restart(self, index: int) -> None:
        env, rng = self._env, self._rng
        if self._training.regime == "oracle":
            draw = env.draw_episode(*training_streams(rng))
        else:
            draw = env.draw_training_episode(rng)
        self._times[index], self._states[index] = 0, draw.state
        self._parameters[index], self.disturbances[index] = draw.parameters, draw.disturbances
        self._senses.start(index, draw.samples)

    def _at(self, sequences: Array, ahead: int = 0) -> Array:
        return sequences[np.arange(self.num_envs), self._times + ahead]

    def _observe(self) -> Any:
        seen, parameters, sensors = self._states, self._at(self._parameters), self._env.sensors
        if sensors and self._read:
            seen = self._read(seen, parameters)[0].reshape(self.num_envs, -1)
            if not np.isfinite(seen).all():
                raise InputError("A reading is NaN or infinite, which a policy cannot take.")
            seen = self._rng.normal(seen, sensors.noise)
        self.observations = np.hstack([seen, parameters, self._times[:, None] / self._env.steps])
        return self._senses.features(self.observations).astype(np.float32)

    def step_async(self, actions: Any) -> None:
        offset = self._senses.offset(self.observations)
        self._controls = to_controls(actions, self.low, self.high) + offset

    def step_wait(self) -> Any:
        w, ended = self._at(self.disturbances), self._times + 1 == self._env.steps
        parameters = self._at(self._parameters), self._at(self._parameters, 1)
        outputs = self._transition(self._states, self._controls, w, *parameters, ended)
        self._states, controls, scalars = (
            output.reshape(self.num_envs, -1).copy() for output in outputs[:3]
        )
        self._senses.remember(self.observations, controls, w)
        stage_costs, _, _, penalties, violations, _ = scalars.T
        costs = stage_costs + penalties + self._training.limit_price * violations
        self._times += 1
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
