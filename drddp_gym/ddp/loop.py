"""The one solver loop, at a fixed λ: sweep, search along the step, adjust the damping."""

import math

from drddp_gym.checks import Array
from drddp_gym.ddp.forward import SMALLEST_STEP, acceptable, roll_out
from drddp_gym.ddp.jit import entry_point, kernel, read_clock
from drddp_gym.ddp.records import (
    ITERATION_LIMIT,
    NOT_CONVEX,
    NOT_FINITE,
    OK,
    STALLED,
    TIME_LIMIT,
    Iterate,
    Model,
    Task,
)
from drddp_gym.ddp.sweep import sweep

# Damping is measured against the cost per step, so that scaling the costs changes nothing.
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-3, 1e-9, 1e12


@entry_point
def iterate_to_saddle(
    model: Model,
    task: Task,
    iterate: Iterate,
    trial: Array,
    S: Array,
    penalty: float,
    max_iterations: int,
    tolerance: float,
    clock: int,
    deadline: float,
) -> tuple[int, int, float]:
    """Improve ``iterate`` in place. Returns the outcome, the steps taken and the path's cost."""
    cost, moved, size = roll_out(model, task, iterate, trial, 0.0)
    if not math.isfinite(cost + moved):
        return NOT_FINITE, 0, math.nan
    _copy(trial, iterate.path)
    least_scale = 1e-12 * size  # for problems whose optimum costs nothing
    damping, iterations, verifying = 0.0, 0, False
    while True:
        scale = max(size + penalty * moved, least_scale)
        unit = (scale or 1.0) / len(task.means)
        outcome, slope, curvature, gain = sweep(model, task, iterate, S, penalty, penalty, damping * unit)
        if outcome == NOT_CONVEX:
            if damping > MOST_DAMPING:
                return STALLED, iterations, cost
            damping = max(8 * damping, LEAST_DAMPING if verifying and not damping else FIRST_DAMPING)
            continue
        if outcome != OK:
            return outcome, iterations, cost
        if gain - slope - curvature / 2 <= tolerance * scale:
            if damping <= LEAST_DAMPING:
                return OK, iterations, cost
            if not verifying:  # damping shrinks the step, so only an undamped sweep is proof
                damping, verifying = 0.0, True
                continue
        if iterations >= max_iterations:
            return ITERATION_LIMIT, iterations, cost
        if deadline < math.inf and read_clock(clock) > deadline:
            return TIME_LIMIT, iterations, cost
        iterations += 1
        if verifying and slope == 0 and gain <= tolerance * scale:
            return STALLED, iterations, cost
        verifying = False

        alpha = 1.0
        while alpha >= SMALLEST_STEP:
            new_cost, new_moved, new_size = roll_out(model, task, iterate, trial, alpha)
            change = new_cost - cost - penalty * (new_moved - moved)
            descent = -alpha * (slope + alpha * curvature / 2)
            if acceptable(change, descent, alpha * (2 - alpha) * gain, scale):
                cost, moved, size = new_cost, new_moved, new_size
                _copy(trial, iterate.path)
                break
            alpha /= 2
        if alpha == 1.0:
            damping = damping / 8 if damping > 1e-5 else 0.0
        elif alpha < 0.1:
            if damping > MOST_DAMPING:
                return STALLED, iterations, cost
            damping = max(8 * damping, FIRST_DAMPING)


@kernel
def _copy(source: Array, target: Array) -> None:
    for t in range(len(source)):
        for j in range(source.shape[1]):
            target[t, j] = source[t, j]
