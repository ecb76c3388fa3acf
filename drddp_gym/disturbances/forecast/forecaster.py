"""``Forecaster``: w_t − m = Σᵢ Aᵢ (w_{t−i} − m) + ε_t about a local mean m, fitted to a log."""

from typing import Any, NamedTuple

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.forecast.adaptation import WINDOW, LocalMean, Roughness
from drddp_gym.disturbances.forecast.autoregression import Series, choose, stages
from drddp_gym.disturbances.forecast.outliers import tame_rows
from drddp_gym.disturbances.forecast.state_space import Process, second_moment
from drddp_gym.disturbances.log import Log

MIN_ROWS = 40
SAMPLE_COUNT = 20
_DRAWS = 200
_FEWEST_ERRORS = 8  # that say anything of the roughness
_REVISED_EVERY = 16  # steps


class Rule(NamedTuple):
    """The flat forecast is ``matrix`` × the last ``lags`` rows + ``constant``.

    It holds as the same history grows, while its length is in ``lengths``.
    """

    matrix: Array
    constant: Array
    lags: int
    lengths: range

    def apply(self, history: Array, horizon: int) -> Array:
        ahead = self.matrix.dot(history[len(history) - self.lags :].ravel())
        ahead += self.constant
        return ahead.reshape(-1, history.shape[1])[:horizon]


