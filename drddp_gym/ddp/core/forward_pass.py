"""The forward pass, and the line search that decides how much of a step to take.

u = clip(ū + αk + K δx). The adversary then answers the δu that was really taken, so its move stays
a best response when the control is clipped. A step of α closes that share of every gap, after
Mastalli et al., "Crocoddyl: an efficient and versatile framework for multi-contact optimal
control".
"""

import math
from typing import NamedTuple

from drddp_gym.checks import Array
from drddp_gym.ddp.core.augmented_lagrangian import finish_values, stop_at_limits
from drddp_gym.ddp.core.backward_pass import Prediction
from drddp_gym.ddp.jit.decorators import evaluate, glue, kernel, routine
from drddp_gym.ddp.records import Model, Work

MEASURE = -1.0
SEARCH, HURRIED_SEARCH = (
    (1 / 2, 10),
    (1 / 4, 3),
)  # the factor by which a step shrinks, and the tries
RELAPSE = 0.2  # the share of the variation that makes it worth stopping the path early
TRUST = 0.8  # the share of a player's predicted gain that may fail to appear


class Totals(NamedTuple):
    """Sums along a path."""

    cost: float  # NaN if any state, cost or limit is not finite
    price: float  # of the limits
    moved: float  # Σ‖d‖²
    size: float  # Σ|ℓ|, which sets the cost's rounding
    variation: float  # Σ(ℓ − min ℓ) over the stages
    pulled: float  # Σ gapᵀV′_xx δx′


@routine
def roll_out(model: Model, work: Work, alpha: float) -> Totals:
    """Write the new path into ``work.trial``.

    If ``alpha`` is ``MEASURE``, the states are the old path's instead, and its gaps are written.
    """
    nx, nu, nw, out, delta = model.nx, model.nu, model.nw, model.scalars, model.scratch[0]
    (x0, means, parameters), (path, laws, responses) = work.task, work.iterate
    horizon, nz, trial = len(means), nx + nu + nw, work.trial
    measuring, alpha = alpha == MEASURE, max(alpha, 0.0)
    left = work.progress[0].open * (1 - alpha)
    cost = lost = price = moved = size = pulled = 0.0
    least, staying, stop = math.inf, math.inf, 0
    for j in range(nx):
        trial[0, j] = x0[j]
    for t in range(horizon):
        z, old, law, response, following = trial[t], path[t], laws[t], responses[t], trial[t + 1]
        _subtract(model, z, old, delta)
        for a in range(nu):
            u = old[nx + a] + alpha * law[a, 0]
            for j in range(nx):
                u += law[a, 1 + j] * delta[j]
            z[nx + a] = min(max(u, model.bounds[0, a]), model.bounds[1, a])
            delta[nx + a] = z[nx + a] - old[nx + a]
        for a in range(nw):
            d = old[nx + nu + a] + alpha * response[a, 0]
            for j in range(nx + nu):
                d += response[a, 1 + j] * delta[j]
            z[nx + nu + a] = d
            moved += d * d
        if not evaluate(
            model.step, (z, means[t], parameters[t], model.root), (following, out, z[nz:])
        ):
            out[0] = math.nan
        term = out[0] - lost  # Kahan's sum, or a large constant would swamp the differences
        cost, lost = cost + term, (cost + term - cost) - term
        least, size = min(least, out[0]), size + abs(out[0])
        if cost + (horizon - 1 - t) * out[0] < staying:
            staying, stop = cost + (horizon - 1 - t) * out[0], t
        price += finish_values(model, work.duals, t, z[nz:])
        check = cost + price
        for j in range(nx):  # the costs need not see every state
            check += following[j]
        if not math.isfinite(check):
            work.progress[0].fault = t
            return Totals(math.nan, price, moved, size, math.nan, pulled)
        if measuring:
            _subtract(model, following, path[t + 1], work.gaps[t, 0])
            for j in range(nx):
                following[j] = path[t + 1, j]
        elif left:
            for j in range(nx):
                following[j] -= left * work.gaps[t, 0, j]
                pulled += work.gaps[t, 1, j] * (following[j] - path[t + 1, j])
    last = trial[horizon]
    for j in range(nx, nz):
        last[j] = trial[horizon - 1, j]
    if not evaluate(model.terminal_cost, (last, parameters[horizon]), (out, last[nz:])):
        out[0] = math.nan
    price += finish_values(model, work.duals, horizon, last[nz:])
    now, variation = work.progress[0], max(cost - horizon * least, 0.0)
    now.fault, now.stop = horizon, stop if cost - staying > RELAPSE * variation > 0 else 0
    cost += out[0] - lost
    cost = cost if math.isfinite(cost + price + moved) else math.nan
    return Totals(cost, price, moved, size + abs(out[0]), variation, pulled)


