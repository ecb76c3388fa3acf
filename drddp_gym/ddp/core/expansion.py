"""The quadratic model at one step, from the functions that ``expansion`` made."""

import math

from drddp_gym.checks import Array
from drddp_gym.ddp.core import linalg
from drddp_gym.ddp.jit.decorators import evaluate, glue, kernel, routine
from drddp_gym.ddp.jit.lanes import LANES, entry
from drddp_gym.ddp.records import NOT_CONCAVE, NOT_FINITE, OK, Model, Work

DISPLACEMENT = 1e-8  # from a point where the derivatives are not finite, relative to its size


@routine
def expand_end(model: Model, work: Work) -> bool:
    """Leave the terminal value, at ``model.prices``, in ``model.V``. False if it is not finite."""
    nx, V, tape, horizon = model.nx, model.V, model.terminal_value, len(work.S)
    for attempt in range(3):
        displace(work.iterate.path[horizon], attempt, model.scratch[0])
        inputs = model.scratch[0], work.task.parameters[horizon], model.prices
        if model.fused:
            evaluated = evaluate(tape.function, inputs, (V,))
        else:
            evaluated = evaluate(tape.function, inputs, (model.coefficients,))
            linalg.replay(tape, model.coefficients, model.tangents)
            linalg.copy_lower(V, nx, model.coefficients, model.tangents)
        if evaluated and math.isfinite(trace(V, 1 + nx)):
            return True
    return False


@glue
def expand_stage(
    model: Model,
    work: Work,
    t: int,
    z: Array,
    displaced: bool,
    penalty: float,
    stiffness: float,
    exact: bool,
) -> int:
    """Leave in ``model.Q`` the quadratic over (1, x, u), with the adversary at its best."""
    response, S, Q = work.iterate.response[t], work.S[t], model.Q
    if model.fused:
        if displaced or t < work.progress[0].known_from:
            _differentiate(model, work, t, z)
        given = z, work.derivatives[LANES + t], model.prices, model.V
        knobs = penalty, stiffness, 1.0 if exact else 0.0
        if not evaluate(model.exact.function, (*given, *knobs), (Q, response, S, model.scalars)):
            return NOT_FINITE
        return NOT_CONCAVE if model.scalars[0] <= 0 else OK
    inputs = z, work.task.means[t], work.task.parameters[t], model.root, model.prices, model.V
    tape = model.exact if exact else model.rough
    if not evaluate(tape.function, inputs, (model.coefficients,)):
        return NOT_FINITE
    linalg.replay(tape, model.coefficients, model.tangents)
    linalg.assemble(Q, len(z), model.coefficients, model.tangents, model.V, model.blas)
    if not model.nw:
        return OK
    if not math.isfinite(trace(Q, len(Q))):
        return NOT_FINITE
    d, penalties = z[model.nx + model.nu :], (penalty, stiffness)
    concave = linalg.eliminate(Q, d, penalties, response, S, model.blas, model.info)
    return OK if concave else NOT_CONCAVE


@routine
def _differentiate(model: Model, work: Work, t: int, z: Array) -> None:
    """At ``z`` for step ``t``, and on the path for the steps just before."""
    first, gathered = t + 1 - LANES, model.gathered
    for lane in range(LANES):
        step = max(first + lane, 0)
        _gather(gathered[0], lane, z if step == t else work.iterate.path[step])
        _gather(gathered[1], lane, work.task.means[step])
        _gather(gathered[2], lane, work.task.parameters[step])
        _gather(gathered[3], lane, model.root)
    inputs = gathered[0], gathered[1], gathered[2], gathered[3]
    evaluate(model.local, inputs, (work.derivatives[LANES + first],))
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
def trace(Q: Array, size: int) -> float:
    """The sum of the gradient and the diagonal, where any NaN or infinity shows."""
    total = 0.0
    for i in range(1, size):
        total += Q[i, 0] + Q[i, i]
    return total
