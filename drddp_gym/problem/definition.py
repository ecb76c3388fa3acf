"""The model: x⁺ = f(x, u, w, p) with costs ℓ(x, u, p) and ℓ_f(x, p), written once in CasADi."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.problem.tracing import trace


class Problem:
    """A discrete-time control problem with disturbances.

    Each function is a Python function of CasADi column vectors, or a ``casadi.Function`` (SX or
    MX). Where ``parameter_dim`` is 0, it may leave out its last argument.

    Args:
        dynamics: ``(x, u, w, p) ->`` the next state, of length ``state_dim``.
        stage_cost: ``(x, u, p) ->`` a scalar.
        terminal_cost: ``(x, p) ->`` a scalar.
        state_dim, control_dim, disturbance_dim: nx, nu and nw.
        parameter_dim: np. The parameters hold what varies with time, such as a reference.
        control_bounds: ``(low, high)``, each a scalar or (nu,). Entries may be infinite.

    The three functions are kept, under the same names, as ``casadi.Function`` objects.
    """

    def __init__(
        self,
        dynamics: Callable[..., Any],
        stage_cost: Callable[..., Any],
        terminal_cost: Callable[..., Any],
        state_dim: int,
        control_dim: int,
        disturbance_dim: int,
        parameter_dim: int = 0,
        control_bounds: tuple[Any, Any] | None = None,
    ) -> None:
        self.state_dim = nx = checks.integer("state_dim", state_dim)
        self.control_dim = nu = checks.integer("control_dim", control_dim)
        self.disturbance_dim = nw = checks.integer("disturbance_dim", disturbance_dim, 0)
        self.parameter_dim = np_ = checks.integer("parameter_dim", parameter_dim, 0)
        self.control_bounds = _bounds(control_bounds, nu)
        self.dynamics = trace("dynamics", dynamics, {"x": nx, "u": nu, "w": nw, "p": np_}, nx)
        self.stage_cost = trace("stage_cost", stage_cost, {"x": nx, "u": nu, "p": np_}, 1)
        self.terminal_cost = trace("terminal_cost", terminal_cost, {"x": nx, "p": np_}, 1)

    def __repr__(self) -> str:
        return (
            f"Problem(state_dim={self.state_dim}, control_dim={self.control_dim}, "
            f"disturbance_dim={self.disturbance_dim}, parameter_dim={self.parameter_dim})"
        )


def fingerprint(problem: Problem) -> str:
    """A digest that two problems share when their three functions are the same."""
    functions = (problem.dynamics, problem.stage_cost, problem.terminal_cost)
    return hashlib.sha256("".join(f.serialize() for f in functions).encode()).hexdigest()


def check_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a drddp_gym.Problem, not {type(problem).__name__}.")
    return problem


def check_parameters(problem: Problem, parameters: Any, steps: int) -> Array:
    """The parameters as (steps + 1, np)."""
    size = problem.parameter_dim
    if parameters is not None:
        if size == 1 and checks.floats("parameters", parameters).shape == (steps + 1,):
            parameters = np.reshape(parameters, (-1, 1))
        return checks.per_step("parameters", parameters, steps + 1, (size,))
    if size:
        raise InputError(
            f"parameters are missing: this problem needs shape ({steps + 1}, {size}) or ({size},)."
        )
    return np.empty((steps + 1, 0))


def _bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = (-np.inf, np.inf)
    try:
        low, high = (np.broadcast_to(np.asarray(side, float), size).copy() for side in bounds)
    except (TypeError, ValueError):
        raise InputError(
            f"control_bounds must be (low, high), each a number or of shape ({size},), "
            f"not {bounds!r}."
        ) from None
    if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
        raise InputError(
            f"control_bounds need low <= high, a finite control between them and no NaN, "
            f"not low={low}, high={high}."
        )
    return low, high
