"""Shrink the back-offs that would leave the solver no room."""

import math

from drddp_gym.checks import Array
from drddp_gym.control.risk.jacobians import NEAR, Linear
from drddp_gym.control.risk.propagation import Rows, Spread, applies, authority, multiply
from drddp_gym.ddp.jit.decorators import kernel, routine

# The share of the room that back-offs may take. With none left, the multipliers would be huge.
TAKEN = 0.9
OPPOSED = -0.95  # the cosine between the gradients of two rows that face each other


@routine
def make_room(linear: Linear, rows: Rows, work: Spread, back_offs: Array) -> bool:
    """Shrink ``back_offs`` (T + 1, nc) in place. True if two rows left no room between them."""
    horizon, shrunk = len(back_offs) - 1, False
    for k in range(horizon + 1):
        for i in range(len(rows.levels)):
            # Of two rows with no room between them, the plan is too near at least one.
            if not back_offs[k, i] or linear.values[k, i] + back_offs[k, i] / TAKEN <= 0:
                continue
            for j in range(len(rows.levels)):
                if j != i and not rows.equality[j] and applies(rows, j, k, horizon):
                    shrunk |= _share(linear.values[k], linear.slopes[k], i, j, back_offs[k])
    for k in range(min(horizon, NEAR) + 1):
        for i in range(len(rows.levels)):
            if not rows.stiffness[i] and linear.values[k, i] + back_offs[k, i] > 0:
                most = _within_reach(linear, i, k, work.adjoints[0])
                if most < back_offs[k, i]:
                    back_offs[k, i] = max(most, 0.0)
    return shrunk


@kernel
def _share(values: Array, slopes: Array, i: int, j: int, back_offs: Array) -> bool:
    """If rows i and j face each other, scale their back-offs alike to fit between them."""
    ii = ij = jj = 0.0
    for a in range(slopes.shape[1]):
        ii += slopes[i, a] ** 2
        ij += slopes[i, a] * slopes[j, a]
        jj += slopes[j, a] ** 2
    if not ij < OPPOSED * math.sqrt(ii * jj):
        return False
    ratio = math.sqrt(ii / jj)  # takes row j to the units of row i
    room = TAKEN * max(-values[i] - ratio * values[j], 0.0)
    wanted = back_offs[i] + ratio * back_offs[j]
    if not wanted > room:
        return False
    back_offs[i] *= room / wanted
    back_offs[j] *= room / wanted
    return True


@kernel
def _within_reach(linear: Linear, i: int, k: int, work: Array) -> float:
    """The largest back-off that the controls up to step k can still meet."""
    nu, nx = linear.gains.shape[1:]
    adjoint, product = work[0], work[1]
    for j in range(nx + nu):
        product[j] = linear.slopes[k, i, j]
    reach = authority(linear, k, product[nx : nx + nu])
    for step in range(k - 1, -1, -1):
        for j in range(nx):
            adjoint[j] = product[j]
        multiply(adjoint, linear.dynamics[linear.shared[step]], product)
        reach += authority(linear, step, product[nx : nx + nu])
    return TAKEN * reach - linear.values[k, i] if reach else -TAKEN * linear.values[k, i]
