"""min ½ kᵀHk + gᵀk over low ≤ k ≤ high, by projected Newton.

After Tassa, Mansard and Todorov, "Control-limited differential dynamic programming". The box holds
0, where the search starts. H need only be positive definite on the controls that are free.
"""

from typing import Any

from drddp_gym.checks import Array
from drddp_gym.ddp.core.workspace import BoxQP
from drddp_gym.ddp.jit.decorators import kernel

MAX_NEWTON_STEPS = 100


@kernel
def solve_box_qp(H: Array, g: Array, qp: BoxQP) -> bool:
    """Leave the minimiser in ``qp.k``. False if H, a lower triangle, is not positive definite."""
    low, high, k, gradient, step, free, factor = qp
    n = len(free)
    if n == 1 and H[0, 0] > 0:  # the commonest case has a closed form
        unbounded = -g[0] * (1 / H[0, 0])
        k[0] = min(max(unbounded, low[0]), high[0])
        factor[0, 0] = 1 / H[0, 0] if k[0] == unbounded and low[0] < high[0] else 0.0
        return True
    for i in range(n):
        k[i] = 0.0
    on_minimum = False  # of the face that ``free`` describes
    for steps in range(MAX_NEWTON_STEPS):
        changed, all_free = False, True
        for i in range(n):
            slope = g[i]
            for j in range(n if steps else 0):
                slope += H[max(i, j), min(i, j)] * k[j]
            held = (k[i] <= low[i] and slope > 0) or (k[i] >= high[i] and slope < 0)
            is_free = not (held or low[i] == high[i])
            changed |= is_free != free[i]
            all_free &= is_free
            free[i], gradient[i], step[i] = is_free, slope, -slope
        if on_minimum and not changed:
            break
        if not _factorise(H, free, factor):
            return False
        _solve_free(factor, free, step)
        on_minimum = True
        for i in range(n):
            on_minimum &= low[i] <= k[i] + step[i] <= high[i]
        length = 1.0 if on_minimum else _search(H, gradient, step, k, low, high)
        for i in range(n):
            k[i] = min(max(k[i] + length * step[i], low[i]), high[i])
        if (on_minimum and all_free) or length == 0.0:
            break
    return True


@kernel
def _search(H: Array, gradient: Array, step: Array, k: Array, low: Array, high: Array) -> float:
    """Backtrack along the projected step, but not short of the first bound in its way."""
    first_bound = 1.0
    for i in range(len(k)):
        room = (high[i] if step[i] > 0 else low[i]) - k[i]
        if step[i] != 0 and room != 0:
            first_bound = min(first_bound, room / step[i] * (1 + 1e-12))
    length = 1.0
    while length > 1e-18:
        slope = curvature = 0.0
        for i in range(len(k)):
            move = min(max(length * step[i], low[i] - k[i]), high[i] - k[i])
            slope += gradient[i] * move
            for j in range(len(k)):
                other = min(max(length * step[j], low[j] - k[j]), high[j] - k[j])
                curvature += move * H[max(i, j), min(i, j)] * other
        if slope < 0 and slope + curvature / 2 <= 0.1 * slope:
            return length
        length = max(length / 2, first_bound) if length > first_bound else length / 2
    return 0.0


@kernel
def _factorise(H: Array, free: Any, factor: Array) -> bool:
    """H = L D Lᵀ on the free set: L below the diagonal, 1/D on it, D Lᵀ above. Held rows get 0."""
    for i in range(len(free)):
        pivot = H[i, i]
        for j in range(i):
            entry = H[i, j] if free[i] and free[j] else 0.0
            for m in range(j):
                entry -= factor[m, i] * factor[j, m]
            factor[j, i], factor[i, j] = entry, entry * factor[j, j]
            pivot -= entry * factor[i, j]
        if free[i] and not pivot > 1e-14 * abs(H[i, i]):
            return False
        factor[i, i] = 1 / pivot if free[i] else 0.0
    return True


@kernel
def _solve_free(factor: Array, free: Any, vector: Array) -> None:
    """Overwrite ``vector`` with H⁻¹ vector on the free set, and with zero off it."""
    n = len(free)
    for i in range(1, n):
        for j in range(i):
            vector[i] -= factor[i, j] * vector[j]
    for i in range(n - 1, -1, -1):
        entry = vector[i] * factor[i, i]
        for j in range(i + 1, n):
            entry -= factor[j, i] * vector[j]
        vector[i] = entry
