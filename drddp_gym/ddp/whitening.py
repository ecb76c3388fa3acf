"""The samples' spread as a change of units for the adversary."""

import numpy as np

from drddp_gym.checks import Array


def covariance_root(samples: Array) -> Array:
    """L (nw, nw) with L Lᵀ = Σ, the covariance of ``samples`` (T, N, nw) about each step's mean.

    It is the deviations times the root of the correlations. So rescaling one component of w
    rescales that row of L, and L has no direction in which the samples do not vary.
    """
    if not samples.strides[0]:  # one set, used at every step
        samples = samples[:1]
    shifted = samples - samples[:, :1]  # exactly zero where nothing varies
    centred = (shifted - shifted.mean(axis=1, keepdims=True)).reshape(-1, samples.shape[2])
    deviations = np.sqrt(np.square(centred).mean(axis=0))
    standard = centred / np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(standard.T @ standard / len(standard))
    roots = np.sqrt(np.where(values > 1e-12, values, 0))
    return deviations[:, None] * (vectors * roots) @ vectors.T


def whitened(root: Array | None, offsets: Array) -> Array:
    """The shortest d with L d = ``offsets`` (..., nw)."""
    if root is None:
        return offsets
    deviations = np.linalg.norm(root, axis=1)
    deviations[deviations == 0] = 1
    return offsets / deviations @ np.linalg.pinv(root / deviations[:, None], 1e-7).T
