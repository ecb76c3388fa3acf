"""Our agents' check on what they are handed at each step."""

from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.envs.base import ControlEnv


class Observations:
    """Reads (state or reading, parameters, t / T). Only a sensor's reading may be NaN."""

    def __init__(self, env: ControlEnv) -> None:
        self._shape, self._steps = env.observation_space.shape, env.steps
        self._size = env.sensors.size if env.sensors else env.problem.state_dim
        self._has_sensors = env.sensors is not None

    def split(self, observation: Any) -> tuple[Array, int]:
        """The state or reading, and the number of the step."""
        if self._has_sensors:
            observation = checks.floats("observation", observation)
            missing = np.isnan(observation.ravel()[: self._size])
            observation.ravel()[: self._size][missing] = 0.0
        observation = checks.array("observation", observation, self._shape)
        seen, clock = observation[: self._size], observation.item(-1)
        if self._has_sensors:
            seen[missing] = np.nan
        if not -0.5 < clock < 1.5:
            raise InputError(
                f"The observation must end with t / T, between 0 and 1, not {clock:g}. Does a "
                "wrapper rescale it?"
            )
        # A wrapper's noise may take the clock a little past either end.
        return seen, min(max(round(clock * self._steps), 0), self._steps - (clock != 1))
