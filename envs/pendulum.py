"""Swing up Gymnasium's Pendulum-v1, with a model that is typed in.

drddp compare envs/pendulum.py
"""

from typing import Any

import casadi
import gymnasium
import numpy as np

from drddp_gym import Problem, attach


def dynamics(x: Any, u: Any, w: Any) -> Any:
    """State: the angle from upright, and its rate. w is the relative error of the torque.

    The plant also clips the rate at 8. That kink would cost more than leaving it out does.
    """
    rate = x[1] + 0.05 * (15 * casadi.sin(x[0]) + 3 * (1 + w) * u)
    return [x[0] + 0.05 * rate, rate]


def error(x: Any) -> Any:
    """What the plant charges: the angle squared, here with its kink at the bottom rounded off."""
    angle = casadi.acos(0.998 * casadi.cos(x[0]))
    return angle**2 - np.arccos(0.998) ** 2 + 0.1 * x[1] ** 2


def state(observation: Any, plant: Any) -> list[float]:
    cos, sin, rate = observation
    return [np.arctan2(sin, cos), rate]


def make(mass_scale: float = 1.0, **settings: Any) -> gymnasium.Env:
    """``mass_scale`` changes the plant, and not the model. ``settings`` go to ``attach``."""
    plant = gymnasium.make("Pendulum-v1")
    plant.unwrapped.m *= mass_scale
    problem = Problem(
        dynamics,
        stage_cost=lambda x, u: error(x) + 0.001 * u**2,
        terminal_cost=lambda x: 15 * error(x),
        state_dim=2,
        control_dim=1,
        disturbance_dim=1,
        angles=[0],
    )
    # Each number of swings is a local minimum. A longer horizon often settles on one too many.
    defaults = {"horizon": 27, "restart": True}
    return attach(plant, problem, state=state, **{"defaults": defaults} | settings)


gymnasium.register("ModelledPendulum-v0", make)
