"""The game at one λ under hard constraints, by alternating best responses.

The adversary must not see the growing penalty that enforces them: it would profit from it, and no λ
would have a saddle point. So the two take turns. The controller solves its constrained problem for
the disturbances m + d. The adversary then takes a Newton step on the Lagrangian, with the
multipliers fixed.

Where the adversary moves a constraint more easily than the controller does, the multiplier grows
without bound. Then the hard constraints are hidden from it: it plays *blind*, for the costs and the
soft penalties alone.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.ddp.plan import Plan, Status
from drddp_gym.ddp.records import Iterate
from drddp_gym.ddp.strategies.budget import Budget, Start, fresh, with_moves

MAX_TURNS = 40
FINEST_TOLERANCE = 1e-10  # the multipliers are not known well enough for less
ITERATIONS_PER_TURN = 200


def play(
    budget: Budget, earlier: Plan, shift: int, penalty: float, limit: float, damped_steps: int
) -> Plan:
    start = budget.resume(earlier, shift)
    if start.duals is None or not start.duals.multipliers.any():
        unweighted = start._replace(duals=None)
        free = budget.run(unweighted, penalty, limit, damped_steps, enforce=False)[0]
        if not free.progress["infeasibility"][0]:
            return free
    moves = first_moves(budget, start)
    solved = earlier.task is budget.task and earlier.converged and earlier.penalty == math.inf
    control = earlier if solved else reply(budget, start, moves)
    if not earlier.blind:
        plan = _take_turns(budget, control, moves, penalty, blind=False)
        if plan.converged or budget.is_spent(plan):
            return plan
    return _take_turns(budget, control, moves, penalty, blind=True)


def _take_turns(budget: Budget, control: Plan, moves: Array, penalty: float, blind: bool) -> Plan:
    stride, before, least, setbacks, damping = 1.0, None, math.inf, 0, 0.0
    for _ in range(MAX_TURNS):
        plan, step, share, damping = attack(budget, control, moves, penalty, blind, damping)
        if not plan.converged or share <= max(budget.tolerance, FINEST_TOLERANCE):
            return plan
        least, setbacks = (share, 0) if share < least else (least, setbacks + 1)
        if before is not None:  # Aitken's rule: the stride that would have ended the last step
            change = step - before
            stride *= -np.vdot(before, change) / (np.vdot(change, change) or math.inf)
        if stride <= 0 or setbacks == 3:
            break
        if budget.iterations >= budget.max_iterations:
            return replace(plan, status=Status.ITERATION_LIMIT)
        stride = min(max(stride, 0.1), 4.0)
        moves, before = moves + stride * step, step
        control = reply(budget, budget.resume(control), moves)
    return replace(plan, status=Status.PENALTY_TOO_SMALL)


def first_moves(budget: Budget, start: Start) -> Array:
    horizon, nw = budget.task.means.shape
    if not start.iterate.response.size:
        return np.zeros((horizon, nw))
    return start.iterate.path[:, -nw:].take(start.shift + np.arange(horizon), 0, mode="clip")


def reply(budget: Budget, start: Start, moves: Array, carried: Array | None = None) -> Plan:
    """The controller's plan for the adversary's ``moves`` (T, nw)."""
    pushes = moves if budget.root is None else moves @ budget.root.T
    task = budget.task._replace(means=budget.task.means + pushes)
    return budget.run(start, math.inf, ITERATIONS_PER_TURN, carried=carried, task=task)[0]


class Attack(NamedTuple):
    plan: Plan  # the game's, about the controller's
    step: Array  # (T, nw), the adversary's
    share: float = math.inf  # of the cost scale, that it would gain
    damping: float = 0.0  # that the backward pass needed, and that the next may start from


def attack(
    budget: Budget, control: Plan, moves: Array, penalty: float, blind: bool, damping: float = 0.0
) -> Attack:
    game, duals = budget.models.game, control.duals
    assert duals is not None
    plan = replace(control, iterations=budget.iterations)
    iterate = with_moves(control.iterate, moves)
    plan.penalty, plan.iterate, plan.task, plan.root = penalty, iterate, budget.task, budget.root
    plan.curvature, plan.blind = np.zeros((len(moves), game.nw, game.nw)), blind
    if control.status not in (Status.CONVERGED, Status.ITERATION_LIMIT, Status.TIME_LIMIT):
        return Attack(plan, 0 * moves)
    slopes = duals.multipliers + duals.weights * duals.values
    slopes = np.where(budget.models.rows.equality, slopes, slopes.clip(0)) * budget.models.hard
    fixed = duals._replace(multipliers=slopes, weights=budget.models.rows.weights)
    start = Start(iterate, None if blind else fixed, progress=fresh(damping=damping))
    answer, work = budget.run(start, penalty, enforce=False, adversary_only=True)
    if not answer.converged:
        plan.status = answer.status if control.converged else control.status
        return Attack(plan, 0 * moves)
    plan.iterate = Iterate(iterate.path, iterate.law, answer.iterate.response)
    plan.curvature = answer.curvature
    size = game.nx + game.nu
    step, now = work.trial[:-1, size : size + game.nw] - moves, work.progress
    return Attack(plan, step, now["share"][0], now["damping"][0])
