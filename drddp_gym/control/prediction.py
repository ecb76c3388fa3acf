"""What a controller expects of the coming disturbances: one class for each kind of agent."""

from typing import TYPE_CHECKING, Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.control import innovations
from drddp_gym.control.affine import affine, prepare
from drddp_gym.control.innovations import Innovations
from drddp_gym.disturbances.forecast import state_space
from drddp_gym.disturbances.forecast.forecaster import MIN_ROWS, Forecaster, Rule
from drddp_gym.disturbances.forecast.outliers import tame_rows
from drddp_gym.disturbances.forecast.state_space import Process
from drddp_gym.disturbances.log import Log

if TYPE_CHECKING:
    from drddp_gym.control.filtering import Filter

# An episode's first disturbance may lie well outside the data: this many times its variance.
_FIRST_VARIANCE = 10.0


class Predictor:
    """Independent draws from the samples. The other predictors change parts of this one."""

    uses_past = False

    def reset(self, samples: Array) -> None:
        """Start an episode whose dataset is ``samples`` (T, N, nw)."""

    def process(self, samples: Array) -> Process:
        """The same belief, for the filter."""
        return state_space.independent(pooled_covariance(samples))

    def innovations(self, samples: Array, horizon: int) -> Innovations | None:
        """How far the disturbances will be from those expected; ``None`` if the data cannot say."""
        return innovations.from_samples(samples)

    def offset(self, mean: Array) -> Array:
        """The disturbance (nw,) to expect with no past, at a step whose samples have ``mean``."""
        return mean

    def observe(self, disturbance: Array, offset: Array) -> None:
        """Learn of a recovered disturbance, and of its step's offset."""

    def ahead(
        self, history: Array, means: Array, samples: Array, estimator: "Filter | None"
    ) -> tuple[Array, Array]:
        """The means (h, nw) to plan for, and samples (h, N, nw) with the spread about them."""
        return means, samples


class Drift(Predictor):
    """The samples, shifted by the mean innovation. They count as ``prior`` innovations of zero."""

    uses_past = True

    def __init__(self, prior: float | None) -> None:
        self._prior = prior

    def reset(self, samples: Array) -> None:
        self._total, self._weight = np.zeros(samples.shape[2]), self._prior or samples.shape[1]

    def process(self, samples: Array) -> Process:
        covariance = _some_spread("a drift", samples)
        return state_space.drifted(covariance, self._prior or samples.shape[1])

    def observe(self, disturbance: Array, offset: Array) -> None:
        self._total += disturbance - offset
        self._weight += 1

    def ahead(
        self, history: Array, means: Array, samples: Array, estimator: "Filter | None"
    ) -> tuple[Array, Array]:
        if estimator:
            return means + estimator.expected(1, np.zeros(means.shape[1])), samples
        return means + self._total / self._weight, samples


class Hold(Predictor):
    """The last disturbance, held. Before the first, the mean of the log or of the samples."""

    uses_past = True

    def __init__(self, log: Log | None) -> None:
        self._walk = None
        if log is not None:
            rows, past = tame_rows(log)
            if not past.any():
                raise InputError("log has no two rows in a row, so it shows no step.")
            self._mean = rows.mean(axis=0)
            step = state_space.second_moment(np.diff(rows, axis=0)[past[1:] > 0])
            spread = _FIRST_VARIANCE * state_space.second_moment(rows - self._mean)
            self._walk, self._rows = state_space.random_walk(step, spread), len(rows)

    def reset(self, samples: Array) -> None:
        if self._walk is None:
            self._mean = samples[0].mean(axis=0)

    def process(self, samples: Array) -> Process:
        if self._walk is not None:
            return self._walk
        covariance = _some_spread("a disturbance that lasts", samples)
        return state_space.random_walk(covariance, _FIRST_VARIANCE * covariance)

    def innovations(self, samples: Array, horizon: int) -> Innovations | None:
        if self._walk is not None:
            first = self._walk.spread / _FIRST_VARIANCE
            return innovations.from_process(self._walk, first, self._rows - 1, horizon)
        if (spread := innovations.from_samples(samples)) is None:
            return None
        first = pooled_covariance(samples)
        walk = state_space.random_walk(2 * first, first)  # from one independent draw to the next
        return innovations.from_process(walk, first, spread.freedom, horizon)

    def offset(self, mean: Array) -> Array:
        return self._mean

    def ahead(
        self, history: Array, means: Array, samples: Array, estimator: "Filter | None"
    ) -> tuple[Array, Array]:
        last = history[-1:] if len(history) else self._mean[None]
        return last.repeat(len(means), axis=0), samples


