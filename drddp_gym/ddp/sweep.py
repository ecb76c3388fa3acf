"""The backward sweep, for all three solvers.

At each step, from the last: expand Q about the path, eliminate the adversary if there is one, and
take an ordinary box-DDP step in (x, u).
"""

import math

from drddp_gym.checks import Array
from drddp_gym.ddp import dense
from drddp_gym.ddp.boxqp import solve_box_qp, solve_free
from drddp_gym.ddp.jit import evaluate, kernel, routine
from drddp_gym.ddp.records import NOT_CONCAVE, NOT_CONVEX, NOT_FINITE, OK, Iterate, Model, Task


@routine
def sweep(
    model: Model,
    task: Task,
    iterate: Iterate,
    S: Array,
    penalty: float,
    stiffness: float,
    damping: float,
) -> tuple[int, float, float, float]:
    """Write both players' laws, and S (T, nw, nw).

    ``damping`` is added to Q_uu, and ``stiffness`` stands in for λ in Q_ww.

    Returns the outcome; the controller's slope Σ kᵀQ_u and curvature Σ kᵀQ_uu k; and the
    adversary's predicted gain.
    """
    nx, nu, Q, V = model.nx, model.nu, model.Q, model.V
    low, high, k, column = model.vectors[0], model.vectors[1], model.vectors[2], model.vectors[4]
    Qu, Qux, Quu = Q[1 + nx :, 0], Q[1 + nx :], Q[1 + nx :, 1 + nx :]
    horizon = len(task.means)
    slope = curvature = gain = 0.0
    if not evaluate(model.terminal_value, (iterate.path[horizon], task.parameters[horizon]), (V,)):
        return NOT_FINITE, slope, curvature, gain
    for t in range(horizon - 1, -1, -1):
        z, law = iterate.path[t], iterate.law[t]
        outcome = _expand(
            model,
            z,
            task.means[t],
            task.parameters[t],
            penalty,
            stiffness,
            iterate.response[t],
            S[t],
        )
        if outcome != OK:
            return outcome, slope, curvature, gain
        gain += Q[0, 0] / 2

        for a in range(nu):
            Quu[a, a] += damping / model.limits[2, a] ** 2
            low[a], high[a] = model.limits[0, a] - z[nx + a], model.limits[1, a] - z[nx + a]
            if not math.isfinite(Qu[a] + Quu[a, a]):
                return NOT_FINITE, slope, curvature, gain
        if not solve_box_qp(Quu, Qu, model.vectors, model.free, model.factor):
            return NOT_CONVEX, slope, curvature, gain
        for a in range(nu):
            law[a, 0] = k[a]
            slope += k[a] * Qu[a]
            curvature += k[a] * Quu[a, a] * k[a]
            for b in range(a):
                curvature += 2 * k[a] * Quu[a, b] * k[b]

        # K = −Q_uu⁻¹ Q_ux, with zero rows for the controls held at a bound
        for j in range(1, 1 + nx):
            for a in range(nu):
                column[a] = -Qux[a, j]
            solve_free(model.factor, model.free, column)
            for a in range(nu):
                law[a, j] = column[a]

        # [V_x V_xx] = [Q_x Q_xx] + Q_xu [k K]
        for i in range(1, 1 + nx):
            for j in range(i + 1):
                entry = Q[i, j]
                for a in range(nu):
                    entry += Qux[a, i] * law[a, j]
                V[i, j] = entry
    total = slope + curvature + gain
    for i in range(1, 1 + nx):
        total += V[i, i]
    return (OK if math.isfinite(total) else NOT_FINITE), slope, curvature, gain


@kernel
def _expand(
    model: Model,
    z: Array,
    mean: Array,
    p: Array,
    penalty: float,
    stiffness: float,
    response: Array,
    S: Array,
) -> int:
    """Leave in ``model.Q`` the quadratic over (1, x, u), with the adversary at its best."""
    inputs = z, mean, p, model.V
    if model.fused:
        if not evaluate(
            model.expand, (*inputs, penalty, stiffness), (model.Q, response, S, model.scalars)
        ):
            return NOT_FINITE
        return NOT_CONCAVE if model.scalars[0] <= 0 else OK
    if not evaluate(model.expand, inputs, (model.nonzeros,)):
        return NOT_FINITE
    dense.assemble(model)
    if model.nw and not dense.eliminate(
        model, z[model.nx + model.nu :], penalty, stiffness, response, S
    ):
        return NOT_CONCAVE
    return OK
