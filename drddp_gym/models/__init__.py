"""Dynamics that were not typed in: imported from a simulator, or fitted to data."""
