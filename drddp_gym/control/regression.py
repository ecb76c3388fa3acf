"""Recursive nonlinear regression of a w that is a constant of the plant.

How much a step tells of such a w varies: one with no control says nothing of a gain. So the
estimate is not the mean of each step's own w, but the regression of all the steps,

    x⁺ = f(x, u, w, p) + e,    w ~ N(start, spread),    e ~ N(0, diag(noise)),

by Gauss-Newton. The noise is unknown, and is estimated alongside by expectation-maximisation.
"""

import casadi
import numpy as np

from drddp_gym.checks import Array
from drddp_gym.problem import Problem
from drddp_gym.problem.tracing import SYMBOLIC, Evaluator, check_derivatives, symbol_type

UNTOLD_DEVIATION = 0.5  # of each entry of w, before any data
WINDOW = 24  # at least this many steps are linearised and weighted afresh; older ones are summed
_OUTLIER = 9.0  # a step whose squared error is more times the noise than this is down-weighted
_LEAST_NOISE = 1e-8  # as a share of w's squared effect; it keeps the normal equations well posed
_NEWS = 0.01  # less new information than this share of the old is not worth a fit yet
_SETTLED = 3e-3  # a change in w, in units of the prior's deviation


class Sensitivity:
    """``(x, u, w, p) ->`` x⁺ and f_w (nx, nw), which the next call overwrites."""

    def __init__(self, problem: Problem) -> None:
        check_derivatives("dynamics", problem.dynamics)
        with SYMBOLIC:
            kind = symbol_type(problem.dynamics)
            inputs = [kind.sym("v", problem.dynamics.numel_in(i)) for i in range(4)]
            following = problem.dynamics(*inputs)
            slope = casadi.jacobian(following, inputs[2])
            outputs = [casadi.densify(following), casadi.densify(slope.T)]
            self._evaluate = Evaluator(casadi.Function("step", inputs, outputs, {"cse": True}))

    def __call__(self, *inputs: Array) -> tuple[Array, Array]:
        following, slope = self._evaluate(*inputs)
        return following, slope.reshape(len(following), -1)


