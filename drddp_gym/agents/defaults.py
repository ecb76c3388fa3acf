"""Each environment's default horizon, λ and radius."""

from typing import Any

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.envs.base import ControlEnv
from drddp_gym.envs.car import CarIntersection, CarIntersectionDrift
from drddp_gym.envs.kuramoto import Kuramoto

# Each λ is what `drddp tune ENV` chooses by closed-loop cost; docs/agents.md has the method.
_BUILT_IN: dict[type, dict[str, Any]] = {
    CarIntersection: {"horizon": 100, "radius": 0.1, "dr-ddp": 1e7, "gt-ddp": 2e7},
    CarIntersectionDrift: {"horizon": 30, "radius": 0.015, "dr-ddp": 1e4, "gt-ddp": 5e3},
    Kuramoto: {"horizon": 20, "radius": 0.1, "dr-ddp": 2e5, "gt-ddp": 2e5},
}


def _table(env: ControlEnv) -> dict[str, Any]:
    return next(
        (table for kind, table in _BUILT_IN.items() if isinstance(env, kind)), env._defaults
    )


def default_horizon(env: ControlEnv) -> int:
    return _table(env).get("horizon", 30)


def default_radius(env: ControlEnv) -> float:
    """Unless the environment gives one, the standard error of a dataset's mean at one step."""
    if "radius" in _table(env):
        return _table(env)["radius"]
    samples = _example(env)[1]
    error = np.sqrt(samples.var(axis=1).sum(axis=1).mean() / samples.shape[1])
    return float(error or np.linalg.norm(samples, axis=2).mean() or 1e-3)


def default_penalty(env: ControlEnv, kind: str) -> float:
    """Unless the environment gives one, the λ that minimises the bound at the default radius."""
    from drddp_gym.ddp.solvers import DRDDP

    table = _table(env)
    if penalty := table.get(kind, table.get("penalty")):
        return penalty
    state, samples, parameters = _example(env)
    horizon = min(default_horizon(env), env.steps)
    solver = DRDDP(env.problem, radius=default_radius(env))
    plan = solver.solve(state, horizon, samples[:horizon], parameters[: horizon + 1])
    if not plan.converged:
        raise InputError(f"No default penalty could be fitted ({plan.status.value}). Set penalty.")
    return float(f"{plan.penalty:.2g}")


def _example(env: ControlEnv) -> tuple[Array, Array, Array]:
    """An initial state, samples and parameters, drawn without disturbing the environment."""
    rng = np.random.default_rng(0)
    state, parameters = env._scenario(rng)
    return state, env._sources(rng)[0](rng, env._sample_count), parameters
