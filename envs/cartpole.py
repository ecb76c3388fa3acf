"""A cart-pole in gusts: an environment of your own, to copy and edit.

drddp compare envs/cartpole.py
"""

from typing import Any

import casadi
import gymnasium
from scipy import stats

from drddp_gym import ControlEnv, Problem, rk4

DT = 0.05


def derivative(x: Any, u: Any, w: Any) -> Any:
    """State: position, angle from upright, their rates. u pushes the cart, and w the pole's tip."""
    cart, pole, length, gravity = 1.0, 0.3, 0.5, 9.81
    sin, cos = casadi.sin(x[1]), casadi.cos(x[1])
    push = (u + w * sin**2 + pole * sin * (length * x[3] ** 2 - gravity * cos)) / (
        cart + pole * sin**2
    )
    return [x[2], x[3], push, (gravity * sin + (w / pole - push) * cos) / length]


def error(x: Any) -> Any:
    return x[0] ** 2 + 10 * x[1] ** 2 + 0.1 * casadi.sumsqr(x[2:])


problem = Problem(
    dynamics=rk4(derivative, DT),
    stage_cost=lambda x, u: error(x) + 0.01 * u**2,
    terminal_cost=lambda x: 10 * error(x),
    state_dim=4,
    control_dim=1,
    disturbance_dim=1,
    control_bounds=(-15, 15),
)


def make(wind: float = 0.25, **settings: Any) -> ControlEnv:
    """The dataset was logged on a calmer day than the truth. ``settings`` override the rest."""
    defaults = {
        "steps": 100,
        "dt": DT,
        "initial_state": lambda rng: rng.uniform(-0.1, 0.1, 4),
        "dataset": stats.norm(0.1, 0.2),
        "disturbance": stats.laplace(wind, 0.2),
        "metrics": lambda x: {"fell": abs(x[1]) > 0.8, "position": x[0]},
    }
    return ControlEnv(problem, **defaults | settings)


gymnasium.register("GustyCartPole-v0", make)
