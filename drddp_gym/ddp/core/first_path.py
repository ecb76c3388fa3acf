"""The path that the loop starts from.

Left open loop, an unstable plant falls over, and the nearest optimum is a way of falling. Holding
its state where it is breaks the dynamics instead, and the loop closes those gaps under feedback.
"""

import math

from drddp_gym.checks import Array
from drddp_gym.ddp.core.forward_pass import MEASURE, Totals, accept, roll_out
from drddp_gym.ddp.jit.decorators import glue, kernel
from drddp_gym.ddp.records import (
    CHOOSE,
    FOLLOW,
    HOLD,
    KEEP,
    TRUST,
    Model,
    Orders,
    Work,
)

RUNAWAY = 100.0  # growth over the second half of a path; a power of t up to the sixth stays below


@glue
def first_path(model: Model, work: Work, orders: Orders) -> Totals:
    """Turn the guess in ``work.iterate`` into a path, noting how and whether it has gaps."""
    (path, law, _), values, now = work.iterate, work.duals.values, work.progress[0]
    start, guessed = orders.start, orders.guessed
    now.open, now.began = 0.0, FOLLOW
    followed = roll_out(model, work, MEASURE if start == KEEP else 0.0)
    accept(path, values, work.trial, now.fault)
    if start == KEEP:
        now.open, now.began = 1.0, KEEP
    failed = not math.isfinite(followed.cost)
    if start in (FOLLOW, KEEP) or (start == TRUST and not (failed or _runs_away(path, model.nx))):
        return followed

    for t in range(len(path)):
        for j in range(model.nx):
            path[t, j] = path[min(t, guessed), j]
            for a in range(model.nu):
                law[t, a, 1 + j] = 0.0
    held = roll_out(model, work, MEASURE)
    cheaper = held.cost < followed.cost
    if start == CHOOSE:
        cheaper &= 2 * held.variation < followed.variation
    if start == HOLD or cheaper or (failed and math.isfinite(held.cost)):
        now.open, now.began = 1.0, HOLD
    else:
        held = roll_out(model, work, 0.0)
    accept(path, values, work.trial, now.fault)
    return held


@kernel
def _runs_away(path: Array, nx: int) -> bool:
    for j in range(nx):
        early = late = 0.0
        for t in range(len(path)):
            late = max(late, abs(path[t, j] - path[0, j]))
            early = late if 2 * t <= len(path) else early
        if late > RUNAWAY * early > 0:
            return True
    return False
