"""Balance Gymnasium's InvertedPendulum-v5, with its model imported from MuJoCo.

drddp compare envs/inverted_pendulum.py
"""

from typing import Any

import casadi
import gymnasium
import mujoco

from drddp_gym import attach, from_mujoco


def error(x: Any) -> Any:
    """The plant pays 1 for each step upright, which gives no slope to follow. This has one."""
    return x[0] ** 2 + 10 * x[1] ** 2 + 0.1 * casadi.sumsqr(x[2:])


def make(mass_scale: float = 1.0, **settings: Any) -> gymnasium.Env:
    """``mass_scale`` changes the plant, and not the model. ``settings`` go to ``attach``."""
    plant = gymnasium.make("InvertedPendulum-v5")
    model = from_mujoco(plant, uncertain="gain")
    plant.unwrapped.model.body_mass *= mass_scale
    plant.unwrapped.model.body_inertia *= mass_scale
    mujoco.mj_setConst(plant.unwrapped.model, plant.unwrapped.data)
    problem = model.problem(lambda x, u, p: error(x) + 0.1 * u**2, lambda x, p: 10 * error(x))
    return attach(plant, problem, **{"defaults": {"horizon": 25}} | settings)


gymnasium.register("ModelledInvertedPendulum-v0", make)
