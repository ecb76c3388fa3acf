"""How large the coming errors are: the data's spread at first, and then the plant's own."""

import math
from typing import Any, NamedTuple

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.control import kalman
from drddp_gym.control.filtering import Filter
from drddp_gym.control.innovations import Innovations, differs
from drddp_gym.control.risk.jacobians import Linear, copy
from drddp_gym.control.risk.propagation import Noise
from drddp_gym.ddp.jit.decorators import entry_point, evaluate, kernel
from drddp_gym.ddp.records import record
from drddp_gym.problem import Problem

MEMORY, BIAS_MEMORY = 20.0, 40.0  # steps, for the covariance and for the mean
DATA_WORTH = 6.0  # steps of the plant, at most: however many samples there are, it may have changed
# A single error counts for at most this many standard deviations. A second in a row counts whole.
WILDEST = 5.0
LEAST_VARIANCE = 1e-12  # relative to the data's
# A filter that expected next to no disturbance would stop listening to its sensors.
LEAST_FILTER_VARIANCE = 0.05
LEAST_INFORMATION = 0.25

# The running mean behind a ``Noise``.
AVERAGE = record(
    count=float,  # the steps that it is worth
    freedom=float,  # its degrees of freedom
    wild=bool,  # whether the last error was
    lags=int,  # how many steps of ``response`` count
)


class Recovery(NamedTuple):
    """The step that was last taken, and room to recover its innovation from the next state."""

    x: Array
    u: Array
    w: Array  # as it was expected
    p: Array
    angles: np.ndarray  # (nx,): which states are
    residual: Array  # (nx,)
    slopes: Array  # (nx · nw,): of the next state in the scaled innovation
    error: Array  # (nw,): that innovation, less the bias
    hidden: Array  # (nw, nw): the covariance of what the step did not reveal of it
    sensors: Array  # these and the next two are for ``kalman.correct``
    work: Array
    updates: Array
    zeros: Array  # (nx,)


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


def _average(freedom: float, lags: int) -> Any:
    return np.array([(min(freedom, DATA_WORTH), freedom, False, lags)], AVERAGE)


def for_states(problem: Problem, data: Innovations, horizon: int) -> tuple[Noise, Recovery]:
    """With exact states, the errors are the innovations of w."""
    nx, nu, nw = problem.state_dim, problem.control_dim, problem.disturbance_dim
    zeros, angles = np.zeros, np.isin(range(nx), problem.angles)
    noise = Noise(
        bias=zeros(nw),
        covariance=zeros((nw, nw)),
        scales=zeros((horizon, nw)),
        direct=zeros((nw, 0)),
        response=zeros((horizon, nw, nw)),
        unexplained=zeros(nx),
        estimate=zeros((0, 0)),
        average=_average(data.freedom, 1),
    )
    adopt(noise, data, None)
    taken = map(zeros, (nx, nu, nw, problem.parameter_dim))
    room = map(zeros, [(nx,), (nx * nw,), (nw,), (nw, nw), (4, nx), (3, nw), (0, 0), (nx,)])
    return noise, Recovery._make([*taken, angles, *room])


def adopt(noise: Noise, data: Innovations, old_freedom: float | None) -> bool:
    """Take new data into ``noise``. False if its scales are the old ones, but for chance."""
    lags = noise.average["lags"] = min(len(data.response), len(noise.response))
    noise.response[:lags] = data.response[:lags]
    if old_freedom is not None and not differs(noise.scales[0], old_freedom, data):
        return len(data.scales) > 1
    # A plant that was rougher than the last data said may be so again.
    factors = np.sqrt(np.diag(noise.covariance).clip(min=1))
    noise.covariance[:] = data.correlation * np.outer(factors, factors)
    noise.covariance[:] += LEAST_VARIANCE * np.eye(len(factors))
    noise.scales[:], noise.average[:] = data.scales[0], _average(data.freedom, lags)
    noise.bias[:] = 0.0
    return True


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
        average=_average(freedom, 1 + len(responses) // nw),
    )
    own = estimator.updates, estimator.covariance, estimator.data_noise, estimator.square
    return noise, Updates(
        *own, estimator.sensors.noise, responses, np.ones(nw), *np.zeros((2, count))
    )


