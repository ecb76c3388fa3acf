"""``attach``: a model for a Gymnasium environment that someone else wrote."""
