"""The backward sweep, for all three solvers.

At each step, from the last: expand Q about the path, eliminate the adversary if there is one, and
take an ordinary box-DDP step in (x, u). Where the path has a gap, f(z) ≠ x′, the next value is
first moved to where the dynamics really lead: V′_x += V′_xx·gap.
"""

import math
from typing import NamedTuple

from drddp_gym.checks import Array
from drddp_gym.ddp.core.augmented_lagrangian import set_prices
from drddp_gym.ddp.core.box_qp import solve_box_qp
from drddp_gym.ddp.core.expansion import displace, expand_end, expand_stage, trace
from drddp_gym.ddp.core.termination import Stakes, clear_stakes, note_stakes, total_stakes
from drddp_gym.ddp.jit.decorators import kernel, routine
from drddp_gym.ddp.jit.lanes import LANES, add_scaled, load, store, zeros
from drddp_gym.ddp.records import NOT_CONVEX, NOT_FINITE, OK, Model, Work

# Two dampings stand for ones that can hide no gain worth having: just enough to factorise a
# singular Q_uu, and that with ``VALLEY`` on each bounded control.
LEAST_DAMPING, NEGLIGIBLE_DAMPING = 5e-10, 1e-9
VALLEY = 1e-5  # among equal optima, the multipliers' last error bends the floor downwards
# Damping the controls alone takes away the feedback, and an unstable plant then magnifies any
# negative curvature, which calls for yet more. Once past this much, the states get a share too.
GRIP_FROM, GRIP = 300.0, 0.1


class Prediction(NamedTuple):
    """What the quadratic model expects of a whole step."""

    slope: float  # Σ kᵀQ_u
    curvature: float  # Σ kᵀQ_uu k
    ascent: float  # the adversary's gain
    gap_slope: float  # Σ V′_x·gap
    gap_curvature: float  # Σ gapᵀV′_xx gap


@routine
def sweep(model: Model, work: Work, penalty: float, unit: float) -> tuple[int, Prediction, Stakes]:
    """Write both players' laws, and S. The damping is in units of ``unit``."""
    nx, nu, Q, V, path = model.nx, model.nu, model.Q, model.V, work.iterate.path
    now = work.progress[0]
    exact, damping, stiffness = now.exact, now.damping, now.stiffness * penalty
    caution = now.caution * now.caution_unit
    slope = curvature = ascent = gap_slope = gap_curvature = 0.0
    t, left = len(work.S), now.open
    if now.displaced:  # some of the derivatives kept are not the path's own
        now.displaced, now.known_from = False, t
    now.gripping = damping > (NEGLIGIBLE_DAMPING if now.gripping else GRIP_FROM) and not model.nw
    grip = GRIP * damping * unit if now.gripping else 0.0
    if grip:
        _set_grips(path, grip, model.grips)
    clear_stakes(model)
    set_prices(model, work.duals, t, caution)
    outcome = OK if expand_end(model, work) else NOT_FINITE
    while t > 0 and outcome == OK:
        if t % 4 == 1 or t == len(work.S):  # a sample is enough, and cheaper
            note_stakes(model, path, t)
        t -= 1
        if grip:
            for j in range(nx):
                V[1 + j, 1 + j] += model.grips[j]
        if left:
            first, second = _cross_gap(V, work.gaps[t], left)
            gap_slope, gap_curvature = gap_slope + first, gap_curvature + second
        set_prices(model, work.duals, t, caution)
        z = path[t]
        for attempt in range(3):
            point = model.scratch[0, : len(z)] if attempt else z
            outcome = expand_stage(model, work, t, point, attempt > 0, penalty, stiffness, exact)
            if outcome == OK:
                outcome = _solve_for_control(model, z, damping, unit)
            if outcome != NOT_FINITE or attempt == 2:
                break
            now.displaced = True
            displace(z, attempt + 1, model.scratch[0])
        if outcome == OK:
            ascent += Q[0, 0] / 2
            k, Qux = model.vectors[2], Q[1 + nx :]
            for a in range(nu):
                slope += k[a] * Qux[a, 0]
                curvature += k[a] * Qux[a, 1 + nx + a] * k[a]
                for b in range(a):
                    curvature += 2 * k[a] * Qux[a, 1 + nx + b] * k[b]
            _step_back(model, work.iterate.law[t])
    if outcome == OK and not math.isfinite(slope + curvature + ascent + trace(V, 1 + nx)):
        outcome = NOT_FINITE
    now.fault, now.stiffness_used = t, now.stiffness
    prediction = Prediction(slope, curvature, ascent, gap_slope, gap_curvature)
    return outcome, prediction, total_stakes(model, path)


