"""Stiff models, and reactors."""

from typing import Any

from casadi import exp, sumsqr

from drddp_gym import radau
from literature.transcription import INF, transcribe
from speed.models import Case


def hypersensitive() -> Case:
    """Rao and Mease's: two boundary layers, far apart."""
    return transcribe(
        lambda x, u: [u[0] - x[0] ** 3],
        *([1.0], [0.0], 100, 50.0),
        running=lambda x, u: (x[0] ** 2 + u[0] ** 2) / 2,
        end=lambda x: x - 1.5,
        integrator=radau,
    )


def alp_rider() -> Case:
    """Betts's fast modes, which must stay outside four peaks. The last state is the time."""

    def derivative(x: Any, u: Any) -> Any:
        return [
            -10 * x[0] + u[0] + u[1],
            -2 * x[1] + u[0] + 2 * u[1],
            -3 * x[2] + 5 * x[3] + u[0] - u[1],
            5 * x[2] - 3 * x[3] + u[0] + 3 * u[1],
            1,
        ]

    def peaks(x: Any, u: Any) -> Any:
        shapes = (3, 12, 3), (3, 10, 6), (3, 6, 10), (8, 4, 15)
        return sum(a * exp(-b * (x[4] - at) ** 2) for a, b, at in shapes) + 0.01 - sumsqr(x[:4])

    return transcribe(
        derivative,
        *([2.0, 1, 2, 1, 0], [0.0, 0.0], 200, 20.0),
        running=lambda x, u: 100 * sumsqr(x[:4]) + 0.01 * sumsqr(u),
        path=peaks,
        end=lambda x: [x[0] - 2, x[1] - 3, x[2] - 1, x[3] + 2],
    )


def stiff_van_der_pol() -> Case:
    """Along its slow manifold, with ε = 0.001."""
    return transcribe(
        lambda x, u: [x[1], ((1 - x[0] ** 2) * x[1] - x[0] + u[0]) / 1e-3],
        *([2.0, -2 / 3], [1.0], 40, 1.0),
        running=lambda x, u: (x[0] - 1.5) ** 2 + 0.01 * u[0] ** 2,
        controls=(-2, 2),
        states=([1.4, -1.0], INF),
        integrator=radau,
    )


def batch_reactor() -> Case:
    """Ray's A → B → C: the temperature that leaves the most B."""

    def derivative(x: Any, u: Any) -> Any:
        first = 4000 * exp(-2500 / u[0]) * x[0] ** 2
        return [-first, first - 620000 * exp(-5000 / u[0]) * x[1]]

    return transcribe(
        derivative,
        *([1.0, 0.0], [340.0], 50, 1.0),
        terminal=lambda x: -x[1],
        controls=(298, 398),
    )


def stirred_tank() -> Case:
    """The exothermic reactor of Lapidus and Luus, which has two local optima."""

    def derivative(x: Any, u: Any) -> Any:
        rate = (x[1] + 0.5) * exp(25 * x[0] / (x[0] + 2))
        return [rate - (2 + u[0]) * (x[0] + 0.25), 0.5 - x[1] - rate]

    return transcribe(
        derivative,
        *([0.09, 0.09], [1.0], 50, 0.78),
        running=lambda x, u: sumsqr(x) + 0.1 * u[0] ** 2,
        substeps=4,
    )


PROBLEMS = hypersensitive, alp_rider, stiff_van_der_pol, batch_reactor, stirred_tank