@kernel
def _next_weight(average: Any, information: float) -> float:
    """The weight of one more error in the running mean. A known one has an ``information`` of 1."""
    average.count += 1
    weight = 1 / min(average.count, MEMORY)
    average.freedom = 1 / ((1 - weight) ** 2 / average.freedom + weight**2 / information)
    return weight


@entry_point
def follow_states(
    linear: Linear, noise: Noise, last: Recovery, state: Array, w: Array, p: Array, learns: bool
) -> None:
    """If it ``learns``, the ``last`` step led to ``state``. The next expects ``w`` (T, nw)."""
    if learns and _recover(linear, noise, last, state):
        _take_in(noise, last)
    copy(state, last.x)
    copy(w[0], last.w)
    copy(p[0], last.p)


@kernel
def _recover(linear: Linear, noise: Noise, last: Recovery, state: Array) -> bool:
    """Least squares for the innovation, as a Kalman update from a prior of unit covariance."""
    residual, jacobian, scale, nw = last.residual, linear.dynamics[0], noise.scales[0], len(last.w)
    copy(last.p, linear.p)
    inputs, outputs = (last.x, last.u, last.w, linear.p), (residual, jacobian, linear.effort[0])
    total = 0.0 if evaluate(linear.step, inputs, outputs) else math.nan
    for j in range(len(state)):
        residual[j] = state[j] - residual[j]
        if last.angles[j]:
            residual[j] -= 2 * math.pi * np.rint(residual[j] / (2 * math.pi))
        last.sensors[0, j] = 0.0
        for a in range(nw):
            slope = jacobian[j, jacobian.shape[1] - nw + a] * scale[a]
            last.slopes[j * nw + a] = slope
            residual[j] -= slope * noise.bias[a]
            last.sensors[0, j] += 1e-8 * slope**2  # so that each state counts alike
        total += residual[j] + last.sensors[0, j]
    if not math.isfinite(total):
        return False
    for a in range(nw):
        last.error[a] = 0.0
        for b in range(nw):
            last.hidden[a, b] = a == b
    z, P = last.error, last.hidden
    kalman.correct(z, P, last.work, residual, last.zeros, last.slopes, last.sensors, last.updates)
    return True


@kernel
def _take_in(noise: Noise, last: Recovery) -> None:
    """Directions of w that the step did not reveal go back towards the data's spread."""
    error, W, average = last.error, noise.covariance, noise.average[0]
    weight, nw, after_wild = _next_weight(average, 1.0), len(error), average.wild
    for j in range(len(last.residual)):
        left = last.residual[j]
        for a in range(nw):
            left -= last.slopes[j * nw + a] * error[a]
        noise.unexplained[j] += weight * (left**2 - noise.unexplained[j])
    average.wild = False
    for a in range(nw):
        most = WILDEST * math.sqrt(W[a, a])
        average.wild |= abs(error[a]) > most
        if not after_wild:
            error[a] = min(max(error[a], -most), most)
    for a in range(nw):
        for b in range(nw):
            W[a, b] += weight * (error[a] * error[b] + last.hidden[a, b] - W[a, b])
        W[a, a] = max(W[a, a], LEAST_VARIANCE)
        noise.bias[a] += error[a] / min(average.count + MEMORY / 2, BIAS_MEMORY)


@entry_point
def follow_filter(noise: Noise, seen: Updates, learns: bool) -> None:
    """Take over the filter's last updates. If it ``learns``, scale its noise to its innovations."""
    updates, (count, nx), nw = seen.updates, noise.direct.shape, len(seen.factors)
    if learns:
        _scale_factors(seen, nx, _next_weight(noise.average[0], _information(seen, nx)))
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
