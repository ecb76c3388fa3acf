"""Turn a log into the rows that a model should learn from."""

import numpy as np
from numpy.typing import NDArray

from drddp_gym.checks import Array
from drddp_gym.disturbances.log import Log

# More rows than this no longer improve a fit of at most 32 lags.
MAX_FITTED_ROWS, _STRETCH = 40_000, 1000
# Readings that are any more common than this are how the disturbance behaves.
MAX_WILD_SHARE = 0.03


def tame_rows(log: Log) -> tuple[Array, NDArray[np.int64]]:
    """The rows (n, nw) without wild readings, and how many unbroken rows precede each (n,).

    A long log is represented by stretches spread evenly over it.
    """
    values = np.concatenate(log.pieces)
    piece = np.repeat(np.arange(len(log.pieces)), [len(piece) for piece in log.pieces])
    index = np.arange(len(values))
    if len(values) > MAX_FITTED_ROWS:
        starts = np.linspace(0, len(values) - _STRETCH, MAX_FITTED_ROWS // _STRETCH).astype(int)
        index = (starts[:, None] + np.arange(_STRETCH)).ravel()

    def follows(index: NDArray[np.int64]) -> NDArray[np.bool_]:
        return np.append(False, (np.diff(index) == 1) & (np.diff(piece[index]) == 0))

    joined = follows(index)
    if joined.any():
        index = index[~np.any([_wild(column, joined) for column in values[index].T], axis=0)]
    place = np.arange(len(index))
    return values[index], place - np.maximum.accumulate(np.where(follows(index), 0, place))


def _wild(column: Array, joined: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Readings far from their neighbours, by the usual step; or far from all the others."""
    from scipy.ndimage import median_filter

    step = np.quantile(np.abs(np.diff(column))[joined[1:]], 0.85)
    low, middle, high = np.quantile(column, [MAX_WILD_SHARE, 0.5, 1 - MAX_WILD_SHARE])
    spikes = (np.abs(column - median_filter(column, 7, mode="mirror")) > 5 * step) & (step > 0)
    strays = (np.abs(column - middle) > 3 * (high - low)) & (high > low)
    return strays | (spikes & (spikes.mean() <= MAX_WILD_SHARE))
