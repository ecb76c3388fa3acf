"""Adapt a forecast to the episode: to a mean, and to a roughness, that differ from the log's."""

import numpy as np

from drddp_gym.checks import Array

WINDOW = 256
# Another mean is expected within this many of the log's standard deviations.
_REACH = 10.0
# The two corrections' standard deviations before any evidence, and their limits.
_PRIOR = 0.25, 0.06
_LIMITS = (-1.0, 2.0), (-0.5, 0.8)
# No row counts for more than this many ordinary ones, so that one wild reading changes little.
_HEAVIEST_ROW = 30.0
_ONES = np.ones(3)


class LocalMean:
    """Estimates, for each component alone, the shift d of the mean from the log's.

    The prediction errors of an autoregression are independent, and d moves each by a known
    multiple, so weighted least squares on them gives d and its variance. Unlike a plain average,
    it does not take half a swing of a wave for a new mean. The estimate is then scaled by the
    posterior probability that there is any shift, so that independent draws keep their mean.

    Args:
        coefficients: for each order k from 0, (k, nw), the latest lag first.
        variances: (orders, nw), of each order's errors.

    Attributes:
        odds: (nw,), the prior odds of a shift. The more of a signal its past explains, the
            less a log says of its mean.
        variance: (nw,), of the estimate from a full window.
    """

    def __init__(self, coefficients: list[Array], variances: Array) -> None:
        size = variances.shape[1]
        self.odds = (variances[0] / variances[min(1, len(variances) - 1)] - 1).clip(0.02, 1e3)
        prior = _REACH**2 * variances[0]
        score, information = np.zeros((size, WINDOW)), np.zeros(size)
        self._tables = []
        for row in range(WINDOW):
            order = min(row, len(coefficients) - 1)
            whitener = np.vstack([-coefficients[order][::-1], np.ones(size)])
            response = whitener.sum(axis=0)
            score[:, row - order : row + 1] += (whitener * response / variances[order]).T
            information += response**2 / variances[order]
            self.variance = 1 / (information + 1 / prior)
            weights = score[:, : row + 1] * self.variance[:, None]
            doubt = np.sqrt(prior / self.variance) / self.odds
            self._tables.append((weights, -0.5 / self.variance, doubt))

    def shift(self, deviations: Array) -> Array:
        """The shift (nw,), given the last 1 to ``WINDOW`` deviations from the log's mean."""
        weights, sharpness, doubt = self._tables[len(deviations) - 1]
        shift = np.vecdot(weights, deviations.T)
        return shift / (1 + doubt * np.exp(sharpness * shift * shift))


class Roughness:
    """Estimates a and b in: forecast + a·(last value − forecast) + b·(last change).

    A fit to rough wind distrusts the last value, and in smooth wind would lose to holding it. Both
    are shared by the components, and come from ridge regression on the episode's one-step errors.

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
