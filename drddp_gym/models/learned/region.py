"""Where the data lies: a few balls that cover every row, in whitened coordinates."""

import warnings
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.cluster.vq import kmeans2, vq

from drddp_gym.checks import Array

BALLS = 8
MARGIN = 0.25  # standard deviations, so that new rows like the old ones fall inside
_THINNEST = 0.1  # the least width of any direction, for inputs with a spread of 1
_CLUSTERED_ROWS = 5000


class Region(NamedTuple):
    """For d standardised inputs."""

    whitener: Array  # (d, d)
    centres: Array  # (BALLS, d)
    radii: Array  # (BALLS,)

    def distance(self, inputs: Array) -> Array:
        """How far (n,) the rows of ``inputs`` (n, d) are outside, in standard deviations."""
        gaps = (inputs @ self.whitener)[:, None] - self.centres
        return (np.sqrt(np.sum(gaps**2, axis=2)) - self.radii).min(axis=1).clip(0)

    def symbolic_distance(self, row: Any) -> Any:
        """``distance`` of one row (1, d), where it and the region are CasADi symbols."""
        point = row @ casadi.triu(self.whitener)
        squares = casadi.sum2((casadi.repmat(point, BALLS, 1) - self.centres) ** 2)
        # The root has no slope at a centre.
        return casadi.fmax(casadi.mmin(casadi.sqrt(squares + 1e-12) - self.radii.T), 0)


def cover(inputs: Array, rng: np.random.Generator) -> tuple[Region, np.ndarray]:
    """The region of ``inputs`` (n, d), and the indices (BALLS,) of the rows nearest its centres."""
    covariance = inputs.T @ inputs / len(inputs) + _THINNEST**2 * np.eye(inputs.shape[1])
    whitener = np.triu(np.linalg.inv(np.linalg.cholesky(covariance)).T)
    points = inputs @ whitener
    some = rng.permutation(points)[:_CLUSTERED_ROWS]
    with warnings.catch_warnings(action="ignore"):  # of an empty cluster, which does no harm
        centres = kmeans2(some, some[:BALLS], iter=20, minit="matrix")[0]
    nearest, distances = vq(points, centres)
    radii = np.zeros(BALLS)
    np.maximum.at(radii, nearest, distances)
    return Region(whitener, centres, radii + MARGIN), vq(centres, points)[0]
