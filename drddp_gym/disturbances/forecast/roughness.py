"""Correct a forecast where the disturbance is smoother, or rougher, than its log was.

An autoregression fitted to rough wind distrusts the last value. At a site with smooth wind it
would then lose to holding that value, so the episode's own errors decide how far to go.
"""

import numpy as np

from drddp_gym.checks import Array

# The two corrections' standard deviations before any evidence, and their limits.
_PRIOR = 0.25, 0.06
_LIMITS = (-1.0, 2.0), (-0.5, 0.8)
# No row counts for more than this many ordinary ones, so that one wild reading changes little.
_HEAVIEST_ROW = 30.0
_ONES = np.ones(3)


class Roughness:
    """Estimates a and b in: forecast + a·(last value − forecast) + b·(last change).

    Both are shared by the components, and come from ridge regression on the one-step errors.

    Args:
        coefficients: (order, nw, nw), the latest lag first.
        spread: (nw,), the standard deviations of the log's one-step errors.
    """

    def __init__(self, coefficients: Array, spread: Array) -> None:
        self._lags, size = max(len(coefficients), 2), len(spread)
        # Each row of ``picks`` takes one instant out of a window: the lags, then the next value.
        picks = np.eye((self._lags + 1) * size).reshape(self._lags + 1, size, -1)
        forecast = (coefficients @ picks[-2::-1][: len(coefficients)]).sum(axis=0)
        terms = np.stack([picks[-2] - forecast, picks[-2] - picks[-3], picks[-1] - forecast])
        weights = np.divide(1, spread, out=np.zeros(size), where=spread > 0)
        self._terms = (terms * weights[:, None]).reshape(3 * size, -1)

    def corrections(self, past: Array) -> tuple[float, float]:
        """a and b, given the deviations (t, nw) from the local mean."""
        count, size = past.shape
        if count < 3:
            return 0.0, 0.0
        padded = np.concatenate([past[:1].repeat(self._lags - 1, axis=0), past])
        shape, strides = (count - 1, self._terms.shape[1]), (8 * size, 8)
        windows = np.ndarray(shape, float, padded, strides=strides).copy()
        terms = self._terms.dot(windows.T).reshape(3, -1)
        sizes = _ONES.dot(terms * terms)
        if not 0 < (total := float(np.vdot(terms, terms))) < np.inf:
            return 0.0, 0.0
        sizes += total * _HEAVIEST_ROW / len(sizes)
        (aa, ab, ae), (_, bb, be), (_, _, ee) = (terms / sizes).dot(terms.T).tolist()
        noise = ee / len(sizes) + 1e-9
        aa, bb = aa + noise / _PRIOR[0] ** 2, bb + noise / _PRIOR[1] ** 2
        a = _within((ae * bb - be * ab) / (aa * bb - ab * ab), *_LIMITS[0])
        return a, _within((be - a * ab) / bb, *_LIMITS[1])


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
