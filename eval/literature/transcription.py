"""From a problem in continuous time to one that every solver can take."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from drddp_gym import Constraint, Problem, rk4
from speed.models import Case

INF = np.inf
Function = Callable[..., Any]


def zero(*_: Any) -> float:
    return 0.0


def one(*_: Any) -> float:
    return 1.0


def transcribe(
    derivative: Function,
    x0: list[float],
    guess: list[float],
    horizon: int,
    duration: float | tuple[float, float, float],
    *,
    running: Function = zero,
    terminal: Function = zero,
    controls: tuple[Any, Any] = (-INF, INF),
    states: tuple[Any, Any] = (-INF, INF),
    path: Function | None = None,
    end: Function | None = None,
    equal_steps: bool = True,
    integrator: Function = rk4,
    substeps: int = 1,
) -> Case:
    """min ∫ ``running``(x, u) dt + ``terminal``(x), with ``path``(x, u) ≤ 0 and ``end``(x) = 0.

    A free ``duration`` is (least, guess, most), and becomes one more control. With ``equal_steps``
    only the first step's counts, and one more state holds it; otherwise each step has its own.
    """
    nx, nu, free = len(x0), len(guess), isinstance(duration, tuple)
    held = free and equal_steps
    low, high = (list(np.broadcast_to(side, nu)) for side in controls)
    floor, ceiling = (list(np.broadcast_to(side, nx)) for side in states)
    if isinstance(duration, tuple):
        low, guess, high = (
            [*part, extra] for part, extra in zip((low, guess, high), duration, strict=True)
        )

    def length(x: Any, u: Any, p: Any) -> Any:
        return p * u[nu] + (1 - p) * x[nx] if held else u[nu] if free else duration

    def slope(x: Any, u: Any, w: Any) -> Any:  # in units of the whole duration, u[nu]
        return u[nu] * casadi.vertcat(*derivative(x, u[:nu]))

    step = integrator(slope, 1 / horizon, substeps)

    def dynamics(x: Any, u: Any, w: Any, p: Any) -> Any:
        moved = step(x[:nx], casadi.vertcat(u[:nu], length(x, u, p)), w, p[:0])
        return casadi.vertcat(moved, length(x, u, p)) if held else moved

    def stage_cost(x: Any, u: Any, p: Any) -> Any:
        idle = (1 - p) * (u[nu] - guess[nu]) ** 2 if held else 0  # so that it has a unique value
        return length(x, u, p) / horizon * running(x[:nx], u[:nu]) + idle / horizon

    constraints = [Constraint("path", lambda x, u, p: path(x[:nx], u[:nu]))] if path else []
    if end:
        constraints.append(
            Constraint("end", lambda x, p: end(x[:nx]), terminal=True, equality=True)
        )
    problem = Problem(
        dynamics,
        stage_cost,
        lambda x, p: terminal(x[:nx]),
        state_dim=nx + held,
        control_dim=nu + free,
        disturbance_dim=0,
        parameter_dim=int(held),
        control_bounds=(low, high),
        state_bounds=(floor + [-INF] * held, ceiling + [INF] * held),
        constraints=constraints,
    )
    first = np.eye(horizon + 1, int(held))
    return Case("", problem, np.array(x0 + [0.0] * held), horizon, np.array(guess, float), first)
