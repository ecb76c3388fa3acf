"""Problems with a free final time. COPS is the test set of Dolan, Moré and Munson."""

from typing import Any

import casadi
import numpy as np
from casadi import cos, exp, sin, sqrt

from literature.transcription import INF, one, transcribe
from speed.models import Case


def double_integrator() -> Case:
    """Rest to rest in the least time: bang-bang."""
    return transcribe(
        lambda x, u: [x[1], u[0]],
        *([0.0, 0.0], [0.0], 40, (0.1, 3.0, 10.0)),
        running=one,
        controls=(-1, 1),
        end=lambda x: [x[0] - 1, x[1]],
    )


def race_car() -> Case:
    """CasADi's example, with its varying speed limit. Each step has its own length."""
    return transcribe(
        lambda x, u: [x[1], u[0] - x[1]],
        *([0.0, 0.0], [0.5], 50, (0.05, 2.0, 5.0)),
        running=one,
        controls=(0, 1),
        path=lambda x, u: x[1] - 1 + sin(2 * np.pi * x[0]) / 2,
        end=lambda x: x[0] - 1,
        equal_steps=False,
    )


def brachistochrone() -> Case:
    return transcribe(
        lambda x, u: [x[2] * sin(u[0]), -x[2] * cos(u[0]), 9.81 * cos(u[0])],
        *([0.0, 10.0, 0.0], [1.0], 50, (0.5, 2.0, 10.0)),
        running=one,
        controls=(0, np.pi),
        end=lambda x: [x[0] - 10, x[1] - 5],
    )


def zermelo() -> Case:
    """A ship in a shear current, from Bryson and Ho."""
    return transcribe(
        lambda x, u: [cos(u[0]) - x[1], sin(u[0])],
        *([3.66, -1.86], [2.0], 50, (1.0, 5.0, 10.0)),
        running=one,
        end=lambda x: x,
    )


def particle_steering() -> Case:
    """COPS."""
    return transcribe(
        lambda x, u: [x[2], x[3], 100 * cos(u[0]), 100 * sin(u[0])],
        *([0.0] * 4, [0.0], 50, (0.1, 1.0, 5.0)),
        running=one,
        controls=(-np.pi / 2, np.pi / 2),
        end=lambda x: [x[1] - 5, x[2] - 45, x[3]],
    )


def robot_arm() -> Case:
    """COPS: x = (ρ, θ, φ, their rates), in the least time."""

    def derivative(x: Any, u: Any) -> Any:
        inertia = ((5 - x[0]) ** 3 + x[0] ** 3) / 3
        return [x[3:], u[0] / 5, u[1] / (inertia * sin(x[2]) ** 2), u[2] / inertia]

    return transcribe(
        derivative,
        *([4.5, 0, np.pi / 4, 0, 0, 0], [0.0] * 3, 50, (1.0, 10.0, 20.0)),
        running=one,
        controls=(-1, 1),
        states=([0, -np.pi, 0] + [-INF] * 3, [5, np.pi, np.pi] + [INF] * 3),
        end=lambda x: x - casadi.DM([4.5, 2 * np.pi / 3, np.pi / 4, 0, 0, 0]),
    )


def van_der_pol_time() -> Case:
    """To the origin in the least time: bang-bang."""
    return transcribe(
        lambda x, u: [x[1], (1 - x[0] ** 2) * x[1] - x[0] + u[0]],
        *([1.0, 1.0], [0.0], 50, (1.0, 4.0, 10.0)),
        running=one,
        controls=(-1, 1),
        end=lambda x: x,
    )


def moon_lander() -> Case:
    """Meditch's soft landing for the least fuel: coast, then burn."""
    return transcribe(
        lambda x, u: [x[1], u[0] - 1.5],
        *([10.0, -2.0], [1.5], 40, (1.0, 5.0, 10.0)),
        running=lambda x, u: u[0],
        controls=(0, 3),
        states=([0, -INF], INF),
        end=lambda x: x,
    )


def goddard() -> Case:
    """COPS: the greatest height, with a singular arc. x = (height, speed, mass)."""

    def derivative(x: Any, u: Any) -> Any:
        drag = 310 * x[1] ** 2 * exp(-500 * (x[0] - 1))
        return [x[1], (u[0] - drag) / x[2] - 1 / x[0] ** 2, -2 * u[0]]

    return transcribe(
        derivative,
        *([1.0, 0.0, 1.0], [1.5], 50, (0.05, 0.15, 1.0)),
        terminal=lambda x: 1 - x[0],
        controls=(0, 3.5),
        states=([1, 0, 0.6], INF),
    )


def hang_glider() -> Case:
    """COPS: the greatest range through a thermal. x = (range, height, their rates)."""

    def derivative(x: Any, u: Any) -> Any:
        r = (x[0] / 100 - 2.5) ** 2
        climb = x[3] - 2.5 * (1 - r) * exp(-r)
        pressure = 0.5 * 1.13 * 14 * sqrt(x[2] ** 2 + climb**2) / 100
        lift, drag = pressure * u[0], pressure * (0.034 + 0.069662 * u[0] ** 2)
        return [x[2:], -lift * climb - drag * x[2], lift * x[2] - drag * climb - 9.81]

    return transcribe(
        derivative,
        *([0.0, 1000.0, 13.23, -1.288], [0.7], 100, (50.0, 100.0, 200.0)),
        terminal=lambda x: -x[0],
        controls=(0, 1.4),
        end=lambda x: [x[1] - 900, x[2] - 13.23, x[3] + 1.288],
        substeps=2,
    )


PROBLEMS = (
    double_integrator,
    race_car,
    brachistochrone,
    zermelo,
    particle_steering,
    robot_arm,
    van_der_pol_time,
    moon_lander,
    goddard,
    hang_glider,
)
