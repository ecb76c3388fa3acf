"""The models that the speed benchmarks solve besides the built-in ones."""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from drddp_gym import Constraint, Problem, rk4
from speed.standard import Standard


@dataclass(frozen=True)
class Case:
    """A nominal problem, and the constant control that every solver gets as its guess."""

    name: str
    problem: Problem
    x0: np.ndarray
    horizon: int
    guess: np.ndarray
    parameters: np.ndarray


def _regulator(name: str, problem: Problem, x0: Any, horizon: int, guess: Any) -> Case:
    return Case(
        name,
        problem,
        np.array(x0, float),
        horizon,
        np.array(guess, float),
        np.empty((horizon + 1, 0)),
    )


def standard(name: str, model: Standard, limited: bool) -> Case:
    constraints = [
        Constraint(key, function, terminal=key != "path", equality=key == "land")
        for key, function in model.limits.items()
    ]
    problem = Problem(
        model.dynamics,
        model.stage_cost,
        model.terminal_cost,
        state_dim=len(model.x0),
        control_dim=len(model.guess),
        disturbance_dim=model.disturbance_dim,
        control_bounds=model.control_bounds,
        state_bounds=model.state_bounds if limited else None,
        constraints=constraints if limited else (),
    )
    return _regulator(
        name + ", constrained" * limited, problem, model.x0, model.horizon, model.guess
    )


def unicycle(horizon: int, x0: list[float]) -> Case:
    """Crocoddyl's ``ActionModelUnicycle`` with its default weights, and bounds of ±1."""
    problem = Problem(
        lambda x, u, w: (
            x + 0.1 * casadi.vertcat(u[0] * casadi.cos(x[2]), u[0] * casadi.sin(x[2]), u[1])
        ),
        lambda x, u: 50 * casadi.sumsqr(x) + 0.5 * casadi.sumsqr(u),
        lambda x: 50 * casadi.sumsqr(x),
        state_dim=3,
        control_dim=2,
        disturbance_dim=0,
        control_bounds=(-1, 1),
    )
    return _regulator(f"unicycle, T = {horizon}", problem, x0, horizon, [0.0, 0.0])


def cart_pole() -> Case:
    """Swing a pole up from near the bottom. State: position, angle from upright, their rates."""

    def derivative(x: Any, u: Any, w: Any) -> Any:
        cart, pole, length, gravity = 1.0, 0.3, 0.5, 9.81
        sin, cos = casadi.sin(x[1]), casadi.cos(x[1])
        push = (u + pole * sin * (length * x[3] ** 2 - gravity * cos)) / (cart + pole * sin**2)
        return [x[2], x[3], push, (gravity * sin - push * cos) / length]

    def error(x: Any) -> Any:
        return x[0] ** 2 + 4 * (1 - casadi.cos(x[1])) + 0.05 * casadi.sumsqr(x[2:])

    problem = Problem(
        rk4(derivative, 0.03),
        lambda x, u: error(x) + 0.01 * u**2,
        lambda x: 50 * error(x),
        state_dim=4,
        control_dim=1,
        disturbance_dim=0,
        control_bounds=(-15, 15),
    )
    return _regulator("cart-pole, T = 100", problem, [0, 3.0, 0, 0], 100, [0.0])
