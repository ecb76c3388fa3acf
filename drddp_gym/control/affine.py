"""A forecast's one product, compiled. At this size NumPy's calls cost far more than the sums."""

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.ddp.jit.decorators import entry_point


@entry_point
def affine(matrix: Array, values: Array, constant: Array, out: Array) -> None:
    """``out`` = ``matrix`` × the end of ``values`` + ``constant``, all flat.

    ``constant`` may be one row of ``out``, and then serves for every row.
    """
    first, columns = values.size - matrix.shape[1], out.shape[1]
    for t in range(len(out)):
        for k in range(columns):
            i = t * columns + k
            total = constant[k if len(constant) == columns else i]
            for j in range(matrix.shape[1]):
                total += matrix[i, j] * values.flat[first + j]
            out[t, k] = total


def prepare() -> None:
    """Compile or load it now, so that it does not count against a step's time."""
    affine(np.ones((1, 1)), np.ones((1, 1)), np.ones(1), np.ones((1, 1)))
