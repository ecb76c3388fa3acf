"""Dynamics fitted to logged steps, with their held-out errors as the disturbance data."""

MODEL_FILE = "model.npz"  # its name in the folder of a learning run
