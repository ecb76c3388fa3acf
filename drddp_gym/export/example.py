"""The example program, which checks the C against steps recorded in Python."""

from collections.abc import Callable

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.ddp.plan import Status
from drddp_gym.ddp.records import Task
from drddp_gym.export import c_text
from drddp_gym.export.controller import STATUSES
from drddp_gym.export.request import Request

STEPS = 10
TOLERANCE = 1e-6

# From the step, its task and its samples, to the control and how its solve ended.
Policy = Callable[[int, Task, Array], tuple[Array, Status]]


def source(request: Request, policy: Policy, state: Array) -> str:
    """The model plays the plant, from ``state``, under each step's mean disturbance."""
    problem, steps = request.solver.problem, []
    for step in range(STEPS):
        samples, means, parameters = request.window(step)
        control, status = policy(step, Task(state, means, parameters), samples)
        steps.append((state, control, np.int32(STATUSES.index(status))))
        following = problem.dynamics(state, control, means[0], parameters[0]).full().ravel()
        state = following if np.isfinite(following).all() else state
    states, controls, statuses = map(np.array, zip(*steps, strict=True))
    low, high = problem.control_bounds
    ranges = np.where((low < high) & (high - low < 1e6), high - low, abs(controls).max() or 1.0)
    recorded = {"recorded_x": states, "recorded_u": controls, "recorded_status": statuses}
    tables = "\n".join(c_text.table(*pair) for pair in {**recorded, "range": ranges}.items())
    words = {"name": request.name, "NAME": request.name.upper()}
    return c_text.template("example.c", **words, steps=STEPS, tolerance=TOLERANCE, tables=tables)
