"""Stable-Baselines3 policies: training them, and running them with or without PyTorch."""
