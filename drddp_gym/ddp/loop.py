"""The one solver loop, at a fixed λ: sweep, search along the step, adjust the regularisation.

Far from a solution the quadratic model may have no saddle. Then each player is held near the
current path: *damping* is added to Q_uu, and *stiffness* multiplies λ in Q_ww but not in Q_w.
Neither moves a stationary point, and the loop reports convergence only from a sweep without them.
"""

import math

from drddp_gym.checks import Array
from drddp_gym.ddp.forward import line_search, roll_out
from drddp_gym.ddp.jit import entry_point, kernel, read_clock
from drddp_gym.ddp.records import (
    ITERATION_LIMIT,
    NOT_CONCAVE,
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

# Damping is in units of the cost per step, so that scaling the costs changes nothing.
FIRST_DAMPING = 0.3
SLIGHT_DAMPING = 3e-3  # below this, try without
NEGLIGIBLE_DAMPING = 1e-9  # only enough to factorise a singular Q_uu
MAX_DAMPING = 1e14
DAMPING_FACTOR = 3.0
MAX_STIFFNESS = 100.0
MAX_NUDGES = 3


@entry_point
def iterate_to_saddle(
    model: Model,
    task: Task,
    iterate: Iterate,
    trial: Array,
    S: Array,
    guessed: int,
    penalty: float,
    patience: int,
    max_iterations: int,
    tolerance: float,
    clock: int,
    deadline: float,
) -> tuple[int, int, float]:
    """Improve ``iterate`` in place. Returns the outcome, the steps taken and the path's cost.

    Only the first ``guessed`` controls are a real guess.
    At most ``patience`` steps may need stiffness; then λ is declared too small for this path.
    """
    if guessed < len(task.means):
        _steady(model, task, iterate, trial, S, guessed)
    cost, moved, size = roll_out(model, task, iterate, trial, 0.0)
    _copy(trial, iterate.path)
    if not math.isfinite(cost + moved):
        return NOT_FINITE, 0, math.nan
    least_scale = 1e-12 * size  # for problems whose optimum costs nothing
    damping, next_damping, stiffness = 0.0, FIRST_DAMPING, 1.0
    iterations = nudges = 0
    verifying = False
    while damping <= MAX_DAMPING:
        scale = max(size + penalty * moved, least_scale)
        weight = damping * (scale or 1.0) / len(task.means)
        outcome, slope, curvature, ascent = sweep(
            model, task, iterate, S, penalty, stiffness * penalty, weight
        )
        if outcome == NOT_CONVEX:
            singular = verifying and damping == 0
            damping = NEGLIGIBLE_DAMPING if singular else _more(damping, next_damping)
            continue
        if outcome == NOT_CONCAVE and patience > 0 and stiffness < MAX_STIFFNESS:
            stiffness *= 2
            continue
        if outcome != OK:
            return outcome, iterations, cost

        gain = ascent - slope - curvature / 2
        if gain <= tolerance * scale:
            if damping <= NEGLIGIBLE_DAMPING and stiffness == 1:
                return OK, iterations, cost
            if not verifying:
                next_damping = damping or next_damping
                damping, stiffness, verifying = 0.0, 1.0, True
                continue
            if stiffness > 1:
                return NOT_CONCAVE, iterations, cost
        if iterations >= max_iterations:
            return ITERATION_LIMIT, iterations, cost
        if deadline < math.inf and read_clock(clock) > deadline:
            return TIME_LIMIT, iterations, cost
        iterations += 1
        patience -= stiffness > 1

        on_ridge = verifying and gain <= 1e-16 * scale  # stationary, but not a minimum
        verifying = False
        if on_ridge:
            if nudges == MAX_NUDGES:
                break
            nudges += 1
            _nudge(model, iterate)
        alpha, new_cost, new_moved, new_size = line_search(
            model,
            task,
            iterate,
            trial,
            penalty,
            (cost, moved, scale),
            (slope, curvature, ascent),
            on_ridge,
        )
        if alpha > 0:
            cost, moved, size = new_cost, new_moved, new_size
            _copy(trial, iterate.path)
        if alpha >= 0.5:
            stiffness = max(stiffness / 2, 1.0)
        if alpha == 1:
            damping /= DAMPING_FACTOR
            if 0 < damping < SLIGHT_DAMPING:
                damping, next_damping = 0.0, max(damping, NEGLIGIBLE_DAMPING)
        elif alpha < 0.1:
            damping = _more(damping, next_damping) * (DAMPING_FACTOR if alpha == 0 else 1)
    return STALLED, iterations, cost


@kernel
def _steady(model: Model, task: Task, iterate: Iterate, trial: Array, S: Array, start: int) -> None:
    """From step ``start`` on, hold the state where it is by feedback, if that is far cheaper.

    Left open loop, an unstable system falls over, and the nearest optimum is a way of falling.
    """
    open_loop, _, size = roll_out(model, task, iterate, trial, 0.0)
    for t in range(len(iterate.path)):
        for j in range(model.nx):
            iterate.path[t, j] = trial[min(t, start), j]
    unit = size / len(task.means) if 0 < size < math.inf else 1.0
    for damping in (0.0, 1e-4, 1e-2, 1.0):
        if sweep(model, task, iterate, S, 0.0, 0.0, damping * unit)[0] == OK:
            held = roll_out(model, task, iterate, trial, 0.0)[0]
            if math.isfinite(held) and not held > open_loop / 2:
                return
            break
    for t in range(len(iterate.law)):
        for a in range(model.nu):
            for j in range(1 + model.nx):
                iterate.law[t, a, j] = 0.0


@kernel
def _more(damping: float, at_least: float) -> float:
    grown = DAMPING_FACTOR * damping
    return grown if damping > NEGLIGIBLE_DAMPING else max(grown, at_least)


@kernel
def _nudge(model: Model, iterate: Iterate) -> None:
    """Replace the step by a small irregular one, to break a symmetry."""
    for t in range(len(iterate.law) - 1):
        for a in range(model.nu):
            iterate.law[t, a, 0] = 1e-2 * model.limits[2, a] * math.sin(1.0 + t * t + 2 * a)


@kernel
def _copy(source: Array, target: Array) -> None:
    for t in range(len(source)):
        for j in range(source.shape[1]):
            target[t, j] = source[t, j]
