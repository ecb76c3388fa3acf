"""Choose λ in two ways: by the paper's bound, and by closed-loop cost."""

import math
from collections.abc import Callable

import gymnasium
import numpy as np

from drddp_gym.checks import InputError
from drddp_gym.ddp.solvers import DRDDP
from drddp_gym.ddp.worst_case import monte_carlo_bound
from drddp_gym.envs.base import control_env
from drddp_gym.report.tuning import BoundPoint

FIRST_TUNING_SEED = 1_000_000  # comparisons start from 0, so they report on other episodes
_BOUND_GRID = 2.0 ** np.array([-2, -1, -0.5, 0, 0.5, 1, 2, 3, 5, 8])


def bound_curve(
    env: gymnasium.Env, radius: float, runs: int, seed: int, progress: Callable[[int, int], None]
) -> list[BoundPoint]:
    """The bound for a plan of the whole episode, around the λ that the model predicts is best.

    Values of λ with no saddle point are left out.
    """
    inner = control_env(env)
    observation, info = env.reset(seed=seed)
    problem = inner.problem
    task = observation[: problem.state_dim], inner.steps, info["samples"], info["parameters"]
    best = DRDDP(problem, radius=radius).solve(*task)
    if not best.converged:
        raise InputError(f"No λ gave a plan for the whole episode: {best.status.value}.")
    points = []
    for index, penalty in enumerate((best.penalty * _BOUND_GRID).tolist()):
        plan = DRDDP(problem, penalty).solve(*task, warm_start=best)
        if plan.converged:
            predicted = penalty * inner.steps * radius**2 + plan.value
            simulated = monte_carlo_bound(problem, plan, radius, runs, seed)
            points.append(BoundPoint(penalty, predicted, *simulated))
        progress(index + 1, len(_BOUND_GRID))
    return points


def penalty_grid(centre: float) -> list[float]:
    """Nine values of the 1-2-5 series around ``centre``."""
    middle = round(3 * math.log10(centre))
    return [float(f"{(1, 2, 5)[i % 3]}e{i // 3}") for i in range(middle - 4, middle + 5)]
