"""Drive Gymnasium's MountainCarContinuous-v0 up its hill, with a model that is typed in.

drddp compare envs/mountain_car.py
"""

from typing import Any

import casadi
import gymnasium

from drddp_gym import Problem, attach


def dynamics(x: Any, u: Any, w: Any) -> Any:
    """State: position and speed. w is the relative error of the engine's push."""
    speed = x[1] + 0.0015 * (1 + w) * u - 0.0025 * casadi.cos(3 * x[0])
    return [x[0] + speed, speed]


def shortfall(x: Any) -> Any:
    """The plant pays only at the flag, at 0.45, which gives no slope to follow. This has one."""
    return casadi.fmax(0.55 - x[0], 0) ** 2


def make(mass_scale: float = 1.0, **settings: Any) -> gymnasium.Env:
    """``mass_scale`` changes the plant, and not the model. ``settings`` go to ``attach``."""
    plant = gymnasium.make("MountainCarContinuous-v0")
    plant.unwrapped.power /= mass_scale
    problem = Problem(
        dynamics,
        stage_cost=lambda x, u: 0.1 * u**2 + 0.01 * shortfall(x),
        terminal_cost=lambda x: 100 * shortfall(x),
        state_dim=2,
        control_dim=1,
        disturbance_dim=1,
    )
    return attach(plant, problem, **{"defaults": {"horizon": 100}} | settings)


gymnasium.register("ModelledMountainCar-v0", make)
