"""Single runs of the compiled loop, under one budget of iterations and time."""

import ctypes
import math
import time
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.ddp import records
from drddp_gym.ddp.loop import iterate_to_saddle
from drddp_gym.ddp.model import Models
from drddp_gym.ddp.native import address_of
from drddp_gym.ddp.plan import Plan, Status
from drddp_gym.ddp.records import FOLLOW, KEEP, Duals, Iterate, Model, Orders, Task, Work
from drddp_gym.ddp.whitening import covariance_root

RELAXATION = 0.7  # of the hard limits' weights from one step to the next, or they would only grow

_STATUS = {
    records.OK: Status.CONVERGED,
    records.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    records.TIME_LIMIT: Status.TIME_LIMIT,
    records.NOT_CONCAVE: Status.PENALTY_TOO_SMALL,
    records.STALLED: Status.STALLED,
    records.NOT_FINITE: Status.NOT_FINITE,
    records.INFEASIBLE: Status.INFEASIBLE,
}
_clock = ctypes.CFUNCTYPE(ctypes.c_double)(time.perf_counter)
_CLOCK_ADDRESS = address_of(_clock)
_NO_GAPS = np.empty((0, 2, 0))
FRESH = {exact: np.zeros(1, records.PROGRESS) for exact in (False, True)}
FRESH[True]["stiffness"] = FRESH[False]["stiffness"] = FRESH[True]["exact"] = 1


class Start(NamedTuple):
    """Where a run begins: ``iterate`` and ``duals``, less their first ``shift`` steps."""

    iterate: Iterate
    duals: Duals | None = None
    shift: int = 0
    how: int = FOLLOW
    guessed: int = 0
    firmness: float = 1.0


class Runs:
    """One solve's task and budget."""

    def __init__(
        self,
        models: Models,
        task: Task,
        samples: Array,
        max_iterations: int,
        tolerance: float,
        deadline: float = math.inf,
    ) -> None:
        self.models, self.task, self.samples, self.tolerance = models, task, samples, tolerance
        self.max_iterations, self.deadline = max_iterations, deadline
        self.iterations = 0
        self.root = covariance_root(samples) if models.whiten else None

    def resume(self, plan: Plan, shift: int = 0) -> Start:
        """Start from ``plan``, with as much of it as fits this problem."""
        fits = plan.rows is self.models.rows or (
            plan.rows is not None
            and plan.rows.names == self.models.rows.names
            and np.array_equal(plan.rows.weights, self.models.rows.weights)
            and np.array_equal(plan.rows.equality, self.models.rows.equality)
        )
        iterate = plan.iterate
        if (plan.root is None) != (self.root is None):  # its moves are in other units
            iterate = fit(iterate, self.models.nominal, 0, len(iterate.path))
        duals = plan.duals if fits and plan.status is not Status.INFEASIBLE else None
        return Start(iterate, duals, shift, KEEP if plan.has_gaps else FOLLOW)

    def once(
        self,
        start: Start,
        penalty: float,
        limit: float = math.inf,
        patience: int = 0,
        *,
        enforce: bool = True,
        answer: bool = False,
        carried: Array | None = None,
        task: Task | None = None,
    ) -> tuple[Plan, Work]:
        """The loop at one λ. Given the progress ``carried`` from the last run, it hurries."""
        models, task, nominal = self.models, task or self.task, penalty == math.inf
        model, horizon = models.nominal if nominal else models.game, len(task.means)
        root = None if nominal else self.root
        if root is not None:
            model.root[:] = root
        iterate, duals = fit(start.iterate, model, start.shift, horizon + 1), self._duals(start)
        work = Work(
            task,
            iterate,
            duals,
            np.zeros((horizon, model.nw, model.nw)),
            np.zeros((horizon + 1, iterate.path.shape[1] + len(duals.weights))),
            _NO_GAPS if start.how == FOLLOW else np.zeros((horizon, 2, model.nx)),
            copy_progress(FRESH[answer or model.fused] if carried is None else carried),
        )
        orders = Orders(
            start.how,
            start.guessed,
            0.0 if nominal else penalty,
            patience,
            int(min(self.max_iterations - self.iterations, limit)),
            self.tolerance,
            start.firmness if enforce and models.limited else 0.0,
            carried is not None,
            answer,
            _CLOCK_ADDRESS,
            self.deadline,
        )
        outcome, iterations, cost, violation = iterate_to_saddle(
            models.pinned[not nominal], work, orders
        )
        if models.interruptions:
            raise models.interruptions.pop()
        if carried is not None and not work.progress["alpha"][0]:  # keep the law that worked
            _, iterate.law[:], iterate.response[:] = fit(
                start.iterate, model, start.shift, horizon + 1
            )
        self.iterations += iterations
        outline = _STATUS[outcome], penalty, self.iterations, cost, iterate, work.S, task
        extras = violation, duals, models.rows, root, work.progress
        return Plan(*outline, self.samples, None, *extras), work

    def _duals(self, start: Start) -> Duals:
        steps, soft = len(self.task.means) + 1, self.models.rows.weights
        if not len(soft):
            return _no_duals(steps)
        values, earlier = np.zeros((steps, len(soft))), start.duals
        sizes = np.zeros(len(soft)) if earlier is None else earlier.sizes.copy()
        if earlier is None or not np.count_nonzero(old := earlier.multipliers):
            return Duals(values, np.zeros(values.shape), soft.copy(), sizes)
        multipliers = old.take(_rows(start.shift, steps), 0, mode="clip")
        if start.shift or len(old) != steps:
            # A terminal limit stays at the end. The others move, and repeat their last step.
            applies, uses_control = self.models.schedule(steps - 1)
            multipliers[max(len(old) - 1 - start.shift, 0) : -1] += old[-2] * uses_control
            multipliers[-1] = old[-1]
            multipliers *= applies
        weights = earlier.weights * (RELAXATION if start.shift else 1.0)
        return Duals(values, multipliers, np.where(multipliers.any(axis=0), weights, soft), sizes)

    def out_of_budget(self, plan: Plan) -> bool:
        return plan.status is Status.TIME_LIMIT or (
            plan.status is Status.ITERATION_LIMIT and self.iterations >= self.max_iterations
        )


def copy_progress(progress: Array) -> Array:
    return np.frombuffer(
        bytearray(progress.tobytes()), records.PROGRESS
    )  # five times ``copy``'s speed


@lru_cache(maxsize=64)
def _no_duals(steps: int) -> Duals:
    return Duals(np.empty((steps, 0)), np.empty((steps, 0)), np.empty(0), np.empty(0))


@lru_cache(maxsize=64)
def _rows(shift: int, count: int) -> np.ndarray:
    return np.arange(shift, shift + count)


def fit(start: Iterate, model: Model, shift: int, count: int) -> Iterate:
    """A copy of ``count`` rows of ``start``, with an adversary just if ``model`` has one."""
    rows = _rows(shift, count)
    path, law = start.path.take(rows, 0, mode="clip"), start.law.take(rows, 0, mode="clip")
    law[-1] = 0
    if start.response.shape[1] == model.nw:
        response = start.response.take(rows, 0, mode="clip")
        response[-1] = 0
        return Iterate(path, law, response)
    size = model.nx + model.nu
    path = np.hstack([path[:, :size], np.zeros((count, model.nw))])
    return Iterate(path, law, np.zeros((count, model.nw, 1 + size)))
