"""Notice a model that does not describe its plant, from the plant's first steps."""

import warnings
from typing import Any

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.problem import Problem
from drddp_gym.problem.tracing import SYMBOLIC, Evaluator

WINDOW, FEWEST = 25, 3  # steps judged together; and at an episode's end, which may be a fall
WINDOWS = 4  # after these, the model is trusted and the steps cost nothing more
FAR = 0.3  # an error, as a share of the state's change in a step
SPREADS = 3  # errors within this many times what the dataset causes are expected
ROUNDING = 1e-5  # relative; many observations are in single precision
MOST_SAMPLES = 16


class PredictionCheck:
    """Warns once if the model's one-step predictions are far off."""

    def __init__(self) -> None:
        self._steps: list[tuple[Array, ...]] = []
        self.windows_left, self._feasible = WINDOWS, 0

    def add(self, problem: Problem, step: tuple[Array, ...], violated: bool, last: bool) -> None:
        """``step`` is (x, u, p, the next x, the dataset's samples (N, nw) for that step).

        A model need not hold where a constraint is violated, as against a joint's stop. But a state
        in the wrong units may violate one throughout, so such steps count until there are others.
        """
        self._feasible += not violated
        if not violated or self._feasible < FEWEST:
            self._steps.append(step)
        if len(self._steps) < (FEWEST if last else WINDOW):
            return
        steps = self._steps
        if len(steps) >= WINDOW:
            self._steps, self.windows_left = [], self.windows_left - 1
        if states := far_off(problem, *map(np.array, zip(*steps, strict=True))):
            self.windows_left = 0
            warnings.warn(
                f"The model's one-step predictions are far off for the state"
                f"{'s' * (len(states) > 1)} {', '.join(f'x[{i}]' for i in states)}, by more than "
                "its disturbance explains. Check the model's time step, units and order of states "
                "against what `state` returns. If the plant is noisy, give attach a dataset.",
                stacklevel=2,
            )


def far_off(
    problem: Problem, x: Array, u: Array, p: Array, following: Array, samples: Array
) -> list[int]:
    """The states that are predicted badly over these steps, one to a row.

    An error is explained if the dataset's spread causes as much, or if one constant w removes it.
    A w for each step would explain any error in a state that it moves.
    """
    predict = _Predictor(problem, x, u, p)
    means = samples.mean(axis=1)
    expected = predict(means)
    change = _typical(problem.difference(following, x))
    allowed = FAR * change + ROUNDING * _typical(following) + 1e-9 * change.max()

    def errors(shift: Any) -> Array:
        return np.nan_to_num(problem.difference(predict(means + shift), following), nan=1e30)

    wrong = _typical(errors(0)) > allowed
    if wrong.any() and problem.disturbance_dim:
        from scipy.optimize import least_squares

        chosen = np.unique(np.linspace(0, samples.shape[1] - 1, MOST_SAMPLES).astype(int))
        effects = np.array([predict(samples[:, i]) - expected for i in chosen])
        allowed += SPREADS * np.sqrt(np.square(np.nan_to_num(effects)).mean(axis=(0, 1)))
        wrong = _typical(errors(0)) > allowed
        if wrong.any():
            scale, zero = np.where(allowed > 0, allowed, 1), np.zeros(problem.disturbance_dim)
            with np.errstate(all="ignore"):
                fit = least_squares(lambda w: (errors(w) / scale).ravel(), zero, max_nfev=10)
            wrong &= _typical(errors(fit.x)) > allowed
    return np.flatnonzero(wrong).tolist()


def _typical(values: Array) -> Array:
    """Each column's size. A quartile, so that a few contacts or clipped steps do not count."""
    return np.quantile(np.abs(values), 0.75, axis=0, method="lower")


class _Predictor:
    def __init__(self, problem: Problem, x: Array, u: Array, p: Array) -> None:
        self._x, self._u, self._p = x, u, p
        with SYMBOLIC:
            self._dynamics = Evaluator(problem.dynamics.map(len(x)))

    def __call__(self, w: Array) -> Array:
        return self._dynamics(self._x, self._u, w, self._p)[0].reshape(self._x.shape).copy()
