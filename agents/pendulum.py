"""Swing up Gymnasium's own Pendulum-v1 with DR-DDP, in a plain loop.

python agents/pendulum.py
"""

from typing import Any

import casadi
import gymnasium
import numpy as np

from drddp_gym import DRDDP, Problem, RecedingHorizon


def dynamics(x: Any, u: Any, w: Any) -> Any:
    """State: the angle from upright, and its rate. w is a torque that the model leaves out."""
    rate = x[1] + 0.05 * (15 * casadi.sin(x[0]) + 3 * (u + w))
    return [x[0] + 0.05 * rate, rate]


def error(x: Any) -> Any:
    return 2 * (1 - casadi.cos(x[0])) + 0.05 * x[1] ** 2


problem = Problem(
    dynamics,
    stage_cost=lambda x, u: error(x) + 0.001 * u**2,
    terminal_cost=lambda x: 5 * error(x),
    state_dim=2,
    control_dim=1,
    disturbance_dim=1,
    control_bounds=(-2, 2),
)


def swing_up(seed: int) -> tuple[float, float]:
    """Returns the episode's reward and its last angle from upright."""
    controller = RecedingHorizon(DRDDP(problem, penalty=50), horizon=50)
    controller.reset(samples=np.random.default_rng(0).normal(0, 0.1, size=(10, 1)))
    plant = gymnasium.make("Pendulum-v1")
    (cos, sin, rate), _ = plant.reset(seed=seed)
    angles, total, ended = [np.arctan2(sin, cos)], 0.0, False
    while not ended:
        # The last plan is the next guess, so the angle must not jump by 2π between steps.
        torque = controller.act([np.unwrap(angles)[-1], rate])
        (cos, sin, rate), reward, _, ended, _ = plant.step(torque)
        angles.append(np.arctan2(sin, cos))
        total += float(reward)
    return total, float(angles[-1])


if __name__ == "__main__":
    print("reward {:.1f}, final angle {:.4f} rad".format(*swing_up(seed=0)))
