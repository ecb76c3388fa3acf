"""How far the coming errors move each constraint row, once the controller has answered them.

A row at step k is followed backwards through the linearised model, by its adjoint λ = ∂g_k/∂x.
The error drawn at an earlier step would move it by ``unanswered`` if the controls stayed as
planned, and by ``planned`` under the plan's feedback law. That law does not defend a row which the
plan leaves inactive, but the plans to come will; and it knows nothing of the control bounds. So
what is left of an error is

    max(unanswered − authority / z,  min(planned, unanswered / (1 + ρ Γ))),

where the authority is how far the controls since then can move the row within their bounds, and z
is the row's quantile. Γ = Σ (∂g/∂u)² / ℓ_uu is how cheaply they do so, and ρ is the curvature of a
soft row's penalty, or infinite for a hard row. The variances of what is left add up, and the walk
ends at the first error that is answered in full: a back-off stops growing there.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.control.risk.jacobians import NEAR, STRIDE, Linear
from drddp_gym.ddp.jit.decorators import kernel, routine

# An error counts as answered once this share of it is left.
ANSWERED = 0.1
# A plan that saturates to retreat from a row would seem to have no authority, get larger back-offs,
# and retreat further. So its retreat counts as authority, up to this share of the controls' span.
RETREAT = 0.25
MOST_PUSH = 2.0  # standard deviations of the adversary's, that a back-off makes up for
ALIKE = 0.3  # the relative distance between a row's gradients at two far steps that share a walk
FORGOTTEN = 1e-3  # likewise under a law that is never planned again


class Noise(NamedTuple):
    """An error ξ (r,) is drawn independently at each step: an innovation of w, or a filter's."""

    bias: Array  # (r,), the mean of ξ / scale
    covariance: Array  # (r, r), likewise
    scales: Array  # (T, r), from this step on
    direct: Array  # (r, nx): how ξ moves the next state, other than through w
    response: Array  # (T, r, nw): how it moves w at its own step and at the following ones
    unexplained: Array  # (nx,): the variance that each step adds to the state besides
    estimate: Array  # (nx, nx): the covariance of the state about its estimate; or (0, 0)
    average: Any  # (1,) of ``adaptation.AVERAGE``


class Rows(NamedTuple):
    """The constraint rows, each (nc,)."""

    levels: Array  # the risk, or 0 for a row with no back-off
    stiffness: Array  # ρ; zero for a hard row
    uses_control: np.ndarray
    terminal: np.ndarray
    equality: np.ndarray
    tolerance: Array  # a smaller violation is none
    quantiles: Array  # the standard deviations to back off by
    sag: Array  # (T + 1, nc): by how much the plans give way at a soft row


class Spread(NamedTuple):
    """The result, and the room to work it out."""

    deviations: Array  # (T + 1, nc): each row's standard deviation
    sensitivities: Array  # (T + 1, nc): Σ ‖Lᵀa‖, over its slopes a in each earlier w
    means: Array  # (T + 1, nc): its mean less the plan's value, an adversary's moves included
    reach: Array  # (T + 1, nc): how much further the controls could have moved it
    root: Array  # L (nw, nw), the unit of a Wasserstein radius; or (0, 0) with none
    first_slopes: Array  # (nc, nw): its first a that is not zero, over its deviation there
    adjoints: Array  # (2, 2, nx + nu + nw): open and closed loop; λ, and λ [A B E]
    trail: Array  # (2, T, nw): λE at the steps walked so far
    effects: Array  # (2, r): ∂g/∂ξ, times the scale


def allocate(linear: Linear, draws: int, ball: bool) -> Spread:
    horizon, nx, width = linear.dynamics.shape
    nc, nw = linear.values.shape[1], width - nx - linear.controls.shape[1]
    results, root = np.zeros((4, *linear.values.shape)), np.eye(nw if ball else 0)
    room = map(np.zeros, [(nc, nw), (2, 2, width), (2, horizon, nw), (2, draws)])
    return Spread._make([*results, root, *room])


@kernel
def applies(rows: Rows, i: int, k: int, horizon: int) -> bool:
    if rows.uses_control[i]:
        return k < horizon
    return k == horizon if rows.terminal[i] else k > 0


