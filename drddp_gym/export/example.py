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
TOLERANCE = 1e-6  # of a control's range
NUDGES = 1e-14, -1e-14  # of each state: about the rounding in which the C differs
SAFETY = 100  # times what a nudge changes

# From the step, its task and its samples, to the control and how its solve ended.
Policy = Callable[[int, Task, Array], tuple[Array, Status]]
Start = Callable[[], Policy]  # begins an episode in Python


def source(request: Request, start: Start, state: Array) -> str:
    """The model plays the plant, from ``state``, under each step's mean disturbance.

    A long solve can magnify rounding. Python's own steps from nudged states show by how much.
    """
    states = [state]
    controls, statuses = _record(request, start(), states)
    low, high = request.solver.problem.control_bounds
    ranges = np.where((low < high) & (high - low < 1e6), high - low, abs(controls).max() or 1.0)
    allowed = np.full(STEPS, TOLERANCE)
    for nudge in NUDGES:
        others, ends = _record(request, start(), [x + nudge * (abs(x) + 0.01) for x in states])
        change = (abs(others - controls) / ranges).max(axis=1)
        allowed = np.maximum(allowed, SAFETY * np.maximum.accumulate(change))
        statuses[ends != statuses] = -1
    recorded = {
        "recorded_x": np.array(states),
        "recorded_u": controls,
        "recorded_status": statuses,
        "range": ranges,
        "allowed": np.array([float(f"{share:.0e}") for share in allowed]),
    }
    tables = "\n".join(c_text.table(name, table) for name, table in recorded.items())
    words = {"name": request.name, "NAME": request.name.upper()}
    return c_text.template("example.c", **words, steps=STEPS, tables=tables)


def _record(request: Request, policy: Policy, states: list[Array]) -> tuple[Array, np.ndarray]:
    """The controls and the statuses. Where ``states`` runs out, it is extended."""
    controls, statuses = [], []
    for step in range(STEPS):
        samples, means, parameters = request.window(step)
        control, status = policy(step, Task(states[step], means, parameters), samples)
        controls.append(control)
        statuses.append(STATUSES.index(status))
        if len(states) == step + 1 < STEPS:
            given = states[step], control, means[0], parameters[0]
            following = request.solver.problem.dynamics(*given).full().ravel()
            states.append(following if np.isfinite(following).all() else states[step])
    return np.array(controls), np.array(statuses, np.int32)
