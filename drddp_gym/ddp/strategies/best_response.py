"""The game at one λ, when the controller has hard limits to keep.

The adversary must not see the stiffening penalty that enforces them: it would profit from it, and
no λ would have a saddle point. So the two take turns. The controller solves its own problem, limits
and all, for the disturbances m + d. The adversary then takes a Newton step in the game in which
each hard limit has the fixed price of its multiplier.

Where the adversary has more sway over a limit than the controller, it outbids every price. Then
the limits are hidden from it: it plays *blind*, for the costs and the soft prices alone.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.ddp.plan import Plan, Status
from drddp_gym.ddp.records import Iterate
from drddp_gym.ddp.strategies.budget import Runs, Start, with_moves
from drddp_gym.problem.limits import FEASIBLE

MAX_TURNS = 40
FINEST_TOLERANCE = 1e-10  # the multipliers are not known well enough for less
ITERATIONS_PER_TURN = 200


def play(
    runs: Runs, earlier: Plan, shift: int, penalty: float, limit: float, patience: int
) -> Plan:
    start = runs.resume(earlier, shift)
    if start.duals is None or not start.duals.multipliers.any():
        free = runs.once(start._replace(duals=None), penalty, limit, patience, enforce=False)[0]
        if not free.violation > FEASIBLE:
            return free
    moves = first_moves(runs, start)
    solved = earlier.task is runs.task and earlier.converged and earlier.penalty == math.inf
    control = earlier if solved else reply(runs, start, moves)
    if not earlier.blind:
        plan = _take_turns(runs, control, moves, penalty, blind=False)
        if plan.converged or runs.out_of_budget(plan):
            return plan
    return _take_turns(runs, control, moves, penalty, blind=True)


def _take_turns(runs: Runs, control: Plan, moves: Array, penalty: float, blind: bool) -> Plan:
    stride, before, least, setbacks, damping = 1.0, None, math.inf, 0, 0.0
    for _ in range(MAX_TURNS):
        plan, step, share, damping = attack(runs, control, moves, penalty, blind, damping)
        if not plan.converged or share <= max(runs.tolerance, FINEST_TOLERANCE):
            return plan
        least, setbacks = (share, 0) if share < least else (least, setbacks + 1)
        if before is not None:  # Aitken's rule: the stride that would have ended the last step
            change = step - before
            stride *= -np.vdot(before, change) / (np.vdot(change, change) or math.inf)
        if stride <= 0 or setbacks == 3:
            break
        if runs.iterations >= runs.max_iterations:
            return replace(plan, status=Status.ITERATION_LIMIT)
        stride = min(max(stride, 0.1), 4.0)
        moves, before = moves + stride * step, step
        control = reply(runs, runs.resume(control), moves)
    return replace(plan, status=Status.PENALTY_TOO_SMALL)


def first_moves(runs: Runs, start: Start) -> Array:
    horizon, nw = runs.task.means.shape
    if not start.iterate.response.size:
        return np.zeros((horizon, nw))
    return start.iterate.path[:, -nw:].take(start.shift + np.arange(horizon), 0, mode="clip")


def reply(runs: Runs, start: Start, moves: Array, carried: Array | None = None) -> Plan:
    """The controller's plan for the adversary's ``moves`` (T, nw)."""
    pushes = moves if runs.root is None else moves @ runs.root.T
    task = runs.task._replace(means=runs.task.means + pushes)
    return runs.once(start, math.inf, ITERATIONS_PER_TURN, carried=carried, task=task)[0]


class Attack(NamedTuple):
    plan: Plan  # the game's, about the controller's
    step: Array  # (T, nw), the adversary's
    share: float = math.inf  # of the stake, that it would gain
    damping: float = 0.0  # that the sweep needed, and that the next may start from


def attack(
    runs: Runs, control: Plan, moves: Array, penalty: float, blind: bool, damping: float = 0.0
) -> Attack:
    game, duals = runs.models.game, control.duals
    assert duals is not None
    plan, iterate = replace(control, iterations=runs.iterations), with_moves(control.iterate, moves)
    plan.penalty, plan.iterate, plan.task, plan.root = penalty, iterate, runs.task, runs.root
    plan.curvature, plan.blind = np.zeros((len(moves), game.nw, game.nw)), blind
    if control.status not in (Status.CONVERGED, Status.ITERATION_LIMIT, Status.TIME_LIMIT):
        return Attack(plan, 0 * moves)
    prices = duals.multipliers + duals.weights * duals.values
    prices = np.where(runs.models.rows.equality, prices, prices.clip(0)) * runs.models.hard
    fixed = None if blind else duals._replace(multipliers=prices, weights=runs.models.rows.weights)
    start = Start(iterate, fixed, damping=damping)
    answer, work = runs.once(start, penalty, enforce=False, answer=True)
    if not answer.converged:
        plan.status = answer.status if control.converged else control.status
        return Attack(plan, 0 * moves)
    plan.iterate = Iterate(iterate.path, iterate.law, answer.iterate.response)
    plan.curvature = answer.curvature
    size = game.nx + game.nu
    step, now = work.trial[:-1, size : size + game.nw] - moves, work.progress
    return Attack(plan, step, now["share"][0], now["damping"][0])
