"""Recover disturbances from what a system did: w = argmin ‖f(x, u, w, p) − x⁺‖."""

from typing import Any

import casadi
import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.problem import Problem, check_parameters, check_problem
from drddp_gym.problem.tracing import Evaluator, symbol_type


class Inverse:
    """Solves one step of a model for w."""

    def __init__(self, problem: Problem) -> None:
        checks.integer("disturbance_dim", problem.disturbance_dim)
        kind = symbol_type(problem.dynamics)
        x, u, w, p = (kind.sym("v", problem.dynamics.numel_in(i)) for i in range(4))
        state = problem.dynamics(x, u, w, p)
        jacobian = casadi.jacobian(state, w)
        self._affine = not casadi.depends_on(jacobian, w)
        outputs = [casadi.densify(state), casadi.densify(jacobian.T)]
        self._model = Evaluator(casadi.Function("inverse", [x, u, w, p], outputs))

    def __call__(
        self, state: Array, control: Array, parameters: Array, following: Array, guess: Array
    ) -> tuple[Array, Array, int]:
        """The disturbance, what it leaves unexplained, and the rank of f_w.

        Components of w that the step does not reveal stay at ``guess``. All NaN if the model is.
        """

        def linearise(w: Array) -> tuple[Array, Array]:
            predicted, jacobian = self._model(state, control, w, parameters)
            return predicted - following, jacobian.reshape(len(state), -1).copy()

        residual, jacobian = linearise(guess)
        if not np.isfinite(residual.sum() + jacobian.sum()):
            return guess * np.nan, residual * np.nan, len(guess)
        if self._affine:
            step, _, rank, _ = np.linalg.lstsq(jacobian, -residual)
            return guess + step, residual + jacobian @ step, int(rank)
        from scipy.optimize import least_squares

        fit = least_squares(
            lambda w: linearise(w)[0], guess, lambda w: linearise(w)[1], xtol=1e-14, gtol=1e-14
        )
        return fit.x, fit.fun, int(np.linalg.matrix_rank(fit.jac))


def recover_disturbances(
    problem: Problem, states: Any, controls: Any, parameters: Any = None, *, tolerance: float = 1e-6
) -> Array:
    """The disturbances (T, nw) that explain a log, by least squares.

    Args:
        problem: the model.
        states: (T + 1, nx).
        controls: (T, nu), as they were applied.
        parameters: (T + 1, np), or (np,) when constant.
        tolerance: the largest error in a state that may be left unexplained. Raise it to the
            size of your measurement noise.

    Raises:
        ValueError: if no disturbance explains some step, or more than one does.
    """
    states = checks.array("states", states, ("T + 1", check_problem(problem).state_dim))
    steps = checks.integer("The number of steps in the log", len(states) - 1)
    controls = checks.array("controls", controls, (steps, problem.control_dim))
    parameters = check_parameters(problem, parameters, steps)
    checks.positive("tolerance", tolerance)
    inverse, zero = Inverse(problem), np.zeros(problem.disturbance_dim)
    fits = [
        inverse(states[t], controls[t], parameters[t], states[t + 1], zero) for t in range(steps)
    ]
    disturbances, residuals, ranks = map(np.array, zip(*fits, strict=True))
    errors = np.nan_to_num(np.abs(residuals), nan=np.inf, posinf=np.inf)
    if unexplained := int((errors.max(axis=1) > tolerance).sum()):
        step, component = np.unravel_index(errors.argmax(), errors.shape)
        raise InputError(
            f"The model cannot explain {unexplained} of the log's {steps} steps. The worst is step "
            f"{step}: whatever w is, x[{component}] is off by {errors.max():.3g}, and the "
            f"tolerance is {tolerance:g}. Check the model, its time step and the order of the "
            "columns, or raise tolerance if the log is noisy."
        )
    if ranks.min() < len(zero):
        raise InputError(
            f"The log does not determine w: at step {ranks.argmin()}, its {len(zero)} components "
            f"move the state in only {ranks.min()} direction(s)."
        )
    return disturbances
