"""Read a logger's file as a ``Log``."""

import os
from typing import Any

import numpy as np

from drddp_gym.disturbances.log import Log


def load_log(
    path: str | os.PathLike[str],
    *,
    columns: Any = None,
    dt: float | None = None,
    time: str | int | None = None,
    rate: float | None = None,
    group: str | int | None = None,
    missing: Any = None,
    decimal: str | None = None,
) -> Log:
    """Read a plain CSV file with one header row."""
    with open(path) as file:
        lines = [line for line in file if not line.startswith("#")]
    names = lines[0].strip().split(",")
    table = np.loadtxt(lines[1:], delimiter=",", ndmin=2)
    time = time or next((name for name in names if name.startswith("time")), None)
    place = {**{name: i for i, name in enumerate(names)}, **{i: i for i in range(len(names))}}
    chosen = [place[c] for c in columns or [n for n in names if n not in (time, group)]]
    step = 1 / rate if rate else round(float(np.median(np.diff(table[:, place[time]]))), 9)
    cuts = [] if group is None else np.flatnonzero(np.diff(table[:, place[group]])) + 1
    log = Log(np.split(table[:, chosen], cuts), step, [names[i] for i in chosen])
    return log if dt is None else log.resampled(dt)
