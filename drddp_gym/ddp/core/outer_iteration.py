"""When to move the multipliers, and when to give the hard limits up.

A *round* lasts until the path has nearly settled at the present prices. Ending one early is the
commonest way to fail: the weights then grow without need, and the path crawls along a curved wall.
The limits are hopeless when, twice running, very high prices have not bought any less breach.
"""

import math
from typing import Any

from drddp_gym.ddp.core import augmented_lagrangian, regularisation
from drddp_gym.ddp.core.forward_pass import Totals
from drddp_gym.ddp.jit.decorators import glue, kernel
from drddp_gym.ddp.records import FOLLOW, KEEP, TRUST, Model, Orders, Work
from drddp_gym.problem.limits import FEASIBLE

MET, UNMET, SWEEP_AGAIN, ON_RIDGE = range(4)  # what ``review`` finds

# A round ends when the gain left is this share of what new prices would add, or of its first gain.
SETTLED = 0.1
SETTLED_SLOWLY = 0.01  # if any of its steps was cut short
UNYIELDING = 1e-4  # the share of a price rise that the path can escape, if the limits are hopeless
PATIENCE = 10  # steps that leave a stuck breach as it is
LEAST_UNIT = 1e-6  # of Σ|ℓ|
STILL = 1e-9  # a looser tolerance would end round after round without a step
MAX_DOUBTS = 3
LAST_STEPS = 40  # towards the least breach, once the limits are given up


@glue
def begin(model: Model, work: Work, orders: Orders, totals: Totals) -> None:
    book = model.book[0]
    book.limited = book.enforcing = orders.firmness > 0
    book.hopeless = False
    book.rounds = book.futile = book.doubts = book.steps = 0
    book.fresh = book.laboured = book.stuck = False
    book.breach = 0.0
    book.give, book.first_gain, book.stake = 1.0, math.inf, 0.0
    if book.enforcing:
        book.unit = regularisation.cost_unit(model, work, totals, LEAST_UNIT * totals.size)
        augmented_lagrangian.first_weights(model, work.duals, orders.firmness * book.unit)
        if orders.start == TRUST and augmented_lagrangian.rides_a_limit(model, work.duals):
            augmented_lagrangian.rescale(model, work.duals, augmented_lagrangian.FIRM)
        book.stake = augmented_lagrangian.stake(model, work.duals)


@kernel
def firm_up(model: Model, work: Work, worth: float) -> bool:
    """Raise the weights if the cost is ``worth`` more than the first path showed, as at rest."""
    book = model.book[0]
    if not (book.enforcing and worth > 2 * book.unit):
        return False
    augmented_lagrangian.rescale(model, work.duals, worth / book.unit)
    book.unit = worth
    return True


@glue
def review(
    model: Model, work: Work, orders: Orders, gain: float, scale: float, settled: bool
) -> int:
    """After a sweep, on a path with no gaps."""
    book, now, state = (
        model.book[0],
        work.progress[0],
        augmented_lagrangian.survey(model, work.duals),
    )
    fresh, book.fresh = book.fresh, False
    if fresh:  # this gain shows how readily the limits give way
        before, book.give = book.give, gain / state.gain
        # Weights that were only too low show as a give that grows with them.
        unyielding = book.give <= min(3 * before, UNYIELDING)
        futile = state.pressed and (unyielding or (book.stuck and book.laboured))
        book.futile = book.futile + 1 if futile else 0
        book.first_gain, book.laboured = gain, False
    if augmented_lagrangian.finished(state, orders.tolerance, scale):
        return MET
    if orders.hurried:
        return UNMET
    if book.futile >= 2:
        return _give_up(model, work, state.violation)
    share = SETTLED_SLOWLY if book.laboured else SETTLED
    near = gain <= min(share * min(state.gain, book.first_gain), now.last_gain)
    if abs(state.violation - book.breach) > 0.01 * book.breach:
        book.breach, book.steps = state.violation, 0
    jammed = book.stuck and book.steps >= PATIENCE and gain <= SETTLED * state.gain
    if (
        settled
        or jammed
        or (near and now.alpha == 1 and not fresh and regularisation.is_slight(now))
    ):
        _next_round(model, work, orders, state)
        return SWEEP_AGAIN
    return UNMET


@glue
def after_step(
    model: Model, work: Work, orders: Orders, totals: Totals, left: float, scale: float
) -> None:
    """``left`` is a guess at the gain that the step has left, which may spare a sweep."""
    book, now = model.book[0], work.progress[0]
    book.laboured |= now.alpha < 1
    if orders.start not in (FOLLOW, KEEP) and not (book.rounds or orders.hurried):
        # A poor guess costs far more than a solution, and made the first weights too high.
        unit = regularisation.cost_unit(model, work, totals, LEAST_UNIT * totals.size)
        if unit < book.unit / 2:
            augmented_lagrangian.rescale(model, work.duals, unit / book.unit)
            book.unit = unit
    smooth = left < math.inf and not book.laboured and regularisation.is_slight(now)
    if now.alpha == 1 and book.futile < 2 and (orders.hurried or smooth):
        state = augmented_lagrangian.survey(model, work.duals)
        near = orders.hurried or left <= SETTLED * min(state.gain, book.first_gain)
        if near and not augmented_lagrangian.finished(state, orders.tolerance, scale):
            _next_round(model, work, orders, state)


@kernel
def has_done_its_utmost(book: Any) -> bool:
    return bool(book.hopeless and book.steps > LAST_STEPS)


@kernel
def _next_round(
    model: Model, work: Work, orders: Orders, state: augmented_lagrangian.Survey
) -> None:
    book, now = model.book[0], work.progress[0]
    book.stuck, book.steps = state.stuck, 0
    augmented_lagrangian.update(model, work.duals, orders.hurried)
    book.rounds, book.fresh, book.stake = (
        book.rounds + 1,
        True,
        augmented_lagrangian.stake(model, work.duals),
    )
    now.last_gain, now.at_rounding, now.verifying = math.inf, False, False


@kernel
def _give_up(model: Model, work: Work, violation: float) -> int:
    """But not at a point where the breach is only stationary, like an obstacle's centre."""
    book, now = model.book[0], work.progress[0]
    if not regularisation.is_plain(now) and book.doubts < MAX_DOUBTS:
        if not now.verifying:
            regularisation.verify(now)
            return SWEEP_AGAIN
        book.doubts, book.futile = book.doubts + 1, 0
        return ON_RIDGE
    book.enforcing, book.hopeless = False, violation > FEASIBLE
    if not book.hopeless:
        return MET
    augmented_lagrangian.share_the_breach(model, work.duals)
    book.stake, book.steps = 0.0, 0
    now.last_gain, now.at_rounding, now.verifying = math.inf, False, False
    return SWEEP_AGAIN
