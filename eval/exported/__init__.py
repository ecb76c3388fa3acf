"""The studies of exported controllers, which `eval/export.py` runs."""
