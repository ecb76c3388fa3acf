"""A car at an intersection."""

from drddp_gym.envs.car.env import CarEnv, CarIntersection, CarIntersectionDrift

__all__ = ["CarEnv", "CarIntersection", "CarIntersectionDrift"]
