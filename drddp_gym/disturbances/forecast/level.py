"""The local mean of a disturbance: the log's mean, until the recent past shows another."""

import numpy as np

from drddp_gym.checks import Array

WINDOW = 256
# Another mean is expected within this many of the log's standard deviations.
_REACH = 10.0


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
