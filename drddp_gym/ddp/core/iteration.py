"""The one solver loop, at a fixed λ: sweep, judge, search along the step, and adjust.

It has converged when the path has no gaps, the hard limits are met, and a plain sweep predicts a
gain under ``tolerance`` times the stake, or no more than rounding explains.
"""

import math
from typing import Any

import numba
import numpy as np

from drddp_gym.ddp.core import augmented_lagrangian, outer_iteration, regularisation
from drddp_gym.ddp.core.backward_pass import Prediction, sweep
from drddp_gym.ddp.core.first_path import first_path
from drddp_gym.ddp.core.forward_pass import Totals, accept, line_search, roll_out
from drddp_gym.ddp.core.termination import Stakes
from drddp_gym.ddp.core.warm_start import take_laws, take_over
from drddp_gym.ddp.jit.decorators import entry_point, glue, kernel, read_clock
from drddp_gym.ddp.jit.references import Pinned, refer
from drddp_gym.ddp.records import (
    INFEASIBLE,
    ITERATION_LIMIT,
    KEEP,
    NOT_CONCAVE,
    NOT_CONVEX,
    NOT_FINITE,
    OK,
    PROGRESS,
    STALLED,
    TIME_LIMIT,
    Duals,
    Earlier,
    Iterate,
    Model,
    Orders,
    Task,
    Work,
)
from drddp_gym.problem.limits import FEASIBLE

MAX_NUDGES = 3
MAX_ROUNDS = 300
ROUNDING = 2e-15  # of a sum of a few terms
NOISE = 1e-26  # the square of a few hundred roundings


@entry_point
def iterate_to_saddle(
    model: Any, given: Work, earlier: Earlier, orders: Orders
) -> tuple[int, int, float, float]:
    """Improve ``earlier`` into ``given``. Returns the outcome, steps taken, cost and violation."""
    work = refer(given)
    take_over(model, work, earlier, orders.shift)
    now, book = work.progress[0], model.book[0]
    totals = first_path(model, work, orders)
    if not math.isfinite(totals.cost):
        return NOT_FINITE, 0, math.nan, math.nan
    now.known_from = len(work.S)
    outer_iteration.begin(model, work, orders, totals)
    regularisation.carry_on(now)
    iterations, nudges, patience, scale = 0, 0, orders.patience, 0.0
    swept = False
    while True:
        outcome, predicted, stakes = _find_step(model, work, orders, totals, scale, patience > 0)
        if outcome != OK or book.rounds > MAX_ROUNDS:
            outcome = STALLED if outcome in (OK, NOT_CONVEX) else outcome
            break
        scale = stakes.stake + book.stake + orders.penalty * totals.moved
        if orders.answer:
            now.share = predicted.ascent / scale if predicted.ascent else 0.0
            return _answer(model, work), 0, totals.cost, 0.0
        gain = predicted.ascent - predicted.slope - predicted.curvature / 2
        worth = outer_iteration.LEAST_UNIT * totals.size
        if orders.start == KEEP and not (swept or orders.hurried):
            worth = abs(predicted.gap_slope + predicted.gap_curvature / 2 - gain)
        swept = True
        if outer_iteration.firm_up(model, work, worth):
            continue
        slack = 1e-13 * scale + ROUNDING * (totals.size + stakes.linear + abs(totals.price))
        unseen = min(slack, 1e-8 * scale)
        settled = _has_settled(now, gain, orders.tolerance * scale, unseen, stakes)
        on_ridge = now.verifying and settled and gain <= 1e-16 * scale + NOISE * stakes.quadratic
        if book.enforcing and not now.open:
            enough = min(orders.tolerance, outer_iteration.STILL) * scale
            still = _has_settled(now, gain, enough, unseen, stakes)
            limits = outer_iteration.review(model, work, orders, gain, scale, still)
            if limits == outer_iteration.SWEEP_AGAIN:
                continue
            on_ridge = limits == outer_iteration.ON_RIDGE or (
                on_ridge and limits == outer_iteration.MET
            )
            settled &= limits == outer_iteration.MET
        if settled and regularisation.is_plain(now):
            break
        if settled and not now.verifying:
            regularisation.verify(now)
            if not orders.hurried:
                continue
            outcome = ITERATION_LIMIT  # the next run will tell
        elif settled and now.stiffness > 1 and not orders.hurried:
            outcome = NOT_CONCAVE
        elif iterations >= orders.max_iterations:
            outcome = ITERATION_LIMIT
        elif not orders.hurried and _late(orders):
            outcome = TIME_LIMIT
        elif (on_ridge and nudges == MAX_NUDGES) or outer_iteration.has_done_its_utmost(book):
            outcome = STALLED
        if outcome != OK:
            break

        iterations, patience = iterations + 1, patience - (now.stiffness > 1)
        if on_ridge:  # stationary, but not a minimum
            nudges, slack = nudges + 1, math.inf
            _nudge(model, work)
        elif gain < now.last_gain / 2 and not now.damping:
            # Newton's method is at work, though the cost may be too coarse to show it.
            slack += ROUNDING * stakes.quadratic
        totals = _take_step(model, work, orders, totals, predicted, slack, scale)
        if orders.hurried and (iterations >= orders.max_iterations or _late(orders)):
            outcome = ITERATION_LIMIT if iterations >= orders.max_iterations else TIME_LIMIT
            break

    if orders.hurried and not now.alpha:  # keep the law that worked
        take_laws(work.iterate, earlier.iterate, orders.shift)
    now.share = orders.penalty * totals.moved / scale if scale else 0.0
    violation = augmented_lagrangian.violation(model, work.duals)
    given_up = book.limited and not book.enforcing
    if given_up and violation > FEASIBLE and outcome != NOT_FINITE:
        outcome = INFEASIBLE
    return outcome, iterations, totals.cost, violation


