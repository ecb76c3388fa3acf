"""How large the coming errors are: the data's spread at first, and then the plant's own."""

import math
from typing import Any, NamedTuple

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.control import kalman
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
# A calmer plant overrules the data at this log likelihood ratio, to this share of its variance.
EVIDENCE, CALMEST = 4.0, 0.1

# The running mean behind a ``Noise``.
AVERAGE = record(
    count=float,  # the steps that it is worth
    steps=int,  # those of the plant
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
    own: Array  # (nw,): the variance of the plant's first errors, without the data


def new_average(freedom: float, lags: int) -> Any:
    return np.array([(min(freedom, DATA_WORTH), 0, freedom, False, lags)], AVERAGE)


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
        average=new_average(data.freedom, 1),
    )
    adopt(noise, data, None)
    taken = map(zeros, (nx, nu, nw, problem.parameter_dim))
    room = map(zeros, [(nx,), (nx * nw,), (nw,), (nw, nw), (4, nx), (3, nw), (0, 0), (nx,)])
    return noise, Recovery._make([*taken, angles, *room, zeros(nw)])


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
    noise.scales[:], noise.average[:] = data.scales[0], new_average(data.freedom, lags)
    noise.bias[:] = 0.0
    return True


@kernel
def next_weight(average: Any, information: float) -> float:
    """The weight of one more error in the running mean. A known one has an ``information`` of 1."""
    average.count += 1
    average.steps += 1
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
        _overrule_data(noise, last)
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
    weight, nw, after_wild = next_weight(average, 1.0), len(error), average.wild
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


@kernel
def _overrule_data(noise: Noise, last: Recovery) -> None:
    """Drop the data where the plant's first errors are clearly smaller.

    Large errors soon dominate a mean of squares, but small ones would take sixty steps.
    """
    W, average = noise.covariance, noise.average[0]
    for a in range(len(W) if average.steps <= MEMORY else 0):
        last.own[a] += (last.error[a] ** 2 + last.hidden[a, a] - last.own[a]) / average.steps
        own = max(last.own[a], CALMEST)
        evidence = average.steps / 2 * (own - 1 - math.log(own))
        if evidence > EVIDENCE and own < min(W[a, a], 1.0):
            factor = math.sqrt(own / W[a, a])
            for b in range(len(W)):
                W[a, b] *= factor
                W[b, a] *= factor
            average.freedom = min(average.freedom, average.steps)
