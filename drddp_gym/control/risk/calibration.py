"""From each row's standard deviation to its back-off, corrected by what the plant has shown."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from drddp_gym.checks import Array
from drddp_gym.control.risk.jacobians import Linear
from drddp_gym.control.risk.propagation import Noise, Rows, Spread, applies, quadratic
from drddp_gym.ddp.jit.decorators import kernel

# A row's back-off grows by this share for each violation over its allowance, past the first few,
# which may be bad luck. So the long-run rate holds whatever the distribution, as in Gibbs and
# Candès, "Adaptive conformal inference under distribution shift".
WIDENING, GRACE, MAX_EXCESS = 0.1, 1.5, 25.0
# A violation that lasts longer than this is for want of control, and no back-off would end it.
LONGEST_RUN = 5
SAG_RATE = 0.5
# A row that moves makes the solver find its active steps again, which doubles its work. So
# its back-offs stay as they were, while the new ones are within these multiples of them.
DEAD_BAND = 0.9, 1.07
_INVERSE_FREEDOMS = np.linspace(1e-9, 1, 201)


class Calibration(NamedTuple):
    """What each row keeps over an episode."""

    table: Array  # (nc, n): Student's quantile, at even steps of 1 / ν from 0 to 1
    excess: Array  # (nc,): the violations over the allowance
    run: Array  # (nc,): the steps for which the row has been violated


def calibration(levels: Array) -> Calibration:
    distinct, places = np.unique(np.where(levels > 0, levels, 0.5), return_inverse=True)
    table = np.abs(stdtrit(1 / _INVERSE_FREEDOMS, distinct[:, None]))
    return Calibration(table[places], np.zeros(len(levels)), np.zeros(len(levels)))


@kernel
def count_violations(linear: Linear, noise: Noise, rows: Rows, seen: Calibration) -> None:
    """Note which rows the present state violates. Of an estimate, that counts by its chance."""
    for i in range(len(rows.levels)):
        if rows.levels[i] and not rows.uses_control[i] and not rows.terminal[i]:
            value, variance = linear.values[0, i], quadratic(noise.estimate, linear.slopes[0, i])
            chance = 1.0 if value > rows.tolerance[i] else 0.0
            if variance > 0 and math.isfinite(value):
                chance = math.erfc(-value / math.sqrt(2 * variance)) / 2
            seen.run[i] = seen.run[i] + 1 if chance > 0.5 else 0.0
            if seen.run[i] <= LONGEST_RUN:
                seen.excess[i] = min(max(seen.excess[i] + chance - rows.levels[i], 0.0), MAX_EXCESS)


@kernel
def set_quantiles(rows: Rows, seen: Calibration, freedom: float) -> None:
    """Student's, for a spread with these degrees of ``freedom``, and widened by any excess."""
    last = seen.table.shape[1] - 1
    place = last / max(freedom, 1.0)
    below = min(int(place), last - 1)
    for i in range(len(rows.levels)):
        low, high = seen.table[i, below], seen.table[i, below + 1]
        quantile = low + (place - below) * (high - low)
        widening = math.expm1(WIDENING * max(seen.excess[i] - GRACE, 0.0))
        rows.quantiles[i] = quantile + widening * max(quantile, 1.0)


@kernel
def follow_sag(rows: Rows, reach: Array, values: Array, shift: int) -> None:
    """Move the sag on by ``shift`` steps, and towards the violations in a plan's ``values``.

    A plan that presses on a soft row violates it, by its multiplier over its stiffness. Backing
    off by as much again is the method of multipliers, spread over the steps. It grows
    no further than the controls have ``reach`` left, and fades with none, so it cannot wind up.
    """
    sag = rows.sag
    for i in range(len(rows.levels)):
        for k in range(len(sag) if rows.levels[i] and rows.stiffness[i] else 0):
            then = min(k + shift, len(values) - 1)
            violation = values[then, i] if values[then, i] > 0 and reach[then, i] > 0 else 0.0
            sag[k, i] = sag[then, i] + SAG_RATE * min(violation - sag[then, i], reach[then, i])


@kernel
def assemble(linear: Linear, spread: Spread, rows: Rows, radius: float, back_offs: Array) -> None:
    """Fill ``back_offs`` (T + 1, nc). ``radius`` is the Wasserstein ball's, or 0.

    A back-off grows along the horizon no further than the controls can follow. More would change
    no control that is at its bound, and its penalty would swamp the rest of the cost.
    """
    for i in range(len(rows.levels)):
        last, ball = 0.0, radius / math.sqrt(rows.levels[i])
        for k in range(len(back_offs)):
            back_offs[k, i] = 0.0
            if rows.levels[i] and applies(rows, i, k, len(back_offs) - 1):
                mean = max(spread.means[k, i], 0.0) if radius else spread.means[k, i]
                value = mean + rows.quantiles[i] * spread.deviations[k, i]
                value += ball * spread.sensitivities[k, i]
                if last > 0 and spread.reach[k, i] - linear.values[k, i] < value:
                    value = min(value, max(last, spread.reach[k, i] - linear.values[k, i]))
                # Where the model has no finite derivatives, the step before stands in.
                last = value if math.isfinite(value) else last
                back_offs[k, i] = max(last + rows.sag[k, i], 0.0)


@kernel
def hold_if_close(rows: Rows, previous: Array, radius: float, back_offs: Array) -> None:
    """Within the dead band, put the ``previous`` step's back-offs in place of the new ones."""
    low, high = DEAD_BAND[0], 1.0 if radius else DEAD_BAND[1]  # a ball must stay covered
    for i in range(len(rows.levels) if len(previous) >= len(back_offs) else 0):
        close = True
        for k in range(len(back_offs)):
            close &= low * previous[k, i] <= back_offs[k, i] <= high * previous[k, i]
        for k in range(len(back_offs) if close else 0):
            back_offs[k, i] = previous[k, i]
