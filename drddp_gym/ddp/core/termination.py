"""What is at stake along a path: the yardstick of the stopping test.

The cost itself will not do, since adding a constant changes it and nothing else. The value
function's slopes do not have that fault. Moving one state is worth about the largest V_x²/2|V_xx|
along the path, or the largest |V_x| times that state's travel if that is less. The stake is the sum
over the states. For a quadratic cost it is near the cost to go, in any units.
"""

import math
from typing import NamedTuple

from drddp_gym.checks import Array
from drddp_gym.ddp.jit.decorators import kernel
from drddp_gym.ddp.records import Model

_SLOPE, _WORTH, _LOWEST, _HIGHEST, _SUMS = range(1, 6)  # rows of ``Model.scratch``


class Stakes(NamedTuple):
    stake: float
    linear: float  # Σ |V_x|·|x|: times ε, how much rounding the states moves the cost
    quadratic: float  # Σ |V_xx|·x²: times ε², the gain that rounding alone can predict


@kernel
def clear_stakes(model: Model) -> None:
    seen = model.scratch
    for j in range(model.nx):
        seen[_SLOPE, j] = seen[_WORTH, j] = 0.0
        seen[_LOWEST, j], seen[_HIGHEST, j] = math.inf, -math.inf
    seen[_SUMS, 0] = seen[_SUMS, 1] = 0.0


@kernel
def note_stakes(model: Model, path: Array, t: int) -> None:
    """Take in ``model.V``, the value at step t ≥ 1."""
    seen, nx, linear, quadratic = model.scratch, model.nx, 0.0, 0.0
    for j in range(nx):
        slope, curvature = abs(model.V[1 + j, 0]), abs(model.V[1 + j, 1 + j])
        x, before = path[t, j], path[t - 1, j]
        seen[_SLOPE, j] = max(seen[_SLOPE, j], slope)
        if slope * slope > 2 * curvature * seen[_WORTH, j]:
            seen[_WORTH, j] = slope * slope / (2 * curvature)
        seen[_LOWEST, j] = min(seen[_LOWEST, j], x, before)
        seen[_HIGHEST, j] = max(seen[_HIGHEST, j], x, before)
        linear += slope * abs(x)
        quadratic += curvature * (x * x + before * before)
    seen[_SUMS, 0] += linear
    seen[_SUMS, 1] += quadratic


@kernel
def total_stakes(model: Model, path: Array) -> Stakes:
    """After a sweep, with step 0 in ``model.Q``."""
    seen, stake = model.scratch, 0.0
    for j in range(model.nx, model.nx + model.nu):
        seen[_SUMS, 1] += abs(model.Q[1 + j, 1 + j]) * path[0, j] ** 2
    for j in range(model.nx):
        if seen[_SLOPE, j]:
            stake += min(seen[_WORTH, j], seen[_SLOPE, j] * (seen[_HIGHEST, j] - seen[_LOWEST, j]))
    return Stakes(stake, seen[_SUMS, 0], seen[_SUMS, 1])


@kernel
def terminal_stake(V: Array, path: Array) -> float:
    """The same for the terminal value alone, and for a path that may not have moved yet."""
    stake = 0.0
    for j in range(len(V) - 1):
        slope, curvature = abs(V[1 + j, 0]), abs(V[1 + j, 1 + j])
        reach = slope / (2 * curvature) if curvature else abs(path[-1, j] - path[0, j])
        stake += slope * reach
    return stake
