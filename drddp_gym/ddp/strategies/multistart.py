"""The nominal plan from a guess, or from none."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array
from drddp_gym.ddp.core.augmented_lagrangian import FIRM
from drddp_gym.ddp.core.warm_start import (
    HOLD_STATE,
    KEEP_STATES,
    ROLL_OUT,
    ROLL_OUT_IF_CHEAP,
    ROLL_OUT_IF_STABLE,
)
from drddp_gym.ddp.plan import Plan, Status, is_final, rank
from drddp_gym.ddp.records import Task
from drddp_gym.ddp.strategies import hand_over
from drddp_gym.ddp.strategies.budget import GAUSS_NEWTON, Budget, Start, open_loop
from drddp_gym.problem import Problem

LONG_HORIZON = 60
PATIENT_ITERATIONS = 300  # with hard constraints, after which another start is the better bet
COARSE_ITERATIONS, COARSE_TOLERANCE = 40, 1e-3


class Guess(NamedTuple):
    controls: Array | None = None  # (T, nu)
    states: Array | None = None  # (T + 1, nx)


def read_guess(problem: Problem, horizon: int, controls: Any, states: Any) -> Guess:
    if controls is not None:
        controls = checks.per_step("initial_controls", controls, horizon, (problem.control_dim,))
    if states is not None:
        states = checks.per_step("initial_states", states, horizon + 1, (problem.state_dim,))
    return Guess(controls, states)


def solve_nominal(budget: Budget, guess: Guess) -> Plan:
    """Try one start after another until a plan converges; failing that, return the best."""
    first = first_start(budget, guess)
    if guess.controls is None and guess.states is None:
        first = _from_half(budget, first)
    best = budget.run(first, math.inf, _patience(budget))[0]
    if not (is_final(best) or budget.is_spent(best)):
        for plan in _other_attempts(budget, guess, first, best):
            best = min(best, plan, key=rank)
            if is_final(plan) or budget.is_spent(plan):
                break
        if best.status is Status.ITERATION_LIMIT and budget.iterations < budget.max_iterations:
            best = min(budget.run(budget.resume(best), math.inf)[0], best, key=rank)
    if guess.controls is not None or not budget.is_spent(best):
        best = no_worse_than(budget, first, best)
    if best.converged and guess.states is None and not budget.models.constrained:
        best = _stay_at_best(budget, best)
    best.iterations = budget.iterations
    return best


def no_worse_than(budget: Budget, start: Start, plan: Plan) -> Plan:
    """``plan``, or the trajectory that it started from if that violates the constraints less."""
    if plan.converged or not plan.progress["infeasibility"][0]:
        return plan
    unmoved = budget.run(start, math.inf, 0)[0]
    if rank(plan) <= rank(unmoved):
        return plan
    if not unmoved.converged:
        refuted = plan.status is Status.INFEASIBLE and not unmoved.progress["infeasibility"][0]
        unmoved.status = Status.STALLED if refuted else plan.status
    return unmoved


def _patience(budget: Budget) -> float:
    return PATIENT_ITERATIONS if budget.models.constrained else math.inf


def _other_attempts(budget: Budget, guess: Guess, first: Start, failed: Plan) -> Iterator[Plan]:
    """A run that is merely slow is handed over at once; otherwise that comes last."""
    starts = _other_starts(budget, guess, failed)
    own = (budget.run(start, math.inf, _patience(budget))[0] for start in starts)
    if not budget.models.constrained:
        return own
    others = hand_over.attempts(budget, first, failed)
    return chain(others, own) if failed.status is Status.ITERATION_LIMIT else chain(own, others)


def first_start(budget: Budget, guess: Guess) -> Start:
    if guess.states is None:
        return _start(
            budget, guess, ROLL_OUT_IF_CHEAP if guess.controls is None else ROLL_OUT_IF_STABLE
        )
    return _start(budget, guess, KEEP_STATES, FIRM)  # respect the side that it passes on


def _start(budget: Budget, guess: Guess, how: int, weight_scale: float = 1.0) -> Start:
    model, rows = budget.models.nominal, len(budget.task.means) + 1
    nx, nu = model.nx, model.nu
    trajectory = np.zeros((rows, nx + nu))
    if guess.states is not None:
        trajectory[:, :nx] = guess.states
        for index in model.angles:
            trajectory[:, index] = np.unwrap(np.r_[budget.task.x0[index], trajectory[1:, index]])
    controls = 0.0 if guess.controls is None else guess.controls
    trajectory[:-1, nx:] = np.minimum(np.maximum(controls, model.lower), model.upper)
    return Start(
        open_loop(trajectory, nx), how=how, weight_scale=weight_scale, progress=GAUSS_NEWTON
    )


def _other_starts(budget: Budget, guess: Guess, failed: Plan) -> Iterator[Start]:
    """Each differs in its trajectory and, with hard constraints, in how firm they are at first."""
    other = ROLL_OUT if failed.progress["began"][0] == HOLD_STATE else HOLD_STATE
    slow, infeasible = failed.status is Status.ITERATION_LIMIT, failed.status is Status.INFEASIBLE
    yield _start(budget, Guess(guess.controls), other, 1 / FIRM if slow else FIRM)
    # The guess may sit where the model is singular, or where the controls have no effect.
    model = budget.models.nominal
    low, high, typical = model.lower, model.upper, model.typical
    middle = np.where(np.isfinite(low), low + typical, np.minimum(high - typical, 0))
    guess = Guess(middle + 0.1 * typical)
    yield _start(budget, guess, ROLL_OUT_IF_STABLE, FIRM if infeasible else 1.0)


def _stay_at_best(budget: Budget, plan: Plan) -> Plan:
    """If the trajectory leaves a cheap point, and staying there would cost less, try to stay.

    A pendulum that is swung up may well fall and come round again: no small change removes a turn.
    """
    stop = plan.progress["stop"][0]
    if not stop:
        return plan
    trajectory = plan.iterate.path.copy()
    trajectory[stop:] = trajectory[stop]
    start = Start(plan.iterate._replace(path=trajectory), how=KEEP_STATES)
    if not budget.run(start, math.inf, 0)[0].value < plan.value:
        return plan
    other = budget.run(start, math.inf, max(2 * budget.iterations, COARSE_ITERATIONS))[0]
    return other if other.converged and other.value < plan.value else plan


def _from_half(budget: Budget, start: Start) -> Start:
    """Solve the first half roughly, which saves its own cost.

    Over a long horizon zero controls stray far, and the first steps would decide by chance which
    side of an obstacle to pass.
    """
    x0, means, parameters, back_offs = budget.task
    if len(means) < LONG_HORIZON or budget.models.constrained:
        return start
    half, limit = len(means) // 2, min(budget.max_iterations - budget.iterations, COARSE_ITERATIONS)
    task = Task(x0, means[:half], parameters[: half + 1], back_offs[: half + 1])
    short = Budget(budget.models, task, budget.samples, limit, COARSE_TOLERANCE, budget.deadline)
    short.log = budget.log
    plan = short.run(start, math.inf)[0]
    budget.iterations += plan.iterations
    if plan.status is Status.NOT_FINITE or plan.has_gaps:
        return start
    return start._replace(iterate=plan.iterate, guessed=half)
