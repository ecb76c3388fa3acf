"""An extended Kalman filter on the state and the disturbance together.

Its state is z = (x, s), where s is that of a linear ``Process`` and starts with the last w.
"""

import warnings

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.control import kalman
from drddp_gym.control.affine import affine, prepare
from drddp_gym.control.linearisation import Linearisation
from drddp_gym.disturbances.forecast.state_space import Process
from drddp_gym.problem import Problem
from drddp_gym.problem.sensors import Sensors
from drddp_gym.problem.tracing import SYMBOLIC

# A running mean of squared innovations, which should be 1, past which the readings disagree.
DISAGREEMENT = 6.0
# A reading that is missing for this many steps in a row is taken to be lost.
SILENCE = 30


class Filter:
    """Estimates the state from readings. Call ``reset``, ``begin``, and ``advance`` at each step.

    Attributes:
        mean, covariance: of z, updated in place.
        updates: what each reading last did to them; see ``kalman.correct``.
        data_noise: (nw, nw), the covariance of w's innovation, as the data gives it.
        square: the matrices of ``kalman.predict``, whose noise may be changed in place.
    """

    def __init__(self, problem: Problem, sensors: Sensors) -> None:
        self.sensors = sensors
        self._nx, self._nw = problem.state_dim, problem.disturbance_dim
        self._exact = not sensors.noise.all()
        self._checked = False
        self._open: list[str] = []
        self.use_problem(problem)
        self._compile()

    def use_problem(self, problem: Problem) -> None:
        with SYMBOLIC:
            self._model = Linearisation(problem, self.sensors)
        noise = self.sensors.noise
        self._gauges = np.array([noise**2, self._model.periods(), np.ones(len(noise)), 0 * noise])

    def reset(self, process: Process, state: Array | None, spread: Array) -> None:
        """Start from a guess (nx,) with deviations ``spread``, or else from the first reading."""
        nx, size = self._nx, self._nx + len(process.transition)
        if state is None and set(self.sensors.indices or ()) != set(range(nx)):
            raise InputError(
                "The readings are not the whole state, so the filter needs somewhere to start: "
                "pass reset() an initial_state, with its standard deviation as initial_spread."
            )
        self.mean, self.covariance = np.zeros(size), np.zeros((size, size))
        self.mean[:nx] = np.nan if state is None else state
        self.covariance[:nx, :nx], self.covariance[nx:, nx:] = np.diag(spread**2), process.spread
        self.square, self._work = np.tile(np.eye(size), (3, 1, 1)), np.zeros((3, size))
        self.square[1] = 0.0
        self.square[0, nx:, nx:], self.square[1, nx:, nx:] = process.transition, process.noise
        self.data_noise = process.noise[: self._nw, : self._nw].copy()
        self.updates = np.zeros((self.sensors.size, size + 2))
        self._transition = process.transition
        self._response = process.transition[: self._nw]
        self._gauges[2], self._gauges[3], self._warned = 1.0, 0.0, False
        self._lost: list[int] = []
        self._wait = SILENCE - 1  # steps until a reading could be lost

    def use_noise(self, covariance: Array) -> None:
        """Change the covariance (nw, nw) of what is new in each w."""
        part = slice(self._nx, self._nx + self._nw)
        self.data_noise[:] = self.square[1, part, part] = covariance

    @property
    def disturbance(self) -> Array:
        """The last step's w (nw,), less its offset."""
        return self.mean[self._nx : self._nx + self._nw]

    def responses(self, steps: int) -> Array:
        """The matrix that takes s to the coming disturbances, flat, over at least ``steps``."""
        while len(self._response) < steps * self._nw:
            further = self._response[-self._nw :] @ self._transition
            self._response = np.vstack([self._response, further])
        return self._response

    def expected(self, steps: int, offset: Array) -> Array:
        """The coming disturbances (steps, nw), about ``offset``."""
        ahead = np.empty((steps, self._nw))
        affine(self.responses(steps), self.mean[None], offset, ahead)
        return ahead

    def begin(self, reading: Array, parameters: Array, offset: Array) -> None:
        """Take in a reading that follows no known step."""
        nx = self._nx
        if np.isnan(self.mean[0]):
            if np.isnan(reading).any():
                raise InputError("The first reading has a NaN, so reset() needs an initial_state.")
            places = list(self.sensors.indices or ())
            self.mean[places] = reading
            self.covariance[places, places] = self.sensors.noise**2
        else:
            self._correct(reading, *self._model.read(self.mean[:nx], parameters))
        if not self._checked:
            self._checked, self._open = True, self._undetermined(offset, parameters, [])
            if self._open:
                warnings.warn(
                    f"The readings cannot determine {', '.join(self._open)}, so the filter's "
                    "estimate of that is only a guess. Add a measurement.",
                    stacklevel=2,
                )

    def _undetermined(self, offset: Array, parameters: Array, without: list[int]) -> list[str]:
        state, lasting = self.mean[: self._nx], bool(self._transition.any())
        return self._model.undetermined(state, offset, parameters, lasting, without)

    def _look_for_lost(self, offset: Array, parameters: Array) -> None:
        silences = self._gauges[3]
        self._wait = SILENCE - int(silences[silences < SILENCE].max(initial=0))
        lost = np.flatnonzero(silences >= SILENCE).tolist()
        if set(lost) <= set(self._lost):
            return
        self._lost = lost
        if names := [
            n for n in self._undetermined(offset, parameters, lost) if n not in self._open
        ]:
            which = f"Readings {lost} have" if lost[1:] else f"Reading {lost[0]} has"
            warnings.warn(
                f"{which} been missing for {SILENCE} steps, and what is left cannot determine "
                f"{', '.join(names)}. Meanwhile the filter's estimate of that is only a guess.",
                stacklevel=2,
            )

    def settle(self, disturbance: Array, slope: Array) -> None:
        """Learn that w less its offset is ``disturbance`` + ``slope`` (x − its estimate)."""
        rows, exact = np.hstack([-slope, np.eye(self._nw)]).ravel(), np.zeros((4, self._nw))
        arrays = self.mean, self.covariance, self._work
        kalman.correct(*arrays, disturbance, self.disturbance.copy(), rows, exact, self.updates[:0])

    def advance(
        self, control: Array, offset: Array, before: Array, after: Array, reading: Array
    ) -> None:
        """Follow a step, from the parameters ``before`` to ``after``, and take in its reading."""
        if self._predict(self.mean, self.covariance, control, offset, before, after):
            self._correct(reading, *self._model.step.outputs[2:])
        else:
            self._warn(
                "The dynamics are not finite at the filter's estimate; it uses the readings."
            )
            self.rejoin(reading, after)
        self._wait -= 1
        if not self._wait:
            self._look_for_lost(offset, after)

    def anticipate(self, control: Array, offset: Array, parameters: Array) -> None:
        """Set ``updates`` to those of the step to come, and change nothing else."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        if self._predict(mean, covariance, control, offset, parameters, parameters):
            expected, slope = self._model.step.outputs[2:]
            sensors = self._gauges.copy(), self.updates
            kalman.correct(mean, covariance, self._work, expected, expected, slope, *sensors)

    def _predict(
        self, z: Array, P: Array, control: Array, offset: Array, before: Array, after: Array
    ) -> bool:
        step = self._model.step
        x, u, w, p, later = step.inputs
        x[:], u[:], p[:], later[:] = z[: self._nx], control, before, after
        affine(self._response, z[None], offset, w[None])
        return step.attempt() and kalman.predict(z, P, self.square, *step.outputs[:2])

    def rejoin(self, reading: Array, parameters: Array) -> None:
        """Take in a reading after steps that the filter could not follow."""
        nx = self._nx
        expected, slope = self._model.read(self.mean[:nx], parameters)
        miss, periods = np.nan_to_num(reading - expected), self._gauges[1]
        miss -= periods * np.rint(miss / np.where(periods > 0, periods, np.inf))
        sizes = np.linalg.norm(slope.reshape(-1, nx), axis=1)
        miss /= np.where(sizes > 0, sizes, np.inf)  # from the readings' units to the state's
        self.covariance[:nx, :nx] += 100 * (miss @ miss) * np.eye(nx)
        self._correct(reading, expected, slope)

    def _correct(self, reading: Array, expected: Array, slope: Array) -> None:
        covariance = self.covariance
        if self._exact:
            # Exact readings would leave no doubt at all, and the next would then be ignored.
            diagonal = np.einsum("ii->i", covariance)[: self._nx]
            diagonal += 1e-12 * diagonal + 1e-24
        gauges = self._gauges
        worst = kalman.correct(
            self.mean, covariance, self._work, reading, expected, slope, gauges, self.updates
        )
        if worst > DISAGREEMENT and not self._warned:
            index = int(gauges[2].argmax())
            self._warn(
                f"Reading {index} keeps disagreeing with its sensor_noise of "
                f"{self.sensors.noise[index]:g}: it misses the filter's predictions by more than "
                "twice what it should. Either it is noisier than stated, or the model is wrong, or "
                "the disturbance is larger or more lasting than the controller's data says."
            )

    def _warn(self, message: str) -> None:
        if not self._warned:
            self._warned = True
            warnings.warn(message, stacklevel=2)

    @staticmethod
    def _compile() -> None:
        """Compile or load the kernels now, so that it does not count against a step's time."""
        prepare()
        one, square = np.ones(1), np.ones((3, 1, 1))
        kalman.predict(one, square[0], square, one, one)
        kalman.correct(
            one, square[0], np.ones((3, 1)), one, one, one, np.ones((4, 1)), np.ones((1, 3))
        )
