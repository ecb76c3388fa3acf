"""The DDP iteration at a fixed λ, which all three solvers share."""

import math
from typing import Any

import numba
import numpy as np

from drddp_gym.ddp.core import outer_iteration, regularisation, termination, warm_start
from drddp_gym.ddp.core.augmented_lagrangian import infeasibility, violation
from drddp_gym.ddp.core.backward_pass import Expected, backward_pass
from drddp_gym.ddp.core.forward_pass import Totals, forward_pass, keep_first_constraints
from drddp_gym.ddp.core.line_search import take_step
from drddp_gym.ddp.core.termination import GO_ON, NOT_A_MINIMUM, REPEAT
from drddp_gym.ddp.core.workspace import (
    NOT_CONCAVE,
    NOT_CONVEX,
    NOT_FINITE,
    OK,
    STALLED,
    Earlier,
    Model,
    Settings,
    Work,
)
from drddp_gym.ddp.jit.decorators import call_back, entry_point, glue
from drddp_gym.ddp.jit.references import Pinned, refer
from drddp_gym.ddp.records import PROGRESS, Duals, Iterate, Task

REAL_TIME_PASSES = 3  # the most backward passes of one real-time iteration


@entry_point
def solve(
    model: Any, given: Work, earlier: Earlier, settings: Settings
) -> tuple[int, int, float, float]:
    """Improve ``earlier`` into ``given``. Returns the outcome, iterations, cost and violation."""
    work, model.outer[0].priority = refer(given), 1.0
    totals = warm_start.first_trajectory(model, work, earlier, settings)
    if not math.isfinite(totals.cost):
        return NOT_FINITE, 0, math.nan, math.nan
    _begin(model, work, settings, totals)

    outcome = GO_ON
    while outcome == GO_ON:
        outcome, expected = _regularised_backward_pass(model, work, settings, totals)
        if outcome != OK:
            break
        if settings.adversary_only:
            return _adversary_step(model, work, expected), 0, totals.cost, 0.0

        point = termination.classify(model, work, settings, totals, expected)
        point = outer_iteration.before_step(model, work, settings, totals, expected, point)
        outcome = termination.test(model, work, settings, point)
        if outcome != GO_ON:
            outcome = GO_ON if outcome == REPEAT else outcome
            continue

        totals, left = take_step(model, work, settings, totals, expected, point == NOT_A_MINIMUM)
        _log(model, settings, totals)
        outer_iteration.after_step(model, work, settings, totals, left, point)
        outcome = termination.budget(model, settings) if settings.real_time else GO_ON

    outcome, totals = _finish(model, work, earlier, settings, totals, outcome)
    return outcome, model.run[0].iterations, totals.cost, violation(model, work.duals)


@glue
def _begin(model: Model, work: Work, settings: Settings, totals: Totals) -> None:
    run = model.run[0]
    run.iterations = run.perturbations = run.damped_steps = 0
    run.scale, run.first_pass = 0.0, True
    outer_iteration.begin(model, work, settings, totals)
    regularisation.begin(work.progress[0])
    if settings.weight_scale > 1 and not settings.real_time:  # the penalties outweigh the cost
        run.scale = settings.weight_scale * model.outer[0].unit


@glue
def _regularised_backward_pass(
    model: Model, work: Work, settings: Settings, totals: Totals
) -> tuple[int, Expected]:
    """Repeat the backward pass with more regularisation, until it finds a saddle point."""
    now, run, unit, passes = work.progress[0], model.run[0], 0.0, 0
    while True:
        if now.damping and not unit:
            unit = termination.cost_unit(model, work, totals, run.scale) / len(work.S)
        outcome, expected = backward_pass(model, work, settings.penalty, unit)
        if now.damping > regularisation.MAX_DAMPING:
            return STALLED, expected
        if not regularisation.increase(model, now, settings, outcome):
            break
        passes += 1
        if settings.real_time and passes == REAL_TIME_PASSES:
            now.alpha = 0.0
            return termination.unfinished(settings), expected
    if outcome == NOT_CONVEX or (outcome == OK and outer_iteration.exhausted(model)):
        return STALLED, expected
    if outcome == OK:
        termination.measure_scale(model, work, settings, totals)
    return outcome, expected


@glue
def _log(model: Model, settings: Settings, totals: Totals) -> None:
    if settings.log:
        model.run[0].cost = totals.cost
        call_back(settings.log)


@glue
def _adversary_step(model: Model, work: Work, expected: Expected) -> int:
    """Leave on trial the adversary's whole step, against a controller that only reacts."""
    work.progress[0].share = expected.ascent / model.run[0].scale if expected.ascent else 0.0
    for t in range(len(work.S)):
        for a in range(model.nu):
            work.iterate.law[t, a, 0] = 0.0
    return OK if math.isfinite(forward_pass(model, work, 1.0).cost) else NOT_CONCAVE


@glue
def _finish(
    model: Model, work: Work, earlier: Earlier, settings: Settings, totals: Totals, outcome: int
) -> tuple[int, Totals]:
    now, scale = work.progress[0], model.run[0].scale
    if settings.real_time and not now.alpha:  # keep the law that worked
        warm_start.shift_laws(work.iterate, earlier.iterate, settings.shift)
    now.share = settings.penalty * totals.moved / scale if scale else 0.0
    now.infeasibility = infeasibility(model, work.duals)
    if now.infeasibility and model.outer[0].constrained and outcome != NOT_FINITE:
        totals = keep_first_constraints(model, work, totals)
        now.infeasibility = infeasibility(model, work.duals)
    return outer_iteration.verdict(model, work, outcome), totals


def compiled(model: Pinned) -> Any:
    """``solve`` without Numba's check of types, which is a tenth of a small step.

    So every array that it is given must be contiguous, and of floats.
    """
    vector, table, stack = (np.zeros((1,) * axes) for axes in (1, 2, 3))
    iterate, duals = Iterate(table, stack, stack), Duals(table, table, vector, vector)
    task, progress = Task(vector, table, table, table), np.zeros(1, PROGRESS)
    work = Work(task, iterate, duals, stack, table, stack, table, progress)
    settings = Settings(*(kind() for kind in Settings.__annotations__.values()))
    kinds = map(numba.typeof, (model, work, Earlier(iterate, duals, progress), settings))
    return solve.compile(tuple(kinds))  # type: ignore[attr-defined]