@kernel
def _solve_for_control(model: Model, z: Array, damping: float, unit: float) -> int:
    nx, nu, Q, low, high = model.nx, model.nu, model.Q, model.vectors[0], model.vectors[1]
    if not math.isfinite(trace(Q, 1 + nx + nu)):
        return NOT_FINITE
    Qu, Quu = Q[1 + nx :, 0], Q[1 + nx :, 1 + nx :]
    for a in range(nu):
        if damping > NEGLIGIBLE_DAMPING:
            Quu[a, a] += damping * unit / model.bounds[2, a] ** 2
        elif damping:  # relative, so that it is negligible in any units
            bounded = model.bounds[1, a] - model.bounds[0, a] <= 2 * model.bounds[2, a]
            least = VALLEY if bounded and damping > LEAST_DAMPING else 1e-15
            Quu[a, a] += 1e-7 * abs(Quu[a, a]) + least * unit / model.bounds[2, a] ** 2
        low[a], high[a] = model.bounds[0, a] - z[nx + a], model.bounds[1, a] - z[nx + a]
    return OK if solve_box_qp(Quu, Qu, model.vectors, model.free, model.factor) else NOT_CONVEX


@kernel
def _step_back(model: Model, law: Array) -> None:
    nx, nu, Q, V, K, factor = model.nx, model.nu, model.Q, model.V, model.gains, model.factor
    Qux, width, zero = Q[1 + nx :], K.shape[1], zeros(LANES)

    # K = −Q_uu⁻¹ Q_ux by the box QP's factors, with zero rows for the controls held at a bound
    for column in range(1, 1 + nx, LANES):
        for a in range(nu):
            row = add_scaled(zero, -1.0, load(Qux[a], column, zero))
            for b in range(a):
                row = add_scaled(row, -factor[a, b], load(K, b * width + column, zero))
            store(K, a * width + column, row)
        for a in range(nu - 1, -1, -1):
            row = add_scaled(zero, factor[a, a], load(K, a * width + column, zero))
            for b in range(a + 1, nu):
                row = add_scaled(row, -factor[b, a], load(K, b * width + column, zero))
            store(K, a * width + column, row)
    for a in range(nu):
        law[a, 0] = model.vectors[2, a]
        for j in range(nx):
            law[a, 1 + j] = K[a, 1 + j]

    # [V_x V_xx] = [Q_x Q_xx] + Q_xu [k K]. What runs over a row's end, the next row overwrites.
    for i in range(1, 1 + nx):
        slope = Q[i, 0]
        for a in range(nu):
            slope += Qux[a, i] * model.vectors[2, a]
        V[i, 0] = slope
        for column in range(1, i + 1, LANES):
            row = load(Q[i], column, zero)
            for a in range(nu):
                row = add_scaled(row, Qux[a, i], load(K, a * width + column, zero))
            store(V[i], column, row)


@kernel
def _set_grips(path: Array, grip: float, grips: Array) -> None:
    """Each state's damping, by how far it travels."""
    for j in range(len(grips)):
        low = high = path[0, j]
        for x in path[:, j]:
            low, high = min(low, x), max(high, x)
        grips[j] = grip / (high - low) ** 2 if high - low > 1e-6 * max(high, -low, 1e-6) else 0.0


@kernel
def _cross_gap(V: Array, gaps: Array, left: float) -> tuple[float, float]:
    gap, pull, nx = gaps[0], gaps[1], len(V) - 1
    first = second = 0.0
    for i in range(nx):
        total = 0.0
        for j in range(nx):
            total += V[1 + max(i, j), 1 + min(i, j)] * gap[j]
        pull[i] = left * total
        first += V[1 + i, 0] * left * gap[i]
        second += pull[i] * left * gap[i]
        V[1 + i, 0] += pull[i]
    return first, second
