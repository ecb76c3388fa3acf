"""Kuramoto oscillators, synchronised through their coupling strength."""

from drddp_gym.envs.kuramoto.env import Kuramoto

__all__ = ["Kuramoto"]
