"""The receding-horizon controller behind all the DDP agents."""

from typing import Any

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.control.learning import DriftEstimate
from drddp_gym.control.replanning import Replanner
from drddp_gym.ddp.model import check_size
from drddp_gym.ddp.plan import Plan
from drddp_gym.ddp.records import Task
from drddp_gym.ddp.solvers import GTDDP, Solver
from drddp_gym.disturbances.recovery import Inverse
from drddp_gym.problem import check_parameters


class RecedingHorizon:
    """Replans at every step, starting from the last plan, and applies the first control.

    The control is always finite and within bounds. Where λ has no saddle point it is raised for
    that step. Where the model gives NaN, the last good plan's feedback law takes over.

    Args:
        solver: a ``DRDDP``, ``GTDDP`` or ``BoxDDP``. Its ``max_iterations`` caps each step. One
            with a ``radius`` has its λ fitted at an episode's first step and kept.
        horizon: the steps to look ahead; it shrinks as a known end comes near. ``"episode"`` plans
            once, to the end, and follows that plan's feedback law.
        time_budget: seconds per step, after which the best plan so far is used. It is checked
            between iterations.
        learn: whether to recover each past disturbance from the states seen, and shift the samples
            by the mean surprise. The plant must apply the controls that it is given.
        prior: for ``learn``, how many observations the dataset is worth. Default N.

    Attributes:
        plan: the plan in use, or ``None``.
        metrics: counts since ``reset``: ``failed_solves``, which ended without a converged plan;
            ``raised_penalty``, which converged at a larger λ; ``fallbacks``, the steps that used
            an earlier plan; and ``iterations``. Also ``max_penalty``, the largest λ used.
    """

    def __init__(
        self,
        solver: Solver,
        horizon: int | str,
        *,
        time_budget: float | None = None,
        learn: bool = False,
        prior: float | None = None,
    ) -> None:
        if not isinstance(solver, Solver):
            raise InputError(f"solver must be a DRDDP, GTDDP or BoxDDP, not {solver!r}.")
        if horizon != "episode":
            checks.integer("horizon, unless it is 'episode',", horizon)
        if not isinstance(learn, bool):
            raise InputError(f"learn must be true or false, not {learn!r}.")
        if learn and (horizon == "episode" or isinstance(solver, GTDDP)):
            raise InputError("learn needs a solver that uses samples, and a horizon that recedes.")
        if prior is not None and not learn:
            raise InputError("prior has no effect unless learn is true.")
        self.solver, self.horizon = solver, horizon
        self._prior = None if prior is None else checks.positive("prior", prior)
        self._inverse = Inverse(solver.problem) if learn else None
        self.step: int | None = None
        self.replanner = Replanner(solver, horizon == "episode", time_budget)

    @property
    def plan(self) -> Plan | None:
        return self.replanner.plan

    @property
    def metrics(self) -> dict[str, Any]:
        return self.replanner.metrics

    def reset(self, samples: Any = None, parameters: Any = None, steps: int | None = None) -> None:
        """Start an episode of ``steps`` steps, or one with no end.

        ``samples`` is (steps, N, nw) or (N, nw), and ``parameters`` is (steps + 1, np) or (np,).
        With no end, ``horizon`` stands in for ``steps``.
        """
        if steps is None and self.horizon == "episode":
            raise InputError("horizon='episode' needs the number of steps.")
        length = int(self.horizon) if steps is None else checks.integer("steps", steps)
        self._samples, self._means = self.solver.read_samples(samples, length)
        ahead = length if isinstance(self.horizon, str) else min(self.horizon, length)
        check_size(self.solver.problem, ahead, self._samples.shape[1])
        self._parameters = check_parameters(self.solver.problem, parameters, length)
        self._steps, self.step = steps, 0
        self._drift = self._inverse and DriftEstimate(
            self._inverse, self._means.shape[1], self._prior or self._samples.shape[1]
        )
        self.replanner.reset()

    def act(self, state: Any, parameters: Any = None) -> Array:
        """The control (nu,) for ``state`` (nx,).

        ``parameters``, as in ``reset``, replaces those given before: a reference that has moved.
        """
        self._check_started()
        state = checks.array("state", state, (self.solver.problem.state_dim,))
        if parameters is not None:
            if self.horizon == "episode":
                raise InputError("horizon='episode' plans once, so its parameters cannot change.")
            self._parameters = check_parameters(self.solver.problem, parameters, len(self._means))
        return self.act_at(state, self.step or 0)

    def _check_started(self) -> None:
        if self.step is None:
            raise RuntimeError("act() was called before reset(); call reset() first.")

    def act_at(self, state: Array, step: int) -> Array:
        """``act`` for a caller that has checked ``state``, and keeps the time itself."""
        self._check_started()
        if step == self._steps:
            raise RuntimeError(f"act() was called after the last of {step} steps; call reset().")
        start = 0 if self._steps is None else step
        end = len(self._means) if isinstance(self.horizon, str) else start + self.horizon
        means = self._means[start:end]
        if self._drift:
            means = means + self._drift.update(step, state)
        task = Task(state, means, self._parameters[start : end + 1])
        control = self.replanner.control(step, task, self._samples[start:end])
        if self._drift:
            self._drift.remember(step, state, control, self._parameters[start], self._means[start])
        self.step = step + 1
        return control
