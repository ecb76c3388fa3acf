"""Two rooms to be kept at 20 °C or more on the least heat: an example of a chance constraint.

drddp compare envs/house.py
drddp compare envs/house.py --set spread=2 --set tails=5
"""

from typing import Any

import casadi
import gymnasium
import numpy as np

from drddp_gym import Constraint, ControlEnv, Problem, rk4

DT = 0.25  # hours
DEVIATIONS = np.array([0.2, 1.0])  # of each room's stray heat, in the data


def derivative(x: Any, u: Any, w: Any) -> Any:
    """State: the temperatures of two rooms and of the floor. u heats the rooms, and so does w."""
    rooms, floor = x[:2], x[2]
    exchange = 0.3 * (floor - rooms) + 0.1 * (rooms[[1, 0]] - rooms) + 0.1 * (5 - rooms)
    return casadi.vertcat(exchange + u + w, 0.05 * casadi.sum1(rooms - floor))


problem = Problem(
    dynamics=rk4(derivative, DT),
    stage_cost=lambda x, u: casadi.sum1(u) + 0.02 * casadi.sumsqr(u) - 3,  # 3 holds 20 °C
    terminal_cost=lambda x: 0,
    state_dim=3,
    control_dim=2,
    disturbance_dim=2,
    control_bounds=(0, 8),
    constraints=[
        Constraint("sheltered", lambda x, u: 20 - x[0]),
        Constraint("draughty", lambda x, u: 20 - x[1]),
    ],
)


def weather(
    rng: np.random.Generator, steps: int, spread: float, tails: float | None, spells: bool
) -> np.ndarray:
    draws = rng.standard_t(tails, (steps, 2)) if tails else rng.standard_normal((steps, 2))
    if spells:  # of 50 steps: calm, or one time in three rough
        draws *= rng.choice([0.4, 0.4, 1.7], steps // 50 + 1).repeat(50)[:steps, None]
    return spread * DEVIATIONS * draws


def make(
    spread: float = 1.0, tails: float | None = None, spells: bool = False, **settings: Any
) -> ControlEnv:
    """The data is 50 normal draws. The truth is ``spread`` times as wide.

    It may also have the ``tails`` of Student's t with that many degrees of freedom, or come in
    ``spells``. ``settings`` override the rest.
    """
    defaults = {
        "steps": 150,
        "dt": DT,
        "initial_state": [21, 21.5, 20.5],
        "dataset": DEVIATIONS * np.random.default_rng(0).standard_normal((50, 2)),
        "disturbance": lambda rng, steps: weather(rng, steps, spread, tails, spells),
        "defaults": {"horizon": 16, "risk": 0.02, "agents": ["mean-ddp", "dr-ddp"]},
    }
    return ControlEnv(problem, **defaults | settings)


gymnasium.register("House-v0", make)
