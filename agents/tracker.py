"""An agent of your own: proportional tracking, which brakes when the obstacle is close ahead.

drddp compare CarIntersectionDrift-v0 --agents 'agents/tracker.py:Tracker(gap=0.8),dr-ddp'
"""

from typing import Any

import gymnasium
import numpy as np


class Tracker:
    def __init__(self, env: gymnasium.Env, gap: float = 0.7) -> None:
        self.gap = gap

    def reset(self, observation: np.ndarray, info: dict[str, Any]) -> None:
        self.metrics = {"braking_steps": 0}  # optional: each becomes a column of episodes.csv

    def act(self, observation: np.ndarray) -> np.ndarray:
        x, y, heading, obstacle_x, obstacle_y, reference_x, reference_y = observation[:7]
        if obstacle_x > x and np.hypot(obstacle_x - x, obstacle_y - y) < self.gap:
            self.metrics["braking_steps"] += 1
            return np.zeros(2)
        return np.array([1 + 3 * (reference_x - x), 2 * (reference_y - y) - heading])
