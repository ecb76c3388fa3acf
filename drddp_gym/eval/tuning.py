"""Choose λ in two ways: by the paper's bound, and by closed-loop cost."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import gymnasium
import numpy as np
from matplotlib.figure import Figure

from drddp_gym.checks import InputError
from drddp_gym.ddp.solvers import DRDDP
from drddp_gym.ddp.worst_case import monte_carlo_bound
from drddp_gym.envs.base import control_env
from drddp_gym.eval.figures import log_scale, panels, style
from drddp_gym.eval.results import Results, Summary

FIRST_TUNING_SEED = 1_000_000  # comparisons start from 0, so they report on other episodes
PENALTY = "agent.penalty"
TUNED_AGENTS = ["dr-ddp", "gt-ddp"]
_BOUND_GRID = 2.0 ** np.array([-2, -1, -0.5, 0, 0.5, 1, 2, 3, 5, 8])


@dataclass(frozen=True)
class BoundPoint:
    """The bound at one λ: by the quadratic model, and by Monte Carlo with its standard error."""

    penalty: float
    predicted: float
    simulated: float
    error: float

    @property
    def diverged(self) -> bool:
        """Far from the plan, two affine laws can feed each other, and a few runs swamp the mean."""
        return not self.error < 0.1 * abs(self.predicted)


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


def best_bound(points: list[BoundPoint]) -> BoundPoint | None:
    sound = [point for point in points if not point.diverged]
    return min(sound, key=lambda point: point.simulated, default=None)


def penalty_grid(centre: float) -> list[float]:
    """Nine values of the 1-2-5 series around ``centre``."""
    middle = round(3 * math.log10(centre))
    return [float(f"{(1, 2, 5)[i % 3]}e{i // 3}") for i in range(middle - 4, middle + 5)]


def best_cost(results: Results, agent: str) -> Summary | None:
    whole = [s for s in results.summary if s.agent == agent and not s.errors]
    return min(whole, key=lambda summary: summary.cost.value, default=None)


def tuning_figure(points: list[BoundPoint], results: Results, radius: float) -> Figure:
    figure, (bound, closed) = panels(2, height=3.9)
    penalties = [point.penalty for point in points]
    errors = [math.nan if point.diverged else 1.96 * point.error for point in points]
    simulated = [math.nan if point.diverged else point.simulated for point in points]
    bound.errorbar(
        penalties, simulated, errors, label="Monte Carlo, 95%, where it did not diverge", **style(0)
    )
    bound.plot(penalties, [p.predicted for p in points], "--", color="0.4", label="quadratic model")
    bound.set(title=f"(a) the bound at θ = {radius:.3g}, whole episode", ylabel="λTθ² + V₀")
    if all(point.predicted > 0 for point in points):
        log_scale(bound, "y")
    if best := best_bound(points):
        bound.axvline(best.penalty, color=style(0)["color"], linestyle=":")
    for index, agent in enumerate(TUNED_AGENTS):
        line = sorted((s.point[PENALTY], *s.cost) for s in results.summary if s.agent == agent)
        grid, mean, low, high = np.transpose(line)
        closed.plot(grid, mean, label=agent, **style(index))
        closed.fill_between(grid, low, high, color=style(index)["color"], alpha=0.12, linewidth=0)
        if chosen := best_cost(results, agent):
            closed.axvline(chosen.point[PENALTY], color=style(index)["color"], linestyle=":")
    closed.set(title="(b) closed-loop cost on tuning seeds", ylabel="mean cost, 95%")
    for axis in (bound, closed):
        axis.set(xscale="log", xlabel="λ (dotted: chosen)")
        axis.xaxis.set_minor_formatter("")
        axis.legend(frameon=False)
    return figure
