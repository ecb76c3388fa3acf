"""An environment's settings that name a log, and the sources that draw on one."""

import inspect
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io.logs import MAX_LOG_BYTES, GapWarning, load_log
from drddp_gym.disturbances.io.samples import is_table, is_timed, load_samples, read_samples
from drddp_gym.disturbances.io.table import Line, opened
from drddp_gym.disturbances.log import Log

_TOO_COARSE = 5  # steps of the model to a row of the log


def as_log(name: str, value: Any, dt: float, size: int) -> Log:
    """The setting ``name`` as a log of ``size`` columns with a row every ``dt`` seconds.

    ``value`` is a ``Log``, a path, or a table of ``load_log``'s arguments.
    """
    if isinstance(value, str | os.PathLike):
        value = {"path": value}
    if isinstance(value, Mapping):
        for key in value:
            checks.known(f"key of {name}", key, inspect.signature(load_log).parameters)
        if "path" not in value:
            raise InputError(f"{name} needs the key 'path', the file to read.")
        value = load_log(**{"dt": dt, **value})
    if not isinstance(value, Log):
        raise InputError(
            f"{name} must be a Log, a path, or a table of load_log's arguments, not "
            f"{type(value).__name__}. Log(pieces, dt) makes a log from arrays."
        )
    if len(value.columns) != size:
        raise InputError(
            f"{name} has the column(s) {value.columns}, but must have {size}. Choose with "
            f'load_log\'s columns, as in {{path = "...", columns = '
            f"{(value.columns + ['...'] * size)[:size]}}}."
        )
    step = max(value.dt, (value.origin and value.origin.dt) or 0)
    if step >= _TOO_COARSE * dt and name != "dataset":  # whose rows are drawn one by one
        warnings.warn(
            f"{name} has a row every {step:g} s, and the model steps every {dt:g} s. Straight "
            "lines fill the time between, so the disturbance looks smoother and easier to "
            "forecast than it is.",
            stacklevel=2,
        )
    return value.resampled(dt)


def read_recording(path: str | os.PathLike[str]) -> Array | None:
    """A file's rows, one to a step; ``None`` if it has a clock, and so is to be read as a log."""
    if not is_table(Path(path)):
        return load_samples(path)
    with opened(path, MAX_LOG_BYTES, None) as table:
        if is_timed(table):
            return None
        try:
            recording = read_samples(table, None, None, None)
        except InputError as error:
            raise InputError(
                f'{error} To read it as a log with gaps, give {{path = "...", rate = ...}}.'
            ) from None
    empty = (table.kinds == Line.EMPTY) & (table.lines < table.lines[table.kinds == Line.DATA][-1])
    if empty.any() and recording.ndim == 2 and table.width > 1:
        warnings.warn(
            f"{os.fspath(path)}: {empty.sum()} empty row(s) were dropped, the first at "
            f"row {table.lines[empty][0]}, so the replay slips in time there. To keep the gaps, "
            'give {path = "...", rate = ...}.',
            GapWarning,
            stacklevel=2,
        )
    return recording


class Stretches:
    """Replays ``steps`` consecutive rows. Every such stretch of ``pieces`` is equally likely."""

    def __init__(self, name: str, pieces: Sequence[Array], steps: int) -> None:
        self.steps = steps
        self.pieces = [piece for piece in pieces if len(piece) >= steps]
        if not self.pieces:
            raise InputError(
                f"{name} is too short: an episode needs {steps} unbroken rows, and its longest "
                f"piece has {max(map(len, pieces))}."
            )
        self._first = np.cumsum([0, *(len(piece) - steps + 1 for piece in self.pieces)])

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        places = rng.integers(self._first[-1], size=count)
        chosen = np.searchsorted(self._first, places, side="right") - 1
        starts = zip(chosen, places - self._first[chosen], strict=True)
        return np.stack([self.pieces[i][t : t + self.steps] for i, t in starts], axis=1)


class Rows:
    """A dataset of rows drawn from a log, independently for each step."""

    def __init__(self, log: Log, steps: int) -> None:
        self.steps, self.rows = steps, np.concatenate(log.pieces)

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        return self.rows[rng.integers(len(self.rows), size=(self.steps, count))]
