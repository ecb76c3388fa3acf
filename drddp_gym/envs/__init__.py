"""Gymnasium environments: one ``ControlEnv``, and the scenarios built on it."""
