"""What a search for λ found, and its picture."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from matplotlib.figure import Figure

from drddp_gym.report.figures import drawable, literal, log_scale, panels, style
from drddp_gym.report.results import Results
from drddp_gym.report.statistics import Estimate, mean_interval
from drddp_gym.report.summary import SOFT_PRICE, VIOLATED

PENALTY = "agent.penalty"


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


class CostPoint(NamedTuple):
    cost: Estimate
    errors: int
    violated: Estimate | None = None


def measure(results: Results) -> str:
    cost = "cost (minus the return)" if results.shows_return else "cost"
    return cost + " with soft penalties" * (SOFT_PRICE in results.manifest["metrics"])


def cost_curves(results: Results) -> dict[str, dict[float, CostPoint]]:
    """Each agent's cost at each λ. It includes soft penalties, or a violation would be free."""
    curves: dict[str, dict[float, CostPoint]] = {}
    for summary in sorted(results.summary, key=lambda summary: summary.point[PENALTY]):
        rows = results.finished(summary.agent, summary.point).values()
        cost = mean_interval([row["cost"] + row.get(SOFT_PRICE, 0.0) for row in rows])
        curve = curves.setdefault(summary.agent, {})
        curve[summary.point[PENALTY]] = CostPoint(cost, summary.errors, summary.rates.get(VIOLATED))
    return curves


def best_penalty(curve: dict[float, CostPoint]) -> float | None:
    whole = [key for key, at in curve.items() if not at.errors and math.isfinite(at.cost.value)]
    return min(whole, key=lambda penalty: curve[penalty].cost.value, default=None)


def tuning_figure(
    points: list[BoundPoint], curves: dict[str, dict[float, CostPoint]], radius: float, measure: str
) -> Figure:
    figure, (bound, closed) = panels(2, height=3.9)
    penalties = [point.penalty for point in points]
    errors = [math.nan if point.diverged else 1.96 * point.error for point in points]
    simulated = [math.nan if point.diverged else point.simulated for point in points]
    bound.errorbar(
        penalties, simulated, errors, label="Monte Carlo, 95%, where it did not diverge", **style(0)
    )
    bound.plot(penalties, [p.predicted for p in points], "--", color="0.4", label="quadratic model")
    bound.set(title=f"(a) the bound at θ = {radius:.3g}, whole episode", ylabel="λTθ² + V₀")
    if points and all(point.predicted > 0 for point in points):
        log_scale(bound, "y")
    if best := best_bound(points):
        bound.axvline(best.penalty, color=style(0)["color"], linestyle=":")
    for index, (agent, curve) in enumerate(curves.items()):
        grid, mean, low, high = drawable([(key, *at.cost) for key, at in curve.items()]).T
        closed.plot(grid, mean, label=literal(agent), **style(index))
        closed.fill_between(grid, low, high, color=style(index)["color"], alpha=0.12, linewidth=0)
        if chosen := best_penalty(curve):
            closed.axvline(chosen, color=style(index)["color"], linestyle=":")
    closed.set(title="(b) closed-loop cost on tuning seeds", ylabel=f"mean {measure}, 95%")
    for axis in (bound, closed):
        axis.set(xscale="log", xlabel="λ (dotted: chosen)")
        axis.xaxis.set_minor_formatter("")
        axis.legend(frameon=False)
    return figure
