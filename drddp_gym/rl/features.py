"""What a policy sees of an environment, and the range of controls that its actions span."""

from collections.abc import Callable
from typing import Any

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.envs.base import ControlEnv
from drddp_gym.envs.car import CarEnv
from drddp_gym.envs.kuramoto import Kuramoto

# (observations (..., n), the mean of the episode's samples (..., nw)) -> features (..., m).
# Stored policies depend on these: a change needs a new policy format version.
Features = Callable[[Array, Array], Array]


def _plain(observation: Array, sample_mean: Array) -> Array:
    return np.concatenate([observation, sample_mean], axis=-1)


def _car(observation: Array, sample_mean: Array) -> Array:
    # The obstacle fades from view with distance. Given its raw position, a policy misbehaves when
    # an unseen drift takes it to places that training never did.
    error = np.arcsinh(4 * (observation[..., :3] - observation[..., 5:8]))
    offset = observation[..., 3:5] - observation[..., :2]
    squared_distance = np.square(offset).sum(axis=-1, keepdims=True)
    near, wide = np.exp(-2 * squared_distance), np.exp(-squared_distance / 1.5)
    parts = [error, near, near * offset, wide, wide * offset, observation[..., 8:]]
    return np.concatenate([*parts, sample_mean], axis=-1)


def _oscillators(observation: Array, sample_mean: Array) -> Array:
    size = sample_mean.shape[-1]
    phasors = np.exp(1j * observation[..., :size])
    centre = phasors.mean(axis=-1, keepdims=True)
    parts = [np.angle(phasors * centre.conj()), np.sqrt(np.abs(1 - np.abs(centre)))]
    return np.concatenate([*parts, observation[..., size:], sample_mean], axis=-1)


def features_for(env: ControlEnv) -> Features:
    if isinstance(env, CarEnv):
        return _car
    return _oscillators if isinstance(env, Kuramoto) else _plain


def action_range(env: ControlEnv) -> tuple[Array, Array]:
    """The controls that actions of −1 and 1 stand for, unless the settings give others."""
    low, high = (bound.copy() for bound in env.problem.control_bounds)
    if isinstance(env, CarEnv):
        # Centred on cruising: half of the top speed would throw an untrained car off the map.
        low[0], high[0] = env.settings.reference_speed + np.array([-2.0, 2.0])
    return low, high


def to_controls(actions: Array, low: Array, high: Array) -> Array:
    return low + (np.clip(actions, -1, 1) + 1) / 2 * (high - low)


def signature(env: ControlEnv) -> dict[str, Any]:
    """What must be the same for a policy's inputs and outputs to keep their meaning."""
    problem = env.problem
    result = {
        "environment": env.spec.id if env.spec else type(env).__name__,
        "state_dim": problem.state_dim,
        "control_dim": problem.control_dim,
        "disturbance_dim": problem.disturbance_dim,
        "parameter_dim": problem.parameter_dim,
        "steps": env.steps,
        "dt": env.dt,
    }
    if isinstance(env, CarEnv):
        result["obstacle_noise"] = env.settings.obstacle_noise
    return result
