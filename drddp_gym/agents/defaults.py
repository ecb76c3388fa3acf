"""Each environment's default horizon, λ and radius."""

import numpy as np

from drddp_gym.checks import InputError
from drddp_gym.envs.base import ControlEnv


def default_horizon(env: ControlEnv) -> int:
    return env.agent_defaults.get("horizon", 30)


def default_radius(env: ControlEnv) -> float:
    """Unless the environment gives one, the standard error of a dataset's mean at one step."""
    if "radius" in env.agent_defaults:
        return env.agent_defaults["radius"]
    samples = env.draw_example()[1]
    error = np.sqrt(samples.var(axis=1).sum(axis=1).mean() / samples.shape[1])
    return float(error or np.linalg.norm(samples, axis=2).mean() or 1e-3)


def default_penalty(env: ControlEnv, kind: str) -> float:
    """Unless the environment gives one, the λ that minimises the bound at the default radius."""
    from drddp_gym.ddp.solvers import DRDDP

    table = env.agent_defaults
    if penalty := table.get(kind, table.get("penalty")):
        return penalty
    state, samples, parameters = env.draw_example()
    horizon = min(default_horizon(env), env.steps)
    solver = DRDDP(env.problem, radius=default_radius(env))
    plan = solver.solve(state, horizon, samples[:horizon], parameters[: horizon + 1])
    if not plan.converged:
        raise InputError(f"No default penalty could be fitted ({plan.status.value}). Set penalty.")
    return float(f"{plan.penalty:.2g}")
