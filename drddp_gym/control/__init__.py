"""The receding-horizon loop. It knows nothing of Gymnasium."""
