"""The one solver loop, at a fixed λ: sweep, search along the step, adjust prices and damping.

Far from a solution the quadratic model may have no saddle. Then the curvature of the dynamics is
left out, or each player is held near the current path: *damping* is added to Q_uu, and *stiffness*
multiplies λ in Q_ww but not in Q_w. None of these moves a stationary point, and the loop reports
convergence only from a sweep without them.
"""

import math

from drddp_gym.ddp import multipliers
from drddp_gym.ddp.first_path import first_path
from drddp_gym.ddp.forward import Totals, accept, line_search, roll_out
from drddp_gym.ddp.jit import entry_point, kernel, read_clock
from drddp_gym.ddp.records import (
    DAMPING,
    EXACT,
    INFEASIBLE,
    ITERATION_LIMIT,
    KEEP,
    NOT_CONCAVE,
    NOT_CONVEX,
    NOT_FINITE,
    OK,
    OPEN,
    SHARE,
    STALLED,
    STIFFNESS,
    TIME_LIMIT,
    Model,
    Orders,
    Work,
)
from drddp_gym.ddp.stakes import terminal_stake
from drddp_gym.ddp.sweep import Regularisation, expand_end, sweep
from drddp_gym.problem.limits import FEASIBLE

# Damping is in units of the cost per step, so that scaling the costs changes nothing.
FIRST_DAMPING = 0.3
SLIGHT_DAMPING = 3e-3  # below this, try without
NEGLIGIBLE_DAMPING = 1e-9  # only enough to factorise a singular Q_uu
MAX_DAMPING = 1e14
DAMPING_FACTOR = 3.0
MAX_STIFFNESS = 100.0
MAX_NUDGES = 3
MAX_ROUNDS = 300  # of the multipliers
EPSILON = 2.2e-16
INNER = 0.1
POOR_PREDICTION = 0.1
NEARLY_THERE = 1e-2
SKETCH_WEIGHT = 100.0  # limits start this much stiffer about a path that the user drew


