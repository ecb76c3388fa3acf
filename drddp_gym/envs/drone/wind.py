"""The recorded wind; ``recordings/README.md`` has its credit."""

from functools import cache
from pathlib import Path

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.disturbances.log import Log

SHOWN = ("orchard-1245",)
HIDDEN = ("orchard-1300", "soniclib-noon")
RECORDED_DT = 0.1


@cache
def recording(names: tuple[str, ...]) -> Log:
    """These recordings as one log, with a piece for each."""
    paths = (Path(__file__).parent / "recordings" / f"{name}.csv" for name in names)
    pieces = [np.loadtxt(path, delimiter=",", skiprows=1) for path in paths]
    return Log(pieces, RECORDED_DT, ["ux", "uy"])


def turned(wind: Array, rng: np.random.Generator) -> Array:
    """``wind`` (..., 2), all turned through one random angle."""
    angle = rng.uniform(0, 2 * np.pi)
    return wind @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
