"""Gymnasium environments: one ``ControlEnv``, and a folder for each scenario built on it."""