@routine
def propagate(
    linear: Linear, noise: Noise, rows: Rows, horizon: int, replans: bool, out: Spread
) -> None:
    """Fill ``out``. Far steps that will be planned again share a walk, where they are alike."""
    for i in range(len(rows.levels)):
        for a in range(out.first_slopes.shape[1]):
            out.first_slopes[i, a] = 0.0
        found, shared = not len(out.root), -1
        for k in range(horizon + 1):
            out.deviations[k, i] = out.sensitivities[k, i] = out.means[k, i] = 0.0
            if not rows.levels[i] or not applies(rows, i, k, horizon):
                continue
            if k > NEAR and 0 <= shared > k - 2 * STRIDE and _alike(linear, noise, i, k, shared):
                out.deviations[k, i], out.means[k, i] = (
                    out.deviations[shared, i],
                    out.means[shared, i],
                )
                out.sensitivities[k, i] = out.sensitivities[shared, i]
                out.reach[k, i] = out.reach[shared, i]
                continue
            last, ended = _walk(linear, noise, rows, i, k, replans, out)
            shared = k if replans and ended else -1
            if not found and last >= 0:
                found, slope = True, out.trail[0 if replans else 1, last]
                for a in range(len(slope)):
                    out.first_slopes[i, a] = slope[a] / out.deviations[k, i]


@kernel
def _alike(linear: Linear, noise: Noise, i: int, k: int, earlier: int) -> bool:
    for r in range(noise.scales.shape[1]):
        if noise.scales[k - 1, r] != noise.scales[earlier - 1, r]:
            return False
    size = distance = 0.0
    for j in range(linear.slopes.shape[2]):
        size += linear.slopes[earlier, i, j] ** 2
        distance += (linear.slopes[k, i, j] - linear.slopes[earlier, i, j]) ** 2
    return distance <= ALIKE**2 * size


@kernel
def _walk(
    linear: Linear, noise: Noise, rows: Rows, i: int, k: int, replans: bool, out: Spread
) -> tuple[int, bool]:
    """Fill ``out`` for row i at step k.

    Returns the last step whose w moves it, or −1; and whether the walk ended before step 0.
    """
    nu, nx = linear.gains.shape[1:]
    slopes, stiffness = linear.slopes[k, i], rows.stiffness[i]
    variance, reach, gramian, last = quadratic(noise.estimate, slopes), 0.0, 0.0, -1
    open_loop, closed_loop = np.int64(0), np.int64(1)  # Numba would compile for each literal
    for j in range(nx + nu):
        out.adjoints[0, 1, j] = out.adjoints[1, 1, j] = slopes[j]
    ended, push, span = False, 0.0, 0.0
    for step in range(k - 1, -1, -1):
        if replans:
            by_control, left = out.adjoints[0, 1, nx : nx + nu], 0.0
            reach += authority(linear, step + 1, by_control)
            span += _span(linear, by_control)
            retreat = linear.values[step + 1, i] - linear.values[k, i]
            spare = max(reach, min(reach + retreat, RETREAT * span)) if retreat > 0 else reach
            gramian += _gramian(linear, step, by_control) if stiffness else 0.0
            unanswered = _step_back(linear, noise, step, k, open_loop, out)
            if stiffness:  # the row may be given up for the sake of the cost
                share = max(1 / (1 + stiffness * gramian) - ANSWERED, 0.0) / (1 - ANSWERED)
                if share:
                    planned = _step_back(linear, noise, step, k, closed_loop, out)
                    left = min(planned, unanswered * share)
            left = max(left, unanswered - spare / rows.quantiles[i]) if spare else unanswered
            done = spare > 0 and not left
        else:
            left = unanswered = _step_back(linear, noise, step, k, closed_loop, out)
            done = left < FORGOTTEN * math.sqrt(variance) and k - step > nx
        ended = done and (unanswered > 0 or k - step > nx)  # an error may take nx steps to arrive
        if ended:
            break
        variance += left * left
        slope = out.trail[0 if replans else 1, step]
        share = left / unanswered if unanswered else 0.0
        for a in range(len(slope)):
            push += share * slope[a] * linear.moves[step, a]
        for r in range(len(noise.bias)):
            out.means[k, i] += share * out.effects[0 if replans else 1, r] * noise.bias[r]
        size = share * _length(out.root, slope)
        if size:
            out.sensitivities[k, i] += size
            last = max(last, step)
    # An adversary at a λ near its threshold pushes without bound, and no back-off should chase it.
    most = MOST_PUSH * math.sqrt(variance)
    out.means[k, i] -= min(max(push, -most), most)
    out.deviations[k, i], out.reach[k, i] = math.sqrt(variance), reach if replans else math.inf
    return last, ended


