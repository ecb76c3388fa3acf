"""From one step's plan to the next, and what to do when there is none."""

import math
import time
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array
from drddp_gym.ddp.continuation import CLIMB, Search
from drddp_gym.ddp.penalty import minimise_bound
from drddp_gym.ddp.plan import Plan, Status
from drddp_gym.ddp.records import Task
from drddp_gym.ddp.solvers import MAX_ITERATIONS, THRESHOLD_RESOLUTION, Solver


class Replanner:
    """The solver's side of ``RecedingHorizon``, which explains the arguments and the metrics."""

    def __init__(self, solver: Solver, once: bool, time_budget: float | None) -> None:
        self.solver, self._once = solver, once
        self._budget = (
            math.inf if time_budget is None else checks.positive("time_budget", time_budget)
        )
        self.reset()
        solver.prepare()

    def reset(self) -> None:
        self.plan: Plan | None = None
        self.planned_at = 0
        self.penalty = self.solver.penalty
        self.metrics: dict[str, Any] = dict.fromkeys(
            ["failed_solves", "raised_penalty", "fallbacks", "iterations"], 0
        )
        if self.penalty != math.inf:
            self.metrics["max_penalty"] = 0.0

    def set_penalty(self, penalty: float) -> None:
        """Change λ from the next step on, for this episode and later ones."""
        self.solver.penalty, self.solver.radius = penalty, None
        self.penalty = penalty
        if self._once:
            self.plan = None

    def control(self, step: int, task: Task, samples: Array) -> Array:
        """The control (nu,) at ``step``. Only the spread of ``samples`` (T, N, nw) is used."""
        if self._once and self.plan is not None:
            return self._follow(task.x0, step)
        plan = self._replan(step, task, samples)
        self._count(plan)
        if plan.status is Status.NOT_FINITE:
            self.metrics["fallbacks"] += 1
            return self._follow(task.x0, step)
        self.plan, self.planned_at = plan, step
        return plan.controls[0].copy()

    def _replan(self, step: int, task: Task, samples: Array) -> Plan:
        solver, deadline = self.solver, time.perf_counter() + self._budget
        limit = solver.max_iterations if self.penalty else MAX_ITERATIONS
        search = Search(solver.models, task, samples, limit, solver.tolerance, deadline)
        if self.penalty is None:
            # Fitted once: refitting λ at every step loses most of the benefit.
            assert solver.radius is not None
            plan = minimise_bound(search, solver.radius, None, None)
            self.penalty = plan.penalty if plan.converged else None
            return plan
        if self.plan is None:
            return search.cold(None, self.penalty, THRESHOLD_RESOLUTION if self._once else CLIMB)
        return search.warm(self.plan, max(step - self.planned_at, 0), self.penalty, CLIMB)

    def _count(self, plan: Plan) -> None:
        metrics = self.metrics
        metrics["iterations"] += plan.iterations
        if plan.status is Status.PENALTY_TOO_SMALL:
            metrics["raised_penalty"] += 1
        elif plan.status is not Status.CONVERGED:
            metrics["failed_solves"] += 1
        if "max_penalty" in metrics and metrics["max_penalty"] < plan.penalty < math.inf:
            metrics["max_penalty"] = plan.penalty

    def _follow(self, state: Array, step: int) -> Array:
        """The last good plan's feedback law; or, with none, the admissible control nearest zero."""
        plan, problem = self.plan, self.solver.problem
        control = np.zeros(problem.control_dim)
        if plan is not None:
            t = min(step - self.planned_at, len(plan.controls) - 1)
            with np.errstate(all="ignore"):
                control = plan.controls[t] + plan.gains[t] @ (state - plan.states[t])
            if not np.isfinite(control).all():
                control = plan.controls[t]
        return control.clip(*problem.control_bounds)
