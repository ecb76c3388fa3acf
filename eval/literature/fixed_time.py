"""Problems with a fixed final time. COPS is the test set of Dolan, Moré and Munson."""

from typing import Any

import casadi
import numpy as np
from casadi import cos, sin, sqrt, sumsqr

from literature.transcription import INF, transcribe
from speed.models import Case


def free_flying_robot() -> Case:
    """Sakawa's, in Betts's form: four thrusters, bang-bang for the least fuel."""

    def derivative(x: Any, u: Any) -> Any:
        left, right = u[0] - u[1], u[2] - u[3]
        return [x[3:], (left + right) * cos(x[2]), (left + right) * sin(x[2]), 0.2 * (left - right)]

    return transcribe(
        derivative,
        *([-10.0, -10.0, np.pi / 2, 0, 0, 0], [0.1] * 4, 60, 12.0),
        running=lambda x, u: casadi.sum1(u),
        controls=(0, 1),
        end=lambda x: x,
    )


def fuller() -> Case:
    """Its control chatters, and is then singular."""
    return transcribe(
        lambda x, u: [x[1], u[0]],
        *([0.0, 1.0], [0.0], 60, 5.0),
        running=lambda x, u: x[0] ** 2,
        terminal=lambda x: sumsqr(x),
        controls=(-1, 1),
    )


def catalyst_mixing() -> Case:
    """COPS: bang, singular, bang."""
    return transcribe(
        lambda x, u: [u[0] * (10 * x[1] - x[0]), u[0] * (x[0] - 10 * x[1]) - (1 - u[0]) * x[1]],
        *([1.0, 0.0], [0.5], 100, 1.0),
        terminal=lambda x: x[0] + x[1] - 1,
        controls=(0, 1),
    )


def aly() -> Case:
    """Bang, then singular."""
    return transcribe(
        lambda x, u: [x[1], u[0]],
        *([0.0, 1.0], [0.0], 50, 5.0),
        running=lambda x, u: sumsqr(x),
        terminal=lambda x: sumsqr(x),
        controls=(-1, 1),
    )


def fishing() -> Case:
    """Sager's Lotka-Volterra problem, relaxed: it ends on a singular arc."""
    return transcribe(
        lambda x, u: [x[0] * (1 - x[1] - 0.4 * u[0]), x[1] * (x[0] - 1 - 0.2 * u[0])],
        *([0.5, 0.7], [0.0], 60, 12.0),
        running=lambda x, u: sumsqr(x - 1),
        terminal=lambda x: 0.1 * sumsqr(x - 1),
        controls=(0, 1),
    )


def orbit_raising() -> Case:
    """Bryson and Ho's transfer to the largest circular orbit. x = (radius, two speeds, mass)."""

    def derivative(x: Any, u: Any) -> Any:
        r, radial, tangential, mass = casadi.vertsplit(x)
        return [
            radial,
            tangential**2 / r - 1 / r**2 + 0.1405 / mass * sin(u[0]),
            -radial * tangential / r + 0.1405 / mass * cos(u[0]),
            -0.0749,
        ]

    return transcribe(
        derivative,
        *([1.0, 0.0, 1.0, 1.0], [0.0], 60, 3.32),
        terminal=lambda x: -x[0],
        end=lambda x: [x[1], x[2] - 1 / sqrt(x[0])],
    )


def hanging_chain() -> Case:
    """COPS: the least potential energy. x = (height, length so far)."""
    return transcribe(
        lambda x, u: [u[0], sqrt(1 + u[0] ** 2)],
        *([1.0, 0.0], [1.0], 50, 1.0),
        running=lambda x, u: x[0] * sqrt(1 + u[0] ** 2),
        end=lambda x: [x[0] - 3, x[1] - 4],
    )


def pendulum() -> Case:
    """A swing-up with too little torque to go straight."""
    return transcribe(
        lambda x, u: [x[1], u[0] - 9.81 * sin(x[0]) - 0.1 * x[1]],
        *([0.0, 0.0], [0.0], 100, 5.0),
        running=lambda x, u: u[0] ** 2,
        controls=(-4, 4),
        end=lambda x: [x[0] - np.pi, x[1]],
    )