@entry_point
def iterate_to_saddle(model: Model, work: Work, orders: Orders) -> tuple[int, int, float, float]:
    """Improve ``work`` in place. Returns the outcome, steps taken, cost and violation."""
    duals, progress, horizon = work.duals, work.progress, len(work.S)
    penalty, patience, hurried = orders.penalty, orders.patience, orders.hurried
    totals = first_path(model, work, orders)
    if not math.isfinite(totals.cost):
        return NOT_FINITE, 0, math.nan, math.nan
    enforcing, hopeless = orders.enforce, False
    if enforcing:
        boost = SKETCH_WEIGHT if orders.start == KEEP and not hurried else 1.0
        multipliers.first_weights(model, duals, boost * _unit(model, work, totals, 0.0))
        totals = _repriced(model, work, totals)

    damping, next_damping, stiffness = progress[DAMPING], FIRST_DAMPING, progress[STIFFNESS]
    exact, rough_helps = progress[EXACT] > 0 and not progress[OPEN], not model.nw
    iterations = nudges = rounds = futile = wait = 0
    scale, last_gain, give = 0.0, math.inf, 1.0
    verifying = moved_prices = at_rounding = False
    outcome = STALLED
    while damping <= MAX_DAMPING and rounds < MAX_ROUNDS:
        unit = _unit(model, work, totals, scale) / horizon if damping or hurried else 0.0
        asked = Regularisation(exact, damping * unit, stiffness)
        repair = SLIGHT_DAMPING * unit if hurried else 0.0
        outcome, predicted, stakes, used = sweep(model, work, penalty, asked, repair)
        if hurried and used.damping > asked.damping:
            damping, verifying = used.damping / unit, True
        stiffness = used.stiffness
        if outcome == NOT_CONVEX and not hurried:
            if verifying and damping == 0:
                damping = NEGLIGIBLE_DAMPING
            elif exact and rough_helps and not verifying:
                exact, wait = False, 2
            else:
                damping = _more(damping, next_damping)
            outcome = STALLED
            continue
        if outcome == NOT_CONCAVE and not hurried and not exact:
            exact = True
            continue
        if outcome == NOT_CONCAVE and not hurried and patience > 0 and stiffness < MAX_STIFFNESS:
            stiffness *= 2
            continue
        if outcome != OK:
            outcome = STALLED if outcome == NOT_CONVEX else outcome
            break

        scale = stakes.stake + penalty * totals.moved
        if orders.answer:
            progress[SHARE] = predicted.ascent / scale if predicted.ascent else 0.0
            return _answer(model, work), 0, totals.cost, 0.0
        gain = predicted.ascent - predicted.slope - predicted.curvature / 2
        plain = exact and damping <= NEGLIGIBLE_DAMPING and stiffness == 1
        slack = 1e-13 * scale + 8 * EPSILON * (totals.size + stakes.linear + abs(totals.price))
        halved = gain < last_gain / 2
        settled = not progress[OPEN] and (
            gain <= orders.tolerance * scale + 1e-26 * stakes.quadratic
            or (not halved and gain <= min(slack, 1e-8 * scale))
            or at_rounding
        )
        if enforcing and not progress[OPEN] and not hurried:
            state = multipliers.survey(model, duals)
            if moved_prices:  # this gain shows how readily the limits give way
                before, give = give, gain / state.gain
                futile = futile + 1 if give <= min(3 * before, 1e-4) and state.pressed else 0
            due = settled or (gain <= INNER * state.gain and not moved_prices)
            moved_prices = False
            if multipliers.finished(state, orders.tolerance, scale):
                pass
            elif futile >= 2 and settled and not plain and not verifying:
                pass  # before giving up, make sure that this is a minimum
            elif futile >= 2 and (plain or futile > 5):
                enforcing, hopeless = False, state.violation > FEASIBLE
                if hopeless:
                    multipliers.share_the_breach(model, duals)
                    totals, last_gain, at_rounding = _repriced(model, work, totals), math.inf, False
                    continue
            elif due and not (verifying and settled):
                multipliers.update(model, duals, False)
                totals, rounds = _repriced(model, work, totals), rounds + 1
                moved_prices, last_gain, at_rounding, outcome = True, math.inf, False, STALLED
                continue
            elif plain:
                verifying = False
                if settled:
                    continue
        elif enforcing and settled:
            state = multipliers.survey(model, duals)
            settled = multipliers.finished(state, orders.tolerance, scale)
        if settled:
            if plain:
                break
            if not verifying:
                next_damping = damping or next_damping
                damping, stiffness, exact, verifying = 0.0, 1.0, True, True
                if not hurried:
                    continue
                outcome = ITERATION_LIMIT
                break
            if stiffness > 1 and not hurried:
                outcome = NOT_CONCAVE
                break
        if iterations >= orders.max_iterations:
            outcome = ITERATION_LIMIT
            break
        if not hurried and _late(orders):
            outcome = TIME_LIMIT
            break
        iterations += 1
        patience -= stiffness > 1

        # Stationary, but not a minimum.
        on_ridge = verifying and settled and gain <= 1e-16 * scale + 1e-26 * stakes.quadratic
        verifying = at_rounding = False
        outcome = STALLED
        if on_ridge:
            if nudges == MAX_NUDGES:
                break
            nudges, futile, slack = nudges + 1, 0, math.inf
            _nudge(model, work)
        elif halved and not damping:  # Newton is at work, even if rounding hides it from the cost
            slack += 8 * EPSILON * stakes.quadratic
        alpha, new, error = line_search(model, work, penalty, totals, predicted, slack, hurried)
        unmoved = new.cost == totals.cost and new.price == totals.price
        tiny = (alpha < 1 or unmoved) and not damping and _is_tiny(model, work, penalty, gain)
        at_rounding = tiny and unmoved
        if alpha > 0:
            totals = new
            accept(work.iterate.path, duals.values, work.trial, progress)
            progress[OPEN] *= 1 - alpha

        # The rough expansion serves while it predicts well; the exact one finishes the job.
        wait -= 1
        if not exact and not progress[OPEN]:
            rough_helps = not model.nw and alpha >= 0.25
            exact = alpha < 0.25 or (wait <= 0 and _time_for_exact(model, gain / scale, error))
        last_gain = gain
        if alpha >= 0.5:
            stiffness = max(stiffness / 2, 1.0)
        if alpha == 1:
            damping /= DAMPING_FACTOR
            if 0 < damping < SLIGHT_DAMPING:
                damping, next_damping = 0.0, max(damping, NEGLIGIBLE_DAMPING)
        elif alpha < 0.1 and not tiny and not (enforcing and alpha > 0):
            damping = _more(damping, next_damping) * (DAMPING_FACTOR if alpha == 0 else 1)

        if enforcing and alpha == 1 and (hurried or error < 0.1):  # spare a sweep
            state = multipliers.survey(model, duals)
            due = hurried or error * gain <= INNER * state.gain
            if due and futile < 2 and not multipliers.finished(state, orders.tolerance, scale):
                multipliers.update(model, duals, hurried)
                totals, rounds = _repriced(model, work, totals), rounds + 1
                moved_prices, last_gain, at_rounding = True, math.inf, False
        if hurried and (iterations >= orders.max_iterations or _late(orders)):
            outcome = ITERATION_LIMIT if iterations >= orders.max_iterations else TIME_LIMIT
            exact = exact and alpha < 0.25
            break

    progress[DAMPING], progress[STIFFNESS], progress[EXACT] = damping, stiffness, exact
    violation = multipliers.violation(model, duals)
    if hopeless and violation > FEASIBLE and outcome in (OK, STALLED):
        outcome = INFEASIBLE
    return outcome, iterations, totals.cost, violation


