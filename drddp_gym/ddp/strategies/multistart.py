"""The nominal plan from a guess, or from none."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array
from drddp_gym.ddp.core.augmented_lagrangian import FIRM
from drddp_gym.ddp.plan import Plan, Status, is_final, rank
from drddp_gym.ddp.records import CHOOSE, FOLLOW, HOLD, KEEP, TRUST, Iterate, Task
from drddp_gym.ddp.strategies.budget import Runs, Start
from drddp_gym.problem import Problem

LONG_HORIZON = 60
PATIENT_ITERATIONS = 600  # with hard limits, after which another start is the better bet
ROUGH_ITERATIONS, ROUGH_TOLERANCE = 40, 1e-3


class Guess(NamedTuple):
    controls: Array | None = None  # (T, nu)
    states: Array | None = None  # (T + 1, nx)


def read_guess(problem: Problem, horizon: int, controls: Any, states: Any) -> Guess:
    if controls is not None:
        controls = checks.per_step("initial_controls", controls, horizon, (problem.control_dim,))
    if states is not None:
        states = checks.per_step("initial_states", states, horizon + 1, (problem.state_dim,))
    return Guess(controls, states)


def solve_nominal(runs: Runs, guess: Guess) -> Plan:
    """Try one start after another until a plan converges; failing that, return the best."""
    start = first_start(runs, guess)
    if guess.controls is None and guess.states is None:
        start = _from_half(runs, start)
    limit = max(runs.max_iterations // 3, PATIENT_ITERATIONS) if runs.models.limited else math.inf
    best = runs.once(start, math.inf, limit)[0]
    if not (is_final(best) or runs.out_of_budget(best)):
        for start in _other_starts(runs, guess, best):
            plan = runs.once(start, math.inf, limit)[0]
            best = min(best, plan, key=rank)
            if is_final(plan) or runs.out_of_budget(plan):
                break
        if best.status is Status.ITERATION_LIMIT and runs.iterations < runs.max_iterations:
            best = runs.once(runs.resume(best), math.inf)[0]
    if best.converged and guess.states is None and not runs.models.limited:
        best = _stay_at_best(runs, best)
    best.iterations = runs.iterations
    return best


def first_start(runs: Runs, guess: Guess) -> Start:
    if guess.states is None:
        return _start(runs, guess, CHOOSE if guess.controls is None else TRUST)
    return _start(runs, guess, KEEP)._replace(firmness=FIRM)  # respect the side that it passes on


def _start(runs: Runs, guess: Guess, how: int) -> Start:
    model, rows = runs.models.nominal, len(runs.task.means) + 1
    nx, nu = model.nx, model.nu
    path = np.zeros((rows, nx + nu))
    if guess.states is not None:
        path[:, :nx] = guess.states
        for index in model.angles:
            path[:, index] = np.unwrap(np.r_[runs.task.x0[index], path[1:, index]])
    controls = 0.0 if guess.controls is None else guess.controls
    path[:-1, nx:] = np.minimum(np.maximum(controls, model.bounds[0]), model.bounds[1])
    iterate = Iterate(path, np.zeros((rows, nu, 1 + nx)), np.zeros((rows, 0, 1 + nx + nu)))
    return Start(iterate, how=how)


def _other_starts(runs: Runs, guess: Guess, failed: Plan) -> Iterator[Start]:
    """Each differs in its path and, with hard limits, in how firm they are at first."""
    other = FOLLOW if failed.progress["began"][0] == HOLD else HOLD
    slow = failed.status is Status.ITERATION_LIMIT
    yield _start(runs, Guess(guess.controls), other)._replace(firmness=1 / FIRM if slow else FIRM)
    # The guess may sit where the model is singular, or where the controls have no effect.
    low, high, typical = runs.models.nominal.bounds
    middle = np.where(np.isfinite(low), low + typical, np.minimum(high - typical, 0))
    yield _start(runs, Guess(middle + 0.1 * typical), TRUST)


def _stay_at_best(runs: Runs, plan: Plan) -> Plan:
    """If the path leaves a cheap point, and staying there would cost less, try to stay.

    A pendulum that is swung up may well fall and come round again: no small change removes a turn.
    """
    stop = plan.progress["stop"][0]
    if not stop:
        return plan
    path = plan.iterate.path.copy()
    path[stop:] = path[stop]
    start = Start(plan.iterate._replace(path=path), how=KEEP)
    if not runs.once(start, math.inf, 0)[0].value < plan.value:
        return plan
    other = runs.once(start, math.inf, max(2 * runs.iterations, ROUGH_ITERATIONS))[0]
    return other if other.converged and other.value < plan.value else plan


def _from_half(runs: Runs, start: Start) -> Start:
    """Solve the first half roughly, which saves its own cost.

    Over a long horizon zero controls stray far, and the first steps would decide by chance which
    side of an obstacle to pass.
    """
    x0, means, parameters = runs.task
    if len(means) < LONG_HORIZON or runs.models.limited:
        return start
    half, limit = len(means) // 2, min(runs.max_iterations - runs.iterations, ROUGH_ITERATIONS)
    task = Task(x0, means[:half], parameters[: half + 1])
    short = Runs(runs.models, task, runs.samples, limit, ROUGH_TOLERANCE, runs.deadline)
    plan = short.once(start, math.inf)[0]
    runs.iterations += plan.iterations
    if plan.status is Status.NOT_FINITE or plan.has_gaps:
        return start
    return start._replace(iterate=plan.iterate, guessed=half)
