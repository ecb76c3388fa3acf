"""What a search for λ found, and its picture."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from drddp_gym.report.figures import log_scale, panels, style
from drddp_gym.report.results import Results
from drddp_gym.report.summary import Summary

PENALTY = "agent.penalty"
TUNED_AGENTS = ["dr-ddp", "gt-ddp"]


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


def best_bound(points: list[BoundPoint]) -> BoundPoint | None:
    sound = [point for point in points if not point.diverged]
    return min(sound, key=lambda point: point.simulated, default=None)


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