@kernel
def _time_for_exact(model: Model, share: float, error: float) -> bool:
    return share < NEARLY_THERE and (model.fused or error > POOR_PREDICTION)


@kernel
def _unit(model: Model, work: Work, totals: Totals, scale: float) -> float:
    """The size of the path's cost, less any constant."""
    at_end = terminal_stake(model.V, work.iterate.path) if expand_end(model, work) else 0.0
    unit = max(totals.variation + at_end, scale)
    return unit if 0 < unit < math.inf else 1.0


@kernel
def _repriced(model: Model, work: Work, totals: Totals) -> Totals:
    cost, _, moved, size, variation, pulled = totals
    return Totals(cost, multipliers.total_price(model, work.duals), moved, size, variation, pulled)


@kernel
def _late(orders: Orders) -> bool:
    return orders.deadline < math.inf and read_clock(orders.clock) > orders.deadline


@kernel
def _more(damping: float, at_least: float) -> float:
    grown = DAMPING_FACTOR * damping
    return grown if damping > NEGLIGIBLE_DAMPING else max(grown, at_least)


@kernel
def _is_tiny(model: Model, work: Work, penalty: float, gain: float) -> bool:
    """Whether the step moves no control by more than rounding inside the model can explain."""
    path, law, _ = work.iterate
    for t in range(len(work.S)):
        for a in range(model.nu):
            if abs(law[t, a, 0]) > 1e-9 * max(abs(path[t, model.nx + a]), model.bounds[2, a]):
                return False
    return not model.nw or gain <= 1e-18 * penalty


@kernel
def _nudge(model: Model, work: Work) -> None:
    """Replace the step by a small irregular one, to break a symmetry."""
    for t in range(len(work.S)):
        for a in range(model.nu):
            work.iterate.law[t, a, 0] = 1e-2 * model.bounds[2, a] * math.sin(1.0 + t * t + 2 * a)


@kernel
def _answer(model: Model, work: Work) -> int:
    """Leave on trial the adversary's whole step, against a controller that only reacts."""
    for t in range(len(work.S)):
        for a in range(model.nu):
            work.iterate.law[t, a, 0] = 0.0
    return OK if math.isfinite(roll_out(model, work, 1.0, False).cost) else NOT_CONCAVE
