"""A robot among recorded people."""

from drddp_gym.envs.crowd.env import CrowdCrossing

__all__ = ["CrowdCrossing"]