class Identifier:
    """The regression above. Call ``reset``, and then ``add`` and ``update`` as steps come.

    Attributes:
        estimate: (nw,), of w less each step's offset.
        covariance: (nw, nw), the estimate's.
    """

    def __init__(self, problem: Problem) -> None:
        self.use_problem(problem)
        self.reset(np.zeros(problem.disturbance_dim))

    def use_problem(self, problem: Problem) -> None:
        self._problem, self._step = problem, Sensitivity(problem)

    def reset(self, start: Array, spread: Array | None = None) -> None:
        """Forget every step. The prior has the mean ``start`` and the covariance ``spread``."""
        nx, nw = self._problem.state_dim, len(start)
        spread = UNTOLD_DEVIATION**2 * np.eye(nw) if spread is None else spread
        self.estimate, self.covariance = start.copy(), spread
        self._start, self._precision, self._point = start, np.linalg.inv(spread), start
        self._resolution = _SETTLED * np.sqrt(np.diag(spread))
        self._steps: list[tuple[Array, ...]] = []
        # Linearised, a step says of each state that f_w·w ≈ y. These are the rows (f_w, y).
        self._rows, self._weights = np.empty((0, nx, nw + 1)), np.empty(0)
        self._older, self._count = np.zeros((nx, nw + 1, nw + 1)), 0  # Σ weight·rowᵀ·row
        self._prior_moments, self._news = _moments(start, spread), np.inf

    def add(self, x: Array, u: Array, offset: Array, p: Array, following: Array) -> bool:
        """Take in a step, unless the model is not finite there."""
        step = tuple(np.array(part) for part in (x, u, offset, p, following))
        rows = self._linearise([step], self._point)
        if not np.isfinite(rows).all():
            return False
        self._steps.append(step)
        self._rows, self._count = np.concatenate([self._rows, rows]), self._count + 1
        self._weights = np.append(self._weights, 1.0)
        if self._news < _NEWS:
            slope, y = rows[0, :, :-1], rows[0, :, -1]
            self._news += ((slope @ self.covariance * slope).T / self._noise).sum()
            self._news += 0.2 / self._count  # every step tells something of the noise
            if ((slope @ self.estimate - y) ** 2 > _OUTLIER * self._noise).any():
                self._news = np.inf
        return True

    def update(self) -> None:
        """Fit the steps so far."""
        if self._news >= _NEWS:
            for _ in range(20):
                self._regress()
                if not self._move_linearisation():
                    self._news = 0.0
                    break
        if len(self._steps) >= 2 * WINDOW:
            old = len(self._steps) - WINDOW
            self._older += _gram(self._rows[:old], self._weights[:old])
            self._rows, self._weights = self._rows[old:], self._weights[old:]
            del self._steps[:old]

    def _regress(self) -> None:
        rows, gram = self._rows, self._older + _gram(self._rows, self._weights)
        floor = _LEAST_NOISE * (gram * self._prior_moments).sum(axis=(1, 2)) + 1e-100
        for _ in range(50):
            moments = _moments(self.estimate, self.covariance)
            self._noise = np.maximum((gram * moments).sum(axis=(1, 2)), floor) / self._count
            errors = ((rows @ moments) * rows).sum(axis=2) / self._noise
            self._weights = _OUTLIER / np.maximum(errors.max(axis=1), _OUTLIER)
            gram = self._older + _gram(rows, self._weights)
            normal = (gram / self._noise[:, None, None]).sum(axis=0)
            before, doubt = self.estimate, self.covariance.trace()
            self.covariance = np.linalg.inv(self._precision + normal[:-1, :-1])
            self.estimate = self.covariance @ (self._precision @ self._start + normal[:-1, -1])
            still = (np.abs(self.estimate - before) < 0.1 * self._resolution).all()
            if still and self.covariance.trace() > 0.8 * doubt:
                return

    def _move_linearisation(self) -> bool:
        """Towards the estimate, as far as the last one holds. False if it is there already.

        A full step can carry a mass through zero, from where there is no way back.
        """
        if (limits := self._problem.uncertain_range) is not None:
            offset = self._steps[-1][2]
            self.estimate = np.clip(self.estimate + offset, *limits) - offset
        if (np.abs(self.estimate - self._point) < self._resolution).all():
            return False
        while (np.abs(self.estimate - self._point) >= self._resolution).any():
            rows = self._linearise(self._steps, self.estimate)
            error = (rows - self._rows) @ np.append(self.estimate, -1.0)
            change = np.abs(self._rows[:, :, :-1]) @ np.abs(self.estimate - self._point)
            if ((error**2).mean(axis=0) <= (change**2).mean(axis=0) / 4 + self._noise).all():
                self._rows, self._point = rows, self.estimate
                return True
            self.estimate = (self.estimate + self._point) / 2
        return False

    def _linearise(self, steps: list[tuple[Array, ...]], w: Array) -> Array:
        rows = np.empty((len(steps), *self._rows.shape[1:]))
        for row, (x, u, offset, p, following) in zip(rows, steps, strict=True):
            predicted, slope = self._step(x, u, offset + w, p)
            row[:, :-1] = slope
            row[:, -1] = self._problem.difference(following, predicted) + slope @ w
        return rows


def _gram(rows: Array, weights: Array) -> Array:
    """Σ weight·rowᵀ·row over the steps, for each state: (nx, nw + 1, nw + 1)."""
    return (rows.transpose(1, 2, 0) * weights) @ rows.transpose(1, 0, 2)


def _moments(mean: Array, covariance: Array) -> Array:
    """E[zzᵀ] for z = (w, −1), so that a row's expected squared error is row·E[zzᵀ]·rowᵀ."""
    z = np.append(mean, -1.0)
    moments = z[:, None] * z
    moments[:-1, :-1] += covariance
    return moments
