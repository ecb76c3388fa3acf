"""A drone that holds still beside a wall, in recorded wind."""

from drddp_gym.envs.drone.env import DroneWind

__all__ = ["DroneWind"]
