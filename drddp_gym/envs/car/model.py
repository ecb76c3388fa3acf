"""The car at an intersection: its settings, geometry, dynamics and costs.

State (px, py, φ, ox, oy): the car's pose and the obstacle's centre. Control (v, δ): speed and
steering angle. Parameters: the reference pose, then the obstacle's planned motion.
"""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array
from drddp_gym.envs.settings import MAX_STEPS, Settings, setting
from drddp_gym.problem import Problem


def _point(name: str, value: Any) -> tuple[float, ...]:
    return tuple(checks.array(name, value, (2,)).tolist())


def _noise_model(name: str, value: Any) -> str:
    checks.known(name, value, ["accumulate", "jitter"])
    return str(value)


@dataclass(frozen=True)
class CarSettings(Settings):
    """The paper's car. Lengths are in metres, times in seconds, angles in radians."""

    NOISE = ("noise",)

    steps: int = setting(800, checks.integer, MAX_STEPS)
    dt: float = setting(0.01, checks.positive)
    wheelbase: float = setting(0.2, checks.positive)
    max_speed: float = setting(10.0, checks.positive)
    max_steering: float = setting(0.6, checks.positive)
    start: tuple[float, float] = setting((-5.1, -0.5), _point)
    reference_speed: float = setting(1.0, checks.non_negative)
    obstacle_start: tuple[float, float] = setting((3.9, 0.5), _point)
    obstacle_speed: float = setting(1.1, checks.non_negative)
    turn_after: float = setting(2.9, checks.non_negative)
    turn_radius: float = setting(1.5, checks.positive)
    obstacle_radius: float = setting(0.2, checks.positive)
    margin: float = setting(0.2, checks.non_negative)
    tracking_weight: float = setting(10.0, checks.non_negative)
    control_weight: float = setting(0.1, checks.non_negative)
    obstacle_weight: float = setting(20.0, checks.non_negative)
    obstacle_noise: str = setting("accumulate", _noise_model)
    noise: float = setting(0.001, checks.non_negative)

    @property
    def collision_distance(self) -> float:
        return self.obstacle_radius + self.margin

    def obstacle_cost(self, squared_distance: Any) -> Any:
        return casadi.exp(-squared_distance / (2 * self.collision_distance**2))


@dataclass(frozen=True)
class DriftSettings(CarSettings):
    """The drift scenario: coarser steps, larger and biased noise, a steeper obstacle cost."""

    NOISE = ("noise", "seen_drift", "unseen_drift")  # type: ignore[assignment]

    steps: int = setting(160, checks.integer, MAX_STEPS)
    dt: float = setting(0.05, checks.positive)
    obstacle_weight: float = setting(500.0, checks.non_negative)
    noise: float = setting(0.02, checks.non_negative)
    clearance: float = setting(0.5, checks.non_negative)
    softness: float = setting(0.03, checks.positive)
    seen_drift: float = setting(0.01, checks.non_negative)
    unseen_drift: float = setting(0.015, checks.non_negative)

    def obstacle_cost(self, squared_distance: Any) -> Any:
        # The paper's bump flattens at its centre, where a pessimist stops dodging. This one rises.
        depth = (self.clearance - casadi.sqrt(squared_distance + 1e-6)) / self.softness
        capped = casadi.fmin(depth, 40)  # past this, softplus is the identity and exp overflows
        return (self.softness * (casadi.log1p(casadi.exp(capped)) + (depth - capped))) ** 2


def car_problem(car: CarSettings) -> Problem:
    def dynamics(x: Any, u: Any, w: Any, p: Any) -> Any:
        heading, speed, steering = x[2], u[0], u[1]
        rates = casadi.vertcat(
            casadi.cos(heading), casadi.sin(heading), casadi.tan(steering) / car.wheelbase
        )
        obstacle = p[3:] if car.obstacle_noise == "jitter" else x[3:] + p[3:]
        return casadi.vertcat(x[:3] + car.dt * speed * rates, obstacle + w)

    def state_cost(x: Any, p: Any) -> Any:
        tracking = casadi.sumsqr(x[:3] - p[:3])
        obstacle = car.obstacle_cost(casadi.sumsqr(x[:2] - x[3:]))
        return car.tracking_weight * tracking + car.obstacle_weight * obstacle

    return Problem(
        dynamics,
        lambda x, u, p: state_cost(x, p) + car.control_weight * casadi.sumsqr(u),
        state_cost,
        state_dim=5,
        control_dim=2,
        disturbance_dim=2,
        parameter_dim=5,
        control_bounds=([0, -car.max_steering], [car.max_speed, car.max_steering]),
    )


def obstacle_path(car: CarSettings) -> Array:
    """The obstacle's planned centre at steps 0 to T + 1: west, a left turn, then south."""
    travelled = car.obstacle_speed * car.dt * np.arange(car.steps + 2)
    angle = np.clip((travelled - car.turn_after) / car.turn_radius, 0, np.pi / 2)
    west = np.minimum(travelled, car.turn_after) + car.turn_radius * np.sin(angle)
    after_turn = np.maximum(travelled - car.turn_after - car.turn_radius * np.pi / 2, 0)
    south = car.turn_radius * (1 - np.cos(angle)) + after_turn
    return np.asarray(car.obstacle_start) - np.column_stack([west, south])


def car_parameters(car: CarSettings) -> Array:
    """(T + 1, 5): the reference pose, and the obstacle's next step (or next place, for jitter)."""
    reference = np.tile([*car.start, 0.0], (car.steps + 1, 1))
    reference[:, 0] += car.reference_speed * car.dt * np.arange(car.steps + 1)
    path = obstacle_path(car)
    motion = path[1:] if car.obstacle_noise == "jitter" else np.diff(path, axis=0)
    return np.hstack([reference, motion])
