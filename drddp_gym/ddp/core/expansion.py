"""The quadratic model at one step, from the functions that ``codegen.derivatives`` made."""

import math

from drddp_gym.checks import Array
from drddp_gym.ddp.core import linalg
from drddp_gym.ddp.core.workspace import NOT_CONCAVE, NOT_FINITE, OK, Model, Work
from drddp_gym.ddp.jit.decorators import evaluate, glue, kernel, routine
from drddp_gym.ddp.jit.lanes import LANES, entry

DISPLACEMENT = 1e-8  # from a point where the derivatives are not finite, relative to its size
DISPLACEMENTS = 3  # none, up and down


@routine
def expand_terminal(model: Model, work: Work) -> bool:
    """Leave the terminal value, with its penalties, in ``model.V``. False if it is not finite."""
    nx, V, tape, horizon = model.nx, model.V, model.terminal_value, len(work.S)
    for attempt in range(DISPLACEMENTS):
        displace(work.iterate.path[horizon], attempt, model.point)
        inputs = model.point, work.task.parameters[horizon], model.penalty_terms, model.constants
        if model.unrolled:
            evaluated = evaluate(tape.function, inputs, (V,))
        else:
            evaluated = evaluate(tape.function, inputs, (model.coefficients,))
            linalg.replay(tape, model.coefficients, model.tangents)
            linalg.copy_lower(V, nx, model.coefficients, model.tangents)
        if evaluated and is_finite(V, 1 + nx, 0.0):
            return True
    return False


@glue
def expand_and_maximise(model: Model, work: Work, t: int, displaced: bool, penalty: float) -> int:
    """Leave in ``model.Q`` the quadratic over (1, x, u), with the adversary at its best."""
    now, response, S, Q = work.progress[0], work.iterate.response[t], work.S[t], model.Q
    z = model.point if displaced else work.iterate.path[t]
    damped = now.adversary_damping * penalty
    if model.unrolled:
        if displaced or t < now.known_from:
            _differentiate(model, work, t, z)
        given = z, work.derivatives[LANES + t], model.penalty_terms, model.V
        scalars = penalty, damped, 1.0 if now.exact else 0.0
        if not evaluate(model.exact.function, (*given, *scalars), (Q, response, S, model.scalar)):
            return NOT_FINITE
        return NOT_CONCAVE if model.scalar[0] <= 0 else OK
    task, tape = work.task, model.exact if now.exact else model.gauss_newton
    inputs = z, task.means[t], task.parameters[t], model.constants, model.penalty_terms, model.V
    if not evaluate(tape.function, inputs, (model.coefficients,)):
        return NOT_FINITE
    linalg.replay(tape, model.coefficients, model.tangents)
    linalg.assemble(Q, len(z), model.coefficients, model.tangents, model.V, model.blas)
    if not model.nw:
        return OK
    if not is_finite(Q, len(Q), 0.0):
        return NOT_FINITE
    d = z[model.nx + model.nu :]
    concave = linalg.eliminate(Q, d, (penalty, damped), response, S, model.blas, model.info)
    return OK if concave else NOT_CONCAVE


@routine
def _differentiate(model: Model, work: Work, t: int, z: Array) -> None:
    """At ``z`` for step ``t``, and on the trajectory for the steps just before."""
    first, gathered = t + 1 - LANES, model.gathered
    points, means, parameters, constants = gathered[0], gathered[1], gathered[2], gathered[3]
    for lane in range(LANES):
        step = max(first + lane, 0)
        _gather(points, lane, z if step == t else work.iterate.path[step])
        _gather(means, lane, work.task.means[step])
        _gather(parameters, lane, work.task.parameters[step])
        _gather(constants, lane, model.constants)
    evaluate(
        model.local, (points, means, parameters, constants), (work.derivatives[LANES + first],)
    )
    work.progress[0].known_from = min(work.progress[0].known_from, first)


@kernel
def _gather(out: Array, lane: int, values: Array) -> None:
    for j in range(values.size):
        out[lane * values.size + j] = entry(values, j)


@kernel
def displace(z: Array, attempt: int, point: Array) -> None:
    """z, then just above it, then just below. ‖v‖v and √h have their slopes beside 0, not at it."""
    sign = (0.0, 1.0, -1.0)[attempt]
    for j in range(len(z)):  # unevenly, or a difference of two states would stay zero
        point[j] = z[j] + sign * DISPLACEMENT * (1 + abs(z[j])) * (1 + j / len(z))


@kernel
def is_finite(Q: Array, size: int, total: float) -> bool:
    """Of ``total`` and a quadratic, in whose gradient and diagonal any NaN or infinity shows."""
    for i in range(1, size):
        total += Q[i, 0] + Q[i, i]
    return math.isfinite(total)
