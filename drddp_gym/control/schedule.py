"""Which samples belong to which step."""

import numpy as np

from drddp_gym.checks import Array


class Schedule:
    """``samples`` (T, N, nw) from step ``first`` on; with ``None``, from whichever step it is."""

    def __init__(self, samples: Array, first: int | None) -> None:
        self.samples, self._first = samples, first
        steps, count, size = samples.shape
        self._means = np.empty((steps, size))
        repeats = samples.strides[0] == 0
        self._means[:] = np.ones(count) @ (samples[0] if repeats else samples) / count

    def window(self, step: int, count: int) -> tuple[Array, Array]:
        """The means (count, nw) and the samples from ``step`` on. The last step's never run out."""
        start = 0 if self._first is None else step - self._first
        if 0 <= start <= len(self._means) - count:
            return self._means[start : start + count], self.samples[start : start + count]
        rows = np.arange(start, start + count).clip(0, len(self._means) - 1)
        return self._means[rows], self.samples[rows]
