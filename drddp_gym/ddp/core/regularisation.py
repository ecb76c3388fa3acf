"""What the loop does while the quadratic model has no saddle, or cannot be trusted.

It leaves out the curvature of the dynamics and the limits, or holds each player near the current
path. *Damping* is added to Q_uu. *Stiffness* multiplies λ in Q_ww but not in Q_w. *Caution* gives
a hard limit some curvature before it binds, so that steps slow down as they near it. None of these
moves a stationary point, and only a *plain* sweep, with none, can show convergence.
"""

import math
from typing import Any

from drddp_gym.ddp.core.backward_pass import LEAST_DAMPING, NEGLIGIBLE_DAMPING
from drddp_gym.ddp.core.expansion import expand_end
from drddp_gym.ddp.core.forward_pass import Totals
from drddp_gym.ddp.core.termination import terminal_stake
from drddp_gym.ddp.jit.decorators import kernel, routine
from drddp_gym.ddp.records import NOT_CONCAVE, NOT_CONVEX, Model, Work

# Damping is in units of the cost per step, so that scaling the costs changes nothing.
FIRST_DAMPING = 0.3
SLIGHT_DAMPING = 3e-3  # below this, try without
MAX_DAMPING = 1e14
DAMPING_FACTOR = 3.0
MAX_STIFFNESS = 100.0
FIRST_CAUTION = 0.1  # in units of the last predicted gain per step; it grows to 1
SHORT_STEP = 0.25
TINY_STEP = 0.01  # needs damping, even if it was a limit that cut it short
POOR_PREDICTION = 0.1
NEARLY_THERE = 1e-2  # gain over stake, below which the exact expansion is worth trying
BAD_PREDICTION = 0.3
ROUGH_STEPS = 3  # after the exact expansion has failed
HEAVY_DAMPING = 10.0


@routine
def cost_unit(model: Model, work: Work, totals: Totals, at_least: float) -> float:
    """The size of the path's cost, less any constant; or 1, if that is only rounding."""
    for i in range(model.prices.shape[1]):
        model.prices[0, i] = model.prices[1, i] = 0.0
    at_end = terminal_stake(model.V, work.iterate.path) if expand_end(model, work) else 0.0
    unit = max(totals.variation + at_end, at_least)
    return unit if max(1e-14 * totals.size, 1e-20) < unit < 1e300 else 1.0


@kernel
def is_plain(now: Any) -> bool:
    undamped = now.damping <= NEGLIGIBLE_DAMPING and not now.caution
    return bool(now.exact and undamped and now.stiffness == 1)


@kernel
def is_slight(now: Any) -> bool:
    """Whether the predicted gain is still a fair guide to the real one."""
    return bool(now.damping <= DAMPING_FACTOR * SLIGHT_DAMPING and now.caution <= FIRST_CAUTION)


@kernel
def verify(now: Any) -> None:
    """Make the next sweep plain."""
    if now.damping > NEGLIGIBLE_DAMPING:
        now.next_damping = now.damping
    now.damping, now.caution, now.stiffness = 0.0, 0.0, 1.0
    now.exact = now.verifying = True


@kernel
def carry_on(now: Any) -> None:
    """Begin a run. Damping that gave the last one a step was for a scene that has since moved."""
    if now.alpha:
        now.damping = min(now.damping, HEAVY_DAMPING)
    now.exact &= not now.open
    now.last_gain, now.alpha, now.at_rounding = math.inf, 1.0, False


@kernel
def after_failure(model: Model, now: Any, outcome: int, patient: bool, hurried: bool) -> bool:
    """Regularise more after a sweep that found no saddle. False if nothing is left to try."""
    if outcome == NOT_CONCAVE and not (now.exact or hurried):
        now.exact = True
    elif outcome == NOT_CONCAVE and (hurried or (patient and now.stiffness < MAX_STIFFNESS)):
        now.stiffness *= 4 if hurried else 2
    elif outcome != NOT_CONVEX:
        return False
    elif now.verifying and now.damping == 0:
        now.damping = LEAST_DAMPING
    elif now.verifying and now.damping == LEAST_DAMPING and model.book[0].enforcing:
        now.damping = NEGLIGIBLE_DAMPING
    elif now.exact and not now.verifying and (hurried or _prefers_rough(model, now)):
        now.exact, now.rough_steps = False, ROUGH_STEPS
    else:
        _damp(now)
        now.damping *= DAMPING_FACTOR if hurried else 1
    return bool(now.damping <= MAX_DAMPING)


@kernel
def _prefers_rough(model: Model, now: Any) -> bool:
    """Negative curvature leads out of bad regions, so it is kept while cheap and mild."""
    mild = model.fused and not model.book[0].limited and now.damping < HEAVY_DAMPING
    return not (mild or model.nw) and now.damping >= now.rough_above


@kernel
def after_step(
    model: Model, now: Any, alpha: float, error: float, share: float, last: bool
) -> None:
    """Learn from a step of ``alpha``, with this ``error`` in a gain of this ``share`` of the stake.

    ``last`` is whether the next sweep should find nothing left to gain.
    """
    limited, now.verifying = model.book[0].limited, False
    now.rough_steps -= 1
    if not now.exact and not now.open:
        failed = now.misses > 2
        # After a failure, go back to it only if the exact one needs much more damping.
        now.rough_above = DAMPING_FACTOR * max(now.damping, FIRST_DAMPING) if failed else 0.0
        now.poor_steps = now.poor_steps + 1 if error > POOR_PREDICTION else 0
        # Where the exact expansion costs more, it must wait until the rough one slows down.
        due = share < NEARLY_THERE and (model.fused or now.poor_steps > 1)
        due |= error > BAD_PREDICTION and (model.fused or now.poor_steps > ROUGH_STEPS)
        now.exact = failed or last or (due and now.rough_steps <= 0)
    if alpha >= 0.5:
        now.stiffness = max(now.stiffness / 2, 1.0)
    if alpha == 1:
        now.caution = now.caution / 2 if now.caution > FIRST_CAUTION / 30 else 0.0
        now.damping /= DAMPING_FACTOR
        trusted = share < NEARLY_THERE and error < POOR_PREDICTION
        if now.damping and (now.damping < SLIGHT_DAMPING or trusted):
            now.damping, now.next_damping = 0.0, max(now.damping, 2 * NEGLIGIBLE_DAMPING)
    if alpha <= SHORT_STEP and limited:
        now.caution = min(max(FIRST_CAUTION, 4 * now.caution), 1.0)
    if alpha <= TINY_STEP or (alpha < 0.1 and now.misses > 1):
        _damp(now)
        now.damping *= DAMPING_FACTOR if alpha == 0 else 1


@kernel
def _damp(now: Any) -> None:
    grown = DAMPING_FACTOR * now.damping
    started = now.damping > NEGLIGIBLE_DAMPING
    now.damping = grown if started else max(grown, now.next_damping or FIRST_DAMPING)