@glue
def _find_step(
    model: Model, work: Work, orders: Orders, totals: Totals, scale: float, patient: bool
) -> tuple[int, Prediction, Stakes]:
    """Sweep, with as much regularisation as it takes. In a hurry, try thrice, in long strides."""
    now, unit, tries = work.progress[0], 0.0, 0
    while True:
        if now.damping and not unit:
            unit = regularisation.cost_unit(model, work, totals, scale) / len(work.S)
        outcome, predicted, stakes = sweep(model, work, orders.penalty, unit)
        if now.damping > regularisation.MAX_DAMPING:
            return NOT_CONVEX, predicted, stakes
        if not regularisation.after_failure(model, now, outcome, patient, orders.hurried):
            return outcome, predicted, stakes
        tries += 1
        if orders.hurried and tries == 3:
            now.alpha = 0.0
            return (TIME_LIMIT if _late(orders) else ITERATION_LIMIT), predicted, stakes


@kernel
def _has_settled(now: Any, gain: float, enough: float, unseen: float, stakes: Stakes) -> bool:
    stagnant = gain <= unseen and not gain < now.last_gain / 2
    small = gain <= enough + NOISE * stakes.quadratic
    return bool(small or stagnant or now.at_rounding) and not now.open


@glue
def _take_step(
    model: Model,
    work: Work,
    orders: Orders,
    totals: Totals,
    predicted: Prediction,
    slack: float,
    scale: float,
) -> Totals:
    now, book = work.progress[0], model.book[0]
    gain = predicted.ascent - predicted.slope - predicted.curvature / 2
    price = augmented_lagrangian.total_price(model, work.duals) if orders.firmness else totals.price
    totals = Totals(totals.cost, price, totals.moved, totals.size, totals.variation, 0.0)
    alpha, new, error = line_search(
        model, work, orders.penalty, totals, predicted, slack, orders.hurried
    )
    unmoved = new.cost == totals.cost and new.price == totals.price
    tiny = (alpha < 1 or unmoved) and not now.damping and _is_tiny(model, work, orders, gain)
    if alpha > 0:
        accept(work.iterate.path, work.duals.values, work.trial, len(work.S))
        now.open, now.known_from = now.open * (1 - alpha), len(work.S)
    left = error * gain if error < 0.1 and gain <= now.last_gain else math.inf
    last = alpha == 1 and not orders.hurried and gain * error**2 <= orders.tolerance * scale
    now.alpha, now.last_gain, now.at_rounding = alpha, gain, tiny and unmoved
    now.caution_unit = gain / len(work.S)
    regularisation.after_step(model, now, 1.0 if tiny else alpha, error, gain / scale, last)
    book.steps += 1
    if book.enforcing and slack < math.inf:  # a nudged path would spoil the multipliers
        outer_iteration.after_step(model, work, orders, new, left, scale)
    return new


@kernel
def _late(orders: Orders) -> bool:
    return orders.deadline < math.inf and read_clock(orders.clock) > orders.deadline


@kernel
def _is_tiny(model: Model, work: Work, orders: Orders, gain: float) -> bool:
    """Whether the step moves nothing by more than rounding inside the model can explain."""
    path, law, _ = work.iterate
    for t in range(len(work.S)):
        for a in range(model.nu):
            if abs(law[t, a, 0]) > 1e-9 * max(abs(path[t, model.nx + a]), model.bounds[2, a]):
                return False
    return not model.nw or gain <= 1e-18 * orders.penalty


@kernel
def _nudge(model: Model, work: Work) -> None:
    """Replace the step by a small irregular one, to break a symmetry."""
    for t in range(len(work.S)):
        for a in range(model.nu):
            work.iterate.law[t, a, 0] = 1e-2 * model.bounds[2, a] * math.sin(1.0 + t * t + 2 * a)


@glue
def _answer(model: Model, work: Work) -> int:
    """Leave on trial the adversary's whole step, against a controller that only reacts."""
    for t in range(len(work.S)):
        for a in range(model.nu):
            work.iterate.law[t, a, 0] = 0.0
    return OK if math.isfinite(roll_out(model, work, 1.0).cost) else NOT_CONCAVE


def compiled(model: Pinned) -> Any:
    """``iterate_to_saddle`` without Numba's check of types, which is a tenth of a small step.

    So every array that it is given must be contiguous, and of floats.
    """
    vector, table, stack = (np.zeros((1,) * axes) for axes in (1, 2, 3))
    iterate, duals = Iterate(table, stack, stack), Duals(table, table, vector, vector)
    progress = np.zeros(1, PROGRESS)
    work = Work(Task(vector, table, table), iterate, duals, stack, table, stack, table, progress)
    orders = Orders(*(kind() for kind in Orders.__annotations__.values()))
    kinds = map(numba.typeof, (model, work, Earlier(iterate, duals, progress), orders))
    return iterate_to_saddle.compile(tuple(kinds))  # type: ignore[attr-defined]
