"""The nominal plan from a guess, or from none."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array
from drddp_gym.ddp.plan import Plan, Status
from drddp_gym.ddp.records import BEGAN, CHOOSE, FOLLOW, HOLD, KEEP, TRUST, Iterate, Task
from drddp_gym.ddp.runs import Runs, Start
from drddp_gym.problem import Problem

LONG_HORIZON = 60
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
    best = plan = runs.once(start, math.inf)[0]
    for start in _other_starts(runs, guess, plan):
        if plan.converged or runs.out_of_budget(plan):
            break
        plan = runs.once(start, math.inf)[0]
        best = min(best, plan, key=_rank)
    best.iterations = runs.iterations
    return best


def first_start(runs: Runs, guess: Guess) -> Start:
    how = KEEP if guess.states is not None else CHOOSE if guess.controls is None else TRUST
    return _start(runs, guess, how)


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
    return Start(iterate, how=how, near=False)


def _other_starts(runs: Runs, guess: Guess, failed: Plan) -> Iterator[Start]:
    assert failed.progress is not None
    yield _start(runs, Guess(guess.controls), FOLLOW if failed.progress[BEGAN] == HOLD else HOLD)
    # The guess may sit where the model is singular, or where the controls have no effect.
    low, high, typical = runs.models.nominal.bounds
    middle = np.where(np.isfinite(low), low + typical, np.minimum(high - typical, 0))
    yield _start(runs, Guess(middle + 0.1 * typical), TRUST)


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


def _rank(plan: Plan) -> tuple[bool, bool, bool, float, float]:
    whole = plan.status is not Status.NOT_FINITE and not plan.has_gaps
    infeasible = plan.status is Status.INFEASIBLE
    return not plan.converged, not whole, not infeasible, plan.violation, plan.cost
