"""A trained policy as plain arrays: it runs in NumPy, and loading it unpickles nothing."""

import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.envs.base import ControlEnv
from drddp_gym.storage import check_format, check_size, write_atomically

FORMAT = 1
MAX_BYTES = 200_000_000
REGIMES = {"equal": "equal information", "oracle": "oracle"}
FEATURE_CLIP = 10.0
_VECTORS = ("feature_mean", "feature_scale", "low", "high", "curve")


def to_controls(actions: Array, low: Array, high: Array) -> Array:
    return low + (np.clip(actions, -1, 1) + 1) / 2 * (high - low)


@dataclass(frozen=True)
class Policy:
    """A multilayer perceptron with its normalisation, and the record of its training.

    ``about`` holds the ``settings``, ``steps`` and ``seconds`` of training, and the ``signature``
    and ``environment_settings`` of the environment. ``curve`` rows are (steps, episode cost).
    """

    layers: list[tuple[Array, Array]]
    feature_mean: Array
    feature_scale: Array
    low: Array
    high: Array
    curve: Array
    about: dict[str, Any]

    def __call__(self, features: Array) -> Array:
        """The deterministic control, as Stable-Baselines3's default PPO and SAC networks give."""
        is_sac = self.about["settings"]["algo"] == "sac"
        values = ((features - self.feature_mean) / self.feature_scale).clip(
            -FEATURE_CLIP, FEATURE_CLIP
        )
        for weights, biases in self.layers[:-1]:
            values = values @ weights + biases
            values = np.maximum(values, 0) if is_sac else np.tanh(values)
        weights, biases = self.layers[-1]
        actions = values @ weights + biases
        return to_controls(np.tanh(actions) if is_sac else actions, self.low, self.high)

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {name: getattr(self, name) for name in _VECTORS}
        for index, (weights, biases) in enumerate(self.layers):
            arrays[f"weights{index}"] = weights.astype(np.float32)  # as they were trained
            arrays[f"biases{index}"] = biases.astype(np.float32)
        buffer = io.BytesIO()
        np.savez_compressed(buffer, format=FORMAT, about=json.dumps(self.about), **arrays)
        write_atomically(path, buffer.getvalue())

    @classmethod
    def load(cls, path: Path) -> "Policy":
        check_size(path, MAX_BYTES)
        try:
            with np.load(path, allow_pickle=False) as file:
                check_format(path, file["format"].item(), FORMAT)
                count = sum(name.startswith("weights") for name in file.files)
                layers = [
                    (file[f"weights{i}"].astype(float), file[f"biases{i}"].astype(float))
                    for i in range(count)
                ]
                about = json.loads(file["about"].item())
                return cls(layers, about=about, **{name: file[name] for name in _VECTORS})
        except InputError:
            raise
        except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path} is not a whole policy file from `drddp train`.") from None


class PolicyAgent:
    """Runs a :class:`Policy` on an environment that it fits."""

    def __init__(self, env: ControlEnv, path: Path) -> None:
        self.files = [path]
        self.policy = policy = Policy.load(path)
        trained, actual = policy.about["signature"], env.policy_signature()
        if differing := [key for key in trained if trained[key] != actual.get(key)]:
            details = "; ".join(
                f"{key} is {actual.get(key)}, not {trained[key]}" for key in differing
            )
            raise InputError(
                f"The policy {path.name} does not fit this environment: {details}. Train one with "
                "`drddp train` under the same settings, and pass its policy.npz as the agent."
            )
        self.note = REGIMES[policy.about["settings"]["regime"]]
        self._features = env.policy_features
        self._shape = env.observation_space.shape
        self._bounds = env.problem.control_bounds
        self._sample_mean: Array | None = None

    def reset(self, observation: Array, info: dict[str, Any]) -> None:
        self._sample_mean = np.mean(info["samples"], axis=(0, 1))

    def act(self, observation: Array) -> Array:
        if self._sample_mean is None:
            raise RuntimeError("act() was called before reset(observation, info).")
        observation = checks.array("observation", observation, self._shape)
        return self.policy(self._features(observation, self._sample_mean)).clip(*self._bounds)


def shipped_agent(name: str, env: ControlEnv) -> PolicyAgent:
    """``ppo``, ``sac``, ``ppo-oracle`` or ``sac-oracle``, as trained for this environment."""
    env_id = env.display_name
    path = env.policy_folder and env.policy_folder / f"{env_id}.{name}.npz"
    if not (path and path.is_file()):
        algo, _, regime = name.partition("-")
        raise InputError(
            f"No trained {name} policy ships for {env_id}. Train one with `drddp train ENV --algo "
            f"{algo} --regime {regime or 'equal'}`, and pass its policy.npz as the agent."
        )
    return PolicyAgent(env, path)
