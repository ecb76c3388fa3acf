"""What an agent takes from its environment where the user says nothing."""

import copy
import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.log import Log
from drddp_gym.envs.attached.env import Attached
from drddp_gym.envs.defaults import SETTINGS
from drddp_gym.envs.modelled import ModelledEnv

if TYPE_CHECKING:
    from drddp_gym.disturbances.forecast.forecaster import Forecaster

_fitted: "WeakKeyDictionary[Log, Forecaster]" = WeakKeyDictionary()


def family(name: str) -> str:
    """The plain planner that ``name`` is a variant of."""
    return "mean-ddp" if name == "offset-free" else "-".join(name.split("-")[:2])


def default_settings(env: ModelledEnv, name: str) -> dict[str, Any]:
    """The environment's for the planner ``name``: its own, over its family's, over everyone's."""
    table = env.agent_defaults
    shared = {key: table[key] for key in SETTINGS if key in table}
    return {"horizon": 30, **shared, **table.get(family(name), {}), **table.get(name, {})}


def default_forecaster(env: ModelledEnv, name: str) -> "Forecaster":
    from drddp_gym.disturbances.forecast.forecaster import Forecaster

    if env.log is None:
        raise InputError(
            f"{name} fits its forecast to a log of past disturbances, and {env.display_name} has "
            "none. Give the environment one: log=load_log(FILE), or --set log=FILE on the command "
            "line. The agent offset-free needs none."
        )
    if env.log not in _fitted:
        _fitted[env.log] = Forecaster.fit(env.log)
    return copy.deepcopy(_fitted[env.log])


def default_radius(env: ModelledEnv) -> float:
    """Unless the environment gives one, the standard error of a dataset's mean at one step."""
    if radius := default_settings(env, "dr-ddp").get("radius"):
        return radius
    samples = env.draw_example()[1]
    return _standard_error(samples, samples.shape[1])


def default_penalty(
    env: ModelledEnv, name: str, settings: Mapping[str, Any] | None = None
) -> float:
    """Unless the environment gives one, the λ that minimises the bound at the default radius.

    ``settings`` are the user's, of which ``whiten`` changes λ's unit.
    """
    from drddp_gym.ddp.solvers import DRDDP

    table, settings = default_settings(env, name), settings or {}
    stated_white = table.get("whiten", False)
    white = settings.get("whiten", stated_white)
    if table.get("penalty") and white == stated_white:
        return table["penalty"]
    env.problem.check_derivatives()
    if isinstance(env, Attached) and not env.has_data and not table.keys() & {"penalty", "radius"}:
        warnings.warn(
            f"{name} has no data to tell how large a disturbance may be, so it plans almost as "
            "mean-ddp does. Give attach a dataset or a log, or give the agent a penalty.",
            stacklevel=2,
        )
    state, samples, parameters = env.draw_example()
    horizon = env.steps if table["horizon"] == "episode" else min(table["horizon"], env.steps)
    evidence = samples.shape[1]
    if name.endswith("-forecast"):
        forecaster = settings.get("forecaster") or default_forecaster(env, name)
        past = max(env.log.pieces, key=len) if env.log else samples[:0, 0]
        label = f"What forecaster.samples(history, {horizon}) returns"
        shape = horizon, "N", env.problem.disturbance_dim
        samples = checks.array(label, forecaster.samples(past, horizon), shape)
        # A forecast's few samples stand for all the rows that it was fitted to.
        evidence = env.log.rows if env.log else samples.shape[1]
    if table.get("penalty"):
        # The same adversary, where the data varies alike in every direction.
        variance = samples.var(axis=1).mean() or 1.0
        return float(f"{table['penalty'] * (variance if white else 1 / variance):.2g}")
    radius = table.get("radius") if white == stated_white else None
    if white:
        radius = radius or math.sqrt(samples.shape[2] / evidence)
    options: dict[str, Any] = {"whiten": white} if white else {}
    options["radius"] = radius or _standard_error(samples, evidence)
    task = state, horizon, samples[:horizon], parameters[: horizon + 1]
    plan = DRDDP(env.problem, **options).solve(*task)
    if not plan.converged and not env.problem.limits.weights.all():
        # This start may lie outside the hard constraints, from which a controller recovers.
        free = copy.copy(env.problem)
        free.state_bounds = None  # type: ignore[assignment]
        free.constraints = tuple(each for each in free.constraints if each.weight)
        plan = DRDDP(free, **options).solve(*task)
    if not plan.converged:
        raise InputError(f"No default penalty could be fitted ({plan.status.value}). Set penalty.")
    return float(f"{plan.penalty:.2g}")


def _standard_error(samples: Array, count: int) -> float:
    error = np.sqrt(samples.var(axis=1).sum(axis=1).mean() / count)
    return float(error or np.linalg.norm(samples, axis=2).mean() or 1e-3)
