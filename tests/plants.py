"""A Gymnasium environment that knows nothing of this package, and its model."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from drddp_gym import attach
from support import mass


class Puck(gym.Env):
    """``support.mass`` under a steady push. It earns 1 a step, and ends once past the edge."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012
    observation_space = spaces.Box(-np.inf, np.inf, (2,), np.float64)
    dt = 0.1

    def __init__(self, push=0.0, edge=2.0, speed=1.0, render_mode=None):
        self.push, self.edge, self.speed, self.render_mode = push, edge, speed, render_mode
        self.action_space = spaces.Box(-3, 3, (1,), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = np.array([self.np_random.uniform(0.5, 1), 0.0])
        return self.x.copy(), {"own": 1}

    def step(self, action):
        assert self.action_space.contains(action)
        force = float(action[0]) + self.push
        self.x = self.x + np.array([0.1 * self.speed * self.x[1] + 0.005 * force, 0.1 * force])
        return self.x.copy(), 1 - self.x[0] ** 2, bool(abs(self.x[0]) > self.edge), False, {}

    def render(self):
        return np.full((40, 40, 3), (255, 0, 255), np.uint8)


def puck(steps=30, **settings):
    return gym.wrappers.TimeLimit(Puck(**settings), steps)


def attached_puck(push=0.0, steps=30, simulator=False, wall=None):
    limits = {} if wall is None else {"state_bounds": ([-9, -9], [wall, 9])}
    state = (lambda observation, plant: plant.unwrapped.x) if simulator else None
    return attach(puck(steps, push=push), mass(**limits), state=state, defaults={"horizon": 10})
