"""Reach a saddle point at the λ asked for, or find how small λ can be.

A good λ can look too small from a poor guess, so one failure proves little. The search first gets a
converged plan at a larger λ: at worst the nominal one, λ = ∞. From there it lowers λ in steps that
shrink where they fail, and gives up when a step as small as the ``resolution`` fails.
"""

import ctypes
import math
import time
from dataclasses import replace
from functools import lru_cache

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.ddp import records
from drddp_gym.ddp.loop import iterate_to_saddle
from drddp_gym.ddp.plan import Plan, Status
from drddp_gym.ddp.records import Iterate, Model, Task

ITERATIONS_PER_PENALTY = 40  # from a neighbouring solution, more than this means trouble
RETREAT = 4.0  # the factor by which λ rises while nothing has converged
MAX_RETREATS = 40
CLIMB = 2.0  # the factor by which λ rises after a warm start fails
MAX_CLIMBS = 8
LONG_HORIZON = 60
PATIENCE = 10  # steps with a stiffened adversary, in search of a path that has a saddle

_STATUS = {
    records.OK: Status.CONVERGED,
    records.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    records.TIME_LIMIT: Status.TIME_LIMIT,
    records.NOT_CONCAVE: Status.PENALTY_TOO_SMALL,
    records.STALLED: Status.STALLED,
    records.NOT_FINITE: Status.NOT_FINITE,
}
_clock = ctypes.CFUNCTYPE(ctypes.c_double)(time.perf_counter)
_CLOCK_ADDRESS = ctypes.cast(_clock, ctypes.c_void_p).value or 0


