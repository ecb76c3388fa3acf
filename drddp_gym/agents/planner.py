"""The DDP agents: a ``RecedingHorizon`` controller that reads a ``ControlEnv``'s observations."""

import math
from typing import Any

from drddp_gym import checks
from drddp_gym.agents.overlay import plan_overlay
from drddp_gym.checks import Array, InputError
from drddp_gym.control.receding import RecedingHorizon
from drddp_gym.ddp.plan import Plan
from drddp_gym.ddp.solvers import DRDDP, GTDDP, MAX_ITERATIONS, BoxDDP, Solver
from drddp_gym.envs.base import ControlEnv
from drddp_gym.problem import Problem, check_problem
from drddp_gym.render.trace import Overlay

# Each step's plan is refined again at the next, so it need not be as exact as a single solve's.
STEP_TOLERANCE = 1e-6
STEP_ITERATIONS = 200


class Planner:
    """``kind`` is ``dr-ddp``, ``gt-ddp``, ``box-ddp`` or ``mean-ddp``; see ``make_agent``."""

    def __init__(
        self,
        kind: str,
        env: ControlEnv,
        *,
        horizon: int | str,
        problem: Problem | None = None,
        penalty: float | None = None,
        radius: float | None = None,
        max_iterations: int | None = None,
        tolerance: float = STEP_TOLERANCE,
        **options: Any,
    ) -> None:
        self.problem = env.problem if problem is None else check_problem(problem)
        if repr(self.problem) != repr(env.problem):
            raise InputError(
                f"problem is a {self.problem}, but the environment's is a {env.problem}."
            )
        self._bounds = None if problem is None else env.problem.control_bounds
        self._steps, self._shape = env.steps, env.observation_space.shape
        self._uses_data = kind in ("dr-ddp", "mean-ddp")
        if max_iterations is None:
            max_iterations = MAX_ITERATIONS if horizon == "episode" else STEP_ITERATIONS
        limits: dict[str, Any] = {"max_iterations": max_iterations, "tolerance": tolerance}
        solver: Solver
        if kind == "dr-ddp":
            solver = DRDDP(self.problem, penalty, radius=radius, **limits)
        elif kind == "gt-ddp":
            solver = GTDDP(self.problem, checks.positive("penalty", penalty), **limits)
        else:
            solver = BoxDDP(self.problem, **limits)
        self.controller = RecedingHorizon(solver, horizon, **options)

    @property
    def note(self) -> str:
        """The settings that matter most, for tables."""
        solver, horizon = self.controller.solver, self.controller.horizon
        parts = ["planned once" if horizon == "episode" else f"horizon {horizon}"]
        if solver.penalty != math.inf:
            parts.append(f"λ {solver.penalty:g}" if solver.penalty else f"θ {solver.radius:g}")
        return ", ".join(parts)

    @property
    def plan(self) -> Plan | None:
        return self.controller.plan

    @property
    def metrics(self) -> dict[str, Any]:
        return self.controller.metrics

    def reset(self, observation: Array, info: dict[str, Any]) -> None:
        if not {"samples", "parameters"} <= set(info):
            raise InputError("info must be what env.reset() returned, with samples and parameters.")
        samples = info["samples"] if self._uses_data else None
        self.controller.reset(samples, info["parameters"], self._steps)

    def act(self, observation: Array) -> Array:
        observation = checks.array("observation", observation, self._shape)
        step = round(observation.item(-1) * self._steps)
        control = self.controller.act_at(observation[: self.problem.state_dim], step)
        return control if self._bounds is None else control.clip(*self._bounds)

    def overlay(self) -> Overlay | None:
        """What is left of the plan behind the last action, for drawing."""
        plan, controller = self.plan, self.controller
        if plan is None or controller.step is None:
            return None
        first = min(controller.step - 1 - controller.replanner.planned_at, len(plan.controls) - 1)
        return plan_overlay(self.problem, plan, first)