class Forecaster:
    """Forecasts a disturbance from its recent past. Make one with :meth:`fit`.

    A step of the forecast is a row of the log, so the log's ``dt`` must be the controller's.

    Attributes:
        order: how many past rows the autoregression uses. 0 means independent draws.
        coefficients: (order, nw, nw), the latest lag first.
        coupling: whether the components' coefficients are ``"shared"``, ``"separate"`` or
            ``"coupled"``.
        mean: (nw,), the log's.
        dt: the log's.
    """

    def __init__(
        self,
        mean: Array,
        predictors: list[Array],
        residuals: list[Array],
        level: LocalMean,
        coupling: str,
        dt: float,
    ) -> None:
        self.mean, self.coupling, self.dt = mean, coupling, dt
        self.order, self.coefficients = len(predictors) - 1, predictors[-1]
        self._predictors, self._level = predictors, level
        self._covariances = [second_moment(errors) for errors in residuals]
        self._residuals = [_representatives(errors) for errors in residuals]
        self._roughness = Roughness(self.coefficients, np.sqrt(np.diag(self._covariances[-1])))
        self._horizon = 0
        self._unrolled: list[tuple[Array, Array]] = []

    @classmethod
    def fit(cls, log: Log) -> "Forecaster":
        """Fit a stable autoregression, whose order and coupling are chosen on held-out rows.

        Wild readings are left out, and nothing is learned across a gap.
        """
        if not isinstance(log, Log):
            raise InputError(
                f"log must be a Log, not {type(log).__name__}. Make one with load_log(path), or "
                "from arrays with Log(pieces, dt)."
            )
        values, past = tame_rows(log)
        if (usable := np.count_nonzero(past)) < MIN_ROWS - 1:
            raise InputError(
                f"The log is too short to fit a forecast: it needs at least {MIN_ROWS} rows "
                f"({MIN_ROWS * log.dt:g} s), and one more for each gap. It has {usable + 1} that "
                "count. A few thousand make a good fit."
            )
        mean, varies = values.mean(axis=0), np.ptp(values, axis=0) > 0
        scale = np.where(varies, values.std(axis=0), 1.0)
        series = Series((values - mean) / scale * varies, past)
        coupling, order = choose(series)
        predictors, residuals = [], []
        for k, stage in enumerate(stages(series, coupling, order)):
            predictors.append(stage.coefficients * scale[:, None] / scale)
            residuals.append(stage.errors[past >= k] * scale)
        coefficients, variances = [], []
        for k, stage in enumerate(stages(series, coupling.replace("coupled", "separate"), order)):
            coefficients.append(np.diagonal(stage.coefficients, axis1=1, axis2=2))
            variances.append((np.mean(stage.errors[past >= k] ** 2, axis=0) + 1e-18) * scale**2)
        level = LocalMean(coefficients, np.array(variances))
        return cls(mean, predictors, residuals, level, coupling, log.dt)

    def __repr__(self) -> str:
        return f"Forecaster(order={self.order}, coupling={self.coupling!r}, dt={self.dt:g})"

    @property
    def memory(self) -> int:
        """The rows of the past that the lags use, at least 2. The local mean uses up to 256."""
        return max(self.order, 2)

    def samples(self, history: Any, horizon: int) -> Array:
        """Equally likely disturbances (horizon, N, nw) for the steps ahead.

        ``history`` is this episode's past disturbances (t, nw), the latest last; t may be 0. The
        samples' mean is the forecast. Their spread is the log's own residuals, run through the
        autoregression.
        """
        size, history = len(self.mean), np.asanyarray(history)
        if history.shape in ((0,), (0, size)):
            history = np.empty((0, size))
        else:
            shapes = [("t", size), ("t",)] if size == 1 else [("t", size)]
            # Only the last rows matter, and their count's place in the cycle of revisions.
            old = (len(history) - WINDOW) // _REVISED_EVERY - 1 if history.ndim else 0
            recent = history[old * _REVISED_EVERY :] if old > 0 else history
            history = checks.array("history", recent, *shapes).reshape(-1, size)
        means = self.means(history, checks.integer("horizon", horizon))
        return means[:, None] + self.deviations(len(history), horizon)

    def means(self, history: Array, horizon: int) -> Array:
        """The forecast (horizon, nw). Unlike ``samples``, it does not check its arguments."""
        return self.rule(history, horizon).apply(history, horizon)

    def rule(self, history: Array, horizon: int) -> Rule:
        """The forecast as a function of the last few rows, given what ``history`` has taught."""
        size, seen = len(self.mean), len(history)
        if not seen:
            return Rule(np.zeros((horizon * size, 0)), np.tile(self.mean, horizon), 0, range(1))
        # The local mean and the corrections move slowly, and cost far more than the forecast.
        age = seen - self.memory
        period = min(1 << max(age.bit_length() - 1, 0), _REVISED_EVERY) if age > 0 else 1
        known = seen - age % period
        past = history[max(known - WINDOW, 0) : known] - self.mean
        shift = self._level.shift(past)
        lags = min(seen, self.memory)
        responses = self._unroll(horizon)[lags][0]
        a, b = (
            self._roughness.corrections(past - shift)
            if self.order and known >= _FEWEST_ERRORS
            else (0.0, 0.0)
        )
        matrix = np.array([1 - a, a, b]).dot(responses.reshape(3, -1)).reshape(responses.shape[1:])
        level = self.mean + shift
        lagged = matrix.dot(level[None].repeat(lags, axis=0).ravel())
        constant = (level - lagged.reshape(-1, size)).ravel()
        return Rule(matrix, constant, lags, range(seen, known + period))

    def deviations(self, seen: int, horizon: int) -> Array:
        """The samples less their mean, (horizon, N, nw) and read-only, after ``seen`` rows."""
        return self._unroll(horizon)[min(seen, self.memory)][1][:horizon]

    def process(self) -> Process:
        """The same model for a Kalman filter. Its state is the lags, latest first, then m."""
        size, lags = len(self.mean), max(self.order, 1)
        edge = lags * size
        transition = np.eye(edge + size, k=-size)
        transition[edge:] = np.eye(size, edge + size, k=edge)
        transition[:size, : self.order * size] = _side_by_side(self.coefficients)
        transition[:size, edge:] = np.eye(size) - self.coefficients.sum(axis=0)
        noise, spread = np.zeros((2, edge + size, edge + size))
        noise[:size, :size] = self._covariances[-1]
        noise[edge:, edge:] = np.diag(self._level.variance / WINDOW)  # forgets as the window does
        for k in range(lags):  # the stationary lags, drawn one after another
            step = np.eye(edge + size, k=-size)
            step[:size, : k * size] = _side_by_side(self._predictors[k])
            spread = step @ spread @ step.T
            spread[:size, :size] += self._covariances[k]
        unknown_mean = np.diag(np.diag(self._covariances[0]) * self._level.odds.clip(max=10))
        spread += np.kron(np.ones((lags + 1, lags + 1)), unknown_mean)
        return Process(transition, noise, spread)

    def _unroll(self, horizon: int) -> list[tuple[Array, Array]]:
        """For each number of known lags: three matrices, and the samples' deviations.

        The matrices take the lags to the autoregression's forecast, the last value, and the last
        change.
        """
        if horizon > self._horizon:
            size, count = len(self.mean), len(self._residuals[0])
            checks.memory(
                f"A forecast of {horizon} steps",
                8.0 * (self.memory + 2) * horizon * size * (3 * self.memory * size + count),
            )
            self._unrolled = [self._run(lags, horizon) for lags in range(self.memory + 1)]
            self._horizon = horizon
        return self._unrolled

    def _run(self, lags: int, horizon: int) -> tuple[Array, Array]:
        # One recursion serves both: its columns are each known value alone, then each sample.
        size, count = len(self.mean), len(self._residuals[0])
        known, rng = lags * size, np.random.default_rng(0)
        path = np.zeros((lags + horizon, size, known + count))
        path[:lags, :, :known] = np.eye(known).reshape(lags, size, known)
        for t in range(lags, lags + horizon):
            order = min(t, self.order)
            path[t] = (self._predictors[order][::-1] @ path[t - order : t]).sum(axis=0)
            path[t, :, known:] += rng.permutation(self._residuals[order]).T
        deviations = path[lags:, :, known:].swapaxes(1, 2).copy()
        deviations.flags.writeable = False
        responses = np.zeros((3, horizon, size, known))
        responses[0] = path[lags:, :, :known]
        if lags:
            responses[1] = path[lags - 1, :, :known]
            responses[2] = responses[1] - path[max(lags - 2, 0), :, :known]
        return responses.reshape(3, horizon * size, known), deviations


def _side_by_side(matrices: Array) -> Array:
    count, size, _ = matrices.shape
    return matrices.swapaxes(0, 1).reshape(size, count * size)


def _representatives(residuals: Array) -> Array:
    """A few rows of ``residuals`` (n, nw), centred, whose covariance is close to that of all."""
    size, rng = residuals.shape[1], np.random.default_rng(0)
    picks = residuals[rng.integers(len(residuals), size=(_DRAWS, max(SAMPLE_COUNT, 2 * size)))]
    picks -= picks.mean(axis=1, keepdims=True)
    scale = residuals.std(axis=0) + np.finfo(float).tiny
    wanted = second_moment(residuals / scale)
    return min(picks, key=lambda pick: np.square(second_moment(pick / scale) - wanted).sum())