class Forecast(Predictor):
    """A fitted ``Forecaster``, whose autoregression also serves the filter."""

    uses_past = True

    def __init__(self, forecaster: Forecaster) -> None:
        self._forecaster, self._process = forecaster, forecaster.process()
        self._memory = forecaster.memory
        prepare()

    def reset(self, samples: Array) -> None:
        self._rule: Rule | None = None
        self._deviations = np.empty(0)

    def process(self, samples: Array) -> Process:
        return self._process

    def innovations(self, samples: Array, horizon: int) -> Innovations | None:
        size = samples.shape[2]
        first = self._process.spread[:size, :size]
        return innovations.from_process(self._process, first, MIN_ROWS, horizon)

    def offset(self, mean: Array) -> Array:
        return self._forecaster.mean

    def ahead(
        self, history: Array, means: Array, samples: Array, estimator: "Filter | None"
    ) -> tuple[Array, Array]:
        forecaster, steps, seen = self._forecaster, len(means), len(history)
        if seen <= self._memory or len(self._deviations) != steps:
            self._deviations = forecaster.deviations(seen, steps)
        if estimator:
            return estimator.expected(steps, forecaster.mean), self._deviations
        rule = self._rule
        if rule is None or seen not in rule.lengths or len(rule.constant) < means.size:
            rule = self._rule = forecaster.rule(history, steps)
        ahead = np.empty(means.shape)
        affine(rule.matrix, history, rule.constant, ahead)
        return ahead, self._deviations


class OwnForecast(Hold):
    """A user's forecaster. The filter knows nothing of its model, and assumes a random walk."""

    def __init__(self, forecaster: Any, log: Log | None) -> None:
        if isinstance(forecaster, type) or not callable(getattr(forecaster, "samples", None)):
            raise InputError(
                "forecaster must have a method samples(history, horizon), as what "
                f"Forecaster.fit(log) returns does; {forecaster!r} has none."
            )
        super().__init__(log)
        self._forecaster = forecaster

    def process(self, samples: Array) -> Process:
        if self._walk is None and samples.shape[1] == 1:
            samples = self._samples(np.empty((0, samples.shape[2])), 1)
        return super().process(samples)

    def innovations(self, samples: Array, horizon: int) -> Innovations | None:
        own = innovations.from_forecast(self._samples(np.empty((0, samples.shape[2])), horizon))
        return own or super().innovations(samples, horizon)

    def ahead(
        self, history: Array, means: Array, samples: Array, estimator: "Filter | None"
    ) -> tuple[Array, Array]:
        samples = self._samples(history, len(means))
        return samples.mean(axis=1), samples

    def _samples(self, history: Array, steps: int) -> Array:
        history = history.view()
        history.flags.writeable = False
        name = f"What forecaster.samples(history, {steps}) returns"
        samples = self._forecaster.samples(history, steps)
        return checks.array(name, samples, (steps, "N", history.shape[1]))


def choose_predictor(
    size: int, learn: bool, prior: float | None, hold: bool, forecaster: Any, log: Any
) -> Predictor:
    """The predictor for ``RecedingHorizon``'s settings, on a disturbance of ``size`` components."""
    if learn + hold + (forecaster is not None) > 1:
        raise InputError("learn, hold and forecaster each say what to plan for; give only one.")
    if prior is not None and not learn:
        raise InputError("prior has no effect unless learn is true.")
    fitted = type(forecaster) is Forecaster  # a subclass may have its own samples()
    if log is not None and (fitted or (forecaster is None and not hold)):
        raise InputError("log has no effect without hold, or a forecaster of your own.")
    if log is not None and not (isinstance(log, Log) and len(log.columns) == size):
        raise InputError(f"log must be a Log of {size} column(s), not {log!r}.")
    if fitted and len(forecaster.mean) != size:
        raise InputError(
            f"forecaster was fitted to {len(forecaster.mean)} column(s), but the problem's "
            f"disturbance has {size}."
        )
    if forecaster is not None:
        return Forecast(forecaster) if fitted else OwnForecast(forecaster, log)
    if learn:
        return Drift(None if prior is None else checks.positive("prior", prior))
    return Hold(log) if hold else Predictor()


def pooled_covariance(samples: Array) -> Array:
    """The covariance (nw, nw) of ``samples`` (T, N, nw) about each step's mean."""
    steps, count, size = samples.shape
    centred = samples - samples.mean(axis=1, keepdims=True)
    return state_space.second_moment(centred.reshape(steps * count, size))


def _some_spread(purpose: str, samples: Array) -> Array:
    covariance = pooled_covariance(samples)
    if not covariance.any():
        raise InputError(
            f"To estimate {purpose} from readings, the filter must know how much the disturbance "
            "varies. Give reset() several different samples."
        )
    return covariance
