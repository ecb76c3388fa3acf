"""Forecasts of a disturbance from its past."""
