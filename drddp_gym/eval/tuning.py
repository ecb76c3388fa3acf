"""Choose λ in two ways: by the paper's bound, and by closed-loop cost."""

import math
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from drddp_gym.ddp.solvers import DRDDP
from drddp_gym.ddp.worst_case import monte_carlo_bound
from drddp_gym.envs.base import control_env
from drddp_gym.report.tuning import BoundPoint

FIRST_TUNING_SEED = 1_000_000  # comparisons start from 0, so they report on other episodes
_BOUND_GRID = 2.0 ** np.array([-2, -1, -0.5, 0, 0.5, 1, 2, 3, 5, 8])


def bound_curve(
    env: gymnasium.Env,
    radius: float,
    runs: int,
    seed: int,
    progress: Callable[[int, int], None],
    margin: Any = None,
) -> list[BoundPoint]:
    """The bound for a plan of the whole episode, around the λ that the model predicts is best.

    Values of λ with no saddle point are left out, and there may be none that has one.
    """
    inner = control_env(env)
    _, info = env.reset(seed=seed)
    problem, options = inner.problem, {"margin": margin} if margin else {}
    task = inner.current_trace("tune").states[0], inner.steps, info["samples"], info["parameters"]
    best = DRDDP(problem, radius=radius, **options).solve(*task)
    if not best.converged:
        return []
    points = []
    for index, penalty in enumerate((best.penalty * _BOUND_GRID).tolist()):
        plan = DRDDP(problem, penalty, **options).solve(*task, warm_start=best)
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
