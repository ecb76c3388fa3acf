"""Training settings. The files in the repository's ``agents/`` folder set them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.agents.policy import MAX_MEMORY, REGIMES
from drddp_gym.checks import Array, InputError

MAX_ENVS, MAX_LAYERS = 4096, 100
# Each is passed, under this name, to the Stable-Baselines3 class.
HYPERPARAMETERS: dict[str, dict[str, Any]] = {
    "ppo": {
        "n_steps": 160,
        "batch_size": 1024,
        "n_epochs": 6,
        "gae_lambda": 0.9,
        "clip_range": 0.2,
        "ent_coef": 0.0,
    },
    "sac": {
        "batch_size": 256,
        "buffer_size": 1_000_000,
        "learning_starts": 256,
        "gradient_steps": 1,
        "n_steps": 3,
        "tau": 0.01,
        "ent_coef": "auto_0.1",
        "target_entropy": -3.0,
    },
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "ppo": {"steps": 4_000_000, "envs": 64},
    "sac": {"steps": 800_000, "envs": 16, "learning_rate": 3e-3, "gamma": 0.93, "cost_knee": 2.0},
}
# On an attached plant, whose rewards we did not design: close to Stable-Baselines3's own defaults.
_ON_A_PLANT: dict[str, dict[str, Any]] = {
    "ppo": {"steps": 1_000_000, "envs": 8, "n_steps": 256, "batch_size": 64, "n_epochs": 10}
    | {"gae_lambda": 0.95, "learning_rate": 3e-4},
    "sac": {"steps": 100_000, "envs": 1, "layers": (256, 256), "n_steps": 1, "tau": 0.005}
    | {"ent_coef": "auto", "target_entropy": "auto", "learning_rate": 1e-3},
}
_NEED_A_MODEL = ("cost_knee", "restart_cost", "limit_price", "memory")


@dataclass(frozen=True)
class Training:
    algo: str
    steps: int
    envs: int
    hyperparameters: dict[str, Any]
    regime: str = "equal"
    seed: int = 0
    layers: tuple[int, ...] = (64, 64)
    learning_rate: float = 1e-3  # at the start; it falls linearly to zero
    gamma: float = 0.97
    cost_knee: float = 20.0  # step costs above this grow logarithmically in the reward
    restart_cost: float | None = None  # an episode is cut short by a step that costs more
    action_range: list[list[float]] | None = None
    limit_price: float = 100.0  # per unit by which a hard constraint is violated, at each step
    memory: int | None = None  # past steps seen; by default the forecaster's, if there is a log

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Training":
        """Settings from one flat table, with the algorithm's defaults for what it leaves out."""
        algo = given.get("algo", "ppo")
        checks.known("algorithm", algo, HYPERPARAMETERS)
        own = [item.name for item in fields(cls) if item.name != "hyperparameters"]
        hyperparameters, values = dict(HYPERPARAMETERS[algo]), {"algo": algo, **_DEFAULTS[algo]}
        for key, value in given.items():
            checks.known(f"{algo} training setting", key, [*own, *hyperparameters])
            (values if key in own else hyperparameters)[key] = value
        return cls(hyperparameters=hyperparameters, **values)

    @classmethod
    def for_a_plant(cls, given: Mapping[str, Any]) -> "Training":
        """``parse``, for training on an attached plant's own observations and rewards."""
        why = "A policy for an attached plant trains on the plant's own observations and rewards"
        if unused := [key for key in _NEED_A_MODEL if key in given]:
            raise InputError(f"{why}, so {unused[0]} has no effect.")
        if given.get("regime") == "equal":
            raise InputError(f"{why}, so its regime is oracle. Leave regime out.")
        checks.known("algorithm", algo := given.get("algo", "ppo"), HYPERPARAMETERS)
        return cls.parse({"regime": "oracle", "gamma": 0.99, **_ON_A_PLANT[algo], **given})

    def controls_between(self, low: Array, high: Array) -> tuple[Array, Array]:
        """What actions of −1 and 1 stand for: ``action_range``, or else ``low`` and ``high``."""
        if self.action_range is not None:
            low, high = checks.array("action_range", self.action_range, (2, len(low)))
        if not np.isfinite([low, high]).all():
            raise InputError(
                "A policy needs a finite range of controls. Give the problem control_bounds, or "
                "set action_range = [[low, ...], [high, ...]] in the training settings."
            )
        return low, high

    def check_memory(self, features: int, controls: int) -> None:
        """Refuse networks, batches and buffers that would not fit, in single precision."""
        own, widths = self.hyperparameters, (features, *self.layers, controls)
        stored = own["buffer_size"] if self.algo == "sac" else own["n_steps"] * self.envs
        batch = own["batch_size"] if self.algo == "sac" else min(own["batch_size"], stored)
        sizes = {
            # Up to three networks, each with its gradient, its target and Adam's two moments.
            f"layers={list(self.layers)}": 15 * sum(a * b for a, b in pairwise(widths)),
            f"batch_size={batch}": 8 * batch * sum(widths),
            f"a buffer of {stored:,} steps": stored * (2 * features + controls + 4),
        }
        for what, size in sizes.items():
            checks.memory(f"Training with {what}", 4 * size)

    def __post_init__(self) -> None:
        checks.known("regime", self.regime, REGIMES)
        checks.integer("steps", self.steps)
        checks.at_most("envs", checks.integer("envs", self.envs), MAX_ENVS)
        checks.integer("seed", self.seed, 0)
        checks.positive("learning_rate", self.learning_rate)
        checks.positive("cost_knee", self.cost_knee)
        checks.non_negative("limit_price", self.limit_price)
        if self.memory is not None and checks.integer("memory", self.memory, 0) > MAX_MEMORY:
            raise InputError(f"memory must be at most {MAX_MEMORY:,} steps, not {self.memory}.")
        if self.restart_cost is not None:
            checks.positive("restart_cost", self.restart_cost)
        if checks.positive("gamma", self.gamma) > 1:
            raise InputError(f"gamma must be at most 1, not {self.gamma}.")
        if not isinstance(self.layers, list | tuple):
            raise InputError(f"layers must be a list of widths, not {self.layers!r}.")
        checks.at_most("The number of layers", len(self.layers), MAX_LAYERS)
        for width in self.layers:
            checks.integer("each of layers", width)
        for key, default in HYPERPARAMETERS[self.algo].items():
            value = self.hyperparameters[key]
            if isinstance(default, int):
                checks.integer(key, value, 0 if key == "learning_starts" else 1)
            elif not (self.algo == "sac" and "ent" in key and str(value).startswith("auto")):
                checks.number(key, value)
        self.check_memory(1, 1)  # what no environment could fit is refused before PyTorch loads