@routine
def _step_back(linear: Linear, noise: Noise, step: int, k: int, loop: Any, out: Spread) -> float:
    """Take the open (0) or closed (1) loop's adjoint over ``step``.

    Returns the standard deviation that the error drawn there gives the row at step k.
    """
    nu, nx = linear.gains.shape[1:]
    adjoint, product, trail = out.adjoints[loop, 0], out.adjoints[loop, 1], out.trail[loop]
    for j in range(nx):
        adjoint[j] = product[j]
    if loop:
        for a in range(nu):
            for j in range(nx):
                adjoint[j] += product[nx + a] * linear.gains[step + 1, a, j]
    multiply(adjoint, linear.dynamics[linear.shared[step]], product)
    for a in range(trail.shape[1]):
        trail[step, a] = product[nx + nu + a]
    scale = noise.scales[step]
    for r in range(len(scale)):
        total = 0.0
        for j in range(noise.direct.shape[1]):
            total += adjoint[j] * noise.direct[r, j]
        for lag in range(min(k - step, noise.average[0].lags)):
            for a in range(trail.shape[1]):
                total += trail[step + lag, a] * noise.response[lag, r, a]
        out.effects[loop, r] = total * scale[r]
    variance = quadratic(noise.covariance, out.effects[loop])
    for j in range(len(noise.unexplained)):
        variance += adjoint[j] ** 2 * noise.unexplained[j]
    return math.sqrt(variance)


@kernel
def authority(linear: Linear, step: int, slopes: Array) -> float:
    """How far the controls at ``step`` can lower a row that has these ``slopes`` (nu,) in them."""
    total = 0.0
    for a in range(len(slopes)):
        if slopes[a]:
            bound = linear.bounds[0 if slopes[a] > 0 else 1, a]
            total += abs(slopes[a] * (bound - linear.controls[step, a]))
    return total


@kernel
def _span(linear: Linear, slopes: Array) -> float:
    """How far the controls move such a row from one of their bounds to the other."""
    total = 0.0
    for a in range(len(slopes)):
        if slopes[a]:
            total += abs(slopes[a]) * (linear.bounds[1, a] - linear.bounds[0, a])
    return total


@kernel
def _gramian(linear: Linear, step: int, slopes: Array) -> float:
    total, effort = 0.0, linear.effort[linear.shared[step]]
    for a in range(len(slopes)):
        if slopes[a]:
            total += slopes[a] ** 2 / effort[a] if effort[a] > 0 else math.inf
    return total


@kernel
def multiply(vector: Array, matrix: Array, out: Array) -> None:
    """out = vectorᵀ matrix, skipping the vector's zeros."""
    for column in range(matrix.shape[1]):
        out[column] = 0.0
    for j in range(len(matrix)):
        factor = vector[j]
        if factor:
            for column in range(matrix.shape[1]):
                out[column] += factor * matrix[j, column]


@kernel
def quadratic(covariance: Array, vector: Array) -> float:
    """vᵀ C v over the first entries of v, which rounding must not make negative."""
    total = 0.0
    for a in range(len(covariance)):
        if vector[a]:
            for b in range(len(covariance)):
                total += vector[a] * covariance[a, b] * vector[b]
    return 0.0 if total < 0 else total


@kernel
def _length(root: Array, slope: Array) -> float:
    """‖Lᵀa‖"""
    total = 0.0
    for b in range(len(root)):
        entry = 0.0
        for a in range(len(root)):
            entry += root[a, b] * slope[a]
        total += entry * entry
    return math.sqrt(total)
