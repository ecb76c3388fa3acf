"""``RecedingHorizon.export``: what it refuses, and the steps that it records for the example."""

import copy
import os
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.control.replanning import Replanner
from drddp_gym.ddp.plan import Status
from drddp_gym.ddp.records import Task
from drddp_gym.ddp.solvers import DRDDP, Solver
from drddp_gym.ddp.strategies.multistart import Guess
from drddp_gym.export.example import Policy
from drddp_gym.export.folder import choose_name
from drddp_gym.export.library import export
from drddp_gym.export.request import Request

_PASS_MEANS = "cannot be exported: leave it out, and pass the C the disturbances' means."
_REMEDIES = {
    "radius": "A radius cannot be exported: give a penalty, such as the plan.penalty fitted to it.",
    "time_budget": "A time_budget cannot be exported: bound a step's work with max_iterations.",
    "horizon": "horizon='episode' cannot be exported: give the steps to look ahead.",
    "measurement": "The filter (measurement, sensor_noise) cannot be exported: pass the C your own "
    "estimate of the state.",
    "risk": "A risk cannot be exported: tighten the constraints with a margin.",
    "learn": f"learn {_PASS_MEANS}",
    "hold": f"hold {_PASS_MEANS}",
    "forecaster": f"A forecaster {_PASS_MEANS}",
}


class Episode(NamedTuple):
    """What ``reset`` was given; see ``Request``."""

    samples: Array | None  # none if a ``DRDDP``'s were left to ``act``
    parameters: Array
    timed: bool
    guess: tuple[Any, Any]


def export_controller(
    controller: Any, options: dict[str, Any], episode: Episode | None, folder: Any, name: Any
) -> None:
    """``options`` are those of the ``controller``'s arguments that it has no attribute for."""
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise InputError(f"folder must be a path, not {folder!r}.")
    solver, path = controller.solver, Path(folder).expanduser()
    _refuse(
        **options,
        radius=solver.radius,
        horizon=controller.horizon == "episode",
        forecaster=controller.forecaster,
        measurement=controller.sensors,
        risk=controller.risk,
    )
    samples, parameters, timed, guess = episode or _plain_episode(solver)
    if samples is None:
        raise InputError("DRDDP needs samples: give them to reset() before the export.")
    settings = solver, int(controller.horizon), options["restart"]
    request = Request(choose_name(name, path), *settings, samples, parameters, timed, Guess(*guess))
    state = controller.estimate if episode else None
    if state is None and request.guess.states is not None:
        state = request.guess.states[0]
    elif state is None:  # not zero, which is often an optimum or a singularity
        state = 0.1 * np.cos(np.arange(request.solver.problem.state_dim))
    recorder = _Recorder(copy.copy(request.solver), False, None, request.restart)
    # The example's plans may be far from the user's, whose first is still to be reviewed.
    reviewed, vars(solver.problem)["reviewed"] = solver.problem.reviewed, True
    try:
        print(export(path, request, partial(recorder.start, request.guess), state))
    finally:
        vars(solver.problem)["reviewed"] = reviewed


def _refuse(**settings: Any) -> None:
    used = [
        name for name in _REMEDIES if settings[name] is not None and settings[name] is not False
    ]
    if used:
        raise InputError(" ".join(_REMEDIES[name] for name in used))


def _plain_episode(solver: Solver) -> Episode:
    """For a controller that was never reset."""
    if solver.problem.parameter_dim:
        raise InputError("This problem has parameters: give them to reset() before the export.")
    samples = np.zeros((1, 1, solver.problem.disturbance_dim))
    return Episode(None if isinstance(solver, DRDDP) else samples, np.zeros((1, 0)), False, Guess())


class _Recorder(Replanner):
    """One of its own, so that the user's episode goes on undisturbed."""

    def _replan(self, *arguments: Any) -> Any:
        self._attempt = super()._replan(*arguments)
        return self._attempt

    def start(self, guess: Guess) -> Policy:
        self.reset(*guess)
        return self._record

    def _record(self, step: int, task: Task, samples: Array) -> tuple[Array, Status]:
        with warnings.catch_warnings(action="ignore"):  # the example prints each status
            return self.control(step, task, samples), self._attempt.status
