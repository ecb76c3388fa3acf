"""The forward pass, and the line search that decides how much of a step to take.

u = clip(ū + αk + K δx). The adversary then answers the δu that was really taken, so its move stays
a best response when the control is clipped.
"""

import math

from drddp_gym.checks import Array
from drddp_gym.ddp.jit import evaluate, kernel, routine
from drddp_gym.ddp.records import Iterate, Model, Task

SMALLEST_STEP = 1e-3
TRUST = 0.8  # the share of a player's predicted gain that may fail to appear
ROUNDING = 1e-13


@routine
def roll_out(
    model: Model, task: Task, iterate: Iterate, trial: Array, alpha: float
) -> tuple[float, float, float]:
    """Write the new path into ``trial``. Returns its cost, Σ‖d‖², and the sum of |costs|."""
    nx, nu, nw, out = model.nx, model.nu, model.nw, model.scalars
    horizon = len(task.means)
    cost = moved = size = 0.0
    for j in range(nx):
        trial[0, j] = task.x0[j]
    for t in range(horizon):
        z, old, law, response = trial[t], iterate.path[t], iterate.law[t], iterate.response[t]
        for a in range(nu):
            u = old[nx + a] + alpha * law[a, 0]
            for j in range(nx):
                u += law[a, 1 + j] * (z[j] - old[j])
            z[nx + a] = min(max(u, model.limits[0, a]), model.limits[1, a])
        for a in range(nw):
            d = old[nx + nu + a] + alpha * response[a, 0]
            for j in range(nx + nu):
                d += response[a, 1 + j] * (z[j] - old[j])
            z[nx + nu + a] = d
            moved += d * d
        if not evaluate(model.step, (z, task.means[t], task.parameters[t]), (trial[t + 1], out)):
            return math.nan, moved, size
        cost += out[0]
        size += abs(out[0])
    last = trial[horizon]
    for j in range(nx, nx + nu + nw):
        last[j] = trial[horizon - 1, j]
    if not evaluate(model.terminal_cost, (last, task.parameters[horizon]), (out,)):
        return math.nan, moved, size
    for j in range(nx + nu + nw):  # the costs need not see every state
        if not math.isfinite(last[j]):
            return math.nan, moved, size
    return cost + out[0], moved, size + abs(out[0])


@kernel
def line_search(
    model: Model,
    task: Task,
    iterate: Iterate,
    trial: Array,
    penalty: float,
    current: tuple[float, float, float],
    predicted: tuple[float, float, float],
    forced: bool,
) -> tuple[float, float, float, float]:
    """Halve α until the step is acceptable; if ``forced``, until it is finite.

    Returns α, which is 0 if none would do, and what ``roll_out`` gave for the path in ``trial``.
    """
    (cost, moved, scale), (slope, curvature, ascent) = current, predicted
    alpha = 1.0
    while alpha >= SMALLEST_STEP:
        new_cost, new_moved, new_size = roll_out(model, task, iterate, trial, alpha)
        change = new_cost - cost - penalty * (new_moved - moved)
        descent = -alpha * (slope + alpha * curvature / 2)
        if math.isfinite(change) and (
            forced or _acceptable(change, descent, alpha * (2 - alpha) * ascent, scale)
        ):
            return alpha, new_cost, new_moved, new_size
        alpha /= 2
    return 0.0, math.nan, math.nan, math.nan


@kernel
def _acceptable(change: float, descent: float, ascent: float, scale: float) -> bool:
    """Whether the penalised cost changed as the quadratic model said it would.

    The controller expects to lower it by ``descent`` and the adversary to raise it by ``ascent``,
    so a fall alone proves nothing. An error in either direction is one player's shortfall or the
    other's windfall: a shortfall must leave some of the gain, and a windfall is allowed to be
    larger. With no adversary this is Armijo's rule.
    """
    error = change - (ascent - descent)
    slack = ROUNDING * scale
    if error > TRUST * descent + ascent + slack:
        return False
    return ascent == 0 or -error <= TRUST * ascent + 2 * descent + slack
