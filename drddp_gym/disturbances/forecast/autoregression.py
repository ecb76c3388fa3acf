"""Fit z_t = Σᵢ Aᵢ z_{t−i} + ε_t to a series with breaks, choosing its form on held-out rows.

The fit is a lattice (Burg's method, in the multichannel form of Vieira and Morf): each order adds
the correlation ρ between the errors of predicting forwards and backwards. As ‖ρ‖ < 1, every order
is stable. The lower orders come free, and are the best predictors from a shorter past.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drddp_gym.checks import Array

MAX_ORDER = 32
MAX_LAGGED_VALUES = 128  # order × components, which sets the cost of a step
ROWS_PER_ORDER = 10
# One set of coefficients for all components; a set for each; or each depending on all.
COUPLINGS = ("shared", "separate", "coupled")
# Simpler couplings survive a change of site or direction, so a richer one must earn its place.
WORTHWHILE_GAIN = 0.02
_FOLDS, _BLOCKS = 4, 20
_TINY = 1e-12


class Series(NamedTuple):
    """``values`` (n, nw) of mean 0 and spread 1, and how many unbroken rows precede each (n,)."""

    values: Array
    past: NDArray[np.int64]


class Stage(NamedTuple):
    """The predictor of one order.

    ``coefficients`` is (order, nw, nw), the latest lag first. ``errors`` is (n, nw); a row with a
    shorter past keeps the error of the highest order that it allows.
    """

    coefficients: Array
    errors: Array


def stages(series: Series, coupling: str, order: int, fitted: Any = True) -> Iterator[Stage]:
    """The predictors of orders 0 to ``order``, fitted to the rows where ``fitted`` is true."""
    forward = backward = series.values
    size = forward.shape[1]
    ahead = behind = np.zeros((0, size, size))
    # Square roots of the two errors' covariances, as the model has them.
    front = back = (
        _root(forward.T @ forward / len(forward)) if coupling == "coupled" else np.eye(size)
    )
    yield Stage(ahead, forward)
    for lag in range(1, order + 1):
        reached = series.past >= lag
        backward = np.roll(backward, 1, axis=0)
        used = np.flatnonzero(reached & fitted)
        rho = _correlation(forward.take(used, axis=0), backward.take(used, axis=0), coupling)
        gain, mirror = front @ rho @ np.linalg.inv(back), back @ rho.T @ np.linalg.inv(front)
        front = front @ _root(np.eye(size) - rho @ rho.T)
        back = back @ _root(np.eye(size) - rho.T @ rho)
        ahead, behind = (
            np.concatenate([ahead - gain @ behind[::-1], gain[None]]),
            np.concatenate([behind - mirror @ ahead[::-1], mirror[None]]),
        )
        forward, backward = (
            forward - reached[:, None] * (backward @ gain.T),
            backward - forward @ mirror.T,
        )
        if coupling == "coupled":  # ρ is measured in the symmetric roots' axes
            front, back = _root(front @ front.T), _root(back @ back.T)
        yield Stage(ahead, forward)


def choose(series: Series) -> tuple[str, int]:
    """The coupling and order that best predict rows which they were not fitted to."""
    size, pairs = series.values.shape[1], int(np.count_nonzero(series.past))
    longest = np.sort(series.past)[-2 * ROWS_PER_ORDER]
    limit = int(min(MAX_ORDER, max(2, MAX_LAGGED_VALUES // size), longest))
    best: tuple[str, int, Array] | None = None
    for coupling in COUPLINGS if size > 1 else COUPLINGS[:1]:
        unknowns = size if coupling == "coupled" else 1
        errors = _held_out(series, coupling, min(limit, pairs // (ROWS_PER_ORDER * unknowns)))
        if best is None:  # each component counts by how well it can be predicted
            weights = 1 / (errors.sum(axis=1).min(axis=0) + _TINY)
        losses = errors @ weights
        order = _order(losses)
        if best is None or _beats(losses[order], (1 - WORTHWHILE_GAIN) * best[2]):
            best = coupling, order, losses[order]
    assert best is not None
    return best[:2]


def _order(losses: Array) -> int:
    """The longest order, up to twice the best, that is not clearly worse than the best.

    Lags too weak to show one step ahead add up over a horizon, and a spare lag costs little.
    """
    best = int(losses.sum(axis=1).argmin())
    if not _beats(losses[best], losses[0]):
        return 0
    return max(k for k, loss in enumerate(losses[: 2 * best + 1]) if not _beats(losses[best], loss))


def _held_out(series: Series, coupling: str, order: int) -> Array:
    """Squared errors (order + 1, blocks, nw), each block predicted by a fit that left it out."""
    rows, size = series.values.shape
    block = np.arange(rows) * _BLOCKS // rows
    starts = np.searchsorted(block, np.arange(_BLOCKS))
    errors = np.empty((order + 1, _BLOCKS, size))
    for fold in range(_FOLDS):
        for k, stage in enumerate(stages(series, coupling, order, block % _FOLDS != fold)):
            errors[k, fold::_FOLDS] = np.add.reduceat(stage.errors**2, starts)[fold::_FOLDS]
    return errors


def _beats(losses: Array, rival: Array) -> bool:
    """Whether the blocks' losses are lower by more than a standard error."""
    gains = rival - losses
    return bool(gains.mean() > gains.std() / np.sqrt(len(gains)) + _TINY)


def _correlation(forward: Array, backward: Array, coupling: str) -> Array:
    cross, front, back = forward.T @ backward, forward.T @ forward, backward.T @ backward
    if coupling == "coupled":
        rho = np.linalg.solve(_root(front), np.linalg.solve(_root(back), cross.T).T)
    else:
        products, power = np.diag(cross), (np.diag(front) + np.diag(back)) / 2
        each = products / (power + _TINY)
        varies = power > _TINY
        shared = each[varies].mean() if varies.any() else 0.0
        rho = np.diag(each if coupling == "separate" else np.full(len(each), shared))
    return rho * (1 - 1e-9)


def _root(covariance: Array) -> Array:
    """The symmetric square root, kept invertible where columns are constant or repeat."""
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(variances.clip(0) + _TINY * variances.max() + _TINY**2) @ axes.T
