"""What a row needs to hold for every distribution within W₂ ≤ θ of the samples.

For a row that is linear in w with slope a, the worst CVaR at level ε is the samples' own plus
θ‖a‖/√ε: the adversary spends all of θ² on moving the worst share ε of the mass along a. A row
whose CVaR is at most zero is violated with a chance of at most ε.
"""

import numpy as np

from drddp_gym.checks import Array


def cvar(values: Array, levels: Array) -> Array:
    """The mean of the largest share ``levels`` (nc,) of each column of ``values`` (N, nc)."""
    tail = np.maximum(levels * len(values), 1e-300)
    weights = np.minimum(np.maximum(tail - np.arange(len(values))[::-1, None], 0), 1)
    return (weights * np.sort(values, axis=0)).sum(axis=0) / tail
