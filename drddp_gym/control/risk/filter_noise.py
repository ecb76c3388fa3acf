"""How large the coming errors are behind sensors: the filter's updates, scaled to the readings."""

import math
from typing import NamedTuple

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.control.filtering import Filter
from drddp_gym.control.risk.adaptation import WILDEST, new_average, next_weight
from drddp_gym.control.risk.jacobians import copy
from drddp_gym.control.risk.propagation import Noise
from drddp_gym.ddp.jit.decorators import entry_point, kernel
from drddp_gym.problem import Problem

# A filter that expected next to no disturbance would stop listening to its sensors.
LEAST_FILTER_VARIANCE = 0.05
# What a step's readings are worth at least, against a known disturbance. Much of the error behind
# noisy sensors is their own, whose size is given.
LEAST_INFORMATION = 0.3


class Updates(NamedTuple):
    """A ``Filter``'s arrays of the same names, and what is learned from them."""

    updates: Array
    covariance: Array
    data_noise: Array
    square: Array
    sensor_noise: Array
    responses: Array  # ((lags − 1) · nw, ns): from the filter's s to the coming disturbances
    factors: Array  # (nw,): each component's variance on the plant, over that in the data
    recent: Array  # (readings,): each one's past innovations, fading as the filter forgets them
    scores: Array  # (readings,): by how much the last one asks for a larger variance


def for_filter(
    problem: Problem, estimator: Filter, freedom: float, horizon: int
) -> tuple[Noise, Updates]:
    """Behind sensors, the errors are the filter's updates, and its own covariance is added."""
    nx, nw, count = problem.state_dim, problem.disturbance_dim, estimator.sensors.size
    responses = estimator.responses(horizon)[: (horizon - 1) * nw]
    responses = responses[: len(responses) * responses.any()].copy()
    noise = Noise(
        bias=np.zeros(count),
        covariance=np.eye(count),
        scales=np.ones((horizon, count)),
        direct=np.zeros((count, nx)),
        response=np.zeros((horizon, count, nw)),
        unexplained=np.zeros(0),
        estimate=np.zeros((nx, nx)),
        average=new_average(freedom, 1 + len(responses) // nw),
    )
    own = estimator.updates, estimator.covariance, estimator.data_noise, estimator.square
    return noise, Updates(
        *own, estimator.sensors.noise, responses, np.ones(nw), *np.zeros((2, count))
    )


@entry_point
def follow_filter(noise: Noise, seen: Updates, learns: bool) -> None:
    """Take over the filter's last updates. If it ``learns``, scale its noise to its innovations."""
    updates, (count, nx), nw = seen.updates, noise.direct.shape, len(seen.factors)
    if learns:
        _scale_factors(seen, nx, next_weight(noise.average[0], _information(seen, nx)))
    for a in range(nw):
        for b in range(nw):
            factor = math.sqrt(seen.factors[a] * seen.factors[b])
            seen.square[1, nx + a, nx + b] = factor * seen.data_noise[a, b]
    for i in range(nx):
        copy(seen.covariance[i, :nx], noise.estimate[i])
    for r in range(count):
        updates[r, -2] = math.nan  # so that a reading that goes missing is not counted again
        copy(updates[r, :nx], noise.direct[r])
        for row in range(len(seen.responses)):
            total = 0.0
            for j in range(seen.responses.shape[1]):
                total += seen.responses[row, j] * updates[r, nx + j]
            noise.response[1 + row // nw, r, row % nw] = total


@kernel
def _information(seen: Updates, nx: int) -> float:
    """Of the readings on w's variance. Fisher's is the square of its share in the innovation's."""
    total = information = 0.0
    for r in range(len(seen.updates)):
        for a in range(len(seen.factors)):
            if seen.updates[r, nx + a] and seen.data_noise[a, a]:
                part = seen.updates[r, nx + a] ** 2 / seen.data_noise[a, a]
                information += part * (1 - seen.sensor_noise[r] ** 2 / seen.updates[r, -1]) ** 2
                total += part
    return max(information / total, LEAST_INFORMATION) if total else LEAST_INFORMATION


@kernel
def _scale_factors(seen: Updates, nx: int, weight: float) -> None:
    """A gradient step on the innovations' likelihood.

    A filter that expects too little disturbance has innovations that are too large, and that keep
    their sign. Each component of w listens to the readings that update it.
    """
    for r in range(len(seen.updates)):
        innovation, S = seen.updates[r, -2], seen.updates[r, -1]
        seen.scores[r] = 0.0
        if math.isfinite(innovation):
            innovation = min(max(innovation, -WILDEST), WILDEST)
            own = min(seen.sensor_noise[r] ** 2 / S, 1.0)  # the sensor's share of the variance
            score = innovation**2 - 1 + 2 * innovation * seen.recent[r]
            seen.scores[r] = math.sqrt(1 - own) * score
            seen.recent[r] = own * (seen.recent[r] + innovation)
    for a in range(len(seen.factors)):
        total = score = 0.0
        for r in range(len(seen.updates)):
            score += seen.updates[r, nx + a] ** 2 * seen.scores[r]
            total += seen.updates[r, nx + a] ** 2
        if total:
            factor = seen.factors[a] * max(1 + weight * score / total, 0.5)
            seen.factors[a] = max(factor, LEAST_FILTER_VARIANCE)
