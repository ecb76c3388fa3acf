"""A trained policy as plain arrays: it runs in NumPy, and loading it unpickles nothing."""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from drddp_gym import checks
from drddp_gym.agents.observations import observations_of
from drddp_gym.agents.senses import Senses, signature
from drddp_gym.agents.sensing import Sensing
from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.recovery import Inverse
from drddp_gym.envs.attached.env import Attached
from drddp_gym.envs.modelled import ModelledEnv
from drddp_gym.storage import check_format, parse_json, read_arrays, write_atomically

FORMAT = 2
MAX_BYTES = 200_000_000
MAX_MEMORY = 1000  # steps
REGIMES = {"equal": "equal information", "oracle": "oracle"}
FEATURE_CLIP = 10.0
_VECTORS = ("feature_mean", "feature_scale", "low", "high", "curve")


def to_controls(actions: Array, low: Array, high: Array) -> Array:
    return low + (np.clip(actions, -1, 1) + 1) / 2 * (high - low)


@dataclass(frozen=True)
class Policy:
    """A multilayer perceptron with its normalisation, and the record of its training.

    ``about`` holds the ``settings``, ``steps`` and ``seconds`` of training, the policy's
    ``senses``, and the ``signature`` and ``environment_settings`` of the environment. ``curve``
    rows are (steps, episode cost with the constraints' penalties).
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
        damaged = InputError(f"{path} is not a whole policy file from `drddp train`.")
        file = read_arrays(path, MAX_BYTES, damaged)
        try:
            check_format(path, version := file["format"].item(), FORMAT)
            count = sum(name.startswith("weights") for name in file)
            layers = [
                (file[f"weights{i}"].astype(float), file[f"biases{i}"].astype(float))
                for i in range(count)
            ]
            about = upgrade_record(parse_json(path, file["about"].item()), version)
            policy = cls(layers, about=about, **{name: file[name] for name in _VECTORS})
            # Each is needed later, when its absence could no longer be blamed on the file.
            (
                REGIMES[about["settings"]["regime"]],
                dict(about["signature"]),
                about["senses"]["recalls"],
            )
            checks.at_most(f"The memory of {path}", about["senses"]["memory"], MAX_MEMORY)
            if not np.isfinite(policy(policy.feature_mean)).all():
                raise damaged
        except InputError:
            raise
        except (KeyError, IndexError, ValueError, TypeError):
            raise damaged from None
        return policy

    def misfits(self, env: ModelledEnv) -> list[str]:
        """How ``env`` differs from the environment that this was trained on."""
        trained, actual = self.about["signature"], signature(env)
        return [
            f"{key} is {_shown(key, actual.get(key))}, not {_shown(key, trained[key])}"
            for key in trained
            if trained[key] != actual.get(key)
        ]


def upgrade_record(about: dict[str, Any], version: int) -> dict[str, Any]:
    """The ``about`` of a policy or a checkpoint of that format version, as it is written today."""
    if version == 1:  # it saw the exact state, and had no memory
        about["signature"]["measurement"] = None
        about["senses"] = {"memory": 0, "recalls": "disturbances", "sensors": False}
    return about


class PolicyAgent:
    """Runs a :class:`Policy` on an environment that it fits."""

    physical = ("action", "observation")

    def __init__(self, env: ModelledEnv, path: Path) -> None:
        self.files = [path]
        self.policy = policy = Policy.load(path)
        senses, misfits = policy.about["senses"], policy.misfits(env)
        self._senses = Senses(env, senses["memory"], senses["recalls"])
        self.sensing = Sensing.of(env, any_noise=not self._senses.recovers)
        if self._senses.recovers and env.sensors and env.sensors.noise.any():
            misfits.append("it recovers disturbances from exact states, and these are noisy")
        _refuse(path, misfits)
        self.note = REGIMES[policy.about["settings"]["regime"]]
        if env.sensors and not senses["sensors"]:
            self.note += ", trained on exact states"
        self._shape, self._problem = env.observation_space.shape, env.problem
        self._inverse = Inverse(env.problem) if self._senses.recovers else None
        self._started = False

    def reset(self, observation: Array, info: dict[str, Any]) -> None:
        self._senses.start(0, info["samples"])
        self._last: tuple[Array, Array] | None = None
        self._started = True

    def act(self, observation: Array) -> Array:
        if not self._started:
            raise RuntimeError("act() was called before reset(observation, info).")
        seen, senses = checks.array("observation", observation, self._shape)[None], self._senses
        if self._last is not None:
            senses.remember(*self._last, self._recover(*self._last, seen))
        control = self.policy(senses.features(seen)[0]) + senses.offset(seen[0])
        control = control.clip(*self._problem.control_bounds)
        self._last = seen, control[None].copy()
        return control

    def _recover(self, before: Array, control: Array, after: Array) -> Array | None:
        if self._inverse is None:
            return None
        size, guess = self._problem.state_dim, self._senses.expected[0]
        state, parameters = before[0, :size], before[0, size:-1]
        found = self._inverse.quickly(state, control[0], parameters, after[0, :size], guess)
        return (guess if found is None else found)[None]


class PlantPolicyAgent:
    """Runs a :class:`Policy` that was trained on an attached plant's own observations."""

    physical = ("action", "observation")
    note = "trained on the plant"

    def __init__(self, env: ModelledEnv, path: Path) -> None:
        self.files, self.policy = [path], Policy.load(path)
        _refuse(path, self.policy.misfits(env))
        self._space, self._observations = env.observation_space, observations_of(env)

    def reset(self, observation: Any, info: dict[str, Any]) -> None:
        """There is nothing to forget."""

    def act(self, observation: Any) -> Array:
        features = plant_features(self._space, self._observations.check(observation, finite=True))
        return self._observations.action(self.policy(features))


def plant_features(space: spaces.Space, observation: Any) -> Any:
    return np.asarray(spaces.flatten(space, observation), np.float32)


def policy_agent(env: ModelledEnv, path: Path) -> PolicyAgent | PlantPolicyAgent:
    return (PlantPolicyAgent if isinstance(env, Attached) else PolicyAgent)(env, path)


def _refuse(path: Path, misfits: list[str]) -> None:
    if misfits:
        raise InputError(
            f"The policy {path.name} does not fit this environment: {'; '.join(misfits)}. Train "
            "one with `drddp train` under the same settings, and pass its policy.npz as the agent."
        )


def _shown(key: str, value: Any) -> Any:
    return "the whole state" if key == "measurement" and value is None else value


def shipped_agent(name: str, env: ModelledEnv) -> PolicyAgent:
    """``ppo``, ``sac``, ``ppo-oracle`` or ``sac-oracle``, as trained for this environment."""
    env_id = env.display_name
    path = env.policy_folder and env.policy_folder / f"{env_id}.{name}.npz"
    if not (path and path.is_file()):
        algo, _, regime = name.partition("-")
        raise InputError(
            f"No trained {name} policy ships for {env_id}. Train one with `drddp train ENV --algo "
            f"{algo}{regime and f' --regime {regime}'}`, and pass its policy.npz as the agent."
        )
    return PolicyAgent(env, path)
