"""Agents: anything with ``reset(observation, info)`` and ``act(observation) -> action``."""
