"""Warnings for a model that solves well, but is probably not the one that was meant.

They need states that the plant really visits, so they are given for a problem's first plan.
"""

import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import casadi
import numpy as np

from drddp_gym.checks import Array
from drddp_gym.problem.threads import SYMBOLIC, quiet
from drddp_gym.problem.tracing import Evaluator, symbol_type

STABLE_RADIUS = 2.5  # RK4 is stable for every decaying mode with |hλ| below this
GROWTH = 1.001  # in a step, that counts as unstable
APERIODIC = 0.005  # the change over a whole turn, as a share of the largest within it


class ExplicitStep(NamedTuple):
    """One use of ``rk4`` in a problem's dynamics."""

    slope: Any  # its derivative, traced
    dt: float
    substeps: int
    arguments: Any  # what it was called with; later, a function from the dynamics' inputs to that


class _Noted(threading.local):
    steps: list[ExplicitStep] | None = None


_noted = _Noted()


def note(step: ExplicitStep) -> None:
    if _noted.steps is not None:
        _noted.steps.append(step)


@contextmanager
def noting() -> Iterator[list[ExplicitStep]]:
    """Yields the steps that are taken inside, however deep in a user's function."""
    outer, _noted.steps = _noted.steps, []
    try:
        yield _noted.steps
    finally:
        _noted.steps = outer


def steps_of(traced: Any, noted: list[ExplicitStep]) -> list[tuple[Any, ...]]:
    """Those that are in the symbols of ``traced``, as plain tuples, since they are pickled."""
    function, steps = getattr(traced, "symbolic", traced), []
    with SYMBOLIC:
        for step in noted:
            symbols = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
            with suppress(RuntimeError, NotImplementedError):
                arguments = [casadi.densify(part) for part in step.arguments]
                steps.append((*step[:3], casadi.Function("arguments", symbols, arguments)))
    return steps


def review(problem: Any, steps: list[tuple[Any, ...]], *trajectory: Array) -> None:
    """``trajectory`` is the states, controls, disturbances and parameters, each by steps."""
    count = 8 if problem.state_dim <= 50 else 1  # eigenvalues cost the size cubed
    times = np.unique(np.geomspace(1, len(trajectory[1]), count).round().astype(int)) - 1
    points = [[part[t] for part in trajectory] for t in times]
    points = [point for point in points if np.isfinite(np.concatenate(point)).all()]
    weights = [part.values for part in getattr(problem.dynamics, "weights", ())]
    weighted = [[*point, *weights] for point in points]
    with quiet(), np.errstate(all="ignore"):
        unstable = [_unstable(ExplicitStep(*step), weighted) for step in steps]
        aperiodic = [_aperiodic(problem, index, points) for index in problem.angles]
    for doubts in (unstable, aperiodic):
        if doubt := next(filter(None, doubts), None):
            warnings.warn(doubt, stacklevel=4)


def _unstable(step: ExplicitStep, points: list[list[Array]]) -> str | None:
    h, slope = step.dt / step.substeps, step.slope
    with SYMBOLIC:
        function = getattr(slope, "symbolic", slope)
        kind = symbol_type(function)
        inputs = [kind.sym("v", function.numel_in(i)) for i in range(function.n_in())]
        rates = function(*inputs)
        outputs = [rates, casadi.densify(casadi.jacobian(rates, inputs[0]))]
        linearise = Evaluator(casadi.Function("linearise", inputs, outputs))
    arguments = Evaluator(step.arguments)
    weights = [part.values for part in getattr(slope, "weights", ())]
    for point in points:
        x, *held = arguments(*point) + weights
        # Half a step on, too: a reaction that starts from nothing is not yet stiff.
        for place in (x, x + h / 2 * linearise(x, *held)[0]):
            matrix = linearise(place, *held)[1].reshape(len(x), -1)
            if not STABLE_RADIUS < h * np.abs(matrix).sum(axis=1).max() < 1e50:
                continue
            z = h * np.linalg.eigvals(matrix)
            z = z[z.real <= math.log(GROWTH)]
            if (np.abs(1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24) > GROWTH**2).any():
                rate = np.abs(z).max() / h
                return (
                    f"rk4's step of {h:g} is unstable where the model is not: near x = "
                    f"{np.array2string(x, precision=3, threshold=8)} it has a mode of rate "
                    f"{rate:.3g}, so plans will not match the plant. Pass substeps="
                    f"{math.ceil(step.dt * rate / STABLE_RADIUS)} or more, or use radau."
                )
    return None


def _aperiodic(problem: Any, index: int, points: list[list[Array]]) -> str | None:
    functions = [("dynamics", problem.dynamics)]
    functions += [("stage_cost", problem.stage_cost), ("terminal_cost", problem.terminal_cost)]
    functions += [(f"constraint {c.name!r}", c.function) for c in problem.constraints]
    turns = np.zeros((5, problem.state_dim))
    turns[:, index] = 0.1 + np.linspace(0, math.tau, 5)  # off any point at which it is wrapped
    for name, function in functions:
        evaluate = Evaluator(function)
        for x, *others in points[:1] + points[1:][-1:]:
            held = [others["uwp".index(letter)] for letter in function.name_in()[1:]]
            values = np.array([evaluate(x + turn, *held)[0].copy() for turn in turns])
            if not np.isfinite(values).all():
                continue
            subtract = problem.difference if name == "dynamics" else np.subtract
            change = np.abs(subtract(values, values[0]))
            rounding = 1e-9 * (np.abs(values).max(axis=0) + change.max())
            if (change[-1] > APERIODIC * change.max(axis=0) + rounding).any():
                return (
                    f"angles lists state {index}, but the {name} changes when 2π is added to it. "
                    "angles are in radians, and whole turns are taken off them, so plans would "
                    f"start from a wrong state. Give the model a period of 2π, or take {index} out "
                    "of angles."
                )
    return None
