"""Training settings. The files in the repository's ``agents/`` folder set them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from drddp_gym import checks
from drddp_gym.agents.policy import REGIMES
from drddp_gym.checks import InputError

MAX_MEMORY = 1000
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
    limit_price: float = 100.0  # per unit by which a hard limit is broken, at each step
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

    def __post_init__(self) -> None:
        checks.known("regime", self.regime, REGIMES)
        checks.integer("steps", self.steps)
        checks.integer("envs", self.envs)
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
        for width in self.layers:
            checks.integer("each of layers", width)
        for key, default in HYPERPARAMETERS[self.algo].items():
            value = self.hyperparameters[key]
            if isinstance(default, int):
                checks.integer(key, value, 0 if key == "learning_starts" else 1)
            elif not (self.algo == "sac" and "ent" in key and str(value).startswith("auto")):
                checks.number(key, value)
