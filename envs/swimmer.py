"""Swim in Gymnasium's Swimmer-v5, with its model imported from MuJoCo.

drddp compare envs/swimmer.py --agents mean-ddp --episodes 5
"""

from typing import Any

import casadi
import gymnasium
import mujoco
import numpy as np

from drddp_gym import Constraint, attach, from_mujoco


def wave(step: int) -> Any:
    """The first guess. Lying straight is a stationary point, which no local method leaves."""
    return 0.5 * np.sin(0.1 * step + np.array([0, -1.5]))


def make(mass_scale: float = 1.0, **settings: Any) -> gymnasium.Env:
    """``mass_scale`` changes the plant, and not the model. ``settings`` go to ``attach``."""
    plant = gymnasium.make("Swimmer-v5")
    model = from_mujoco(plant, substeps=1, uncertain="gain")
    plant.unwrapped.model.body_mass *= mass_scale
    plant.unwrapped.model.body_inertia *= mass_scale
    mujoco.mj_setConst(plant.unwrapped.model, plant.unwrapped.data)
    # The best stroke leans on the joints' stops, so they are soft.
    stops = Constraint("joint_range", model.constraints[0].function, weight=10)
    problem = model.problem(
        stage_cost=lambda x, u, p: 0.01 * casadi.sumsqr(u) - x[5],
        terminal_cost=lambda x, p: 0,
        constraints=[stops],
    )
    defaults = {"horizon": 150, "max_iterations": 2, "initial_controls": wave}
    return attach(plant, problem, state=model.state, **{"defaults": defaults} | settings)


gymnasium.register("ModelledSwimmer-v0", make)
