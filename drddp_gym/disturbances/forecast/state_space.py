"""Linear models of a disturbance, in the form that a Kalman filter takes."""

from typing import NamedTuple

import numpy as np

from drddp_gym.checks import Array


class Process(NamedTuple):
    """s⁺ = ``transition`` s + ε, where the first nw entries of s⁺ are this step's w − its offset.

    The user of a process supplies the offset: the samples' mean, or the log's.

    Attributes:
        transition: (ns, ns).
        noise: (ns, ns), the covariance of ε.
        spread: (ns, ns), the covariance of s at the start, where its mean is 0.
    """

    transition: Array
    noise: Array
    spread: Array


def independent(covariance: Array) -> Process:
    """Independent draws."""
    return Process(np.zeros_like(covariance), covariance, covariance)


def drifted(covariance: Array, prior: float) -> Process:
    """Independent draws about an unknown constant, which is worth ``prior`` draws of no drift."""
    zero, one, doubt = 0 * covariance, np.eye(len(covariance)), covariance / prior
    return Process(
        np.block([[zero, one], [zero, one]]),
        np.block([[covariance, zero], [zero, zero]]),
        np.block([[covariance + doubt, doubt], [doubt, doubt]]),
    )


def random_walk(step: Array, spread: Array) -> Process:
    """Steps of covariance ``step``, from a start of covariance ``spread``."""
    return Process(np.eye(len(step)), step, spread)


def second_moment(rows: Array) -> Array:
    """The covariance (nw, nw) of ``rows`` (n, nw) whose mean is known to be 0."""
    return rows.T @ rows / len(rows)
