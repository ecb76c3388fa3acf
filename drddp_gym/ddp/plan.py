"""What a solver returns."""

import enum
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.ddp.records import Duals, Iterate, Task, upgrade_progress
from drddp_gym.ddp.whitening import whitened
from drddp_gym.problem import Problem
from drddp_gym.problem.limits import violations
from drddp_gym.storage import check_format

FORMAT = 3  # of pickles; the first had no constraints and no version, the second no back-offs
BLOCK = 400  # steps
# What the fields are called in pickles of the first release.
_FIRST_NAMES = {"_iterate": "iterate", "_S": "curvature", "_task": "task", "_samples": "samples"}


class Status(enum.Enum):
    """How a solve ended. Each member's value explains it, and is what a pickle holds."""

    CONVERGED = "converged: neither player can gain more than the tolerance"
    ITERATION_LIMIT = "stopped at max_iterations; this is the best plan so far"
    TIME_LIMIT = "stopped at the time budget; this is the best plan so far"
    PENALTY_TOO_SMALL = (
        "the penalty is too small for a saddle point to be found; this plan is for plan.penalty, "
        "about the smallest that works"
    )
    STALLED = "no step helps, yet this is not a solution; is the model smooth?"
    NOT_FINITE = "the model or its derivatives gave NaN or infinity; try other initial_controls"
    INFEASIBLE = "no way was found to keep the hard limits; this plan breaks them least"


class Rows(NamedTuple):
    """What a plan needs to know of its constraints' rows, each (nc,)."""

    names: tuple[str, ...]
    equality: np.ndarray
    weights: Array  # twice a soft row's weight; zero for a hard one


