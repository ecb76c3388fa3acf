"""The two car environments."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.disturbances.sources import Normal, Source, Uniform, check_dataset_size
from drddp_gym.envs.base import ControlEnv
from drddp_gym.envs.car_model import CarSettings, DriftSettings, car_parameters, car_problem


class CarEnv(ControlEnv):
    """A kinematic car follows a straight reference while an obstacle turns across its lane.

    **Observation** (11,): the car's pose, the obstacle's centre, the reference pose, the
    obstacle's planned motion, t / T. **Action** (2,): speed and steering angle. **Reward**: minus
    the cost of tracking error, control and nearness to the obstacle. **Start**: on the reference.
    **End**: after ``steps`` steps; a collision does not end the episode. **Metrics**: ``distance``
    between centres, and ``collided`` while it is under ``obstacle_radius + margin``.
    """

    _minimised_metrics = ("distance",)

    def __init__(self, settings: CarSettings, noise: Source) -> None:
        self.settings = settings
        check_dataset_size(settings.steps, 1, 2)
        super().__init__(
            car_problem(settings),
            steps=settings.steps,
            dt=settings.dt,
            initial_state=[*settings.start, 0.0, *settings.obstacle_start],
            parameters=car_parameters(settings),
            **settings.shared(noise),
        )

    def _measure(self, state: Array) -> dict[str, float | bool]:
        x, y, _, obstacle_x, obstacle_y = state.tolist()
        distance = math.hypot(x - obstacle_x, y - obstacle_y)
        return {"collided": distance < self.settings.collision_distance, "distance": distance}


class CarIntersection(CarEnv):
    """The paper's car: the dataset and the truth are both uniform on ±``noise``.

    The arguments are the fields of ``CarSettings``.
    """

    def __init__(self, **keywords: Any) -> None:
        settings = CarSettings.parse(keywords)
        super().__init__(settings, Uniform(settings.steps, 2, settings.noise))


class CarIntersectionDrift(CarEnv):
    """A car whose dataset is wrong: the obstacle drifts, and the samples show only part of it.

    Each episode draws two drifts in uniform directions. The dataset is Gaussian about the one of
    size ``seen_drift``; the truth adds the one of size ``unseen_drift``. The arguments are the
    fields of ``DriftSettings``.
    """

    settings: DriftSettings

    def __init__(self, **keywords: Any) -> None:
        settings = DriftSettings.parse(keywords)
        self._noise = Normal(settings.steps, np.zeros(2), settings.noise)
        super().__init__(settings, self._noise)

    def _sources(self, rng: np.random.Generator) -> tuple[Source, Source]:
        settings = self.settings
        if settings.disturbance is not None:
            return super()._sources(rng)
        angles = rng.uniform(0, 2 * np.pi, 2)
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        seen, unseen = settings.seen_drift * directions[0], settings.unseen_drift * directions[1]
        data = replace(self._noise, mean=seen) if settings.dataset is None else self._data
        return data, replace(self._noise, mean=seen + unseen)
