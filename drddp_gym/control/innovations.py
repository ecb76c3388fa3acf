"""How large the data says that the errors are, before the plant has shown any."""

from typing import NamedTuple

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.disturbances.forecast.state_space import Process

SIGNIFICANT = 3.0  # standard errors


class Innovations(NamedTuple):
    """An innovation is a disturbance less what was expected of it one step before.

    At step t it has the covariance diag(scales[t]) correlation diag(scales[t]).
    """

    scales: Array  # (steps, nw). The last row serves for any later step
    correlation: Array  # (nw, nw), with zeros for a component that does not vary
    freedom: float  # the degrees of freedom of this estimate
    response: Array  # (lags, nw, nw): row a is how component a moves w, that many steps on


def _from_covariance(covariance: Array, freedom: float, profile: Array) -> Innovations:
    """Independent innovations. ``profile`` (steps, nw) multiplies the standard deviations."""
    deviations = np.sqrt(np.diag(covariance))
    # A component that never varied in the data may yet do so on the plant.
    scales = np.where(deviations > 0, deviations, 1e-3 * deviations.max())
    correlation = covariance / np.outer(scales, scales)
    return Innovations(profile * scales, correlation, freedom, np.eye(len(scales))[None])


def from_process(
    process: Process, first: Array, freedom: float, horizon: int
) -> Innovations | None:
    """``first`` (nw, nw) is the covariance of an episode's first w, which follows no other."""
    size = len(first)
    covariance = process.noise[:size, :size]
    if not covariance.any():
        return None
    variances, profile = np.diag(covariance), np.ones((2, size))
    np.divide(np.diag(first), variances, out=profile[0], where=variances > 0)
    responses = [np.eye(len(process.transition), size)]
    while len(responses) < horizon and (later := process.transition @ responses[-1]).any():
        responses.append(later)
    found = _from_covariance(covariance, freedom, np.sqrt(profile.clip(min=1)))
    return found._replace(response=np.array([each[:size].T for each in responses]))


def from_forecast(samples: Array) -> Innovations | None:
    """From any forecast's ``samples`` (T, N, nw): the more they fan out, the more errors persist.

    In a linear process, the variance grows at each step by the square of the response.
    """
    if (found := from_samples(samples[:1])) is None:
        return None
    variances = np.maximum.accumulate(samples.var(axis=1))
    growth = np.diff(variances, axis=0) / np.where(variances[0] > 0, variances[0], np.inf)
    later = np.sqrt(growth)[:, None] * found.response
    return found._replace(response=np.concatenate([found.response, later]))


def from_samples(samples: Array) -> Innovations | None:
    """The error of a new draw about its step's mean of ``samples`` (T, N, nw), if they vary."""
    if not samples.strides[0] or (samples == samples[0]).all():  # one set, used at every step
        samples = samples[:1]
    steps, count, size = samples.shape
    shifted = samples - samples[:, :1]  # exactly zero where nothing varies
    centred = shifted - shifted.mean(axis=1, keepdims=True)
    if not centred.any():
        return None
    profile = _profile(centred)
    rows, freedom = (centred / profile[:, None]).reshape(-1, size), steps * (count - 1)
    # The mean is itself off, by 1 / N of the variance.
    covariance = rows.T @ rows / freedom * (1 + 1 / count)
    return _from_covariance(covariance, freedom if len(profile) == 1 else count - 1, profile)


def _profile(centred: Array) -> Array:
    """(T, nw): each step's deviation relative to the others'; or ones (1, nw) if they are alike.

    A few samples give every step another variance by chance. Only as much of the difference is
    believed as two halves of the samples agree on.
    """
    steps, count, size = centred.shape
    if count < 4 or steps < 2:
        return np.ones((1, size))
    floor = 1e-6 * centred.var(axis=(0, 1)) + np.finfo(float).tiny
    parts = centred[:, : count // 2], centred[:, count // 2 :], centred
    first, second, whole = (np.log(part.var(axis=1, ddof=1) + floor) for part in parts)
    # Under normal draws, a log variance has the variance 2 / (N − 1).
    chance = np.maximum(np.square(first - second).mean(axis=0) / 4, 2 / (count - 1))
    whole -= whole.mean(axis=0)
    seen = np.square(whole).sum(axis=0) / (steps - 1)
    real = seen > chance * (1 + SIGNIFICANT * np.sqrt(4 / (steps - 1)))
    if not real.any():
        return np.ones((1, size))
    return np.exp(real * (1 - chance / np.maximum(seen, chance)) * whole / 2)


def differs(old: Array, old_freedom: float, new: Innovations) -> bool:
    """Whether ``new`` starts from other scales than ``old`` (nw,), beyond what chance would."""
    error = np.sqrt(1 / (2 * old_freedom) + 1 / (2 * new.freedom))
    return bool(np.abs(np.log(new.scales[0] / old)).max() > SIGNIFICANT * error)
