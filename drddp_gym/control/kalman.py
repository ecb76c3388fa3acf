"""The Kalman filter's arithmetic, compiled. Its state z is x, then the disturbance's s."""

import math

from drddp_gym.checks import Array
from drddp_gym.ddp.jit.decorators import entry_point, kernel, routine
from drddp_gym.ddp.jit.lanes import LANES, add_scaled, load, store, zeros

# The running mean of squared innovations spans about this many steps, and caps each, so that a
# single wild reading is not a disagreement.
MEMORY, LARGEST_INNOVATION = 30.0, 25.0


@kernel
def _add(row: Array, factor: float, other: Array) -> None:
    """row += factor · other"""
    whole, zero = len(row) - len(row) % LANES, zeros(LANES)
    for j in range(0, whole, LANES):
        store(row, j, add_scaled(load(row, j, zero), factor, load(other, j, zero)))
    for j in range(whole, len(row)):
        row[j] += factor * other[j]


@routine
def _half_product(M: Array, P: Array, out: Array) -> None:
    """out = (M P)ᵀ, skipping M's many zeros."""
    n = len(P)
    for i in range(n):
        for j in range(n):
            out[i, j] = 0.0
        for k in range(n):
            if M[i, k] != 0.0:
                _add(out[i], M[i, k], P[k])
    for i in range(n):
        for j in range(i):
            out[i, j], out[j, i] = out[j, i], out[i, j]


@routine
def _move_state(jacobian: Array, nx: int, P: Array, work: Array) -> None:
    """P = F P Fᵀ, where F is the identity but for ``jacobian`` in its first ``nx`` rows."""
    n, width = len(P), len(jacobian) // nx
    for i in range(nx):
        for j in range(n):
            work[i, j] = 0.0
        for k in range(width):
            _add(work[i], jacobian[i * width + k], P[k])
    for i in range(nx):
        for j in range(nx):
            P[i, j] = 0.0
            for k in range(width):
                P[i, j] += work[i, k] * jacobian[j * width + k]
        for j in range(nx, n):
            P[i, j] = P[j, i] = work[i, j]


@entry_point
def predict(z: Array, P: Array, square: Array, following: Array, jacobian: Array) -> bool:
    """s⁺ = A s + ε, and then x⁺ = f(x, u, w). False, with nothing changed, if f is not finite.

    ``square`` holds blockdiag(I, A), the covariance of (0, ε), and scratch space.
    ``jacobian`` is (f_x, f_w), flat and by rows.
    """
    n, nx = len(z), len(following)
    total = 0.0
    for value in following:
        total += value
    for value in jacobian:
        total += value
    if not math.isfinite(total):
        return False
    A, Q, work = square[0], square[1], square[2]
    for i in range(nx, n):
        work[0, i] = 0.0
        for k in range(nx, n):
            work[0, i] += A[i, k] * z[k]
    for i in range(n):
        z[i] = following[i] if i < nx else work[0, i]
    _half_product(A, P, work)
    _half_product(A, work, P)
    for i in range(n):
        _add(P[i], 1.0, Q[i])
    _move_state(jacobian, nx, P, work)
    return True


@entry_point
def correct(
    z: Array,
    P: Array,
    work: Array,
    reading: Array,
    expected: Array,
    H: Array,
    sensors: Array,
    updates: Array,
) -> float:
    """Take in one reading at a time; skip NaN. Returns the largest running squared innovation.

    ``H`` is the readings' Jacobian in the first entries of z, flat and by rows. The rows of
    ``sensors`` are each reading's variance, its period or 0, its running squared innovation, and
    the steps for which it has been missing. Each row of ``updates``, if it has any, is given a
    reading's gain times √S, its innovation over √S, and the innovation's variance S.
    """
    n, width = len(z), len(H) // len(reading)
    move, gain, Ph = work[0], work[1], work[2]
    worst = 0.0
    for i in range(n):
        move[i] = 0.0
    for r in range(len(reading)):
        h, R, period = H[r * width : (r + 1) * width], sensors[0, r], sensors[1, r]
        innovation = reading[r] - expected[r]
        for k in range(width):
            innovation -= h[k] * move[k]
        if not math.isfinite(innovation):
            sensors[3, r] += 1.0
            continue
        sensors[3, r] = 0.0
        if period:
            innovation -= period * math.floor(innovation / period + 0.5)
        for i in range(n):
            Ph[i] = 0.0
        S = R
        for k in range(width):
            if h[k] != 0.0:
                _add(Ph, h[k], P[k])
        for k in range(width):
            S += h[k] * Ph[k]
        if not S > 0.0:
            continue
        for i in range(n):
            gain[i] = Ph[i] / S
            move[i] += gain[i] * innovation
        if len(updates):
            for i in range(n):
                updates[r, i] = gain[i] * math.sqrt(S)
            updates[r, n], updates[r, n + 1] = innovation / math.sqrt(S), S
        # Joseph's form, P ← (I − K h) P (I − K h)ᵀ + K R Kᵀ, which rounding cannot make indefinite.
        for i in range(n):
            K = gain[i]
            _add(P[i], -K, Ph)
            left = K * R
            for k in range(width):
                left -= P[i, k] * h[k]
            _add(P[i], left, gain)
        if R > 0.0:
            sensors[2, r] += (min(innovation**2 / S, LARGEST_INNOVATION) - sensors[2, r]) / MEMORY
            worst = max(worst, sensors[2, r])
    for i in range(n):
        z[i] += move[i]
        for j in range(i):
            P[i, j] = P[j, i] = (P[i, j] + P[j, i]) / 2
    return worst
