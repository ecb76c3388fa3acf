"""Chance constraints: each inequality row is tightened by a back-off that follows the data.

``tightening`` runs a step, through ``kernels``. ``control.innovations`` says how large the errors
are at first, and ``adaptation``, or behind sensors ``filter_noise``, follows what the plant shows.
``jacobians`` linearises the model along the last plan, ``propagation`` carries the errors to each
row, ``calibration`` and ``wasserstein`` turn their spread into a back-off, and ``room`` keeps the
problem feasible.
"""
