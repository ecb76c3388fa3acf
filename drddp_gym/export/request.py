"""What is to be exported."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.ddp.solvers import Solver
from drddp_gym.ddp.strategies.multistart import Guess
from drddp_gym.ddp.whitening import covariance_root, whitened

MAX_TABLE = 2_000_000  # numbers


@dataclass(frozen=True)
class Request:
    """A solver, and what it plans for unless the C caller says otherwise.

    Attributes:
        samples: (rows, N, nw). Past the last row, that one repeats.
        parameters: (rows, np), likewise.
        timed: whether those rows count from the episode's start, and not from the present step.
        guess: for the first plan.
    """

    name: str
    solver: Solver
    horizon: int
    restart: bool
    samples: Array
    parameters: Array
    timed: bool
    guess: Guess

    def __post_init__(self) -> None:
        problem = self.solver.problem
        moves = problem.control_dim + self.adversary * problem.disturbance_dim
        size = self.horizon * ((1 + moves) * (1 + problem.state_dim + moves) + len(problem.limits))
        if (size := size + self.horizon * problem.parameter_dim) > MAX_TABLE:
            raise InputError(
                f"At horizon {self.horizon:,} a plan has about {size:,} numbers; the limit for an "
                f"export is {MAX_TABLE:,}."
            )

    @property
    def adversary(self) -> bool:
        return self.solver.penalty != np.inf

    def window(self, step: int) -> tuple[Array, Array, Array]:
        """The samples, their means and the parameters, from ``step`` over the horizon."""
        rows = step * self.timed + np.arange(self.horizon + 1)
        samples, means, parameters = (
            table[rows.clip(max=len(table) - 1)]
            for table in (self._distinct_samples, self.means, self.parameters)
        )
        return samples[:-1], means[:-1], parameters

    @cached_property
    def _distinct_samples(self) -> Array:
        samples = trimmed(self.samples)
        size = len(samples) * samples.shape[2] ** (1 + self.adversary)
        if (size := max(size, trimmed(self.parameters).size)) > MAX_TABLE:
            raise InputError(
                f"The samples and parameters given to reset would take a table of {size:,} "
                f"numbers; the limit is {MAX_TABLE:,}. Call reset with no steps, and pass each "
                "step's values in C."
            )
        return samples

    @cached_property
    def means(self) -> Array:
        """(rows, nw)"""
        count = self.samples.shape[1]
        return np.ones(count) @ self._distinct_samples / count

    @cached_property
    def spreads(self) -> Array:
        """(rows, nw, nw): F with FᵀF = the covariance of each step's samples."""
        return trimmed(np.array([covariance_root(s[None]).T for s in self._distinct_samples]))

    @cached_property
    def whitenings(self) -> Array:
        """(rows, 2, nw, nw): the L of the solve at each step, and its pseudo-inverse."""
        steps = range(len(self._distinct_samples) if self.timed else 1)
        roots = [covariance_root(self.window(step)[0]) for step in steps]
        return trimmed(np.array([(root, whitened(root, np.eye(len(root))).T) for root in roots]))


def trimmed(table: Array) -> Array:
    """``table`` less the rows at its end that repeat the one before."""
    if not table.strides[0]:
        return table[:1]
    changes = (table[1:] != table[:-1]).any(axis=tuple(range(1, table.ndim)))
    return table[: 2 + changes.nonzero()[0].max(initial=-1)]