def acrobot() -> Case:
    """Spong's swing-up, with two equal rods."""

    def derivative(x: Any, u: Any) -> Any:
        c, s, lower = cos(x[1]), sin(x[1]), 4.905 * sin(x[0] + x[1])
        a, b, d = 5 / 3 + c, 1 / 3 + c / 2, 1 / 3
        first = s * x[3] * (x[2] + x[3] / 2) - 14.715 * sin(x[0]) - lower
        second = u[0] - s * x[2] ** 2 / 2 - lower
        return [
            x[2:],
            casadi.vertcat(d * first - b * second, a * second - b * first) / (a * d - b * b),
        ]

    goal = casadi.DM([np.pi, 0, 0, 0])
    return transcribe(
        derivative,
        *([0.0] * 4, [0.0], 100, 4.0),
        running=lambda x, u: 0.1 * u[0] ** 2 + 0.1 * sumsqr(x - goal),
        controls=(-15, 15),
        end=lambda x: x - goal,
    )


def parallel_park() -> Case:
    """A unicycle that must move sideways in a corridor, as in ALTRO's examples."""
    return transcribe(
        lambda x, u: [u[0] * cos(x[2]), u[0] * sin(x[2]), u[1]],
        *([0.0] * 3, [0.1, 0.1], 50, 3.0),
        running=lambda x, u: sumsqr(u),
        controls=(-2, 2),
        states=([-0.25, -0.001, -INF], [0.25, 1.001, INF]),
        end=lambda x: [x[0], x[1] - 1, x[2]],
    )


def bryson_denham() -> Case:
    """A state constraint of second order."""
    return transcribe(
        lambda x, u: [x[1], u[0]],
        *([0.0, 1.0], [0.0], 60, 1.0),
        running=lambda x, u: u[0] ** 2 / 2,
        states=(-INF, [1 / 9, INF]),
        end=lambda x: [x[0], x[1] + 1],
    )


def jacobson_lele() -> Case:
    """A state constraint that moves. The last state is the time."""
    return transcribe(
        lambda x, u: [x[1], u[0] - x[1], 1],
        *([0.0, -1.0, 0.0], [0.0], 50, 1.0),
        running=lambda x, u: x[0] ** 2 + x[1] ** 2 + 0.005 * u[0] ** 2,
        path=lambda x, u: x[1] - 8 * (x[2] - 0.5) ** 2 + 0.5,
    )


def robbins() -> Case:
    """A state constraint of third order, which is touched again and again."""
    return transcribe(
        lambda x, u: [x[1], x[2], u[0]],
        *([1.0, -2.0, 0.0], [0.0], 100, 10.0),
        running=lambda x, u: 3 * x[0] + u[0] ** 2 / 2,
        states=([0, -INF, -INF], INF),
    )


def rayleigh() -> Case:
    """A tunnel diode, with a constraint on the state and the control together."""
    return transcribe(
        lambda x, u: [x[1], -x[0] + x[1] * (1.4 - 0.14 * x[1] ** 2) + 4 * u[0]],
        *([-5.0, -5.0], [0.0], 90, 4.5),
        running=lambda x, u: x[0] ** 2 + u[0] ** 2,
        path=lambda x, u: u[0] + x[0] / 6,
    )


def container_crane() -> Case:
    """Sakawa and Shindo's, with bounds on two speeds."""

    def derivative(x: Any, u: Any) -> Any:
        swing = -(u[0] + 27.0756 * x[2] + 2 * x[4] * x[5]) / x[1]
        return [x[3:], u[0] + 17.2656 * x[2], u[1], swing]

    speeds = np.array([INF, INF, INF, 2.5, 1, INF])
    return transcribe(
        derivative,
        *([0.0, 22.0, 0, 0, -1, 0], [0.0, 0.0], 60, 9.0),
        running=lambda x, u: (x[2] ** 2 + x[5] ** 2 + 0.01 * sumsqr(u)) / 2,
        controls=([-2.83374, -0.80865], [2.83374, 0.71265]),
        states=(-speeds, speeds),
        end=lambda x: x - casadi.DM([10, 14, 0, 2.5, 0, 0]),
    )


PROBLEMS = (
    free_flying_robot,
    fuller,
    catalyst_mixing,
    aly,
    fishing,
    orbit_raising,
    hanging_chain,
    pendulum,
    acrobot,
    parallel_park,
    bryson_denham,
    jacobson_lele,
    robbins,
    rayleigh,
    container_crane,
)
