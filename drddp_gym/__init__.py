"""Distributionally robust DDP, its baselines, and environments to compare them on.

The names in ``__all__`` are the public interface; submodules are internal. Each name is imported
on first use, so that importing the package only registers the environments.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    from drddp_gym.disturbances.files import load_samples, save_samples
    from drddp_gym.envs.base import ControlEnv
    from drddp_gym.problem import Problem, rk4

__version__ = "0.1.0"

_HOMES = {
    "ControlEnv": "envs.base",
    "Problem": "problem",
    "load_samples": "disturbances.files",
    "rk4": "problem",
    "save_samples": "disturbances.files",
}
__all__ = ["ControlEnv", "Problem", "load_samples", "rk4", "save_samples"]

gymnasium.register("CarIntersection-v0", "drddp_gym.envs.car:CarIntersection")
gymnasium.register("CarIntersectionDrift-v0", "drddp_gym.envs.car:CarIntersectionDrift")
gymnasium.register("Kuramoto-v0", "drddp_gym.envs.kuramoto:Kuramoto")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
