"""Learn, while running, how far the true disturbances lie from the dataset."""

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.disturbances.recovery import Inverse


class DriftEstimate:
    """The mean of (recovered disturbance − samples' mean) so far, shrunk towards zero.

    The dataset counts as ``prior`` observations of no drift.
    """

    def __init__(self, inverse: Inverse, size: int, prior: float) -> None:
        self._inverse = inverse
        self._total, self._weight = np.zeros(size), prior
        self._pending: tuple[int, Array, Array, Array, Array] | None = None

    def remember(
        self, step: int, state: Array, control: Array, parameters: Array, mean: Array
    ) -> None:
        self._pending = step, state, control.copy(), parameters, mean

    def update(self, step: int, state: Array) -> Array:
        """The drift (nw,), given that the remembered step led to ``state``."""
        if self._pending is not None and self._pending[0] == step - 1:
            _, before, control, parameters, mean = self._pending
            disturbance = self._inverse(before, control, parameters, state, mean)[0]
            if np.isfinite(disturbance).all():
                self._total += disturbance - mean
                self._weight += 1
        return self._total / self._weight
