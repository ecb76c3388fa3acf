"""Reach for the target of Gymnasium's Reacher-v5, with its model imported from MuJoCo.

drddp compare envs/reacher.py
"""

from typing import Any

import casadi
import gymnasium
import mujoco

from drddp_gym import attach, from_mujoco


def target(observation: Any, plant: Any) -> Any:
    return observation[4:6]


def make(mass_scale: float = 1.0, **settings: Any) -> gymnasium.Env:
    """``mass_scale`` changes the plant, and not the model. ``settings`` go to ``attach``."""
    plant = gymnasium.make("Reacher-v5")
    model = from_mujoco(plant, joints=["joint0", "joint1"], uncertain="gain")
    plant.unwrapped.model.body_mass *= mass_scale
    plant.unwrapped.model.body_inertia *= mass_scale
    plant.unwrapped.model.dof_armature *= mass_scale  # nearly all of this arm's inertia
    mujoco.mj_setConst(plant.unwrapped.model, plant.unwrapped.data)

    def miss(x: Any, p: Any) -> Any:
        """The distance that the plant charges, with its kink at zero rounded off."""
        return casadi.sqrt(casadi.sumsqr(model.position(x, "fingertip")[:2] - p) + 1e-4)

    problem = model.problem(lambda x, u, p: miss(x, p) + casadi.sumsqr(u), miss, parameter_dim=2)
    settings = {"defaults": {"horizon": 50}} | settings
    return attach(plant, problem, state=model.state, parameters=target, **settings)


gymnasium.register("ModelledReacher-v0", make)