@kernel
def _subtract(model: Model, x: Array, other: Array, out: Array) -> None:
    for j in range(model.nx):
        out[j] = x[j] - other[j]
    for j in model.angles:
        out[j] -= math.tau * ((out[j] + math.pi) // math.tau) if abs(out[j]) > math.pi else 0.0


@routine
def accept(path: Array, values: Array, trial: Array, last: int) -> None:
    """Make the path on trial the current one, up to step ``last``."""
    nz = path.shape[1]
    for t in range(last + 1):
        for j in range(nz):
            path[t, j] = trial[t, j]
        for i in range(values.shape[1]):
            values[t, i] = trial[t, nz + i]


@glue
def line_search(
    model: Model,
    work: Work,
    penalty: float,
    current: Totals,
    predicted: Prediction,
    slack: float,
    hurried: bool,
) -> tuple[float, Totals, float]:
    """Shorten the step until its change is as predicted, give or take ``slack``.

    Returns α, which is 0 if none would do; the totals of the path on trial; and the error of the
    prediction, as a share of the gain.
    """
    slope, curvature, ascent, gap_slope, gap_curvature = predicted
    shorter, tries = HURRIED_SEARCH if hurried else SEARCH
    alpha, now = 1.0, work.progress[0]
    now.misses = 0
    for _ in range(tries):
        new = roll_out(model, work, alpha)
        change = new.cost - current.cost + (new.price - current.price)
        change -= penalty * (new.moved - current.moved)
        descent, rise = -alpha * (slope + alpha * curvature / 2), alpha * (2 - alpha) * ascent
        closing = alpha * (gap_slope + (1 - alpha / 2) * gap_curvature) - (1 - alpha) * new.pulled
        error = change - (rise - descent + closing)
        if now.open:  # closing gaps may well raise the cost
            descent = max(abs(closing - descent), descent / 100)
        if math.isfinite(change) and (change == 0 or _acceptable(error, descent, rise, slack)):
            return alpha, new, abs(error) / (descent + rise + slack)
        wall = alpha
        if model.book[0].limited and not model.nw and not now.open and math.isfinite(change):
            wall = stop_at_limits(model, work.duals, work.trial, alpha, slope, curvature)
        if wall < 0.8 * alpha:
            alpha = wall
        else:
            alpha, now.misses = shorter * alpha, now.misses + 1
    return 0.0, current, math.inf


@kernel
def _acceptable(error: float, descent: float, ascent: float, slack: float) -> bool:
    """Whether the penalised cost changed as the quadratic model said it would.

    The controller expects to lower it by ``descent`` and the adversary to raise it by ``ascent``,
    so a fall alone proves nothing. An error in either direction is one player's shortfall or the
    other's windfall: a shortfall must leave some of the gain, and a windfall is allowed to be
    larger. With no adversary this is Armijo's rule.
    """
    if error > TRUST * descent + ascent + slack:
        return False
    return ascent == 0 or -error <= TRUST * ascent + 2 * descent + slack