class Search:
    """One solve: any number of runs of the loop, under one budget of iterations and time."""

    def __init__(
        self,
        models: tuple[Model, Model],
        task: Task,
        samples: Array,
        max_iterations: int,
        tolerance: float,
        deadline: float = math.inf,
    ) -> None:
        self.nominal_model, self.game_model = models
        self.task, self.samples, self.tolerance = task, samples, tolerance
        self.max_iterations, self.deadline = max_iterations, deadline
        self.iterations = 0

    def run(
        self,
        start: Iterate,
        penalty: float,
        shift: int = 0,
        limit: float = math.inf,
        patience: int = 0,
        guessed: int | None = None,
    ) -> Plan:
        """The loop at one λ, from ``start`` less its first ``shift`` steps."""
        nominal = penalty == math.inf
        model = self.nominal_model if nominal else self.game_model
        horizon = len(self.task.means)
        iterate = _adapt(start, model, _rows(shift, horizon))
        S = np.zeros((horizon, model.nw, model.nw))
        outcome, iterations, cost = iterate_to_saddle(
            model,
            self.task,
            iterate,
            np.empty_like(iterate.path),
            S,
            horizon if guessed is None else guessed,
            0.0 if nominal else penalty,
            patience,
            int(min(self.max_iterations - self.iterations, limit)),
            self.tolerance,
            _CLOCK_ADDRESS,
            self.deadline,
        )
        self.iterations += iterations
        status = _STATUS[outcome]
        return Plan(status, penalty, self.iterations, cost, iterate, S, self.task, self.samples)

    def cold(self, controls: Array | None, penalty: float, resolution: float) -> Plan:
        """Solve from open-loop controls (T, nu): the nominal problem first."""
        start, guessed = self._guess() if controls is None else (self._open_loop(controls), None)
        return self._from_nominal(self.run(start, math.inf, guessed=guessed), penalty, resolution)

    def _guess(self) -> tuple[Iterate, int]:
        """A start when the user gives none, and how many of its steps have been thought about.

        Over a long horizon zero controls stray far, and the first steps decide by chance which side
        of an obstacle to pass. Solving the first half roughly avoids that, and saves its own cost.
        """
        zero, (x0, means, parameters) = self._open_loop(np.zeros(self.nominal_model.nu)), self.task
        if len(means) < LONG_HORIZON:
            return zero, 0
        half, models = len(means) // 2, (self.nominal_model, self.game_model)
        task = Task(x0, means[:half], parameters[: half + 1])
        limit = min(self.max_iterations - self.iterations, ITERATIONS_PER_PENALTY)
        plan = Search(models, task, self.samples, limit, 1e-3, self.deadline).run(
            zero, math.inf, guessed=0
        )
        self.iterations += plan.iterations
        return (zero, 0) if plan.status is Status.NOT_FINITE else (plan.iterate, half)

    def warm(self, earlier: Plan, shift: int, penalty: float, resolution: float) -> Plan:
        """Solve from an earlier plan, less its first ``shift`` steps."""
        start = earlier.iterate
        if penalty < math.inf:
            plan = self.run(start, penalty, shift, ITERATIONS_PER_PENALTY, PATIENCE)
            if plan.converged or self._out_of_budget(plan):
                return plan
            plan = self._climb(plan, earlier.penalty)
            if self._out_of_budget(plan):
                return plan
            if plan.converged and resolution >= CLIMB:
                return replace(plan, status=Status.PENALTY_TOO_SMALL)
            if plan.converged:
                return self.descend(plan, penalty, resolution)
        plan = self._from_nominal(self.run(start, math.inf, shift), penalty, resolution)
        # Far from its path, an old feedback law can overflow where no guess at all would not.
        return self.cold(None, penalty, resolution) if plan.status is Status.NOT_FINITE else plan

    def _climb(self, failed: Plan, last_good: float) -> Plan:
        """Raise λ until the plan converges, going on from where the failed attempt ended.

        That attempt has often left a manoeuvre that the adversary could beat, for one that it
        cannot. Going back to the earlier plan instead loses most of the benefit of robustness.
        """
        plan, penalty = failed, failed.penalty
        if last_good < math.inf:
            penalty = max(penalty, last_good / CLIMB**2)
        for _ in range(MAX_CLIMBS):
            if plan.converged or plan.status is Status.NOT_FINITE or self._out_of_budget(plan):
                break
            penalty *= CLIMB
            plan = self.run(plan.iterate, penalty, 0, ITERATIONS_PER_PENALTY)
        return plan

    def _open_loop(self, controls: Array) -> Iterate:
        nx, nu, rows = self.nominal_model.nx, self.nominal_model.nu, len(self.task.means) + 1
        path = np.zeros((rows, nx + nu))
        path[:-1, nx:] = controls.clip(*self.nominal_model.limits[:2])
        return Iterate(path, np.zeros((rows, nu, 1 + nx)), np.zeros((rows, 0, 1 + nx + nu)))

    def _from_nominal(self, plan: Plan, penalty: float, resolution: float) -> Plan:
        if penalty == math.inf or not plan.converged:
            return plan
        return self.descend(plan, penalty, resolution)

    def descend(self, best: Plan, target: float, resolution: float) -> Plan:
        """Lower λ from the converged plan ``best``, until a step of ``resolution`` fails."""
        penalty = target
        while True:
            plan = self.run(best.iterate, penalty, 0, ITERATIONS_PER_PENALTY, PATIENCE)
            stride = best.penalty / penalty
            if plan.converged and penalty == target:
                return plan
            if plan.converged:
                best, penalty = plan, max(target, penalty / min(stride, RETREAT))
                continue
            if self._out_of_budget(plan):
                status = plan.status
            elif stride <= resolution * (1 + 1e-9):
                status = Status.PENALTY_TOO_SMALL
            elif penalty > target * RETREAT**MAX_RETREATS:
                status = Status.STALLED
            else:
                penalty *= RETREAT if stride == math.inf else math.sqrt(stride)
                continue
            return replace(best, status=status, iterations=self.iterations)

    def _out_of_budget(self, plan: Plan) -> bool:
        return plan.status is Status.TIME_LIMIT or (
            plan.status is Status.ITERATION_LIMIT and self.iterations >= self.max_iterations
        )


@lru_cache(maxsize=64)
def _rows(shift: int, horizon: int) -> np.ndarray:
    return np.arange(shift, shift + horizon + 1)


def _adapt(start: Iterate, model: Model, rows: np.ndarray) -> Iterate:
    """A copy of these rows of ``start``, with an adversary just if ``model`` has one."""
    path, law = start.path.take(rows, 0, mode="clip"), start.law.take(rows, 0, mode="clip")
    law[-1] = 0
    if start.response.shape[1] == model.nw:
        response = start.response.take(rows, 0, mode="clip")
        response[-1] = 0
        return Iterate(path, law, response)
    size = model.nx + model.nu
    path = np.hstack([path[:, :size], np.zeros((len(rows), model.nw))])
    return Iterate(path, law, np.zeros((len(rows), model.nw, 1 + size)))