@dataclass(eq=False, repr=False)
class Plan:
    """A trajectory, the feedback law about it, and the worst case along it.

    Attributes:
        status: how the solve ended.
        penalty: the λ that this plan is for; infinite without an adversary.
        iterations: steps taken, over every λ tried.
        cost: the stage and terminal costs along the trajectory, without the soft penalties.
        violation: the largest violation of a hard constraint, margin and back-off included.
        radius: the Wasserstein radius θ, if the solver was given one.
        handed_over: whether IPOPT was called in, because the hard constraints proved difficult.
            Its iterations are counted, and the status is still our own test's.
    """

    status: Status
    penalty: float
    iterations: int
    cost: float
    iterate: Iterate
    curvature: Array  # S (T, nw, nw), lower triangles
    task: Task
    samples: Array  # (T, N, nw); only their spread about their own mean is used
    radius: float | None = None
    violation: float = 0.0
    duals: Duals | None = None
    rows: Rows | None = None
    root: Array | None = None  # L, if the adversary's moves are whitened
    progress: Any = None  # what the iteration left; see ``records``
    blind: bool = False  # whether the hard constraints were hidden from the adversary
    handed_over: bool = False

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def has_gaps(self) -> bool:
        """Whether the states do not yet obey the dynamics. Never so for a converged plan."""
        return self.progress is not None and bool(self.progress["gap"][0])

    @property
    def states(self) -> Array:
        """(T + 1, nx)"""
        return self.iterate.path[:, : self.gains.shape[2]]

    @property
    def controls(self) -> Array:
        """(T, nu)"""
        _, nu, columns = self.iterate.law.shape
        return self.iterate.path[:-1, columns - 1 : columns - 1 + nu]

    @property
    def gains(self) -> Array:
        """(T, nu, nx): u = clip(controls[t] + gains[t] @ (x − states[t]))."""
        return self.iterate.law[:-1, :, 1:]

    @property
    def disturbances(self) -> Array:
        """(T, nw): the mean of the worst-case distribution along the trajectory."""
        return self.task.means + (self.moves if self.root is None else self.moves @ self.root.T)

    @cached_property
    def disturbance_gains(self) -> Array:
        """(T, nw, nx): off the trajectory, every atom moves by this times (x − states[t])."""
        nx, response = self.gains.shape[2], self.iterate.response[:-1]
        if not response.size:
            return np.zeros((*self.task.means.shape, nx))
        gains = response[:, :, 1 : 1 + nx] + response[:, :, 1 + nx :] @ self.gains
        return gains if self.root is None else self.root @ gains

    @property
    def violations(self) -> dict[str, float]:
        """Each constraint's largest violation, hard or soft, margin and back-off included."""
        found: dict[str, float] = {}
        if self.rows is not None:
            for name, largest in zip(self.rows.names, self._violations.max(axis=0), strict=True):
                found[name] = float(np.maximum(found.get(name, 0.0), largest))
        return found

    @property
    def _violations(self) -> Array:
        assert self.rows is not None and self.duals is not None
        values = self.duals.values if math.isfinite(self.cost) else self.duals.values * np.nan
        return violations(self.rows.equality, values)

    @property
    def atoms(self) -> Array:
        """(T, N, nw): the worst-case distribution's N equally likely points at each step."""
        atoms, means, total = np.empty(self.samples.shape), self.disturbances[:, None], 0.0
        for steps, offsets, term in self._spreads():
            atoms[steps], total = means[steps] + offsets, total + term
        self._spread_term = total  # spares ``value`` the same work
        return atoms

    @property
    def value(self) -> float:
        """V₀(x₀) = cost + soft penalties − λ Σ‖d‖² + Σ ½ tr[A S Σ]; for box-DDP, two terms."""
        value = self.cost
        if self.rows is not None:
            value += float(np.square(self._violations).sum(axis=0) @ self.rows.weights) / 2
        if math.isinf(self.penalty):
            return value
        return value - self.penalty * float(np.square(self.moves).sum()) + self._spread_term

    @property
    def bound(self) -> float | None:
        """λTθ² + V₀: a local estimate of the worst expected cost within ``radius``, if given."""
        if self.radius is None or math.isinf(self.penalty):
            return None
        return self.penalty * len(self.task.means) * self.radius**2 + self.value

    @property
    def moves(self) -> Array:
        """(T, nw): the adversary's d, in the units in which it pays λ‖d‖²."""
        nw = self.curvature.shape[1]
        return self.iterate.path[:-1, -nw:] if nw else np.zeros_like(self.task.means)

    def _spreads(self) -> Iterator[tuple[slice, Array, float]]:
        """The atoms' offsets A(ŵᵢ − m), with A = 2λ(2λI − S)⁻¹, and the spread term.

        They come in blocks of steps, so that a long horizon needs no more room than a short one.
        """
        for first in range(0, len(self.samples), BLOCK):
            steps = slice(first, first + BLOCK)
            centred = self.samples[steps] - self.samples[steps].mean(axis=1, keepdims=True)
            if math.isinf(self.penalty):
                yield steps, centred, 0.0
                continue
            centred, S = whitened(self.root, centred), self.curvature[steps]
            S = np.tril(S) + np.tril(S, -1).mT
            offsets = centred @ np.linalg.inv(np.eye(S.shape[1]) - S / (2 * self.penalty))
            term = float(np.sum(offsets * (centred @ S))) / (2 * centred.shape[1])
            yield steps, (offsets if self.root is None else offsets @ self.root.T), term

    @cached_property
    def _spread_term(self) -> float:
        return sum(term for _, _, term in self._spreads())

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, **vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        check_format("This pickled Plan", found := state.pop("format", 1), FORMAT)
        if found == 2 and state.get("progress") is not None:
            state["progress"] = upgrade_progress(state["progress"])
        vars(self).update({_FIRST_NAMES.get(key, key): value for key, value in state.items()})

    def __repr__(self) -> str:
        return (
            f"Plan(cost={self.cost:.6g}, penalty={self.penalty:.4g}, iterations={self.iterations}, "
            f"{'handed_over=True, ' * self.handed_over}"
            f"status={self.status.name}: {self.status.value})"
        )


def is_final(plan: Plan) -> bool:
    """Whether no other start need be tried. A kink in the model can trap a plan that converges."""
    return plan.converged and not plan.progress["displaced"][0]


def rank(plan: Plan) -> tuple[float, ...]:
    """Sorts plans for one task, the best first."""
    if plan.status in (Status.CONVERGED, Status.PENALTY_TOO_SMALL):
        return 0, plan.penalty, plan.value
    if plan.status is Status.NOT_FINITE or plan.has_gaps:
        return 2, {Status.NOT_FINITE: 1, Status.STALLED: 2}.get(plan.status, 0)
    return 1, plan.progress["infeasibility"][0], plan.cost


def check_plan(name: str, plan: Any, problem: Problem) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"{name} must be a Plan, not {type(plan).__name__}.")
    sizes = problem.state_dim, problem.control_dim, problem.disturbance_dim
    found = plan.states.shape[1], plan.controls.shape[1], plan.task.means.shape[1]
    if found != sizes:
        raise InputError(f"{name} has (nx, nu, nw) = {found}, but the problem has {sizes}.")
