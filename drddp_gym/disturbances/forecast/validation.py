"""How well a log can be forecast, judged on rows that the forecaster has not seen."""

from typing import NamedTuple

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.forecast.forecaster import MIN_ROWS, Forecaster
from drddp_gym.disturbances.forecast.outliers import tame_rows
from drddp_gym.disturbances.log import Log

HELD_OUT = 0.3
_EPISODE, _MOST_FORECASTS = 200, 6000


class Assessment(NamedTuple):
    """``errors`` has the root mean square (horizon,) of each way to forecast, by the steps ahead.

    Each column counts in units of its standard deviation.
    """

    forecaster: Forecaster
    errors: dict[str, Array]


def assess(log: Log, horizon: int) -> Assessment:
    """Fit to the earlier rows, and forecast the later ones as an agent would, episode by episode.

    Wild readings are left out of both.
    """
    values, past = tame_rows(log)
    edge = round(len(values) * (1 - HELD_OUT))
    if np.count_nonzero(past[:edge]) < MIN_ROWS - 1:
        needed = int(np.ceil(MIN_ROWS / (1 - HELD_OUT)))
        raise InputError(f"testing a forecast needs {needed} unbroken rows, and more with gaps")
    earlier, later = _pieces(values[:edge], past[:edge]), _pieces(values[edge:], past[edge:])
    forecaster = Forecaster.fit(Log(earlier, log.dt))
    length = _EPISODE + horizon
    episodes = [piece[i : i + length] for piece in later for i in range(0, len(piece), _EPISODE)]
    episodes = [e for e in episodes if len(e) > 1][:: (len(values) - edge) // _MOST_FORECASTS + 1]
    horizon = min(horizon, max(map(len, episodes), default=1) - 1)
    if not horizon:
        raise InputError("the later rows are too broken by gaps to test a forecast on")
    spread = values.std(axis=0)
    weights = np.divide(1, spread**2, out=np.zeros_like(spread), where=spread > 0)
    totals, counts = np.zeros((3, horizon)), np.zeros(horizon)
    for episode in episodes:
        for t in range(1, min(len(episode), _EPISODE + 1)):
            truth = episode[t : t + horizon]
            forecast = forecaster.means(episode[:t], horizon)[: len(truth)]
            for k, guess in enumerate([forecast, episode[t - 1], forecaster.mean]):
                totals[k, : len(truth)] += (truth - guess) ** 2 @ weights
            counts[: len(truth)] += 1
    errors = np.sqrt(totals / counts / (int(np.count_nonzero(weights)) or 1))
    names = "the forecast", "hold the last value", "the mean"
    return Assessment(forecaster, dict(zip(names, errors, strict=True)))


def _pieces(values: Array, past: np.ndarray) -> list[Array]:
    return np.split(values, np.flatnonzero(past[1:] == 0) + 1)
