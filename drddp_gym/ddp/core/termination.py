"""The termination test, and the cost scale against which it measures an improvement.

A run has converged when the trajectory has no gaps, the hard constraints are met, and a backward
pass with no regularisation expects to improve the cost by under ``tolerance`` times the cost scale,
or by no more than rounding or the constraints' tolerance explains.

The cost itself cannot be the scale, since adding a constant changes it and nothing else. The value
function's slopes do not have that fault. Moving one state is worth about the largest V_x²/2|V_xx|
along the trajectory, or the largest |V_x| times that state's travel if that is less. The scale is
the sum over the states. For a quadratic cost it is near the cost to go, in any units.
"""

import math
from typing import Any

from drddp_gym.ddp.core import regularisation
from drddp_gym.ddp.core.backward_pass import Expected, expected_improvement
from drddp_gym.ddp.core.expansion import expand_terminal
from drddp_gym.ddp.core.forward_pass import Totals
from drddp_gym.ddp.core.workspace import (
    ITERATION_LIMIT,
    NOT_CONCAVE,
    OK,
    STALLED,
    TIME_LIMIT,
    Model,
    Settings,
    Work,
)
from drddp_gym.ddp.jit.decorators import call_back, kernel, routine

# What a backward pass shows of the trajectory; ``CHANGED`` if the multipliers have moved since.
IMPROVABLE, STATIONARY, NOT_A_MINIMUM, CHANGED = range(4)
# What ``test`` may say, other than an outcome: take a step, or repeat the backward pass.
GO_ON, REPEAT = -1, -2

MAX_PERTURBATIONS = 3
MAX_INFEASIBLE_STEPS = 40  # towards the least violation, once the constraints are given up
TOLERATED = 1e-4  # of the multipliers' cost scale: what the constraints' tolerance is worth
ROUNDING = 2e-15  # of a sum of a few terms
NOISE = 1e-26  # the square of a few hundred roundings


@kernel
def classify(
    model: Model, work: Work, settings: Settings, totals: Totals, expected: Expected
) -> int:
    now, run, improvement = work.progress[0], model.run[0], expected_improvement(expected)
    sums = totals.size + run.first_order + abs(totals.penalties)
    run.slack = 1e-13 * run.scale + ROUNDING * sums
    run.unseen = min(run.slack + TOLERATED * model.outer[0].scale, 1e-8 * run.scale)
    if not is_stationary(run, now, improvement, settings.tolerance):
        return IMPROVABLE
    flat = improvement <= 1e-16 * run.scale + NOISE * run.second_order
    return NOT_A_MINIMUM if flat and now.verifying and regularisation.is_on(now) else STATIONARY


@kernel
def is_stationary(run: Any, now: Any, improvement: float, tolerance: float) -> bool:
    small = improvement <= tolerance * run.scale + NOISE * run.second_order
    unseen = improvement <= run.unseen
    stagnant = unseen and not improvement < now.last_improvement / 2
    return bool(small or stagnant or now.at_rounding) and not now.gap


@kernel
def test(model: Model, work: Work, settings: Settings, point: int) -> int:
    """The outcome, if the run ends at this ``point``; otherwise ``GO_ON`` or ``REPEAT``."""
    now, run, outer = work.progress[0], model.run[0], model.outer[0]
    if point == CHANGED:
        return REPEAT
    if point == STATIONARY and not regularisation.is_on(now):
        return OK
    if point == STATIONARY and not now.verifying:
        regularisation.drop(now)
        return ITERATION_LIMIT if settings.real_time else REPEAT  # the next run will tell
    if point != IMPROVABLE and now.adversary_damping > 1 and not settings.real_time:
        return NOT_CONCAVE
    if run.iterations >= settings.max_iterations:
        return ITERATION_LIMIT
    if not settings.real_time and _late(settings):
        return TIME_LIMIT
    trapped = point == NOT_A_MINIMUM and run.perturbations == MAX_PERTURBATIONS
    return (
        STALLED if trapped or (outer.infeasible and outer.steps > MAX_INFEASIBLE_STEPS) else GO_ON
    )


@kernel
def budget(model: Model, settings: Settings) -> int:
    """After a real-time step, which is not followed by a backward pass to judge it."""
    if model.run[0].iterations >= settings.max_iterations:
        return ITERATION_LIMIT
    return TIME_LIMIT if _late(settings) else GO_ON


@kernel
def unfinished(settings: Settings) -> int:
    return TIME_LIMIT if _late(settings) else ITERATION_LIMIT


@kernel
def _late(settings: Settings) -> bool:
    return settings.deadline < math.inf and call_back(settings.clock) > settings.deadline


@kernel
def measure_scale(model: Model, work: Work, settings: Settings, totals: Totals) -> None:
    """After a backward pass, which leaves step 0 in ``model.Q``."""
    run, scale = model.run[0], 0.0
    for j in range(model.nx, model.nx + model.nu):
        run.second_order += abs(model.Q[1 + j, 1 + j]) * work.iterate.path[0, j] ** 2
    for j in range(model.nx):
        seen = model.sensitivities[j]
        if seen.slope:
            scale += min(seen.worth, seen.slope * (seen.highest - seen.lowest))
    run.scale = scale + model.outer[0].scale + settings.penalty * totals.moved


@routine
def cost_unit(model: Model, work: Work, totals: Totals, at_least: float) -> float:
    """A cost scale that needs no backward pass, nor a trajectory that has moved; failing all, 1."""
    trajectory, V, terminal = work.iterate.path, model.V, 0.0
    for i in range(len(model.constraints)):
        model.penalty_terms[0, i] = model.penalty_terms[1, i] = 0.0
    for j in range(model.nx if expand_terminal(model, work) else 0):
        slope, curvature = abs(V[1 + j, 0]), abs(V[1 + j, 1 + j])
        travel = abs(trajectory[-1, j] - trajectory[0, j])
        terminal += slope * (slope / (2 * curvature) if curvature else travel)
    unit = max(totals.variation + terminal, at_least)
    return unit if max(1e-14 * totals.size, 1e-20) < unit < 1e300 else 1.0
