"""An environment's ``disturbance``, ``dataset`` and ``log``: the truth, and what is shown of it."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import InputError
from drddp_gym.disturbances import sources
from drddp_gym.disturbances.log import Log
from drddp_gym.disturbances.recordings import Stretches, as_log
from drddp_gym.disturbances.sources import Source

DEFAULT_DT = 0.05
DEFAULT_SAMPLE_COUNT = 10


def choose_dt(
    dt: Any, log: Any, disturbance: Any, dataset: Any, default: float = DEFAULT_DT
) -> float:
    """Without ``dt``, a log's own step: resampling to a guess would change what the log says."""
    if dt is not None:
        return checks.positive("dt", dt)
    given = log, disturbance, dataset
    if isinstance(log, str | os.PathLike) or any(isinstance(item, Mapping) for item in given):
        raise InputError(
            "To read a log at the model's pace, the environment needs dt, a step's seconds."
        )
    return next((item.dt for item in given if isinstance(item, Log)), default)


def choose_sources(
    disturbance: Any, dataset: Any, log: Any, steps: int, size: int, dt: float
) -> tuple[Source, Source, Log | None]:
    """The sources of the dataset and of the truth, and the log that is shown."""
    truth = sources.truth_source(disturbance, steps, size, dt)
    if log is not None:
        log = as_log("log", log, dt, size)
        if isinstance(truth, Stretches) and _overlap(log, truth):
            warnings.warn(
                "log and disturbance hold the same recording, so agents are fitted to the very "
                "rows that they will meet. For a fair test, split it or give another.",
                stacklevel=3,
            )
    shown = log if dataset is None else dataset
    if shown is not None:
        return sources.dataset_source(shown, steps, size, dt), truth, log
    if isinstance(truth, sources.Recorded):
        raise InputError(
            "Recorded disturbances need a dataset of their own: one drawn from the recordings "
            "would show the agent its future. Pass log= or dataset= as well."
        )
    return truth, truth, None


def _overlap(log: Log, truth: Stretches) -> bool:
    varied = [piece for piece in truth.pieces if np.ptp(piece, axis=0).any()]
    return not {piece.tobytes() for piece in varied}.isdisjoint(p.tobytes() for p in log.pieces)
