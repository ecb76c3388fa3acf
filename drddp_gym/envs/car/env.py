"""The two car environments."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.disturbances.sources import Normal, Source, Uniform
from drddp_gym.envs.base import ControlEnv
from drddp_gym.envs.car.model import CarSettings, DriftSettings, car_parameters, car_problem

if TYPE_CHECKING:
    import pygame

    from drddp_gym.render.scene import Scene


class CarEnv(ControlEnv):
    """A kinematic car follows a straight reference while an obstacle turns across its lane.

    **Observation** (11,): the car's pose, the obstacle's centre, the reference pose, the
    obstacle's planned motion, t / T. **Action** (2,): speed and steering angle. **Reward**: minus
    the cost of tracking error, control and nearness to the obstacle. **Start**: on the reference.
    **End**: after ``steps`` steps; a collision does not end the episode. **Metrics**: ``distance``
    between centres, and ``collided`` while it is under ``obstacle_radius + margin``.
    """

    minimised_metrics = ("distance",)
    policy_folder = Path(__file__).parent / "policies"

    def __init__(self, settings: CarSettings, noise: Source) -> None:
        self.settings = settings
        super().__init__(
            car_problem(settings),
            steps=settings.steps,
            dt=settings.dt,
            initial_state=[*settings.start, 0.0, *settings.obstacle_start],
            parameters=car_parameters(settings),
            **settings.shared(noise),
        )

    def measure_state(self, state: Array) -> dict[str, float | bool]:
        x, y, _, obstacle_x, obstacle_y = state.tolist()
        distance = math.hypot(x - obstacle_x, y - obstacle_y)
        return {"collided": distance < self.settings.collision_distance, "distance": distance}

    def naive_action(self) -> Array:
        return np.array([self.settings.reference_speed, 0.0])

    def manual_action(self, forward: int, left: int) -> Array:
        top_speed, full_lock = self.problem.control_bounds[1]
        cruise = min(self.settings.reference_speed, top_speed)
        return np.array([cruise * (0, 1, 2.5)[forward + 1], 0.4 * left * full_lock])

    def make_scene(self, area: "pygame.Rect") -> "Scene":
        from drddp_gym.envs.car.scene import CarScene

        return CarScene(area, self.settings)

    def path_map(self) -> dict[str, Any]:
        labels = {"xlabel": "x (m); the obstacle is grey", "ylabel": "y (m)"}
        axes = {"xlim": [-3.5, 3], "ylim": [-1.8, 0.9], **labels}
        return {"own": [0, 1], "others": [[3, 4]], "event": "collided", "axes": axes}

    def policy_features(self, observation: Array, expected: Array) -> Array:
        # The obstacle fades from view with distance. Given its raw position, a policy misbehaves
        # when an unseen drift takes it to places that training never did.
        error = np.arcsinh(4 * (observation[..., :3] - observation[..., 5:8]))
        offset = observation[..., 3:5] - observation[..., :2]
        squared_distance = np.square(offset).sum(axis=-1, keepdims=True)
        near, wide = np.exp(-2 * squared_distance), np.exp(-squared_distance / 1.5)
        parts = [error, near, near * offset, wide, wide * offset, observation[..., 8:]]
        return np.concatenate([*parts, expected], axis=-1)

    def policy_action_range(self) -> tuple[Array, Array]:
        # Centred on cruising: half of the top speed would throw an untrained car off the map.
        low, high = super().policy_action_range()
        low[0], high[0] = self.settings.reference_speed + np.array([-2.0, 2.0])
        return low, high

    def policy_signature(self) -> dict[str, Any]:
        return {**super().policy_signature(), "obstacle_noise": self.settings.obstacle_noise}

    def hopeless_cost(self, algo: str) -> float:
        # The car has left the map. SAC replays old steps, so it must not spend them there.
        return 60.0 if algo == "sac" else math.inf


class CarIntersection(CarEnv):
    """The paper's car: the dataset and the truth are both uniform on ±``noise``.

    The arguments are the fields of ``CarSettings``.
    """

    def __init__(self, **keywords: Any) -> None:
        settings = CarSettings.parse(keywords)
        super().__init__(settings, Uniform(settings.steps, 2, settings.noise))
        self.agent_defaults = {"horizon": 100, "radius": 0.1, "penalty": 1e7}
        self.agent_defaults["gt-ddp"] = {"penalty": 2e7}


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
        self.agent_defaults = {"horizon": 30, "radius": 0.015, "penalty": 1e4}
        self.agent_defaults["gt-ddp"] = {"penalty": 5e3}
        agents = ["dr-ddp", "gt-ddp", "mean-ddp", "box-ddp", "naive"]
        if self.log is not None:
            agents = ["dr-ddp-forecast", "mean-ddp-forecast", "offset-free", "dr-ddp", "mean-ddp"]
        after = agents.index("mean-ddp") + 1
        agents[after:after] = "mean-ddp-restart", "mppi"
        self.agent_defaults["agents"] = agents

    def episode_sources(self, rng: np.random.Generator) -> tuple[Source, Source]:
        settings = self.settings
        data, truth = super().episode_sources(rng)
        if settings.disturbance is not None:
            return data, truth
        angles = rng.uniform(0, 2 * np.pi, 2)
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        seen, unseen = settings.seen_drift * directions[0], settings.unseen_drift * directions[1]
        if settings.dataset is None and settings.log is None:
            data = replace(self._noise, mean=seen)
        return data, replace(self._noise, mean=seen + unseen)
