"""What a controller knows so far: the state, and the disturbances that led to it."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.control.identification import Identification
from drddp_gym.control.prediction import Predictor, pooled_covariance
from drddp_gym.control.steady import Equilibrium
from drddp_gym.disturbances.recovery import Inverse
from drddp_gym.problem import Problem
from drddp_gym.problem.sensors import Sensors
from drddp_gym.problem.tracing import SYMBOLIC

if TYPE_CHECKING:
    from drddp_gym.control.filtering import Filter

# A loop with no end must not fill the memory. On reaching this, the older half is dropped.
MAX_HISTORY = 200_000


class Step(NamedTuple):
    """A step that was taken, and whose outcome is still to be seen."""

    number: int
    control: Array
    parameters: Array
    offset: Array


class Observer:
    """Turns readings into the state and the past disturbances.

    With sensors a Kalman filter estimates both. Without, the reading is the state, and each
    disturbance is recovered from two states if the predictor has a use for it.

    Attributes:
        state: (nx,), or ``None`` before the first reading.
        history: (t, nw), the disturbances so far.
        last: the step that the next reading will follow.
    """

    def __init__(
        self, problem: Problem, predictor: Predictor, sensors: Sensors | None, steady: bool
    ) -> None:
        self.problem, self._predictor, self._steady = problem, predictor, steady
        self.filter: Filter | None = None
        self._differentiate(sensors)
        self._forget()

    def _differentiate(self, sensors: Sensors | None) -> None:
        problem = self.problem
        self._model = problem.dynamics, problem.angles
        with SYMBOLIC:
            self._equilibrium = Equilibrium(problem) if self._steady else None
        self._inverse = None
        if isinstance(self._predictor, Identification):
            self._predictor.identifier.use_problem(problem)
        elif self._predictor.uses_past and not sensors:
            self._inverse = Inverse(problem)
        if self.filter:
            self.filter.use_problem(problem)
        elif sensors:
            from drddp_gym.control.filtering import Filter

            self.filter = Filter(problem, sensors)

    def _forget(self) -> None:
        self.state: Array | None = None
        self.last: Step | None = None
        self._noise: Array | None = None
        self._rows = np.empty((256, self.problem.disturbance_dim))
        self.history = self._rows[:0]

    def reset(self, samples: Array, parameters: Array, state: Any, spread: Any) -> None:
        """Start an episode at ``parameters`` (np,). ``state`` and ``spread`` may be ``None``."""
        if self.filter:
            if state is not None:
                state = checks.array("initial_state", state, (self.problem.state_dim,))
            elif spread is not None:
                raise InputError("initial_spread has no effect without initial_state.")
            spread = self.filter.sensors.initial_spread(spread, state, parameters)
            self.filter.reset(self._predictor.process(samples), state, spread)
        elif state is not None or spread is not None:
            raise InputError(
                "initial_state and initial_spread start the filter, so they have no effect "
                "without measurement or sensor_noise. To sketch a first plan, use initial_states."
            )
        self._forget()
        self.state = state

    def use_samples(self, samples: Array) -> None:
        """Learn of new samples (h, N, nw). They bear on this step, not on the one just ended."""
        if self.filter and samples.shape[1] > 1:
            self._noise = pooled_covariance(samples)

    def observe(
        self, number: int, reading: Array, parameters: Array, offset: Array
    ) -> tuple[Array, Array]:
        """Take in step ``number``'s reading. Returns the state, and the past to forecast from."""
        problem, estimator, last = self.problem, self.filter, self.last
        if problem.dynamics is not self._model[0] or problem.angles != self._model[1]:
            self._differentiate(estimator.sensors if estimator else None)
        follows = last is not None and last.number == number - 1
        if estimator is None:
            if follows and self._inverse:
                self._recover(self._inverse, reading)
            elif follows and isinstance(self._predictor, Identification):
                assert last is not None and self.state is not None
                step = self.state, last.control, last.offset, last.parameters, reading
                self._append(self._predictor.observe_step(*step))
            self.state = reading
        else:
            if last is None:
                estimator.begin(reading, parameters, offset)
            elif follows:
                estimator.advance(last.control, last.offset, last.parameters, parameters, reading)
                self._append(last.offset + estimator.disturbance)
            elif last.number != number:
                estimator.rejoin(reading, parameters)
            if self._noise is not None:
                estimator.use_noise(self._noise)
                self._noise = None
            self.state = estimator.mean[: problem.state_dim].copy()
        if last is None and self._equilibrium:
            first, slope = self._equilibrium(self.state, parameters, offset)
            if estimator:
                estimator.settle(first - offset, slope)
                first = offset + estimator.disturbance
                self.state = estimator.mean[: problem.state_dim].copy()
            return self.state, first[None]
        return self.state, self.history

    def _recover(self, inverse: Inverse, following: Array) -> None:
        last, history = self.last, self.history
        assert last is not None and self.state is not None
        guess = history[-1] if len(history) else last.offset
        found = inverse.quickly(self.state, last.control, last.parameters, following, guess)
        if found is not None:
            self._predictor.observe(found, last.offset)
        self._append(guess if found is None else found)  # a gap would shift every lag

    def _append(self, disturbance: Array) -> None:
        count = len(self.history)
        if count >= len(self._rows) or self.history.base is not self._rows:  # full, or copied
            kept = self.history[-MAX_HISTORY // 2 :]
            count, self._rows = len(kept), np.empty((2 * len(kept) + 1, len(disturbance)))
            self._rows[:count] = kept
        self._rows[count] = disturbance
        self.history = self._rows[: count + 1]
