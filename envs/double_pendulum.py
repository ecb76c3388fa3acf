"""Balance Gymnasium's InvertedDoublePendulum-v5, with its model imported from MuJoCo.

drddp compare envs/double_pendulum.py
"""

from typing import Any

import casadi
import gymnasium
import mujoco

from drddp_gym import attach, from_mujoco


def make(mass_scale: float = 1.0, **settings: Any) -> gymnasium.Env:
    """``mass_scale`` changes the plant, and not the model. ``settings`` go to ``attach``."""
    plant = gymnasium.make("InvertedDoublePendulum-v5")
    model = from_mujoco(plant, substeps=1, uncertain="gain")
    plant.unwrapped.model.body_mass *= mass_scale
    plant.unwrapped.model.body_inertia *= mass_scale
    mujoco.mj_setConst(plant.unwrapped.model, plant.unwrapped.data)

    def error(x: Any, p: Any) -> Any:
        """What the plant charges, less its value when upright, and a little for the cart."""
        across, _, height = casadi.vertsplit(model.position(x, "tip"))
        speeds = 1e-3 * x[3] ** 2 + 1e-3 * x[4] ** 2 + 5e-3 * x[5] ** 2
        return 0.01 * across**2 + (height - 2) ** 2 - 0.64 + speeds

    problem = model.problem(
        lambda x, u, p: error(x, p) + 0.01 * u**2, lambda x, p: 10 * error(x, p)
    )
    return attach(plant, problem, state=model.state, **{"defaults": {"horizon": 40}} | settings)


gymnasium.register("ModelledDoublePendulum-v0", make)
